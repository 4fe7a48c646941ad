"""Recognising the samples at which an amplifier was at its limit."""

import numpy as np

from .beats import Beats, Frame

_SLACK = 1e-9  # of the range: what rounding leaves of equal samples
_LEAST_EXCURSION = 0.25  # of the range, from the median: a flat baseline is no rail
_LEAST_SHOULDER = 4  # quantisation steps beside a flat top; rounding alone gives about one


def flat_extremes(cuts: np.ndarray) -> np.ndarray:
    """Mark, in each row, the neighbours that share its largest or its smallest value."""
    high, low = cuts.max(axis=1, keepdims=True), cuts.min(axis=1, keepdims=True)
    marks, middle = np.zeros(cuts.shape, bool), np.median(cuts, axis=1, keepdims=True)
    for limit in (high, low):
        at_limit = np.abs(cuts - limit) <= _SLACK * (high - low)
        at_limit &= np.abs(limit - middle) > _LEAST_EXCURSION * (high - low)
        pairs = at_limit[:, 1:] & at_limit[:, :-1]
        marks[:, 1:] |= pairs
        marks[:, :-1] |= pairs
    return marks


def clips_pulses(cuts: np.ndarray) -> bool:
    """Tell whether most stimulus artifacts have a flat top, or all end at one very value."""
    if np.mean(flat_extremes(cuts).sum(axis=1) >= (3 if len(cuts) < 4 else 2)) > 0.5:
        return True
    scatter = np.median(np.abs(np.diff(cuts, axis=0)), axis=0) if len(cuts) >= 8 else np.zeros(1)
    largest = np.argmax(np.abs(cuts - np.median(cuts, axis=1, keepdims=True)).mean(axis=0))
    return bool(np.median(scatter) > 0 and scatter[largest] == 0)


def clips_beats(channel: np.ndarray, beats: Beats, frame: Frame) -> bool:
    """Tell whether a quarter of the beats have a flat top, which coarse steps would not give."""
    beats = beats.select(beats.inside)
    beats = beats.select(np.arange(0, beats.at.size, 1 + beats.at.size // 32))
    lags = np.arange(-2 * frame.width, 2 * frame.width + 1)
    samples = np.round(beats.at[:, None]).astype(int) + lags
    samples = np.clip(samples, beats.limits[:, :1], beats.limits[:, 1:] - 1)
    cuts = channel[np.unravel_index(samples, channel.shape)]
    whole = np.isfinite(cuts).all(axis=1) & np.all(np.diff(samples) > 0, axis=1)
    if not whole.any():
        return False
    cuts = cuts[whole]
    marks, steps = flat_extremes(cuts), np.abs(np.diff(cuts))
    shoulders = np.where(marks[:, 1:] != marks[:, :-1], steps, 0.0).max(axis=1)
    finest = steps[steps > 0].min(initial=np.inf)
    clipped = (marks.sum(axis=1) >= 3) & (shoulders > _LEAST_SHOULDER * finest)
    return bool(np.mean(clipped) > 0.25)
