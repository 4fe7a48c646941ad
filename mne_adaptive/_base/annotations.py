"""From annotations to samples: joins, and the spans that nothing is learnt from."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import mne
import numpy as np

from ..dsp.common.scratch import zeros_beside
from .recording import Recording

Prefixes = str | Sequence[str] | None

# The marks of MNE, EEGLAB, ERPLAB, BrainVision, Neuroscan and EDF+. BrainVision files put a
# marker's type before a slash, and keep the marks of other programs after it.
_JOIN = re.compile(
    r"edge|-99$|(.*/)?((bad |edge )?boundary$|new segment|dc[ _]?(correction|reset)"
    r"|recording (starts|resumed))"
)
_GAPS = "bad_acq_skip", "bad_disconnection"  # filled by the reader, with a join at either end


def spans_between_joins(recording: Recording) -> list[tuple[int, int]]:
    """Give the stretches that were recorded without a break."""
    n_times = recording.data.shape[2]
    edges = {0, n_times}
    if recording.continuous:
        edges.update(start for _, _, start, _ in _placed(recording, _JOIN.match))
        for _, _, start, stop in _placed(recording, _GAPS.__contains__):
            edges.update((start, stop))
    return list(pairwise(sorted(edges)))


def annotated_samples(
    recording: Recording, prefixes: Prefixes, rows: Iterable[int] = ()
) -> np.ndarray | None:
    """Mark the samples under annotations that start with these prefixes, if there are any.

    An annotation that names channels counts only if one of them is in ``rows``.
    """
    names = {recording.ch_names[row] for row in rows}
    marks = np.zeros(recording.data.shape[::2], bool)
    for channels, epoch, start, stop in _placed(recording, _starts_with(prefixes)):
        if not channels or names.intersection(channels):
            marks[epoch, start:stop] = True
    if not recording.continuous:
        for _, epoch, start, _ in _placed(recording, _JOIN.match):
            marks[epoch] |= 0 < start < recording.data.shape[2]  # two recordings in one epoch
    return marks if marks.any() else None


def annotated_channels(recording: Recording, prefixes: Prefixes) -> dict[int, np.ndarray]:
    """Mark, for each row, the samples under the annotations that name its channel."""
    rows = {name: row for row, name in enumerate(recording.ch_names)}
    marks: dict[int, np.ndarray] = {}
    for channels, epoch, start, stop in _placed(recording, _starts_with(prefixes)):
        for row in (rows[name] for name in channels if name in rows and stop > start):
            if row not in marks:
                marks[row] = zeros_beside(recording.data, recording.data.shape[::2], bool)
            marks[row][epoch, start:stop] = True
    return marks


def as_annotations(recording: Recording, spans: np.ndarray, label: str) -> mne.Annotations:
    """Describe starts and stops, counted through all epochs, as ``set_annotations`` takes them."""
    onsets, durations = spans[:, 0] / recording.sfreq, np.diff(spans)[:, 0] / recording.sfreq
    date = None if recording.info is None else recording.info["meas_date"]
    if recording.info is not None and recording.has_sweeps:
        epochs, samples = np.divmod(spans[:, 0], recording.data.shape[2])
        onsets = recording.inst.events[epochs, 0] / recording.event_sfreq + recording.times[samples]
    elif date is not None:  # without a date, MNE adds the first sample's time itself
        onsets = onsets + recording.inst.first_time
    return mne.Annotations(onsets, durations, label, date)


def _starts_with(prefixes: Any) -> Callable[[str], bool]:
    items = () if prefixes is None else (prefixes,) if isinstance(prefixes, str) else prefixes
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise TypeError(f"skip_by_annotation must be a string or a list of them, got {prefixes!r}.")
    starts = tuple(item.lower() for item in items)
    return lambda label: label.startswith(starts)


def _placed(
    recording: Recording, is_wanted: Callable[[str], Any]
) -> Iterator[tuple[tuple[str, ...], int, int, int]]:
    """Give the channels, epoch, start and stop of each wanted annotation, within the data.

    ``is_wanted`` is given labels in lower case. MNE's ``get_annotations_per_epoch`` would compare
    every annotation with every epoch, and drop the channels.
    """
    annotations = getattr(recording.inst, "annotations", None)
    if annotations is None:
        return
    labels = annotations.description.tolist()
    wanted = {label for label in set(labels) if is_wanted(label.lower())}
    if not wanted:
        return
    chosen = np.flatnonzero([label in wanted for label in labels])
    if recording.continuous:
        origins = np.array([recording.inst.first_time])
    else:
        origins = recording.inst.events[:, 0] / recording.event_sfreq + recording.tmin
    order, n_times = np.argsort(origins), recording.data.shape[2]
    onsets = annotations.onset[chosen]
    ends = onsets + annotations.duration[chosen]
    firsts = np.searchsorted(origins[order], onsets - n_times / recording.sfreq)
    lasts = np.searchsorted(origins[order], ends, "right")
    for index, onset, end, first, last in zip(chosen, onsets, ends, firsts, lasts, strict=True):
        for epoch in order[first:last].tolist():
            start, stop = (
                min(max(round((time - origins[epoch]) * recording.sfreq), 0), n_times)
                for time in (onset, end)
            )
            yield annotations.ch_names[index], epoch, start, stop
