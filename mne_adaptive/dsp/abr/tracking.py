"""Following waves down a level series, from those that are known or clear."""

from typing import NamedTuple

import numpy as np

from .labelling import Anchor, best_path, rank_labellings
from .waves import CLEAR_FALL, FAINT_FALL, LARGE, Pattern, Peaks, find_peaks

_LONGEST_GAP = 15.0  # dB over which a louder level vouches for a faint wave
_SAME_PEAK = 0.25  # intervals


class Curve(NamedTuple):
    """A smoothed average, and the RMS of its noise."""

    times: np.ndarray
    smooth: np.ndarray
    noise: float


def moved_to(pattern: Pattern, anchor: Anchor | None) -> Pattern:
    """Move a pattern, so that a known wave lies where it is expected."""
    delay = 0.0 if anchor is None else anchor.latency - pattern.latencies[anchor.wave]
    return pattern._replace(latencies=pattern.latencies + delay)


def follow(
    curves: dict[float, Curve], pattern: Pattern, onset: Anchor | None, marked: list[Anchor]
) -> dict[float, np.ndarray]:
    """Give each level's latencies, NaN for an absent wave.

    ``onset`` is the first wave as it was found, and ``marked`` are a person's, which overrule it.
    """
    known = list(marked)
    if onset is not None and not any(_overrules(anchor, onset, pattern) for anchor in marked):
        known.append(onset)
    pattern = moved_to(pattern, max(known, key=lambda x: (x.level, -x.wave), default=None))
    levels, peaks, labellings = sorted(curves, reverse=True), [], []
    least = FAINT_FALL if len(levels) > 1 or marked else CLEAR_FALL
    for level in levels:
        times, smooth, noise = curves[level]
        nearest_last = sorted(known, key=lambda anchor: -abs(anchor.level - level))
        anchors = tuple({anchor.wave: anchor for anchor in nearest_last}.values())
        later = pattern._replace(latest=pattern.latest + pattern.slope * (levels[0] - level))
        peaks.append(find_peaks(times, smooth, least * noise, later))
        labellings.append(rank_labellings(peaks[-1], later, level, anchors))
    path = best_path(np.array(levels), labellings, pattern)
    noises = {level: curves[level].noise for level in levels}
    return _vouched_for(noises, peaks, path, known, pattern.sizes >= LARGE)


def give_way(latencies: np.ndarray, wave: int, latency: float, pattern: Pattern) -> np.ndarray:
    """Set a wave's latency, and drop the waves that would then be out of order."""
    sides = np.sign(np.arange(latencies.size) - wave)
    kept = np.where(
        sides * (latencies - latency) < _SAME_PEAK * pattern.interval, np.nan, latencies
    )
    kept[wave] = latency
    return kept


def _overrules(anchor: Anchor, onset: Anchor, pattern: Pattern) -> bool:
    """Tell whether a mark is of the first wave, or gives that wave's peak another name."""
    there = onset.latency + pattern.slope * (onset.level - anchor.level)
    return anchor.wave == 0 or anchor.latency < there + 2 * _SAME_PEAK * pattern.interval


def _vouched_for(
    noises: dict[float, float],
    peaks: list[Peaks],
    path: list[np.ndarray],
    known: list[Anchor],
    large: np.ndarray,
) -> dict[float, np.ndarray]:
    """Keep the waves that are clear here or a little louder. A ``large`` one may go on faintly."""
    latencies: dict[float, np.ndarray] = {}
    last_seen: dict[int, float] = {}
    for (level, noise), found, labels in zip(noises.items(), peaks, path, strict=True):
        reach = max(level + _LONGEST_GAP, min(latencies, default=level))
        latencies[level] = np.full(labels.size, np.nan)
        for wave in np.flatnonzero(labels >= 0).tolist():
            clear = found.falls[labels[wave]] >= CLEAR_FALL * noise
            anchored = any(x.wave == wave and abs(x.level - level) <= _LONGEST_GAP for x in known)
            if clear or anchored or last_seen.get(wave, np.inf) <= reach:
                latencies[level][wave] = found.times[labels[wave]]
                if clear or large[wave]:
                    last_seen[wave] = level
    return latencies
