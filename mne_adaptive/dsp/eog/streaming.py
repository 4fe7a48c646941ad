"""Removing blinks from live data, a fixed time late."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from .removal import BASELINE, EyeModel
from .spatial import Beamformer

_DELAY = 0.2  # seconds; a blink stands out this long after it begins, once its power is smoothed
_SOURCE_DELAY = 0.015  # seconds, of the Bessel low-pass of what is subtracted; it ends near 20 Hz
_BAND = 0.6, 9.0  # Hz, as offline
_POWER_CUTOFF = 3.0  # Hz, which smooths the power over about 0.1 s
_ONSET = 0.5  # of the threshold, as an RMS, at which the subtraction begins


class BlinkState(NamedTuple):
    """What a stream remembers."""

    n_seen: int
    ends: np.ndarray  # (2, n_channels): the first and the last known sample; NaN before any
    waiting: np.ndarray  # (n_sources, n): the sources' samples that are not yet due
    memories: list[np.ndarray]  # of each of the streamer's filters


@dataclass(frozen=True)
class BlinkStreamer:
    """The offline method with causal filters. Without a model it passes all unchanged."""

    model: EyeModel | None
    beamformer: Beamformer | None  # the model's
    rows: np.ndarray
    ref_rows: np.ndarray
    sfreq: float

    @classmethod
    def of(
        cls, model: EyeModel | None, rows: np.ndarray, ref_rows: np.ndarray, sfreq: float
    ) -> "BlinkStreamer":
        """Design the spatial filters."""
        if model is None:
            return cls(None, None, rows, ref_rows, sfreq)
        beamformer = Beamformer.of(model.covariance, model.patterns, model.used)
        return cls(model, beamformer, rows, ref_rows, sfreq)

    @property
    def delay(self) -> int:
        """The samples by which the output is late."""
        return round(_DELAY * self.sfreq)

    def begin(self) -> BlinkState:
        """Give the state before any data."""
        n_channels = self.rows.size + self.ref_rows.size
        count = 0 if self.model is None else self.model.n_blink_sources
        sizes = n_channels, count + 2, count, count + 1
        memories = [np.zeros((len(f), n, 2)) for f, n in zip(self._filters, sizes, strict=True)]
        waiting = np.zeros((count, self.delay - self._source_delay))
        return BlinkState(0, np.full((2, n_channels), np.nan), waiting, memories)

    def advance(self, state: BlinkState, data: np.ndarray, late: np.ndarray) -> BlinkState:
        """Listen to ``data``, and clean ``late``, which came ``delay`` samples before, in place."""
        n_times, count = data.shape[1], len(state.waiting)
        if self.model is None or self.beamformer is None or not count or not n_times:
            return state._replace(n_seen=state.n_seen + n_times)
        x, ends = _from_first_sample(data[np.append(self.rows, self.ref_rows)], state.ends)
        memories, filters = list(state.memories), self.beamformer.filters[:count]

        def filtered(index: int, values: np.ndarray) -> np.ndarray:
            out, memories[index] = signal.sosfilt(self._filters[index], values, zi=memories[index])
            return np.asarray(out)

        band = filtered(0, x)
        powers = filtered(1, np.vstack([(filters @ band) ** 2, self.beamformer.energies(band)]))
        levels = powers[:count] / (_ONSET * self.model.thresholds[:count, None]) ** 2
        gains = 1 - 1 / np.maximum(levels, 1) ** 2
        gains[1:] *= gains[0]
        gains *= self.beamformer.fits(powers[count:])
        queue = np.hstack([state.waiting, filtered(2, filters @ x)])
        sources, weights = queue[:, :n_times], 1 / (1 + levels[0] ** 2) ** 2
        sums = filtered(3, np.vstack([sources * weights, weights]))
        blinks = gains * (sources - sums[:-1] / sums[-1])
        late[self.rows] -= self.model.patterns[: self.rows.size, :count] @ blinks
        return BlinkState(state.n_seen + n_times, ends, queue[:, n_times:], memories)

    @property
    def _source_delay(self) -> int:
        return max(1, round(_SOURCE_DELAY * self.sfreq))

    @property
    def _filters(self) -> list[np.ndarray]:
        return _design_filters(self.sfreq, self._source_delay)


@cache
def _design_filters(sfreq: float, source_delay: int) -> list[np.ndarray]:
    """Give the filters of the blinks' band, the power, the sources and their baseline."""
    options = {"fs": sfreq, "output": "sos"}
    upper = min(_BAND[1], sfreq / 4)
    band = [signal.butter(1, _BAND[0], "high", **options), signal.butter(2, upper, **options)]
    power = signal.butter(1, min(_POWER_CUTOFF, upper), **options)
    return [
        np.vstack(band),
        np.vstack([power, power]),
        signal.bessel(4, sfreq / (2 * np.pi * source_delay), norm="delay", **options),
        signal.butter(1, 1 / (2 * np.pi * BASELINE), **options),
    ]


def _from_first_sample(x: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hold the last known value through each gap, and subtract the first; give the new ends."""
    x, channels = np.column_stack([ends[1], x]), np.arange(len(x))
    known = np.isfinite(x)
    first = np.where(np.isnan(ends[0]), x[channels, np.argmax(known, axis=1)], ends[0])
    if not known.all():
        x = x[channels[:, None], np.maximum.accumulate(known * np.arange(x.shape[1]), axis=1)]
    return np.nan_to_num(x[:, 1:] - first[:, None]), np.array([first, x[:, -1]])
