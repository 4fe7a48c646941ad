"""Giving names to the peaks of averages, jointly and across levels. Times are in seconds."""

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ..common.peaks import parabola_peak

_MOST_PEAKS, _MOST_CHOICES = 12, 400
_RIPPLE, _CLEAR = 1.0, 4.0  # times the noise: a peak's least prominence, and its least fall
_REWARD, _REWARD_OF_SIZE = 2.5, 8.0  # for naming a peak; costs are negative log-probabilities
_TROUGH_REACH = 1.5  # intervals
_OUTLANDISH = 3.5  # standard deviations of an interval, beyond which a peak is another wave
_TAIL = 2.0  # standard deviations from which a cost grows linearly


class Pattern(NamedTuple):
    """Where waves are expected at a high level."""

    latencies: np.ndarray
    spreads: np.ndarray  # of the intervals between neighbours
    sizes: np.ndarray
    earliest: float  # the shifts that all may share
    latest: float
    slope: float  # the usual shift for each dB less

    @property
    def interval(self) -> float:
        """The usual time from one wave to the next."""
        count = self.latencies.size
        return float(np.ptp(self.latencies) / (count - 1) if count > 1 else self.latencies[0] / 4)


class Peaks(NamedTuple):
    """The peaks that might be waves."""

    samples: np.ndarray
    times: np.ndarray
    sizes: np.ndarray  # the largest is 1


class Choices(NamedTuple):
    """Ways to name one level's peaks."""

    peaks: np.ndarray  # (n_choices, n_waves); -1 where a wave is absent
    latencies: np.ndarray  # with the absent waves where the others place them
    costs: np.ndarray
    shifts: np.ndarray


def find_peaks(times: np.ndarray, curve: np.ndarray, noise: float, pattern: Pattern) -> Peaks:
    """Give the peaks that stand out from the noise. An edge is never one."""
    from scipy import signal  # slow to import

    step, interval = times[1] - times[0], pattern.interval
    reach = max(2, round(_TROUGH_REACH * interval / step))
    least = max(_RIPPLE * noise, 0.005 * np.ptp(curve), np.finfo(float).tiny)
    samples, found = signal.find_peaks(curve, prominence=least, wlen=2 * reach + 1)
    stops = np.minimum(np.append(samples[1:], curve.size), samples + reach)
    lows = np.array([curve[a:b].min() for a, b in zip(samples, stops, strict=True)], float)
    falls, rises = curve[samples] - lows, curve[samples] - curve[found["left_bases"]]
    first = pattern.latencies[0] + pattern.earliest - interval / 2
    last = pattern.latencies[-1] + pattern.latest + interval / 2
    places = place(times, curve, samples)
    kept = (np.maximum(falls, (falls + rises) / 2) >= _CLEAR * noise) & (places > first)
    sizes = (0.75 * falls + 0.25 * rises) * (kept & (places < last))
    best = np.sort(np.argsort(-sizes)[: min(_MOST_PEAKS, np.count_nonzero(sizes))])
    return Peaks(samples[best], places[best], sizes[best] / sizes.max(initial=least))


