"""The average references and projections that data obey, and keeping them.

Each says that some weighted sums of the channels are zero. The data decide whether they are: the
info does not tell a plain average reference from any other, nor which channels were bad then.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..recording import Recording
from ..reporting import listed, warn

_REFERENCED = ("eeg", "ecog", "seeg", "dbs")  # the types that MNE re-references
_TESTED_SAMPLES = 256
_OBEYED = 1e-3  # of a sum's terms: above a file's rounding, and far under what chance gives
_MOST_SAMPLES = 0.9  # the share that must obey, since a glitch need not
_DEPENDENT = 1e-2  # of the largest singular value; MNE's projectors drop what is under it
_ROUNDING = 1e-9  # of a sum's terms
_LEAST_SHARE = 0.5  # of a projection's energy; on fewer channels, keeping it undoes their cleaning
_PIECE = 2**12  # samples of each channel that are worked on at once


@dataclass(frozen=True)
class Projection:
    """Some channels, and the patterns over them that the data lack."""

    name: str
    rows: np.ndarray
    basis: np.ndarray  # (n_patterns, n_rows), orthonormal
    size: float  # of the sums' terms

    def sums(self, data: np.ndarray) -> np.ndarray:
        """Give how much of each pattern the data hold, as (n_epochs, n_patterns, n_times)."""
        sums = np.empty((len(data), len(self.basis), data.shape[2]))
        with np.errstate(invalid="ignore"):
            for epochs, times in _pieces(data):
                sums[epochs, :, times] = self.basis @ data[epochs, self.rows, times]
        return sums

    def spread(self, shares: np.ndarray) -> np.ndarray:
        """Give the least change that moves each sum by 1, as (n_rows, n_patterns).

        A channel takes part in proportion to its share, which acts as its variance.
        """
        scales = np.sqrt(shares)
        return np.asarray(scales[:, None] * np.linalg.pinv(self.basis * scales))


class ProjectionKeeper:
    """Is made before the picked rows are cleaned, and mends the result."""

    def __init__(self, recording: Recording, picked: np.ndarray) -> None:
        self._names, self._picked = recording.ch_names, picked
        found = find_projections(recording, picked)
        self._before = [(one, one.sums(recording.data)) for one in found]

    def restore(self, out: np.ndarray, changed: np.ndarray, method: str) -> np.ndarray:
        """Make each projection hold again, or warn; give the rows that have changed by then."""
        for projection, before in self._before:
            rows, free = projection.rows, np.isin(projection.rows, changed)
            with np.errstate(invalid="ignore"):
                excess = np.nan_to_num(projection.sums(out) - before, False, 0.0, 0.0, 0.0)
            if np.abs(excess).max() <= _ROUNDING * projection.size:
                continue
            if (others := np.setdiff1d(rows, self._picked)).size:
                warn(
                    f"{projection.name} no longer holds: it takes in {self._named(others)}, which "
                    f"{method} does not clean (references, bads, or outside picks). Clean all of "
                    "its channels, or clean first and apply it afterwards."
                )
                continue
            if np.linalg.eigvalsh((projection.basis * free) @ projection.basis.T)[0] < _LEAST_SHARE:
                warn(
                    f"{projection.name} was applied again, so {self._named(rows[~free])} changed "
                    f"by a share of what {method} removed from the other channels. To avoid that, "
                    "clean first and apply it afterwards."
                )
                free[:] = True
            spread = projection.spread(1.0 * free)[free]
            for epochs, times in _pieces(out):
                out[epochs, rows[free], times] -= spread @ excess[epochs, :, times]
            changed = np.union1d(changed, rows[free])
        return changed

    def _named(self, rows: np.ndarray) -> str:
        return listed([self._names[row] for row in rows])


def find_projections(recording: Recording, rows: np.ndarray) -> list[Projection]:
    """Give those that the data obey and that concern these rows. No two share a channel."""
    n_epochs, _, n_times = recording.data.shape
    places = np.unique(np.linspace(0, n_epochs * n_times - 1, _TESTED_SAMPLES).astype(np.int64))
    samples = recording.data[places // n_times, :, places % n_times]
    names, vectors = [], []
    for name, forms in _candidates(recording, rows):
        if (vector := next((one for one in forms if _obeys(samples, one)), None)) is not None:
            names.append(name)
            vectors.append(vector / np.linalg.norm(vector))
    if not vectors:
        return []
    used, found = np.array(vectors) != 0, []
    count, labels = connected_components(used @ used.T)
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        own = np.flatnonzero(used[members].any(axis=0))
        if np.isin(own, rows).any():
            _, values, basis = np.linalg.svd(np.array(vectors)[members][:, own], False)
            sizes = np.abs(samples[:, own])
            size = float(np.median(sizes[sizes > 0]))
            basis = basis[values > _DEPENDENT * values[0]]
            found.append(Projection(names[members[0]], own, basis, size))
    return found


def projector(recording: Recording, rows: np.ndarray, variances: np.ndarray) -> np.ndarray | None:
    """Give the matrix that makes averages of these rows obey what their sweeps obey, if any.

    The noisiest channels change most. Those without a finite variance are left out.
    """
    matrix, found = np.eye(rows.size), False
    for projection in find_projections(recording, rows):
        if np.isin(projection.rows, rows[np.isfinite(variances)]).all():
            own, found = np.searchsorted(rows, projection.rows), True
            matrix[np.ix_(own, own)] -= projection.spread(variances[own]) @ projection.basis
    return matrix if found else None


def projected(matrix: np.ndarray, average: np.ndarray) -> np.ndarray:
    """Apply a projector to an average, whose channels may be missing."""
    return np.where(np.isnan(average), np.nan, matrix @ np.nan_to_num(average))


def _candidates(recording: Recording, rows: np.ndarray) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Give each sum that may be zero: without the bad channels, and with them."""
    info, names = recording.info, recording.ch_names
    if info is None:
        yield "The average reference", [1.0 * np.isin(names, rows), np.ones(len(names))]
        return
    good, types = ~np.isin(names, info["bads"]), info.get_channel_types(range(len(names)))
    for kinds in (*_REFERENCED, _REFERENCED):
        vector = 1.0 * np.isin(types, kinds)
        yield "The average reference", [vector * good, vector]
    for proj in info["projs"]:
        for values in proj["data"]["data"]:
            by_name = dict(zip(proj["data"]["col_names"], values, strict=True))
            vector = np.array([by_name.get(name, 0.0) for name in names], float)
            yield f"The projection {proj['desc']!r}", [vector * good, vector]


def _obeys(samples: np.ndarray, vector: np.ndarray) -> bool:
    """Tell whether a sum is zero; its changes too, since offsets alone may happen to cancel."""
    used = vector != 0
    if used.sum() < 2:
        return False
    terms = samples[np.isfinite(samples[:, used]).all(axis=1)][:, used] * vector[used]
    for values in (terms, np.diff(terms, axis=0)):
        sizes = np.linalg.norm(values, axis=1)
        small = np.abs(values.sum(axis=1)) < _OBEYED * sizes
        if small.sum() <= _MOST_SAMPLES * np.count_nonzero(sizes):
            return False
    return True


def _pieces(data: np.ndarray) -> Iterator[tuple[slice, slice]]:
    step = max(1, _PIECE // data.shape[2])
    for epoch in range(0, len(data), step):
        for start in range(0, data.shape[2], _PIECE):
            yield slice(epoch, epoch + step), slice(start, start + _PIECE)
