"""Waveforms that recur at known times, and may overlap: placing, cutting and solving for them.

A channel is one flat array here, with its epochs end to end.
"""

from typing import NamedTuple

import numpy as np

from .jit import kernel

_NODES = np.arange(-2.0, 4.0)  # of the Lagrange interpolator
_EXTRA = _NODES.size - 1
_MOST_STEPS = 40


class Train(NamedTuple):
    """Where each occurrence of some waveforms of one length lies."""

    first: np.ndarray  # the sample at or before the waveform's start
    taps: np.ndarray  # (n, 6): they delay it by the rest, and carry its sign
    kinds: np.ndarray  # which waveform it is
    limits: np.ndarray  # (n, 2): the span that it is confined to
    length: int

    @classmethod
    def at(
        cls,
        starts: np.ndarray,
        kinds: np.ndarray,
        limits: np.ndarray,
        length: int,
        signs: np.ndarray | float = 1.0,
    ) -> "Train":
        """Place waveforms at samples that need not be whole."""
        first = np.floor(starts).astype(np.int64)
        others = _NODES[(np.arange(6)[:, None] + np.arange(1, 6)) % 6]
        taps = np.prod(((starts - first)[:, None, None] - others) / (_NODES[:, None] - others), 2)
        taps *= np.reshape(signs, (-1, 1))
        return cls(first, taps, kinds.astype(np.int64), limits.astype(np.int64), length)

    def select(self, which: np.ndarray) -> "Train":
        """Keep some occurrences."""
        first, taps, kinds, limits = (field[which] for field in self[:4])
        return Train(first, taps, kinds, limits, self.length)

    def part(self, start: int, stop: int) -> "Train":
        """Keep a stretch of the waveforms."""
        return self._replace(first=self.first + start, length=stop - start)

    def singly(self) -> "Train":
        """Give each occurrence a waveform of its own."""
        return self._replace(kinds=np.arange(self.first.size))

    def add(self, channel: np.ndarray, waveforms: np.ndarray) -> np.ndarray:
        """Add the waveforms, of shape (n_kinds, length), to a channel in place."""
        _add(channel, np.ascontiguousarray(waveforms), *self[:4])
        return channel

    def sums(self, channel: np.ndarray, n_kinds: int) -> np.ndarray:
        """Sum what a channel holds at the occurrences of each kind: the transpose of ``add``."""
        return _sums(channel, np.zeros((n_kinds, self.length)), *self[:4])

    def masses(self, weights: np.ndarray, n_kinds: int) -> np.ndarray:
        """Sum the weights at the occurrences of each kind, to the nearest sample."""
        nearest = np.eye(_NODES.size)[np.argmax(np.abs(self.taps), axis=1)]
        return self._replace(taps=nearest).sums(weights, n_kinds)


