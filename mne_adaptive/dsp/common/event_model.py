"""Waveforms that recur at known times, and may overlap: placing, cutting and solving for them.

This is the regression model of overlapping responses: ``Train.add`` applies its design matrix, and
``Train.sums`` the transpose. A channel is one flat array here, with its epochs end to end.
"""

from typing import NamedTuple

import numpy as np

from .jit import kernel

_NODES = np.arange(-2.0, 4.0)  # of the Lagrange interpolator
_EXTRA = _NODES.size - 1  # samples by which it lengthens a waveform
_MOST_STEPS = 40  # of conjugate gradients, should the tolerance not end them
_DAMPING = 0.01  # of the largest weight, so that rarely seen samples take no huge steps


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
        fractions = (starts - first)[:, None, None]
        taps = np.prod((fractions - others) / (_NODES[:, None] - others), axis=2)
        taps *= np.reshape(signs, (-1, 1))
        return cls(first, taps, kinds.astype(np.int64), limits.astype(np.int64), length)

    def select(self, which: np.ndarray) -> "Train":
        """Keep some occurrences."""
        first, taps, kinds, limits = (field[which] for field in self[:4])
        return Train(first, taps, kinds, limits, self.length)

    def part(self, start: int, stop: int) -> "Train":
        """Keep a part of the waveforms."""
        return self._replace(first=self.first + start, length=stop - start)

    def singly(self) -> "Train":
        """Give each occurrence a waveform of its own."""
        return self._replace(kinds=np.arange(self.first.size))

    def add(self, channel: np.ndarray, waveforms: np.ndarray) -> np.ndarray:
        """Add the waveforms, of shape (n_kinds, length), to a channel in place."""
        line = np.zeros(waveforms.shape[1] + 2 * _EXTRA)
        _add(channel, np.ascontiguousarray(waveforms, float), line, *self[:4])
        return channel

    def sums(self, channel: np.ndarray, n_kinds: int) -> np.ndarray:
        """Sum what a channel holds at the occurrences of each kind: the transpose of ``add``."""
        sums = np.zeros((n_kinds, self.length))
        _sums(channel, sums, *self[:4])
        return sums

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
    masses: np.ndarray | None = None  # the train's, if they are at hand


def solve(
    residual: np.ndarray, weights: np.ndarray, drift: Drift, terms: list[Term], tolerance: float
) -> list[np.ndarray]:
    """Improve the waveforms by weighted least squares, with preconditioned conjugate gradients.

    ``residual`` is the detrended channel less the first guesses, and is kept up to date. The
    steps end once one gains less than ``tolerance`` times what fitting noise would.
    """
    waveforms = [term.waveforms.copy() for term in terms]
    masses = [
        term.train.masses(weights, len(term.waveforms)) if term.masses is None else term.masses
        for term in terms
    ]
    scales = [  # Jacobi's preconditioner: the masses are about the normal equations' diagonal
        term.freedom / np.where(mass > 0, mass + _DAMPING * mass.max(axis=1, keepdims=True), np.inf)
        for term, mass in zip(terms, masses, strict=True)
    ]
    n_unknowns = sum(np.count_nonzero(mass) for mass in masses)
    weighted = np.empty(residual.size)
    first_cost, n_samples = _weigh(residual, weights, weighted)
    cost, noise_share = first_cost, n_unknowns / (n_samples or 1)
    directions, last_norm = [np.zeros_like(w) for w in waveforms], 1.0
    for _ in range(_MOST_STEPS):
        gradients = [term.train.sums(weighted, len(term.waveforms)) for term in terms]
        scaled = [scale * gradient for scale, gradient in zip(scales, gradients, strict=True)]
        norm = sum(map(np.vdot, gradients, scaled))
        if norm <= max(tolerance * noise_share * cost, 1e-12 * first_cost):
            break
        change = weighted  # whose memory the line search hands back
        change[:] = 0.0
        for term, direction, steepest in zip(terms, directions, scaled, strict=True):
            direction[:] = steepest + norm / last_norm * direction
            term.train.add(change, direction)
        step = _line_search(residual, drift.remove(change, weights), weights, norm)
        for waveform, direction in zip(waveforms, directions, strict=True):
            waveform += step * direction
        cost, last_norm = cost - step * norm, norm
    return waveforms


