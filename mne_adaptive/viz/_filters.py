"""Figures of cancellers: their filters, and what they remove."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import MOST_LABELS, finish, literal, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TICKS = 40


def plot_filters(
    lags: np.ndarray,
    filters: np.ndarray,
    ch_names: list[Any],
    ref_names: list[Any],
    show: bool,
    way: str = "From",
) -> "Figure":
    """Draw (n_channels, n_refs, n_taps): impulse responses, or bars where there is one tap."""
    n_columns = 1 if len(ref_names) <= 3 else 3
    figure, axes = new_figure(-(-len(ref_names) // n_columns), n_columns, 2.2)
    labels, (times, time_label) = [literal(name) for name in ch_names], time_axis(lags, "Lag")
    for axis, name, taps in zip(axes.flat, ref_names, filters.transpose(1, 0, 2), strict=False):
        axis.set(title=f"{way} {literal(name)}", ylabel="Gain")
        axis.axhline(0, color="0.7", linewidth=0.8)
        if lags.size == 1:
            step = -(-len(labels) * n_columns // _MOST_TICKS)
            axis.bar(range(len(labels)), taps[:, 0])
            axis.set_xticks(range(0, len(labels), step), labels[::step], rotation=90)
        else:
            lines = axis.plot(times, taps.T, marker=".", linewidth=1)
            axis.set_xlabel(f"{time_label}; positive is the past")
    if lags.size > 1 and len(labels) <= MOST_LABELS:
        figure.legend(lines, labels, loc="outside right upper")
    for axis in axes.flat[len(ref_names) :]:
        axis.remove()
    return finish(figure, show)


def plot_gains(
    filters: list[np.ndarray], sfreq: float, ch_names: list[Any], show: bool
) -> "Figure":
    """Draw the gain of each channel's filter over frequency."""
    figure, axes = new_figure(1, 1, 3.0)
    n_points = 16 * max(256, *map(len, filters))
    gains = np.abs([np.fft.rfft(taps, n_points) for taps in filters])
    lines = axes[0, 0].plot(np.fft.rfftfreq(n_points, 1 / sfreq), gains.T, linewidth=1)
    axes[0, 0].set(xlabel="Frequency (Hz)", ylabel="Gain", xlim=(0, sfreq / 2), ylim=(0, None))
    if len(ch_names) <= MOST_LABELS:
        figure.legend(lines, list(map(literal, ch_names)), loc="outside right upper")
    return finish(figure, show)


def plot_noise(
    times: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    ch_names: list[Any],
    units: list[tuple[str, float]],
    show: bool,
) -> "Figure":
    """Draw each channel before and after cleaning, with the difference below them."""
    figure, axes = new_figure(len(ch_names), 1, 2.4, sharex=True)
    times, time_label = time_axis(times)
    for axis, old, new, name, (unit, factor) in zip(
        axes.flat, before, after, ch_names, units, strict=True
    ):
        noise = old - new
        shift = min(old.min(), new.min()) - noise.max()
        axis.plot(times, factor * old, color="0.65", linewidth=0.8, label="Before")
        axis.plot(times, factor * new, color="C0", linewidth=0.8, label="After")
        axis.plot(times, factor * (noise + shift), "C1", linewidth=0.8, label="Removed (shifted)")
        axis.set_ylabel(f"{literal(name)} ({unit})")
        axis.margins(x=0)
    axes[-1, 0].set_xlabel(time_label)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return finish(figure, show)
