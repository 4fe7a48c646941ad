"""Labelling the peaks of averages as waves, jointly and across levels.

Times are in seconds, and an *interval* is the usual time between two waves. Costs are negative
log-probabilities, whose sizes are heuristic.
"""

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ..common.peaks import parabola_peak

_MOST_PEAKS, _MOST_LABELLINGS = 12, 400  # the work grows steeply with both
_LEAST_PROMINENCE, _LEAST_FALL = 1.0, 4.0  # of a peak, in multiples of the noise
_RIPPLE = 0.005  # of the curve's range: the least prominence where there is no noise
_FALL_WEIGHT = 0.75  # of a peak's size, the rest being its rise; amplitude is read on the fall
_REWARD, _REWARD_OF_SIZE = 2.5, 8.0  # for labelling a peak; or the fewest labels would cost least
_TROUGH_REACH = 1.5  # intervals
_MOST_DEVIATIONS = 3.5  # of an interval, beyond which a peak is another wave
_HUBER_LIMIT = 2.0  # standard deviations from which a cost grows linearly
_RANGE_SLACK, _RANGE_COST = 0.25, 3  # intervals that a shift may lie out of range, and their cost
_LATE_COST, _EARLY_COST = 2.0, 5.0  # for each interval; a low level explains only a delay
_JITTER = 0.08  # intervals by which a latency varies even if the level does not
_MOVE_SPREAD = 0.4  # of the expected move between levels; a longer move is allowed all of it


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


class Labellings(NamedTuple):
    """Ways to label one level's peaks as waves."""

    peaks: np.ndarray  # (n_labellings, n_waves); -1 where a wave is absent
    latencies: np.ndarray  # with the absent waves where the others place them
    costs: np.ndarray
    shifts: np.ndarray  # the waves' mean delay against the pattern


def find_peaks(times: np.ndarray, curve: np.ndarray, noise: float, pattern: Pattern) -> Peaks:
    """Give the peaks that stand out from the noise. An edge is never one."""
    from scipy import signal  # slow to import

    step, interval = times[1] - times[0], pattern.interval
    reach = max(2, round(_TROUGH_REACH * interval / step))
    least = max(_LEAST_PROMINENCE * noise, _RIPPLE * np.ptp(curve), np.finfo(float).tiny)
    samples, found = signal.find_peaks(curve, prominence=least, wlen=2 * reach + 1)
    stops = np.minimum(np.append(samples[1:], curve.size), samples + reach)
    lows = np.array([curve[a:b].min() for a, b in zip(samples, stops, strict=True)], float)
    falls, rises = curve[samples] - lows, curve[samples] - curve[found["left_bases"]]
    first = pattern.latencies[0] + pattern.earliest - interval / 2
    last = pattern.latencies[-1] + pattern.latest + interval / 2
    places = peak_times(times, curve, samples)
    kept = (np.maximum(falls, (falls + rises) / 2) >= _LEAST_FALL * noise) & (places > first)
    sizes = (_FALL_WEIGHT * falls + (1 - _FALL_WEIGHT) * rises) * (kept & (places < last))
    count = min(_MOST_PEAKS, np.count_nonzero(sizes))
    best = np.sort(np.argsort(-sizes)[:count])
    return Peaks(samples[best], places[best], sizes[best] / sizes.max(initial=least))


def peak_times(times: np.ndarray, curve: np.ndarray, samples: np.ndarray) -> np.ndarray:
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