def place(times: np.ndarray, curve: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Give the times of peaks between samples."""
    shifts = parabola_peak(curve[samples - 1], curve[samples], curve[samples + 1])
    return np.asarray(times[samples] + shifts * (times[1] - times[0]))


def trough_after(
    times: np.ndarray, curve: np.ndarray, sample: int, limit: int, pattern: Pattern
) -> int | None:
    """Give the lowest turning point between a peak and the next wave's sample, if there is one."""
    reach = round(2 * _TROUGH_REACH * pattern.interval / (times[1] - times[0]))
    inner = np.arange(sample + 1, min(limit, sample + reach, curve.size - 1))
    turns = inner[(curve[inner] < curve[inner - 1]) & (curve[inner] <= curve[inner + 1])]
    near = turns[: max(1, np.sum(turns <= sample + reach // 2))]
    return int(near[curve[near].argmin()]) if near.size else None


def list_choices(peaks: Peaks, pattern: Pattern) -> Choices:
    """Rate every way to name peaks that keeps their order, and give the best."""
    n_waves, rows = pattern.latencies.size, []
    for count in range(1, min(n_waves, peaks.times.size) + 1):
        chosen = np.array(list(combinations(range(peaks.times.size), count)))
        for waves in combinations(range(n_waves), count):
            rows.append(np.full((len(chosen), n_waves), -1))
            rows[-1][:, waves] = chosen
    if not rows:
        return Choices(np.empty((0, n_waves), int), np.empty((0, n_waves)), *np.empty((2, 0)))
    named = np.vstack(rows)
    present, offsets = named >= 0, peaks.times[named] - pattern.latencies
    costs = -np.sum(present * (_REWARD + _REWARD_OF_SIZE * pattern.sizes * peaks.sizes[named]), 1)
    # The intervals vary independently, so the offsets of the waves take a random walk.
    offset, variance = offsets[np.arange(len(named)), present.argmax(axis=1)], np.zeros(len(named))
    filled = np.empty(named.shape)
    for wave, spread in enumerate([0.0, *pattern.spreads]):
        variance += spread**2
        scores = present[:, wave] * (offsets[:, wave] - offset) / np.sqrt(variance + 1e-30)
        costs += np.where(np.abs(scores) > _OUTLANDISH, np.inf, _cost(scores))
        offset = filled[:, wave] = np.where(present[:, wave], offsets[:, wave], offset)
        variance[present[:, wave]] = 0.0
    shifts, slack = filled.mean(axis=1), pattern.interval / 4
    beyond = np.maximum(pattern.earliest - shifts, shifts - pattern.latest) / slack
    costs += np.where(beyond > 1, np.inf, 3 * np.maximum(beyond, 0))
    best = np.argsort(costs + _cost_of_shift(shifts, pattern) / 2, kind="stable")[:_MOST_CHOICES]
    best = best[np.isfinite(costs[best])]
    return Choices(named[best], filled[best] + pattern.latencies, costs[best], shifts[best])


def choose(levels: np.ndarray, choices: list[Choices], pattern: Pattern) -> list[np.ndarray]:
    """Give each level's peak for each wave, by the cheapest path down the falling levels."""
    named = [np.full(pattern.latencies.size, -1) for _ in choices]
    steps = [i for i, found in enumerate(choices) if found.costs.size]
    if not steps:
        return named
    totals = choices[steps[0]].costs + _cost_of_shift(choices[steps[0]].shifts, pattern)
    trail = []
    for above, here in pairwise(steps):
        moves = _cost_of_moves(choices[above], choices[here], levels[above] - levels[here], pattern)
        trail.append(np.argmin(totals[:, None] + moves, axis=0))
        totals = np.min(totals[:, None] + moves, axis=0) + choices[here].costs
    best = int(np.argmin(totals))
    for step in reversed(steps):
        named[step] = choices[step].peaks[best]
        best = int(trail.pop()[best]) if trail else best
    return named


def _cost(scores: np.ndarray) -> np.ndarray:
    sizes = np.abs(scores)
    return np.asarray(np.where(sizes < _TAIL, sizes**2 / 2, _TAIL * (sizes - _TAIL / 2)))


def _cost_of_shift(shifts: np.ndarray, pattern: Pattern) -> np.ndarray:
    """Prefer the names that need less delay, gently: the level may be low."""
    return np.asarray(np.where(shifts > 0, 2.0, -5.0) * shifts / pattern.interval)


def _cost_of_moves(above: Choices, here: Choices, fall: float, pattern: Pattern) -> np.ndarray:
    """Rate how each wave moves as the level falls: a little later, and all alike."""
    moves = here.latencies[None] - above.latencies[:, None]
    seen, expected = here.peaks[None] >= 0, pattern.slope * fall
    common = np.sum(moves * seen, axis=2) / seen.sum(axis=2)
    jitter = 0.08 * pattern.interval
    spread = jitter + np.where(common > expected, 1.0, 0.4) * expected
    loose = np.where(above.peaks[:, None] >= 0, 1.0, 2.0) * (jitter + 0.4 * expected)
    apart = np.sum(seen * _cost((moves - common[..., None]) / loose), axis=2)
    return np.asarray(2 * _cost((common - expected) / spread) + apart)
