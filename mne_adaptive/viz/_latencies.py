"""Figures of delays and latencies."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import finish, literal, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 60  # of a sweep image; more sweeps are averaged with their neighbours


def plot_correlation(
    lags: np.ndarray, correlation: np.ndarray, delay: float, error: float, show: bool
) -> "Figure":
    """Draw a correlation, and the delay with one standard error to either side."""
    figure, axes = new_figure(1, 1, 3.0)
    axes[0, 0].plot(1e3 * lags, correlation, ".-", markersize=3)
    axes[0, 0].axvline(1e3 * delay, color="C3", label=f"{1e3 * delay:.4g} ± {1e3 * error:.2g} ms")
    axes[0, 0].axvspan(*1e3 * np.clip([delay - error, delay + error], *lags[[0, -1]]), color="0.9")
    axes[0, 0].set(xlabel="Lag (ms)", ylabel="Weighted correlation")
    axes[0, 0].legend()
    return finish(figure, show)


def plot_sweep_image(
    times: np.ndarray,
    sweeps: np.ndarray,
    delays: np.ndarray,
    name: Any,
    unit: tuple[str, float],
    show: bool,
) -> "Figure":
    """Draw sweeps sorted by delay, with a line at the average's main peak plus the delay."""
    figure, axes = new_figure(1, 1, 4.0)
    order = np.argsort(delays)[: np.isfinite(delays).sum()]
    axis, (scaled, time_label) = axes[0, 0], time_axis(times)
    axis.set(xlabel=time_label, ylabel="Sweeps, sorted by delay")
    axis.set_title(f"{literal(name)} (sorting can make stripes of noise)")
    if order.size:
        centred = sweeps[order] - sweeps[order].mean(axis=1, keepdims=True)
        groups = np.array_split(centred, min(order.size, _MOST_ROWS))
        rows = unit[1] * np.array([np.median(group, axis=0) for group in groups])
        most, extent = np.quantile(np.abs(rows), 0.99), (*scaled[[0, -1]], 0, order.size)
        style = {"aspect": "auto", "origin": "lower", "cmap": "RdBu_r", "interpolation": "nearest"}
        image = axis.imshow(rows, vmin=-most, vmax=most, extent=extent, **style)
        peaks = times[np.abs(rows.mean(axis=0)).argmax()] + delays[order]
        axis.plot(np.interp(peaks, times, scaled), np.arange(order.size) + 0.5, "k", linewidth=1)
        figure.colorbar(image, label=f"Amplitude ({unit[0]})")
    return finish(figure, show)


def plot_intensity(
    levels: np.ndarray,
    latencies: np.ndarray,
    errors: np.ndarray,
    flagged: np.ndarray,
    label: str,
    show: bool,
) -> "Figure":
    """Draw latency against level, and ring the doubtful points."""
    figure, axes = new_figure(1, 1, 3.2)
    errors = np.where(np.isfinite(errors), errors, 0.0)
    axes[0, 0].errorbar(levels, 1e3 * latencies, 1e3 * errors, fmt="o-", markersize=4, capsize=2)
    if flagged.any():
        ring = {"color": "C3", "markersize": 11, "markerfacecolor": "none", "label": "Doubtful"}
        axes[0, 0].plot(levels[flagged], 1e3 * latencies[flagged], "o", **ring)
        axes[0, 0].legend()
    axes[0, 0].set(xlabel="Level (dB)", ylabel=f"{literal(label)} (ms)")
    return finish(figure, show)


def plot_ranges(
    names: list[str], ranges: Mapping[str, tuple[np.ndarray, np.ndarray]], show: bool
) -> "Figure":
    """Draw sets of intervals, each as its centres and half widths in seconds."""
    figure, axes = new_figure(1, 1, 3.0)
    for i, (label, (centres, reaches)) in enumerate(ranges.items()):
        places = np.arange(len(names)) + 0.12 * i
        axes[0, 0].errorbar(places, 1e3 * centres, 1e3 * reaches, fmt="o", capsize=3, label=label)
    axes[0, 0].set(xticks=range(len(names)), xticklabels=names, ylabel="Normal interval (ms)")
    figure.legend(loc="outside right upper")
    return finish(figure, show)
