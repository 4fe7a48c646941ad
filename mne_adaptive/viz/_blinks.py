"""Figures of blinks: their average, and their maps."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import finish, literal, new_figure, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_blinks(
    times: np.ndarray, averages: np.ndarray, types: list[str], count: int, show: bool
) -> "Figure":
    """Draw (2, n_channels, n_times), before and after cleaning, with a row for each type."""
    kinds = list(dict.fromkeys(types))
    figure, axes = new_figure(len(kinds), 2, 2.8, sharex=True, sharey="row")
    for pair, kind in zip(axes, kinds, strict=True):
        unit, factor = unit_of(kind)
        for axis, average in zip(pair, averages[:, np.array(types) == kind], strict=True):
            axis.plot(1e3 * times, factor * average.T, linewidth=1)
        pair[0].set_ylabel(literal(f"{kind} ({unit})".strip()))
    axes[0, 0].set_title(f"The average of {count} blinks" if count else "No blink was found")
    axes[0, 1].set_title("After cleaning")
    for axis in axes[-1]:
        axis.set_xlabel("Time from the peak (ms)")
    return finish(figure, show)


def plot_maps(
    kinds: list[str], labels: list[str], draw: Callable[[str, int, Any], Any], show: bool
) -> "Figure":
    """Lay out a map for each type of channel and each label; ``draw`` fills one of the axes."""
    figure, axes = new_figure(len(kinds), len(labels), 2.8)
    for (row, column), axis in np.ndenumerate(axes):
        draw(kinds[row], column, axis)
        axis.set_title(f"{labels[column]} ({kinds[row]})")
    return finish(figure, show)
