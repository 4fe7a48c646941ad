"""Figures of averages and tests."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import MOST_LABELS, finish, literal, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_weights(
    noise: np.ndarray, weights: np.ndarray, ch_names: list[Any], show: bool
) -> "Figure":
    """Draw the noise and the weight of each sweep, both of shape (n_epochs, n_channels)."""
    figure, axes = new_figure(2, 1, 2.2, sharex=True)
    noise = np.ma.masked_less_equal(np.nan_to_num(noise), 0)
    lines = axes[0, 0].plot(noise / np.ma.median(noise, axis=0), ".", markersize=3)
    axes[0, 0].set(yscale="log" if noise.count() else "linear", ylabel="RMS noise / median")
    axes[1, 0].plot(weights * len(weights), ".", markersize=3)
    axes[1, 0].axhline(1, color="0.5", linewidth=0.8)
    axes[1, 0].set(xlabel="Sweep", ylabel="Weight / plain weight")
    if len(ch_names) <= MOST_LABELS:
        figure.legend(lines, list(map(literal, ch_names)), loc="outside right upper", markerscale=3)
    return finish(figure, show)


def plot_detection(
    times: np.ndarray,
    average: np.ndarray,
    unit: tuple[str, float],
    null: np.ndarray,
    observed: float,
    title: str,
    show: bool,
) -> "Figure":
    """Draw the tested average, and the observed statistic among the resampled ones."""
    figure, axes = new_figure(1, 2, 3.0)
    times, time_label = time_axis(times)
    axes[0, 0].plot(times, unit[1] * average)
    axes[0, 0].set(xlabel=time_label, ylabel=f"Average ({unit[0]})")
    axes[0, 1].hist(null[np.isfinite(null)], bins=30, color="0.65", label="Sign-flipped")
    axes[0, 1].axvline(observed, color="C3", label="Observed")
    axes[0, 1].set(xlabel="Standardised statistic", ylabel="Resamples")
    axes[0, 1].legend()
    figure.suptitle(literal(title))
    return finish(figure, show)


def plot_responses(
    times: np.ndarray, before: np.ndarray, after: np.ndarray, show: bool
) -> "Figure":
    """Draw a response as it goes into a method and as it comes out."""
    figure, axes = new_figure(1, 1, 3.0)
    times, time_label = time_axis(times)
    axes[0, 0].plot(times, before, color="0.65", label="Before")
    axes[0, 0].plot(times, after, label="After")
    axes[0, 0].set(xlabel=time_label, ylabel="Response (data units)")
    axes[0, 0].legend()
    return finish(figure, show)