class Drift(NamedTuple):
    """Blocks of a channel, each with a level and perhaps a slope that are of no interest."""

    blocks: np.ndarray  # (n, 2)
    sloped: bool

    def remove(self, channel: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Subtract the weighted fit from a finite channel, in place."""
        _detrend(channel, weights, self.blocks, self.sloped)
        return channel


class Term(NamedTuple):
    """Waveforms to solve for."""

    train: Train
    waveforms: np.ndarray  # the first guess, which keeps whatever the data cannot decide
    freedom: np.ndarray | float = 1.0  # by time; where two terms could explain it, the freer does


def solve(
    residual: np.ndarray, weights: np.ndarray, drift: Drift, terms: list[Term], tolerance: float
) -> list[np.ndarray]:
    """Improve the waveforms by weighted least squares, with conjugate gradients.

    ``residual`` is the detrended channel less the first guesses, and is kept up to date. The
    steps end once one gains less than ``tolerance`` times what fitting noise would.
    """
    waveforms = [term.waveforms.copy() for term in terms]
    masses = [term.train.masses(weights, len(term.waveforms)) for term in terms]
    scales = [
        term.freedom / np.where(mass > 0, mass + 0.01 * mass.max(axis=1, keepdims=True), np.inf)
        for term, mass in zip(terms, masses, strict=True)
    ]
    share = sum(np.count_nonzero(mass) for mass in masses) / (np.count_nonzero(weights) or 1)
    weighted, change = residual * weights, np.empty_like(residual)
    cost = first_cost = weighted @ residual
    directions, last_size = [np.zeros_like(w) for w in waveforms], 1.0
    for _ in range(_MOST_STEPS):
        slopes = [term.train.sums(weighted, len(term.waveforms)) for term in terms]
        size = sum(
            np.vdot(slope, scale * slope) for slope, scale in zip(slopes, scales, strict=True)
        )
        if size <= max(tolerance * share * cost, 1e-12 * first_cost):
            break
        change[:] = 0.0
        for term, direction, slope, scale in zip(terms, directions, slopes, scales, strict=True):
            direction[:] = scale * slope + size / last_size * direction
            term.train.add(change, direction)
        step = _descend(residual, weighted, drift.remove(change, weights), weights, size)
        for waveform, direction in zip(waveforms, directions, strict=True):
            waveform += step * direction
        cost, last_size = cost - step * size, size
    return waveforms


@kernel
def _descend(
    residual: np.ndarray, weighted: np.ndarray, change: np.ndarray, weights: np.ndarray, size: float
) -> float:
    bend = 0.0
    for t in range(change.size):
        bend += weights[t] * change[t] * change[t]
    step = size / bend if bend > 0 else 0.0
    for t in range(change.size):
        residual[t] -= step * change[t]
        weighted[t] = residual[t] * weights[t]
    return step


@kernel
def _add(
    channel: np.ndarray,
    waveforms: np.ndarray,
    first: np.ndarray,
    taps: np.ndarray,
    kinds: np.ndarray,
    limits: np.ndarray,
) -> None:
    length = waveforms.shape[1]
    line, loaded = np.zeros(length + 2 * _EXTRA), -1
    inner = line[_EXTRA:]
    for i in range(first.size):
        origin = first[i] - 2
        start, stop = max(origin, limits[i, 0]), min(origin + length + _EXTRA, limits[i, 1])
        if start >= stop:
            continue
        if kinds[i] != loaded:
            loaded = kinds[i]
            for t in range(length):
                inner[t] = waveforms[loaded, t]
        a, b, c, d, e, f = taps[i]
        _filter_into(channel[start:stop], line[start - origin :], f, e, d, c, b, a)


@kernel
def _sums(
    channel: np.ndarray,
    sums: np.ndarray,
    first: np.ndarray,
    taps: np.ndarray,
    kinds: np.ndarray,
    limits: np.ndarray,
) -> np.ndarray:
    for i in range(first.size):
        cut_into(sums[kinds[i]], channel, first[i], taps[i], limits[i])
    return sums


@kernel
def cut_into(
    out: np.ndarray, channel: np.ndarray, first: int, taps: np.ndarray, limits: np.ndarray
) -> None:
    """Add to ``out`` what a channel holds at one occurrence."""
    size, origin = out.size + _EXTRA, first - 2
    start, stop = max(origin, limits[0]), min(origin + size, limits[1])
    if start >= stop:
        return
    line = channel[start:stop]
    if stop - start < size:
        line = np.zeros(size)
        line[start - origin : stop - origin] = channel[start:stop]
    _filter_into(out, line, taps[0], taps[1], taps[2], taps[3], taps[4], taps[5])


@kernel
def _filter_into(
    out: np.ndarray, x: np.ndarray, a: float, b: float, c: float, d: float, e: float, f: float
) -> None:
    for t in range(out.size):
        out[t] += (
            a * x[t] + b * x[t + 1] + c * x[t + 2] + d * x[t + 3] + e * x[t + 4] + f * x[t + 5]
        )


@kernel
def _detrend(channel: np.ndarray, weights: np.ndarray, blocks: np.ndarray, sloped: bool) -> None:
    for block in range(len(blocks)):
        x = channel[blocks[block, 0] : blocks[block, 1]]
        w = weights[blocks[block, 0] : blocks[block, 1]]
        mass = moment = inertia = total = lean = 0.0
        for t in range(x.size):
            mass += w[t]
            moment += w[t] * t
            inertia += w[t] * t * t
            total += w[t] * x[t]
            lean += w[t] * t * x[t]
        if mass == 0:
            x[:] = 0.0
            continue
        spread = inertia - moment * moment / mass
        slope = (
            (lean - moment * total / mass) / spread if sloped and spread > 1e-9 * inertia else 0.0
        )
        level = (total - slope * moment) / mass
        for t in range(x.size):
            x[t] -= level + slope * t
