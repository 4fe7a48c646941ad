"""The peaks of an average that might be waves.

Times are in seconds, and an *interval* is the usual time between two waves.
"""

from typing import NamedTuple

import numpy as np

from ..common.peaks import parabola_peak

_MOST_PEAKS = 10  # the ways to label them grow steeply
# In multiples of the noise: the fall of a peak that is believed alone, and of one that a louder
# level must vouch for.
CLEAR_FALL, FAINT_FALL = 4.0, 1.0
_PROMINENCE = 0.25  # of the least fall, since a wave may ride on another's flank
_RIPPLE = 0.005  # of the curve's range: the least prominence where there is no noise
_FALL_WEIGHT = 0.75  # of a peak's size, the rest being its rise; amplitude is read on the fall
_TROUGH_REACH = 1.5  # intervals
LARGE = 0.8  # the usual size from which a wave is expected wherever there is a response
_ONSET_SHARE = 0.25  # of the largest fall; the summating potential before wave I falls by less
# The baseline may end in a trough before wave I. That edge is told from a peak by standing less
# high than these shares of the largest fall and of its own; wave I stands about twice as high.
_EDGE_SHARE, _EDGE_OWN_SHARE = 0.12, 0.25
_CHANCE_RISE = 2.0  # times the noise, by which a ripple on that edge may stand higher
_SURE_SHARE = 0.75  # of the largest fall; no such edge falls so far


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

    @property
    def begins_large(self) -> bool:
        """Whether the first wave is among the largest, so that it shows the response's delay."""
        return bool(self.sizes[0] >= LARGE)

    @property
    def span(self) -> tuple[float, float]:
        """The times between which a peak may be a wave."""
        first, last = self.latencies[[0, -1]]
        return first + self.earliest - self.interval / 2, last + self.latest + self.interval / 2


class Peaks(NamedTuple):
    """The peaks that might be waves."""

    samples: np.ndarray
    times: np.ndarray
    sizes: np.ndarray  # the largest is 1
    falls: np.ndarray  # in the curve's unit; raised where the rise before is larger


def find_peaks(times: np.ndarray, curve: np.ndarray, least_fall: float, pattern: Pattern) -> Peaks:
    """Give the largest peaks within the pattern's span. An edge is never one."""
    samples, falls, rises = _falls_and_rises(times, curve, least_fall, pattern)
    places, (first, last) = peak_times(times, curve, samples), pattern.span
    heights = np.maximum(falls, (falls + rises) / 2)
    kept = (heights >= least_fall) & (places > first) & (places < last)
    sizes = (_FALL_WEIGHT * falls + (1 - _FALL_WEIGHT) * rises) * kept
    best = np.sort(np.argsort(-sizes)[: min(_MOST_PEAKS, np.count_nonzero(sizes))])
    return Peaks(
        samples[best], places[best], sizes[best] / (sizes.max(initial=0) or 1), heights[best]
    )


def first_large_peak(times: np.ndarray, curve: np.ndarray, noise: float, pattern: Pattern) -> float:
    """Give the time of the first peak that falls by a good share of the largest fall, or NaN."""
    samples, falls, rises = _falls_and_rises(times, curve, FAINT_FALL * noise, pattern)
    falls = falls * (times[samples] > pattern.latencies[0] + pattern.earliest)
    largest, heights = falls.max(initial=0), np.maximum(curve[samples] - np.median(curve), 0)
    least = np.minimum(_EDGE_SHARE * largest, _EDGE_OWN_SHARE * falls) + _CHANCE_RISE * noise
    stands = ((rises + heights) / 2 > least) | (falls > _SURE_SHARE * largest)
    # Noise long before a late response is followed by no waves.
    ahead = times[samples] - times[samples, None]
    followers = np.sqrt(((ahead >= 0) & (ahead <= np.ptp(pattern.latencies))) @ falls**2)
    stands &= followers >= followers.max(initial=0) / 2
    large = samples[stands & (falls > max(_ONSET_SHARE * largest, CLEAR_FALL * noise))]
    return float(peak_times(times, curve, large[0])) if large.size else np.nan


def _falls_and_rises(
    times: np.ndarray, curve: np.ndarray, least_fall: float, pattern: Pattern
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the peaks' samples, and their heights over the troughs after and before them."""
    from scipy import signal  # slow to import

    reach = max(2, round(_TROUGH_REACH * pattern.interval / (times[1] - times[0])))
    least = max(_PROMINENCE * least_fall, _RIPPLE * np.ptp(curve), np.finfo(float).tiny)
    samples, found = signal.find_peaks(curve, prominence=least, wlen=2 * reach + 1)
    stops = np.minimum(np.append(samples[1:], curve.size), samples + reach)
    lows = np.array([curve[a:b].min() for a, b in zip(samples, stops, strict=True)], float)
    return samples, curve[samples] - lows, curve[samples] - curve[found["left_bases"]]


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
