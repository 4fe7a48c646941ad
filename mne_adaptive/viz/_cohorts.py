"""The audiogram and a wave's growth, for one ear or many."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._common import finish, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_EARS = 6  # that get a colour and a name each; more are drawn grey, under their median
_LONGEST_NAME = 45  # characters in a legend
_MOST_TICKS = 12
_JITTER = 0.08  # octaves to either side, so that equal thresholds do not hide each other


class Growth(NamedTuple):
    """One series."""

    ear: str  # what its series at other frequencies share
    freq: float | None
    threshold: float
    levels: np.ndarray
    amplitudes: np.ndarray


def plot_cohort(
    series: Sequence[Growth], wave: str, unit: tuple[str, float], show: bool
) -> "Figure":
    """Draw the thresholds by frequency, and the amplitudes by level."""
    figure, axes = new_figure(1, 2, 4.2)
    _plot_audiogram(axes[0, 0], series)
    _plot_growth(axes[0, 1], series, unit[1])
    axes[0, 1].set(
        title=f"Growth of wave {literal(wave)}",
        xlabel="Level (dB)",
        ylabel=f"Amplitude ({unit[0]})",
    )
    return finish(figure, show)


def _plot_audiogram(axis: Any, series: Sequence[Growth]) -> None:
    tones = sorted({one.freq for one in series if one.freq})
    places: dict[float | None, float] = {freq: np.log2(freq) for freq in tones}
    if any(one.freq is None for one in series):
        places[None] = min(places.values(), default=1.0) - 1
    ears: dict[str, list[Growth]] = {}
    for one in sorted(series, key=lambda one: places[one.freq]):
        ears.setdefault(one.ear, []).append(one)
    names, many = list(dict.fromkeys(one.ear for one in series)), len(ears) > _MOST_EARS
    shifts = np.linspace(-_JITTER, _JITTER, len(ears)) * (len(ears) > 1)
    for i, (name, shift) in enumerate(zip(names, shifts, strict=True)):
        short = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
        style = {"color": "0.6", "linewidth": 0.5, "markersize": 3} if many else {"color": f"C{i}"}
        points = [(one.freq, one.threshold, one.levels[0], one.levels[-1]) for one in ears[name]]
        _plot_thresholds(axis, points, places, shift, "" if many else literal(short), style)
    if many:
        medians = [_median([one for one in series if one.freq == freq]) for freq in places]
        _plot_thresholds(axis, medians, places, 0.0, "Median", {"color": "k", "linewidth": 2})
    for end, marker, words in ((np.inf, "^", "No response up to"), (-np.inf, "v", "At or below")):
        if any(one.threshold == end for one in series):
            axis.plot([], [], marker, color="k", markerfacecolor="w", label=f"{words} this level")
    ticks = [*tones[:: 1 + len(tones) // _MOST_TICKS], *[None] * (None in places)]
    labels = ["Click" if freq is None else f"{freq / 1e3:.3g}" for freq in ticks]
    axis.set_xticks([places[freq] for freq in ticks], labels)
    axis.set(
        title="Audiogram",
        xlabel="Frequency (kHz)" if tones else "Stimulus",
        ylabel="Threshold (dB)",
        xlim=(min(places.values()) - 0.4, max(places.values()) + 0.4),
        ylim=(min(x.levels[0] for x in series) - 5, max(x.levels[-1] for x in series) + 5),
    )
    _legend(axis, 1)


def _median(series: list[Growth]) -> tuple[float | None, float, float, float]:
    """Give a frequency's median threshold, for which those out of range count by their rank."""
    known = sorted(one.threshold for one in series if not np.isnan(one.threshold)) or [np.nan]
    middle = (known[(len(known) - 1) // 2] + known[len(known) // 2]) / 2
    lowest, highest = min(one.levels[0] for one in series), max(one.levels[-1] for one in series)
    return series[0].freq, middle, lowest, highest


def _plot_thresholds(
    axis: Any,
    points: Sequence[tuple[float | None, float, float, float]],
    places: dict[float | None, float],
    shift: float,
    label: str,
    style: dict[str, Any],
) -> None:
    """Join (frequency, threshold, lowest level, highest level), but for the click."""
    x = np.array([places[point[0]] for point in points]) + shift
    found, lowest, highest = np.array([point[1:] for point in points]).T
    y = np.where(np.isinf(found), np.clip(found, lowest, highest), found)
    is_tone = np.array([point[0] is not None for point in points])
    axis.plot(x[is_tone], y[is_tone], "o-", markevery=[], label=label, **style)
    axis.plot(x[np.isfinite(found)], y[np.isfinite(found)], "o", **style)
    for end, marker in ((np.inf, "^"), (-np.inf, "v")):
        hollow = style | {"markerfacecolor": "w", "markersize": style.get("markersize", 6) + 2}
        axis.plot(x[found == end], y[found == end], marker, **hollow)


def _plot_growth(axis: Any, series: Sequence[Growth], factor: float) -> None:
    from matplotlib import colormaps

    tones = sorted({one.freq for one in series if one.freq})
    colours = dict(zip(tones, colormaps["viridis"](np.linspace(0, 0.9, len(tones))), strict=True))
    for freq in sorted({one.freq for one in series}, key=lambda freq: freq or 0):
        group, colour = [one for one in series if one.freq == freq], colours.get(freq or 0, "C3")
        if len(group) > 1:
            faint = {"color": colour, "linewidth": 0.7, "alpha": max(len(series) ** -0.5, 0.1)}
            for one in group:
                axis.plot(one.levels, factor * one.amplitudes, ".-", markersize=2, **faint)
        levels, medians = _median_growth(group)
        name = "Click" if freq is None else f"{freq / 1e3:.3g} kHz"
        name += f", median of {len(group)}" * (len(group) > 1)
        axis.plot(levels, factor * medians, "o-", color=colour, markersize=4, label=name, zorder=3)
    if not any(np.isfinite(one.amplitudes).any() for one in series):
        axis.text(0.5, 0.5, "The wave was not found", ha="center", transform=axis.transAxes)
    axis.set_xlim(min(x.levels[0] for x in series) - 5, max(x.levels[-1] for x in series) + 5)
    axis.set_ylim(bottom=0)
    _legend(axis, 2)


def _median_growth(series: list[Growth]) -> tuple[np.ndarray, np.ndarray]:
    """Give the median where most series have the wave; an absent one ranks as the smallest."""
    levels = np.unique(np.concatenate([one.levels for one in series]))
    # Each series counts at all levels within its range, or the median would jump between ears.
    sizes = np.array(
        [np.interp(levels, x.levels, np.nan_to_num(x.amplitudes), np.nan, np.nan) for x in series]
    )
    enough = 2 * np.sum(sizes > 0, axis=0) > len(series)
    return levels, np.where(enough, np.nanmedian(sizes, axis=0), np.nan)


def _legend(axis: Any, n_columns: int) -> None:
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
    axis.legend(ncols=n_columns, fontsize="small", frameon=False, **place)
