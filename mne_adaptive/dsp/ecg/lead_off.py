"""Taking the beats from another channel while the lead is off."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .beat_search import DetectedBeats, LeadSearch
from .beats import Beats, Frame
from .templates import BeatModel

_LONGEST_PAUSE = 3.5  # intervals; an ectopic beat or a dropped one leaves two
_LEAST_CORRELATION = 0.7  # with its shape's QRS, which a peak of noise rarely reaches
_LEAST_AGREEMENT = 0.7  # the share of beats that two working leads have in common
_SUPPORT = 5  # beats in a row, of which most must be clear; one alone may be luck


class Substitution(NamedTuple):
    """The beats of a lead, completed from another channel."""

    beats: Beats
    row: int | None  # the other channel; None if none was needed, or none shows the heart
    stretches: np.ndarray  # (n, 2): the flat samples in which the lead was off


def complete_beats(
    search: LeadSearch,
    lead: int,
    beats: Beats,
    known: DetectedBeats,
    others: np.ndarray,
    fitted: Mapping[int, np.ndarray],
) -> Substitution:
    """Replace the lead's beats with those of the clearest of ``others``, where it shows none.

    ``fitted`` holds the templates of some rows; the rest are learnt from the lead's clear beats.
    """
    others, frame = others[others != lead], known.frame
    if search.shows_rhythm:
        clear = beats.select(_are_clear(search.data[:, lead].ravel(), beats, frame))
        interval = known.interval if np.isfinite(known.interval) else frame.length
        stretches = _pauses(clear, search.layout.spans, _LONGEST_PAUSE * interval, frame)
    else:  # most short sweeps hold no beat, so only a flat one is known to be off
        clear, n_times = beats, search.layout.n_times
        flat = np.flatnonzero(~(np.ptp(search.data[:, lead], axis=1) > 0))
        stretches = (flat[:, None] + np.arange(2)) * n_times
    if not stretches.size:
        return Substitution(beats, None, stretches)
    row, spare = _clearest(search, others, clear, known, fitted)
    if not spare.at.size:
        empty = [not _within(beats, stretch[None]).any() for stretch in stretches]
        return Substitution(beats, None, stretches[empty])
    # A noisy lead may still find the right beats, and times them better.
    off = [not _agree(beats, spare, stretch, frame.width) for stretch in stretches]
    stretches = stretches[off]
    kept, added = beats.select(~_within(beats, stretches)), spare.select(_within(spare, stretches))
    return Substitution(kept.joined(added), row if stretches.size else None, stretches)


def _clearest(
    search: LeadSearch,
    rows: np.ndarray,
    clear: Beats,
    known: DetectedBeats,
    fitted: Mapping[int, np.ndarray],
) -> tuple[int | None, Beats]:
    """Give the row that shows the heart best, and its beats, timed and numbered as the lead's."""
    if not rows.size:
        return None, Beats.none()
    row, detected = search.best(rows)
    templates = fitted.get(row)
    if templates is None and detected is not None and clear.at.size:
        model = BeatModel(search.layout, clear, known.frame, len(known.mean_qrs))
        templates = model.learn(search.data[:, row])
    if templates is None or not templates.any():
        return None, Beats.none()
    qrs = _detrended(templates[:, known.frame.around(2.0)])
    found = search.find_known(row, known._replace(mean_qrs=qrs), templates)
    return (row, found) if np.any(found.shapes >= 0) else (None, Beats.none())


def _are_clear(lead: np.ndarray, beats: Beats, frame: Frame) -> np.ndarray:
    """Mark the beats that resemble the median of their shape, as their neighbours do."""
    from scipy import ndimage

    lags = np.arange(-2 * frame.width, 2 * frame.width + 1)
    samples = np.clip(np.round(beats.at).astype(int)[:, None] + lags, 0, lead.size - 1)
    cuts = _detrended(np.nan_to_num(lead[samples], posinf=0.0, neginf=0.0))
    cuts /= np.linalg.norm(cuts, axis=1, keepdims=True) + 1e-300
    clear = np.zeros(beats.at.size, bool)
    for shape in np.unique(beats.shapes[beats.shapes >= 0]):
        members = beats.shapes == shape
        usual = np.median(cuts[members], axis=0)
        clear[members] = cuts[members] @ usual > _LEAST_CORRELATION * np.linalg.norm(usual)
    return clear & ndimage.median_filter(clear, _SUPPORT, mode="mirror")


def _pauses(beats: Beats, spans: np.ndarray, longest: float, frame: Frame) -> np.ndarray:
    """Give the stretches of over ``longest`` samples without a beat, clear of the last and next."""
    found = []
    for start, stop in spans[np.diff(spans)[:, 0] > longest]:
        inside = beats.at[slice(*np.searchsorted(beats.at, [start, stop]))]
        starts = np.append(start, inside + frame.before)
        stops = np.append(inside - frame.before, stop)
        found.append(np.column_stack([starts, stops])[stops - starts > longest - 2 * frame.before])
    return np.concatenate([np.empty((0, 2)), *found]).round().astype(np.int64)


def _within(beats: Beats, stretches: np.ndarray) -> np.ndarray:
    """Mark the beats in these stretches; one that peaks outside its span counts at its edge."""
    at = np.clip(beats.at, beats.limits[:, 0], beats.limits[:, 1] - 1)
    return np.searchsorted(stretches[:, 0], at, "right") > np.searchsorted(
        stretches[:, 1], at, "right"
    )


def _agree(ours: Beats, theirs: Beats, stretch: np.ndarray, tolerance: float) -> bool:
    """Tell whether the lead has the other channel's beats in a stretch, or that one has none."""
    mine, other = (beats.at[_within(beats, stretch[None])] for beats in (ours, theirs))
    before, after = (np.searchsorted(mine, other + side * tolerance) for side in (-1, 1))
    n_shared = np.count_nonzero(after > before)
    return not other.size or n_shared >= _LEAST_AGREEMENT * max(mine.size, other.size)


def _detrended(waves: np.ndarray) -> np.ndarray:
    """Subtract from each row the line between its ends."""
    return np.asarray(waves - np.linspace(waves[:, 0], waves[:, -1], waves.shape[1], axis=1))