@kernel
def _weigh(residual: np.ndarray, weights: np.ndarray, weighted: np.ndarray) -> tuple[float, float]:
    """Write the weighted residual; give its energy, and count the samples that have weight."""
    energy = count = 0.0
    for t in range(residual.size):
        weighted[t] = weights[t] * residual[t]
        energy += weighted[t] * residual[t]
        count += 1.0 if weights[t] > 0 else 0.0
    return energy, count


@kernel
def _line_search(
    residual: np.ndarray, change: np.ndarray, weights: np.ndarray, norm: float
) -> float:
    """Take the best step along ``change``, which becomes the weighted residual; give its size."""
    curvature = 0.0
    for t in range(change.size):
        curvature += weights[t] * change[t] * change[t]
    step = norm / curvature if curvature > 0 else 0.0
    for t in range(change.size):
        residual[t] -= step * change[t]
        change[t] = residual[t] * weights[t]
    return step


@kernel
def _add(
    channel: np.ndarray,
    waveforms: np.ndarray,
    line: np.ndarray,
    first: np.ndarray,
    taps: np.ndarray,
    kinds: np.ndarray,
    limits: np.ndarray,
) -> None:
    """Add each occurrence. ``line`` is room for one waveform between zeros."""
    length, loaded = waveforms.shape[1], -1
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
        h, out = taps[i], channel[start:stop]
        _filter_into(out, line[start - origin :], h[5], h[4], h[3], h[2], h[1], h[0])


@kernel
def _sums(
    channel: np.ndarray,
    sums: np.ndarray,
    first: np.ndarray,
    taps: np.ndarray,
    kinds: np.ndarray,
    limits: np.ndarray,
) -> None:
    for i in range(first.size):
        cut_into(sums[kinds[i]], channel, first[i], taps[i], limits[i])


@kernel
def cut_into(
    out: np.ndarray, channel: np.ndarray, first: int, taps: np.ndarray, limits: np.ndarray
) -> None:
    """Add to ``out`` what a channel holds at one occurrence."""
    origin, h = first - 2, taps
    # From start to stop, all taps lie within the limits.
    start = min(max(limits[0] - origin, 0), out.size)
    stop = max(min(limits[1] - origin - _EXTRA, out.size), start)
    _filter_into(out[start:stop], channel[origin + start :], h[0], h[1], h[2], h[3], h[4], h[5])
    for low, high in ((max(start - _EXTRA, 0), start), (stop, min(stop + _EXTRA, out.size))):
        for t in range(low, high):
            for k in range(_EXTRA + 1):
                if limits[0] <= origin + t + k < limits[1]:
                    out[t] += h[k] * channel[origin + t + k]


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
    """Subtract each block's weighted least-squares line, or only its mean."""
    for block in range(len(blocks)):
        x = channel[blocks[block, 0] : blocks[block, 1]]
        w = weights[blocks[block, 0] : blocks[block, 1]]
        sum_w = sum_t = sum_tt = sum_x = sum_tx = 0.0
        for t in range(x.size):
            time = np.float64(np.int32(t))  # which, unlike 64 bits, converts in vectors
            sum_w += w[t]
            sum_t += w[t] * time
            sum_tt += w[t] * time * time
            sum_x += w[t] * x[t]
            sum_tx += w[t] * time * x[t]
        if sum_w == 0:
            for t in range(x.size):
                x[t] = 0.0
            continue
        scatter = sum_tt - sum_t * sum_t / sum_w
        slope = 0.0
        if sloped and scatter > 1e-9 * sum_tt:  # else all weight lies on one sample
            slope = (sum_tx - sum_t * sum_x / sum_w) / scatter
        level = (sum_x - slope * sum_t) / sum_w
        for t in range(x.size):
            x[t] -= level + slope * np.float64(np.int32(t))