def rank_labellings(peaks: Peaks, pattern: Pattern) -> Labellings:
    """Rate every way to label peaks that keeps their order, and give the best."""
    n_waves, rows = pattern.latencies.size, []
    for count in range(1, min(n_waves, peaks.times.size) + 1):
        chosen = np.array(list(combinations(range(peaks.times.size), count)))
        for waves in combinations(range(n_waves), count):
            rows.append(np.full((len(chosen), n_waves), -1))
            rows[-1][:, waves] = chosen
    if not rows:
        return Labellings(np.empty((0, n_waves), int), np.empty((0, n_waves)), *np.empty((2, 0)))
    labels = np.vstack(rows)
    present, offsets = labels >= 0, peaks.times[labels] - pattern.latencies
    costs = -np.sum(present * (_REWARD + _REWARD_OF_SIZE * pattern.sizes * peaks.sizes[labels]), 1)
    # The intervals vary independently, so the offsets of the waves take a random walk.
    offset = offsets[np.arange(len(labels)), present.argmax(axis=1)]  # of the first wave present
    variance = np.zeros(len(labels))
    filled = np.empty(labels.shape)
    for wave, spread in enumerate([0.0, *pattern.spreads]):
        variance += spread**2
        scores = present[:, wave] * (offsets[:, wave] - offset) / np.sqrt(variance + 1e-30)
        costs += np.where(np.abs(scores) > _MOST_DEVIATIONS, np.inf, _huber(scores))
        offset = filled[:, wave] = np.where(present[:, wave], offsets[:, wave], offset)
        variance[present[:, wave]] = 0.0
    shifts, slack = filled.mean(axis=1), pattern.interval * _RANGE_SLACK
    beyond = np.maximum(pattern.earliest - shifts, shifts - pattern.latest) / slack
    costs += np.where(beyond > 1, np.inf, _RANGE_COST * np.maximum(beyond, 0))
    best = np.argsort(costs + _cost_of_shift(shifts, pattern) / 2, kind="stable")[:_MOST_LABELLINGS]
    best = best[np.isfinite(costs[best])]
    return Labellings(labels[best], filled[best] + pattern.latencies, costs[best], shifts[best])


def best_path(
    levels: np.ndarray, labellings: list[Labellings], pattern: Pattern
) -> list[np.ndarray]:
    """Give each level's peak for each wave, or -1, by the Viterbi path down the levels."""
    labels = [np.full(pattern.latencies.size, -1) for _ in labellings]
    steps = [i for i, found in enumerate(labellings) if found.costs.size]
    if not steps:
        return labels
    totals = labellings[steps[0]].costs + _cost_of_shift(labellings[steps[0]].shifts, pattern)
    backpointers = []
    for above, here in pairwise(steps):
        moves = _cost_of_moves(
            labellings[above], labellings[here], levels[above] - levels[here], pattern
        )
        backpointers.append(np.argmin(totals[:, None] + moves, axis=0))
        totals = np.min(totals[:, None] + moves, axis=0) + labellings[here].costs
    best = int(np.argmin(totals))
    for step in reversed(steps):
        labels[step] = labellings[step].peaks[best]
        best = int(backpointers.pop()[best]) if backpointers else best
    return labels


def _huber(scores: np.ndarray) -> np.ndarray:
    sizes = np.abs(scores)
    return np.asarray(
        np.where(sizes < _HUBER_LIMIT, sizes**2 / 2, _HUBER_LIMIT * (sizes - _HUBER_LIMIT / 2))
    )


def _cost_of_shift(shifts: np.ndarray, pattern: Pattern) -> np.ndarray:
    """Prefer the labels that need less delay, gently: the level may be low."""
    return np.asarray(np.where(shifts > 0, _LATE_COST, -_EARLY_COST) * shifts / pattern.interval)


def _cost_of_moves(
    above: Labellings, here: Labellings, fall: float, pattern: Pattern
) -> np.ndarray:
    """Rate how each wave moves as the level falls: a little later, and all alike.

    ``fall`` is in dB. Gives (n_labellings above, n_labellings here).
    """
    moves = here.latencies[None] - above.latencies[:, None]
    seen, expected = here.peaks[None] >= 0, pattern.slope * fall
    common = np.sum(moves * seen, axis=2) / seen.sum(axis=2)
    jitter = _JITTER * pattern.interval
    spread = jitter + np.where(common > expected, 1.0, _MOVE_SPREAD) * expected
    # A wave that was absent above has only an inferred latency there.
    own_spread = np.where(above.peaks[:, None] >= 0, 1.0, 2.0) * (jitter + _MOVE_SPREAD * expected)
    own_costs = np.sum(seen * _huber((moves - common[..., None]) / own_spread), axis=2)
    return np.asarray(2 * _huber((common - expected) / spread) + own_costs)
