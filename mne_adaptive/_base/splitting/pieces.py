"""Cutting a Raw into pieces, and making one Raw of some of them.

Joining closes the gaps between pieces, which moves the later samples. The joined Raw remembers
where each stretch came from, so that the whole recording's events hold at every step of a chain.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import mne
import numpy as np

_STRETCHES = "_mne_adaptive_stretches"  # an attribute of a Raw, which MNE copies along
_JOIN_LABELS = "BAD boundary", "EDGE boundary"  # as concatenate_raws marks a join


class _Mark(NamedTuple):
    """An annotation, in seconds from the start of the acquisition."""

    onset: float
    duration: float
    label: str
    channels: tuple[str, ...] = ()
    extras: Any = None


def cut_raw(raw: mne.io.BaseRaw, edges: Sequence[int]) -> list[mne.io.BaseRaw]:
    """Copy the samples between each pair of edges, with their annotations."""
    marks, sfreq, pieces = _read_marks(raw), raw.info["sfreq"], []
    onsets = np.rint(raw.annotations.onset * sfreq) - raw.first_samp
    ends = np.rint((raw.annotations.onset + raw.annotations.duration) * sfreq) - raw.first_samp
    onsets = onsets.clip(0, raw.n_times - 1)
    for start, stop in pairwise(edges):
        data = raw.get_data(start=start, stop=stop)
        piece = mne.io.RawArray(data, raw.info, raw.first_samp + start, verbose="error")
        first, last = ((raw.first_samp + edge) / sfreq for edge in (start, stop))
        own = []
        for i in np.flatnonzero((onsets < stop) & ((onsets >= start) | (ends > start))):
            onset, duration = marks[i][:2]
            if onsets[i] < start:
                onset, duration = first, onset + duration - first
            duration = last - onset if ends[i] > stop else duration
            own.append(marks[i]._replace(onset=onset, duration=duration))
        _write_marks(piece, own)
        if hasattr(raw, _STRETCHES):
            setattr(piece, _STRETCHES, stretches(raw))
        pieces.append(piece)
    return pieces


def join_raws(pieces: Sequence[mne.io.BaseRaw]) -> mne.io.BaseRaw:
    """Make one Raw in the order of time, with a join wherever two pieces do not adjoin."""
    pieces = sorted(pieces, key=lambda piece: piece.first_samp)
    _check_pieces(pieces)
    first, sfreq = pieces[0], pieces[0].info["sfreq"]
    edges = np.cumsum([0, *(piece.n_times for piece in pieces)])
    data = np.concatenate([piece.get_data() for piece in pieces], axis=1)
    joined = mne.io.RawArray(data, first.info, first.first_samp, verbose="error")
    joined.info["bads"] = list(dict.fromkeys(name for p in pieces for name in p.info["bads"]))
    marks, table = _read_marks(first), [stretches(first)]
    for (before, piece), edge in zip(pairwise(pieces), edges[1:], strict=False):
        start = first.first_samp + edge
        shift, time = start - piece.first_samp, start / sfreq
        moved = [mark._replace(onset=mark.onset + shift / sfreq) for mark in _read_marks(piece)]
        if piece.first_samp == before.last_samp + 1:
            marks = _rejoin_marks(marks, moved, time, 0.5 / sfreq)
        else:
            marks += [_Mark(time, 0.0, label) for label in _JOIN_LABELS] + moved
        table.append(stretches(piece) + np.array([shift, 0, 0]))
    _write_marks(joined, marks)
    rows = np.vstack(table)
    if np.any(rows[:, 0] != rows[:, 1]):
        setattr(joined, _STRETCHES, rows)
    return joined


def stretches(raw: mne.io.BaseRaw) -> np.ndarray:
    """Give each stretch's first sample in this Raw and in the whole recording, and its length."""
    whole = [[raw.first_samp, raw.first_samp, raw.n_times]]
    here, there, lengths = np.array(getattr(raw, _STRETCHES, whole), np.int64).T
    starts = np.maximum(here, raw.first_samp)  # it may have been cropped since
    lengths = np.minimum(here + lengths, raw.last_samp + 1) - starts
    return np.column_stack([starts, there + starts - here, lengths])[lengths > 0]


def is_joined(inst: Any) -> bool:
    """Tell whether this Raw's samples are numbered otherwise than its recording's."""
    return hasattr(inst, _STRETCHES)


def _check_pieces(pieces: Sequence[mne.io.BaseRaw]) -> None:
    for before, piece in pairwise(pieces):
        same = all(
            piece.info[key] == before.info[key] for key in ("ch_names", "sfreq", "meas_date")
        )
        if not same or piece.first_samp <= before.last_samp:
            raise TypeError(
                "Raw in a list must be pieces of one recording that do not overlap, as split_raw "
                "gives. Loop over separate recordings, or join them with mne.concatenate_raws."
            )


def _rejoin_marks(early: list[_Mark], late: list[_Mark], cut: float, slack: float) -> list[_Mark]:
    """Make one annotation again of each that the cut divided."""
    divided = {
        (mark.label, mark.channels): i
        for i, mark in enumerate(early)
        if mark.duration and abs(mark.onset + mark.duration - cut) < slack
    }
    marks = list(early)
    for mark in late:
        key = mark.label, mark.channels
        if mark.duration and abs(mark.onset - cut) < slack and key in divided:
            i = divided.pop(key)
            marks[i] = marks[i]._replace(duration=mark.onset + mark.duration - marks[i].onset)
        else:
            marks.append(mark)
    return marks


def _read_marks(raw: mne.io.BaseRaw) -> list[_Mark]:
    found = raw.annotations
    extras = getattr(found, "extras", [None] * len(found))  # new in MNE 1.10
    columns = found.onset, found.duration, found.description.tolist(), found.ch_names, extras
    return [_Mark(*row) for row in zip(*columns, strict=True)]


def _write_marks(raw: mne.io.BaseRaw, marks: list[_Mark]) -> None:
    """Append, since ``set_annotations`` would round the times to microseconds."""
    if marks:
        *columns, extras = map(list, zip(*marks, strict=True))
        more = {"extras": [dict(extra or {}) for extra in extras]} if any(extras) else {}
        raw.annotations.append(*columns, **more)
