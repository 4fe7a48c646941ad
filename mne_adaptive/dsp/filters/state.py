"""What every filter kernel is given.

A kernel is called as ``kernel(batch, settings, start, state, run, limits)``. It filters each
segment of the batch from ``start``, and leaves the end of the last in ``state``. It returns the
epoch, sample and channel at which an estimate passed its channel's limit, or ``FINISHED``.
"""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel

FINISHED = (-1, 0, 0)


class Settings(NamedTuple):
    """The constants of an update rule. Its kernel says what they mean."""

    kind: int = 0
    rate: float = 0.0  # the step size or forgetting factor
    floor: float = 0.0  # added to a regressor's energy before dividing by it
    ceiling: float = np.inf  # the largest share of an error that one update may correct
    decay: float = 0.0  # the leakage of one update
    n_samples: int = 1  # that one update draws on


class State(NamedTuple):
    """All that a filter carries from one sample to the next."""

    weights: np.ndarray  # (n_channels, n_weights)
    per_channel: np.ndarray  # (n_channels, any)
    shared: np.ndarray  # a matrix that serves every channel
    counters: np.ndarray


class Pass(NamedTuple):
    """Which way a pass runs, and where it writes the data less a share of its noise estimate."""

    out: np.ndarray  # shaped like the batch's data, and possibly the same array
    share: float = 1.0  # 0 writes nothing
    backward: bool = False
    accumulate: bool = False  # True subtracts from what an earlier pass wrote
    gains: np.ndarray = np.empty((0, 0))  # those of a lone segment, if they are known already


@kernel
def copy_state(source: State, target: State) -> None:
    """Overwrite ``target``."""
    copy_corner(source.weights, target.weights)
    copy_corner(source.per_channel, target.per_channel)
    copy_corner(source.shared, target.shared)
    for i in range(source.counters.size):
        target.counters[i] = source.counters[i]


@kernel
def copy_corner(source: np.ndarray, target: np.ndarray) -> None:
    """Copy the rows and columns that both matrices have."""
    for row in range(min(source.shape[0], target.shape[0])):
        for m in range(min(source.shape[1], target.shape[1])):
            target[row, m] = source[row, m]
