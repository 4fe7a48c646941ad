"""Figures of interference: templates, artifacts and heartbeats."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import finish, literal, new_figure, time_axis, unit_among

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 4


def plot_waveforms(
    times: np.ndarray,
    waveforms: np.ndarray,
    ch_names: list[Any],
    ch_types: list[str] | None,
    labels: list[str],
    name: str,
    show: bool,
    window: Any = None,
) -> "Figure":
    """Draw (n_channels, n_waveforms, n_times) for the largest channels, and shade a window."""
    sizes = np.abs(waveforms).max(axis=(1, 2), initial=0.0)
    largest = np.sort(np.argsort(-sizes)[: np.clip(np.count_nonzero(sizes), 1, _MOST_PANELS)])
    figure, axes = new_figure(largest.size, 1, 2.2, sharex=True)
    if not sizes.any():
        axes[0, 0].text(0.5, 0.5, "None was found", ha="center", transform=axes[0, 0].transAxes)
        axes[0, 0].set(title=name, xticks=[], yticks=[])
        return finish(figure, show)
    scaled, time_label = time_axis(times)
    for axis, channel in zip(axes[:, 0], largest, strict=True):
        unit, factor = unit_among(ch_types, channel)
        lines = axis.plot(scaled, factor * waveforms[channel].T, linewidth=1)
        axis.set(title=literal(ch_names[channel]), ylabel=f"{name} ({unit})")
        if window is not None:
            axis.axvspan(*np.interp(window, times, scaled), color="0.9", zorder=0)
    axes[-1, 0].set_xlabel(time_label)
    if labels:
        figure.legend(lines, labels, loc="outside right upper")
    return finish(figure, show)


def plot_heartbeats(
    lags: np.ndarray,
    waveforms: np.ndarray,
    times: np.ndarray,
    epochs: np.ndarray,
    shapes: np.ndarray,
    unit: tuple[str, float],
    show: bool,
) -> "Figure":
    """Draw each shape's QRS, and the rate at each beat or its place in its sweep."""
    figure, axes = new_figure(1, 2, 3.0, width_ratios=(1, 2))
    running = not epochs.any()
    x, y = (times, 60 / np.diff(times, prepend=np.nan)) if running else (epochs, 1e3 * times)
    for shape in np.unique(shapes):
        members, colour = shapes == shape, f"C{shape}" if shape >= 0 else "k"
        label = f"Shape {shape}" if shape >= 0 else "Like no other"
        axes[0, 1].plot(
            x[members],
            y[members],
            ".",
            color=colour,
            markersize=3,
            label=f"{label}: {members.sum()}",
        )
        if shape >= 0:
            axes[0, 0].plot(1e3 * lags, unit[1] * waveforms[shape], color=colour, linewidth=1)
    axes[0, 0].set(xlabel="Time from the peak (ms)", ylabel=f"Mean QRS ({unit[0]})")
    axes[0, 1].set(
        xlabel="Time (s)" if running else "Sweep",
        ylabel="Beats a minute" if running else "Time of the peak (ms)",
    )
    if shapes.size:
        figure.legend(loc="outside right upper", markerscale=3)
    return finish(figure, show)
