"""The figure of a search over parameters."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import finish, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_search(tried: Mapping[str, list[Any]], scores: np.ndarray, show: bool) -> "Figure":
    """Draw the score against each parameter, coloured by the order of trying."""
    figure, axes = new_figure(1, len(tried), 3.0, sharey=True)
    for axis, (name, values) in zip(axes[0], tried.items(), strict=True):
        if not all(isinstance(value, Real) for value in values):
            values = list(map(literal, values))
        elif max(values) > 30 * min(values) > 0:
            axis.set_xscale("log")
        dots = axis.scatter(values, scores, c=np.arange(len(scores)), s=18)
        axis.set_xlabel(literal(name))
    axes[0, 0].set_ylabel("Mean held-out score")
    figure.colorbar(dots, label="Candidate")
    return finish(figure, show)
