"""Which samples a cleaner may learn from."""

from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from mne.utils import logger

from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ..dsp.trouble.hiding import hide
from ..dsp.trouble.search import Trouble, find_trouble
from .annotations import Prefixes, annotated_channels, annotated_samples, spans_between_joins
from .recording import Recording
from .reporting import listed, warn
from .timing import event_samples, sample_weights

_JOIN_ERROR = 2  # samples by which a reader or a resampling may misplace a join
_FIF_PRECISION = float(np.finfo(np.float32).eps)  # of a saved annotation's time


def gather_signals(
    recording: Recording,
    rows: np.ndarray,
    ref_rows: np.ndarray,
    *,
    sample_weight: Any,
    skip_by_annotation: Prefixes,
    find_sweeps: Callable[[Recording, np.ndarray], Sweeps | None],
    outside_learning: Callable[[Recording], np.ndarray | None],
    n_jobs: int,
    events: Any,
    causal: bool,
    bridge: bool,
    pops: bool,
) -> Signals:
    """Give the primaries and references, with a weight for each sample.

    Unmarked trouble, and what annotations mark in some channels alone, is hidden; see ``hide``.
    """
    used, spans = np.append(rows, ref_rows), spans_between_joins(recording)
    bad, marks = _annotated(recording, skip_by_annotation, used)
    weights = sample_weights(recording, sample_weight)
    excluded = _either(bad, _near_joins(recording, spans))
    if excluded is not None:
        weights[excluded] = 0.0
    sweeps, searched = find_sweeps(recording, weights), weights > 0
    if (outside := outside_learning(recording)) is not None:
        excluded = _either(excluded, outside)
        weights[outside] = 0.0
    data, continuous = recording.data, recording.continuous
    signals = Signals(
        data, rows, ref_rows, weights, spans, continuous, excluded, n_jobs, sweeps, bad
    )
    warn_of_gaps(recording.ch_names, rows[signals.missing > 0], ref_rows[signals.ref_missing > 0])
    onsets = _onsets(recording, events)
    trouble = find_trouble(signals, searched, recording.sfreq, onsets, causal, pops)
    if trouble.marks:
        _log(recording, trouble)
    for row, found in trouble.marks.items():
        marks[row] = np.logical_or(found, marks.get(row, False), out=found)  # which may be on disk
    return hide(signals, marks, trouble.steps, bridge) if marks else signals


def warn_of_gaps(names: list[Any], rows: np.ndarray, ref_rows: np.ndarray) -> None:
    """Say what becomes of the missing samples in these primaries and references."""
    if rows.size:
        warn(
            f"NaN or infinite samples in {listed([names[row] for row in rows])} are left as "
            "they are, and nothing is learnt from them."
        )
    if ref_rows.size:
        warn(
            f"NaN or infinite samples in the reference {listed([names[row] for row in ref_rows])} "
            "pause adaptation, and the samples within the filter's reach are not cleaned."
        )


def _annotated(
    recording: Recording, prefixes: Prefixes, rows: np.ndarray
) -> tuple[np.ndarray | None, dict[int, np.ndarray]]:
    """Give the samples that are marked in all these rows, and those in some alone."""
    everywhere = annotated_samples(recording, prefixes)
    named = annotated_channels(recording, prefixes)
    if all(row in named for row in rows):
        shared = reduce(np.logical_and, (named[row] for row in rows)).copy()
        everywhere = _either(everywhere, shared if shared.any() else None)
    marks = {row: named[row] for row in rows.tolist() if row in named}
    if everywhere is not None:
        for marked in marks.values():
            marked &= ~everywhere
        marks = {row: marked for row, marked in marks.items() if marked.any()}
    return everywhere, marks


def _near_joins(recording: Recording, spans: list[tuple[int, int]]) -> np.ndarray | None:
    """Mark the samples that may belong on the other side of a join."""
    if len(spans) == 1:
        return None
    marks = np.zeros(recording.data.shape[::2], bool)
    for join, _ in spans[1:]:
        error = _JOIN_ERROR + round(_FIF_PRECISION * (recording.first_samp + join))
        marks[:, max(join - error, 0) : join + error] = True
    return marks


def _either(one: np.ndarray | None, other: np.ndarray | None) -> np.ndarray | None:
    return other if one is None else one if other is None else one | other


def _onsets(recording: Recording, events: Any) -> np.ndarray:
    """Give the stimuli, or where each epoch starts, in samples counted through all epochs."""
    n_epochs, _, n_times = recording.data.shape
    one_sweep = events is None and recording.tmin < 0  # an array with a time zero
    if one_sweep or not recording.continuous:
        return n_times * np.arange(n_epochs)
    if events is not None:
        with suppress(ValueError):  # a cleaner that needs them says what is wrong
            return np.unique(event_samples(recording, events)[0])
    return np.empty(0, int)


def _log(recording: Recording, trouble: Trouble) -> None:
    names = [recording.ch_names[row] for row in trouble.marks]
    anywhere = reduce(np.logical_or, trouble.marks.values())
    epoch, sample = np.unravel_index(np.argmax(anywhere), anywhere.shape)
    first = f"{recording.tmin + sample / recording.sfreq:g} s"
    logger.info(
        f"Flat stretches, pops or steps take {anywhere.sum() / recording.sfreq:.3g} s in "
        f"{listed(names)}, the first at {first}{f' of epoch {epoch}' * recording.has_sweeps}. "
        "They are left as they are, and nothing is learnt from them."
    )
