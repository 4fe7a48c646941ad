"""The causal notches, fed a chunk at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.jit import kernel
from . import notch
from .canf import Settings

_LEVEL_RATE = 0.01  # of the lowest frequency: following the offset turns a line by under 1 degree
_POWER_RATE = 0.002  # a sample; slow beside the notch, so that the power is as good as steady


class NotchStreamState(NamedTuple):
    """All that a stream carries between chunks."""

    n_seen: int
    moments: np.ndarray  # (n_channels, 3): the count of samples, their level and their power
    sections: list[list[notch.Section]]  # by channel


@dataclass(frozen=True)
class NotchStreamer:
    """Notches that start at ``freqs``, (n_channels, n_components), in radians a sample."""

    settings: Settings
    freqs: np.ndarray  # NaN where the fit had no data
    adapts: bool
    enhances: bool
    rows: np.ndarray
    ref_rows = np.empty(0, np.int64)

    def begin(self) -> NotchStreamState:
        """Give the state before the first sample."""
        recursion, direct = self.settings.recursion, self.settings.structure == "direct"
        sections = [
            [notch.settled(part, recursion) for part in (freqs[None] if direct else freqs[:, None])]
            for freqs in self.freqs
        ]
        return NotchStreamState(0, np.zeros((self.rows.size, 3)), sections)

    def advance(
        self, state: NotchStreamState, data: np.ndarray, weights: np.ndarray
    ) -> NotchStreamState:
        """Filter ``data``, of shape (1, n_channels, n_times), in place."""
        settings, moments = self.settings, state.moments.copy()
        sections = [[section.copy() for section in own] for own in state.sections]
        rates = _LEVEL_RATE * np.nan_to_num(self.freqs, nan=1.0).min(axis=1)
        debias = settings.filter_debias or settings.recursion.debias[1]
        for channel, row in enumerate(self.rows):
            x = data[0, row]
            centred, precisions = _centre(x, weights[0], rates[channel], moments[channel])
            if not self.adapts and np.isfinite(self.freqs[channel]).all():
                precisions[:] = 0.0
            left = centred
            for section in sections[channel]:
                residual, filtered, _ = section.run(left, precisions, settings.recursion, debias)
                left = filtered if settings.structure in ("mc1", "mc2") else residual
            x -= left if self.enhances else centred - left
        return NotchStreamState(state.n_seen + data.shape[2], moments, sections)


@kernel
def _centre(
    x: np.ndarray, weights: np.ndarray, rate: float, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give x less its running level, and the weights over its running power; zero in gaps."""
    centred, precisions = np.zeros(x.size), np.zeros(x.size)
    count, level, power = moments[0], moments[1], moments[2]
    for t in range(x.size):
        if not abs(x[t]) < np.inf:
            continue
        if weights[t] > 0:
            count += 1
            level += max(rate, 1 / count) * (x[t] - level)
            power += max(_POWER_RATE, 1 / count) * ((x[t] - level) ** 2 - power)
            precisions[t] = weights[t] / power if power > 1e-200 else 0.0
        centred[t] = x[t] - level if count else 0.0
    moments[0], moments[1], moments[2] = count, level, power
    return centred, precisions
