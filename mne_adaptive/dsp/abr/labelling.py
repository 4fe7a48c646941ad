"""Labelling the peaks of averages as waves, jointly and across levels.

Times are in seconds, and an *interval* is the usual time between two waves. Costs are negative
log-probabilities, whose sizes are heuristic.
"""

from functools import cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from .waves import Pattern, Peaks

_MOST_LABELLINGS, _MOST_PATHS = 300, 30  # of a level, and of those above it; work is their product
_REWARD, _REWARD_OF_SIZE = 2.5, 8.0  # for labelling a peak; or the fewest labels would cost least
_MOST_DEVIATIONS = 3.5  # of an interval, beyond which a peak is another wave
_HUBER_LIMIT = 2.0  # standard deviations from which a cost grows linearly
_RANGE_SLACK, _RANGE_COST = 0.25, 3  # intervals that a shift may lie out of range, and their cost
_LATE_COST, _EARLY_COST = 2.0, 5.0  # for each interval; a low level explains only a delay
_JITTER = 0.08  # intervals by which a latency varies even if the level does not
_MOVE_SPREAD = 0.4  # of the expected move between levels; a longer move is allowed all of it
_INFERRED = 0.25  # intervals by which an absent wave may lie from where the others place it
_ANCHOR_WEIGHT = 3.0  # so that a known wave outweighs the reward of a large peak elsewhere


class Anchor(NamedTuple):
    """A wave whose latency is known at one level."""

    wave: int
    level: float
    latency: float


class Labellings(NamedTuple):
    """Ways to label one level's peaks as waves."""

    peaks: np.ndarray  # (n_labellings, n_waves); -1 where a wave is absent
    latencies: np.ndarray  # with the absent waves where the others place them
    costs: np.ndarray
    shifts: np.ndarray  # the waves' mean delay against the pattern


def rank_labellings(
    peaks: Peaks, pattern: Pattern, level: float = 0.0, anchors: tuple[Anchor, ...] = ()
) -> Labellings:
    """Rate every way to label peaks that keeps their order, and give the best."""
    n_waves = pattern.latencies.size
    if not peaks.times.size:
        return Labellings(np.empty((0, n_waves), int), np.empty((0, n_waves)), *np.empty((2, 0)))
    labels = _ordered_labels(peaks.times.size, n_waves)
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
    found = Labellings(labels, filled + pattern.latencies, costs, shifts)
    if anchors:  # they say more than the norms' range does
        costs += sum(_cost_of_anchor(found, level, anchor, pattern) for anchor in anchors)
    else:
        beyond = np.maximum(pattern.earliest - shifts, shifts - pattern.latest) / slack
        costs += np.where(beyond > 1, np.inf, _RANGE_COST * np.maximum(beyond, 0))
    best = np.argsort(costs + _cost_of_shift(shifts, pattern) / 2, kind="stable")[:_MOST_LABELLINGS]
    return Labellings(*(part[best[np.isfinite(costs[best])]] for part in found))


def best_path(
    levels: np.ndarray, labellings: list[Labellings], pattern: Pattern
) -> list[np.ndarray]:
    """Give each level's peak for each wave, or -1, by a beam search down the levels."""
    labels = [np.full(pattern.latencies.size, -1) for _ in labellings]
    steps = [i for i, found in enumerate(labellings) if found.costs.size]
    if not steps:
        return labels
    totals = labellings[steps[0]].costs + _cost_of_shift(labellings[steps[0]].shifts, pattern)
    backpointers = []
    for above, here in pairwise(steps):
        beam = np.argsort(totals)[:_MOST_PATHS]
        kept = Labellings(*(part[beam] for part in labellings[above]))
        paths = totals[beam, None] + _cost_of_moves(
            kept, labellings[here], levels[above] - levels[here], pattern
        )
        backpointers.append(beam[np.argmin(paths, axis=0)])
        totals = np.min(paths, axis=0) + labellings[here].costs
    best = int(np.argmin(totals))
    for step in reversed(steps):
        labels[step] = labellings[step].peaks[best]
        best = int(backpointers.pop()[best]) if backpointers else best
    return labels


@cache
def _ordered_labels(n_peaks: int, n_waves: int) -> np.ndarray:
    rows = []
    for count in range(1, min(n_waves, n_peaks) + 1):
        chosen = np.array(list(combinations(range(n_peaks), count)))
        for waves in combinations(range(n_waves), count):
            rows.append(np.full((len(chosen), n_waves), -1))
            rows[-1][:, waves] = chosen
    return np.vstack(rows)


def _huber(scores: np.ndarray) -> np.ndarray:
    sizes = np.abs(scores)
    inner = np.minimum(sizes, _HUBER_LIMIT)
    return np.asarray(inner * (sizes - inner / 2))


def _cost_of_shift(shifts: np.ndarray, pattern: Pattern) -> np.ndarray:
    """Prefer the labels that need less delay, gently: the level may be low."""
    return np.asarray(np.where(shifts > 0, _LATE_COST, -_EARLY_COST) * shifts / pattern.interval)


def _cost_of_anchor(
    found: Labellings, level: float, anchor: Anchor, pattern: Pattern
) -> np.ndarray:
    """Rate how far a wave lies from where it is known at another level. Far levels say less."""
    expected = pattern.slope * (anchor.level - level)
    move, absent = found.latencies[:, anchor.wave] - anchor.latency, found.peaks[:, anchor.wave] < 0
    spread = (_JITTER + _INFERRED * absent) * pattern.interval + abs(expected)
    return np.asarray(_ANCHOR_WEIGHT * (_huber((move - expected) / spread) + absent))


def _cost_of_moves(
    above: Labellings, here: Labellings, fall: float, pattern: Pattern
) -> np.ndarray:
    """Rate how each wave moves as the level falls: a little later, and all alike.

    ``fall`` is in dB. Gives (n_labellings above, n_labellings here).
    """
    moves = here.latencies.T[:, None] - above.latencies.T[..., None]
    seen, expected = here.peaks.T[:, None] >= 0, pattern.slope * fall
    common = np.sum(moves * seen, axis=0) / seen.sum(axis=0)
    jitter = _JITTER * pattern.interval
    spread = jitter + np.where(common > expected, 1.0, _MOVE_SPREAD) * expected
    # A wave that was absent above has only an inferred latency there.
    own_spread = np.where(above.peaks.T >= 0, 1.0, 2.0) * (jitter + _MOVE_SPREAD * expected)
    own_costs = np.sum(seen * _huber((moves - common) / own_spread[..., None]), axis=0)
    return np.asarray(2 * _huber((common - expected) / spread) + own_costs)
