"""Figures of an audit, a running average and a study."""

from collections.abc import Mapping
from textwrap import fill, shorten
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import MOST_LABELS, finish, literal, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each figure's title, its factor, and its value when the cleaner does nothing.
_PANELS = (
    ("Gain", 1, 1),
    ("Shift (ms)", 1e3, 0),
    ("Distortion", 1, 0),
    ("Times fewer sweeps", 1, 1),
    ("False alarms (%)", 100, 0),
)


def plot_audit(
    times: np.ndarray,
    waves: tuple[np.ndarray, np.ndarray],
    name: Any,
    unit: tuple[str, float],
    figures: Mapping[str, tuple[float, float, float]],
    verdict: str,
    show: bool,
) -> "Figure":
    """Draw a response as added and as recovered, over five values with their intervals."""
    figure, axes = new_figure(2, len(_PANELS), 2.0, height_ratios=(5, 1))
    top = figure.add_subplot(axes[0, 0].get_gridspec()[0, :])
    scaled, time_label = time_axis(times)
    top.plot(scaled, unit[1] * waves[0], color="0.65", linewidth=3, label="Added")
    top.plot(scaled, unit[1] * waves[1], linewidth=1, label="Recovered")
    top.set(xlabel=time_label, ylabel=f"{literal(name)} ({unit[0]})")
    top.set_title(fill(literal(verdict), 95))
    top.legend()
    for unused, axis, panel, values in zip(*axes, _PANELS, figures.values(), strict=True):
        unused.remove()
        (title, factor, neutral), (value, low, high) = panel, np.array(values) * panel[1]
        axis.axvline(neutral, color="0.65", linewidth=1)
        axis.plot([low, high], [0, 0], "C0-", [value], [0], "C0o")
        least = {1: 0.1, 1e3: 1e3 * (times[1] - times[0]), 100: 5}[factor]
        axis.update_datalim(
            [(neutral - least * (neutral > 0 or factor == 1e3), 0), (neutral + least, 0)]
        )
        axis.set(yticks=[], xlabel=f"{title}\n{round(value, 6) + 0.0:.3g}", xmargin=0.1)
        axis.locator_params("x", nbins=3)
    return finish(figure, show)


def plot_running(
    times: np.ndarray,
    average: np.ndarray,
    names: list[Any],
    unit: tuple[str, float],
    p_values: list[float],
    alpha: float,
    show: bool,
) -> "Figure":
    """Draw an average beside its p-value after each sweep."""
    figure, axes = new_figure(1, 2, 3.0)
    scaled, time_label = time_axis(times)
    lines = axes[0, 0].plot(scaled, unit[1] * average.T, linewidth=1)
    axes[0, 0].set(xlabel=time_label, ylabel=f"Average ({unit[0]})")
    if len(names) <= MOST_LABELS:
        axes[0, 0].legend(lines, list(map(literal, names)))
    axes[0, 1].semilogy(np.arange(len(p_values)) + 1, np.maximum(p_values, 1e-9))
    axes[0, 1].axhline(alpha, color="C3", linestyle="--", linewidth=1)
    axes[0, 1].set(xlabel="Sweeps", ylabel="p-value (drawn down to 1e-9)")
    return finish(figure, show)


def plot_study(seconds: Mapping[Any, float], errors: Mapping[Any, str], show: bool) -> "Figure":
    """Draw how long each recording took, and name the errors."""
    figure, axes = new_figure(1, 1, min(1 + 0.25 * len(seconds), 30))
    colours = ["C3" if name in errors else "C0" for name in seconds]
    axes[0, 0].barh(range(len(seconds)), list(seconds.values()), color=colours)
    axes[0, 0].set_yticks(range(len(seconds)), [literal(str(name)[-30:]) for name in seconds])
    for place, name in enumerate(seconds):
        if name in errors:
            words = literal(shorten(errors[name], 90))
            axes[0, 0].text(
                seconds[name], place, f" {words}", va="center", color="C3", clip_on=True
            )
    axes[0, 0].set(xlabel="Seconds", title=f"{len(errors)} of {len(seconds)} recordings failed")
    axes[0, 0].invert_yaxis()
    return finish(figure, show)
