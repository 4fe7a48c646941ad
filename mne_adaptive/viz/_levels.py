"""Averages stacked by level, with their waves."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import finish, literal, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Times = Mapping[str, float]


def plot_stack(
    curves: Mapping[Any, tuple[np.ndarray, np.ndarray]],
    unit: tuple[str, float],
    *,
    marks: Mapping[Any, tuple[Times, Times]] | None = None,
    threshold: float = np.nan,
    notes: Sequence[str] = (),
    title: str = "",
    show: bool,
) -> "Figure":
    """Draw (times, values) for rising levels, or for the one level None, with peaks and troughs.

    Several marked levels get their latency-intensity curves beside them.
    """
    tracked, alone = marks is not None and len(curves) > 1, list(curves) == [None]
    figure, axes = new_figure(
        1, 1 + tracked, max(3.0, 0.42 * len(curves)), width_ratios=(2, 1)[: 1 + tracked]
    )
    axis, (last_times, _) = axes[0, 0], list(curves.values())[-1]
    scaled, time_label = time_axis(last_times)
    factor = np.abs(scaled).max() / np.abs(last_times).max()
    ranges = [np.ptp(values) * unit[1] for _, values in curves.values()]
    step = max(0.45 * max(ranges), float(np.median(ranges))) or 1.0
    for place, (level, (times, values)) in enumerate(curves.items()):
        heights = values * unit[1] if alone else (values - values.mean()) * unit[1] + place * step
        colour = "0.6" if not alone and level < threshold else "k"
        axis.plot(factor * times, heights, color=colour, linewidth=1)
        if marks is not None:
            _mark(axis, factor * times, heights, marks[level], factor, place == len(curves) - 1)
    axis.set(
        xlabel=time_label,
        xlim=(max(scaled[0], -scaled[-1] / 5), scaled[-1]),
        title=fill(literal(title), 90),
    )
    if alone:
        axis.set(ylabel=f"Amplitude ({unit[0]})", ymargin=0.12)
        return finish(figure, show)
    places = step * np.arange(len(curves))
    axis.set_yticks(places, [f"{level:g}" for level in curves])
    axis.set_ylabel(f"Level (dB), {step:.2g} {unit[0]} apart")
    if notes:
        axis.secondary_yaxis("right").set_yticks(places, notes, fontsize="small")
    _mark_threshold(axis, np.array(list(curves)), threshold, step)
    if marks is not None and tracked:
        _plot_latencies(axes[0, 1], marks, factor, time_label.replace("Time", "Latency"))
    return finish(figure, show)


def _mark(
    axis: Any,
    times: np.ndarray,
    heights: np.ndarray,
    marks: tuple[Times, Times],
    factor: float,
    named: bool,
) -> None:
    for i, (name, latency) in enumerate(marks[0].items()):
        at = factor * np.array([latency, marks[1][name]])
        peak, trough = np.interp(at, times, heights)
        axis.plot(at[0], peak, "o", color=f"C{i}", markersize=4.5)
        axis.plot(at[1], trough, "^", color=f"C{i}", markersize=4, markerfacecolor="none")
        if named and np.isfinite(latency):
            place = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
            axis.annotate(literal(name), (at[0], peak), color=f"C{i}", **place)


def _mark_threshold(axis: Any, levels: np.ndarray, threshold: float, step: float) -> None:
    if np.isnan(threshold):
        return
    words = {-np.inf: f"at or below {levels[0]:g}", np.inf: f"above {levels[-1]:g}"}
    axis.axhline(step * (np.sum(levels < threshold) - 0.5), color="C3", linestyle="--", linewidth=1)
    axis.set_title(f"Threshold: {words.get(threshold, f'{threshold:g}')} dB", color="C3")


def _plot_latencies(
    axis: Any, marks: Mapping[Any, tuple[Times, Times]], factor: float, label: str
) -> None:
    for i, name in enumerate(next(iter(marks.values()))[0]):
        latencies = [factor * peaks[name] for peaks, _ in marks.values()]
        axis.plot(list(marks), latencies, "o-", color=f"C{i}", markersize=4, label=literal(name))
    axis.set(xlabel="Level (dB)", ylabel=label)
    axis.figure.legend(loc="outside right upper", reverse=True)
