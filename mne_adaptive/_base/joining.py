"""Putting back together the Epochs that scikit-learn's splitters take apart."""

from collections.abc import Sequence

import mne
import numpy as np

from .tag import add_tag, read_tags


def join_epochs(pieces: Sequence[mne.BaseEpochs]) -> mne.BaseEpochs:
    """Make one loaded Epochs, leaving the pieces as they are."""
    pieces = [piece if piece.preload else piece.copy().load_data() for piece in pieces]
    first = pieces[0]
    for piece in pieces:
        if piece.ch_names != first.ch_names or not np.array_equal(piece.times, first.times):
            raise ValueError(
                "All Epochs in a list must have the same channels and times. Match them with "
                "mne.equalize_channels and Epochs.crop."
            )
    events = np.concatenate([piece.events for piece in pieces])
    if np.unique(events[:, 0]).size == len(events) and all(_same_source(first, p) for p in pieces):
        joined = _rejoin(pieces, events)
    else:
        joined = mne.concatenate_epochs(list(pieces), verbose=False)
    for method in (method for piece in pieces for method in read_tags(piece.info)):
        add_tag(joined.info, method)
    return joined


def _same_source(first: mne.BaseEpochs, other: mne.BaseEpochs) -> bool:
    ours, theirs = first.annotations, other.annotations
    if ours is None or theirs is None:
        same_marks = ours is theirs
    else:
        same_marks = np.array_equal(ours.onset, theirs.onset)
    same_table = (first.metadata is None) == (other.metadata is None)
    return same_marks and same_table and first.baseline == other.baseline


def _rejoin(pieces: Sequence[mne.BaseEpochs], events: np.ndarray) -> mne.BaseEpochs:
    """Keep the events and annotations, which ``concatenate_epochs`` would shift and drop."""
    first, metadata = pieces[0], None
    if first.metadata is not None:
        import pandas

        metadata = pandas.concat([piece.metadata for piece in pieces])
    joined = mne.EpochsArray(
        np.concatenate([piece.get_data(copy=False) for piece in pieces]),
        first.info,
        events,
        first.tmin,
        {name: code for piece in pieces for name, code in piece.event_id.items()},
        proj=False,
        on_missing="ignore",
        metadata=metadata,
        raw_sfreq=first._raw_sfreq,
        verbose="error",  # shuffled events are no mistake here
    )
    joined.baseline = first.baseline
    return joined.set_annotations(first.annotations, on_missing="ignore")
