"""Placing a threshold, given each level's test. Levels rise, and a *cut* is a place among them."""

import numpy as np
from scipy import special

from .agreement import RESAMPLES
from .levels import Matches

_CREDIBLE = 0.002  # a p-value that is hardly chance: at most one resample did as well
_SIZE_TOLERANCE = 1.1  # a response may exceed those at louder levels by this factor, for noise
# The cost of calling a responding level silent; the opposite mistake costs 1, so these break ties.
_CREDIBLE_COST, _DOUBTFUL_COST = 1.1, 0.9
_ALONE_SHARE = 0.2  # of alpha, for the loudest level where no other confirms it
_LONGEST_RUN = 6  # faint levels that are tested together; each more would add false alarms
_LEAST_SCORE = 0.8  # a normal deviate; a level with less adds too little to end a run
_LEAST_SHARE = 0.3  # of the size at the levels above; a response that fades faster does not linger
# A response grows or moves visibly over so many levels and dB, on its way to a size that is
# twice as large and more, in multiples of the noise. A human's may stay faint at all levels.
_PLATEAU_LEVELS, _PLATEAU_SPAN, _PLATEAU_RISE = 3, 14.0, 6.0


def place(p_values: np.ndarray, matches: Matches, sizes: np.ndarray, alpha: float) -> int:
    """Give the cut from each level's own test and RMS size, and from the matched filters."""
    cut = _extend_down(_first_responding(p_values, sizes, alpha), matches, alpha)
    alone = cut == sizes.size - 1 and p_values[-1] > _ALONE_SHARE * alpha
    return cut + int(alone)


def is_plateau(levels: np.ndarray, matches: Matches, start: int, stop: int) -> bool:
    """Tell whether the levels that respond, and yet do not differ, are too many for a response."""
    return bool(
        start + _PLATEAU_LEVELS <= stop < levels.size
        and levels[stop] - levels[start] >= _PLATEAU_SPAN
        and 2 * np.median(matches.sizes[start:stop]) + _PLATEAU_RISE < matches.sizes.max()
    )


def _first_responding(p_values: np.ndarray, sizes: np.ndarray, alpha: float) -> int:
    """Give the cut that best divides silent levels from responding ones.

    A lone level may be a response above a spoilt one, or chance below the threshold. It is
    believed only if it is clear, and no larger than the next responses.
    """
    responds = p_values <= alpha
    above = [sizes[i + 1 :][responds[i + 1 :]][:2] for i in range(sizes.size)]
    in_order = np.array(
        [
            size <= _SIZE_TOLERANCE * np.max(rest, initial=0)
            for size, rest in zip(sizes, above, strict=True)
        ]
    )
    missed = responds * np.where((p_values <= _CREDIBLE) & in_order, _CREDIBLE_COST, _DOUBTFUL_COST)
    costs = [missed[:cut].sum() + np.sum(~responds[cut:]) for cut in range(sizes.size + 1)]
    return int(np.argmin(costs))


def _extend_down(cut: int, matches: Matches, alpha: float) -> int:
    """Lower a cut while the next levels below it, too faint alone, respond together."""
    p_values, sizes = matches
    # The loudest level's test repeats the next one's, so it is no further evidence.
    stop = min(cut, sizes.size - 1)
    for start in range(stop - 1, max(stop - 1 - _LONGEST_RUN, -1), -1):
        run, above = sizes[start:stop], sizes[stop : 2 * stop - start]
        if (
            _scores(p_values[start]) > _LEAST_SCORE
            and joint_p_value(p_values[start:stop]) <= alpha / 3  # several lengths are tried
            and run.mean() >= _LEAST_SHARE * above.mean()
            and run[0] <= 2 * above.max() + 1  # or it is a stray, and not a faint one
        ):
            return _extend_down(start, matches, alpha)
    return cut


def joint_p_value(p_values: np.ndarray) -> float:
    """Give the chance that noise would do as well over all these levels (Stouffer's method)."""
    return float(special.ndtr(-_scores(p_values).sum() / np.sqrt(max(p_values.size, 1))))


def _scores(p_values: np.ndarray) -> np.ndarray:
    return np.asarray(-special.ndtri(np.clip(p_values, 1 / RESAMPLES, 1 - 1 / RESAMPLES)))
