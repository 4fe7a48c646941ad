"""Making one Epochs of a list: of several runs, or of what scikit-learn's splitters take apart."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from .tag import add_tag, read_tags

IGNORED = ("IGNORED",)  # in a drop log: an event of another type, or a sweep left out by indexing


def join_epochs(pieces: Sequence[mne.BaseEpochs]) -> mne.BaseEpochs:
    """Make one loaded Epochs in the order given, leaving the pieces as they are.

    Pieces of one Epochs share its drop log. The logs of several runs follow each other.
    """
    pieces = [piece if piece.preload else piece.copy().load_data() for piece in pieces]
    first = pieces[0]
    for piece in pieces:
        if piece.ch_names != first.ch_names or not np.array_equal(piece.times, first.times):
            raise ValueError(
                "All Epochs in a list must have the same channels and times. Match them with "
                "mne.equalize_channels and Epochs.crop."
            )
    pieces = [piece for piece in pieces if len(piece)] or pieces
    bads = list(dict.fromkeys(name for piece in pieces for name in piece.info["bads"]))
    runs, selection = _find_runs(pieces)
    samples = np.concatenate([piece.events[:, 0] for piece in pieces])
    if np.unique(samples).size == samples.size and len({_source(p) for p in pieces}) == 1:
        drop_log = tuple(entry for run in runs for entry in run.drop_log())
        joined = _rejoin(pieces, selection, drop_log, bads)
    else:
        joined = mne.concatenate_epochs([run.epochs(bads) for run in runs], verbose=False)
        joined = _in_order(joined, np.searchsorted(joined.selection, selection))
    for method in (method for piece in pieces for method in read_tags(piece.info)):
        add_tag(joined.info, method)
    return start_at(joined, first.times[0])


def start_at(inst: Any, tmin: float) -> Any:
    """Restore a first time that MNE's constructors have rounded to a whole number of samples."""
    return inst if inst.times[0] == tmin else inst.shift_time(tmin, relative=False)


@dataclass
class _Run:
    """The pieces that were cut from one list of events."""

    start: int  # its first place in the joined drop log
    pieces: list[mne.BaseEpochs] = field(default_factory=list)
    places: set[int] = field(default_factory=set)
    samples: set[int] = field(default_factory=set)

    def lacks(self, piece: mne.BaseEpochs) -> bool:
        return self.places.isdisjoint(piece.selection) and self.samples.isdisjoint(
            piece.events[:, 0]
        )

    def add(self, piece: mne.BaseEpochs) -> None:
        self.pieces.append(piece)
        self.places.update(piece.selection)
        self.samples.update(piece.events[:, 0])

    def drop_log(self) -> tuple[tuple[str, ...], ...]:
        log = [IGNORED] * len(self.pieces[0].drop_log)
        for piece in self.pieces:
            for reason in set(piece.drop_log) - {(), IGNORED}:
                place = -1
                for _ in range(piece.drop_log.count(reason)):
                    place = piece.drop_log.index(reason, place + 1)
                    log[place] = reason
        return tuple(() if place in self.places else entry for place, entry in enumerate(log))

    def epochs(self, bads: list[str]) -> mne.BaseEpochs:
        """Join the pieces in the order of the drop log, which ``concatenate_epochs`` assumes."""
        selection = np.concatenate([piece.selection for piece in self.pieces])
        joined = _rejoin(self.pieces, selection, self.drop_log(), bads)
        return _in_order(joined, np.argsort(selection))


def _find_runs(pieces: Sequence[mne.BaseEpochs]) -> tuple[list[_Run], np.ndarray]:
    """Sort the pieces into runs, and give each sweep its place in the joined drop log."""
    runs: list[_Run] = []
    alike: dict[Any, list[_Run]] = {}
    selection, n_places = [], 0
    for piece in pieces:
        key = _source(piece), len(piece.drop_log), piece.info["meas_date"]
        candidates = alike.setdefault(key, [])
        run = next((run for run in candidates if run.lacks(piece)), None)
        if run is None:
            run = _Run(n_places)
            n_places += len(piece.drop_log)
            runs.append(run)
            candidates.append(run)
        run.add(piece)
        selection.append(run.start + piece.selection)
    return runs, np.concatenate(selection)


def _source(piece: mne.BaseEpochs) -> tuple[Any, ...]:
    """Give what the pieces of one recording have in common."""
    marks = None if piece.annotations is None else piece.annotations.onset.tobytes()
    return marks, piece.metadata is None, None if piece.baseline is None else tuple(piece.baseline)


def _in_order(epochs: mne.BaseEpochs, order: np.ndarray) -> mne.BaseEpochs:
    if np.array_equal(order, np.arange(len(epochs))):
        return epochs
    ordered = epochs[order]
    ordered.event_id = epochs.event_id  # indexing forgets the types that have no sweep
    return ordered


def _rejoin(
    pieces: Sequence[mne.BaseEpochs],
    selection: np.ndarray,
    drop_log: tuple[tuple[str, ...], ...],
    bads: list[str],
) -> mne.BaseEpochs:
    """Keep the events and annotations, which ``concatenate_epochs`` would shift and drop."""
    first, metadata = pieces[0], None
    if first.metadata is not None:
        import pandas

        metadata = pandas.concat([piece.metadata for piece in pieces])
    sfreq = first.info["sfreq"]
    joined = mne.EpochsArray(
        np.concatenate([piece.get_data(copy=False) for piece in pieces]),
        first.info,
        np.concatenate([piece.events for piece in pieces]),
        round(first.tmin * sfreq) / sfreq,  # half a sample off, MNE would miscount the times
        {name: code for piece in pieces for name, code in piece.event_id.items()},
        proj=False,
        on_missing="ignore",
        metadata=metadata,
        selection=selection,
        drop_log=drop_log,
        raw_sfreq=first._raw_sfreq,
        verbose="error",  # shuffled events are no mistake here
    )
    joined.baseline, joined.info["bads"] = first.baseline, list(bads)
    return joined.set_annotations(first.annotations, on_missing="ignore")
