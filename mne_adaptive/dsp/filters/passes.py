"""Running trackers over long data in bounded memory."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..common.threads import Progress
from .gain_sharing import SharedGains
from .regressors import Batch
from .rules import DivergenceError, RLSRule, Tracker
from .state import Pass

CHUNK_VALUES = 2**20  # values between reports of progress, and in one scratch copy
_CHUNK_STEP = 64  # samples: chunks hold whole tiles, and whole blocks of the gradient kernel


def subtract(
    batch: Batch,
    trackers: list[Tracker],
    run: Pass,
    limits: np.ndarray,
    progress: Progress,
    shared_gains: Sequence[SharedGains] = (),
) -> None:
    """Subtract a forward pass, or its mean with a backward one, whose lags cancel."""
    share = run.share / len(trackers)
    for which, group in _epoch_groups(batch):
        chunks, out = _time_chunks(group), run.out[which]
        with located(epoch=which.start):
            if _overwrites(batch, trackers, run):
                _both_ways_in_place(chunks, trackers, limits, progress)
                continue
            for tracker, backward in zip(trackers, (False, True), strict=False):
                way = Pass(out, share, backward, accumulate=backward)
                for index, chunk in enumerate(chunks[:: -1 if backward else 1]):
                    if shared_gains:
                        way = way._replace(gains=shared_gains[backward].take(index))
                    tracker = tracker.run(chunk, way, limits)
                    progress(share * chunk.weights.size * chunk.rows.size)


def share_gains(
    batch: Batch, trackers: list[Tracker], run: Pass, n_threads: int
) -> list[SharedGains]:
    """Let threads that subtract from parts of a long batch share its gains, where that pays."""
    costly = isinstance(trackers[0].rule, RLSRule) and batch.n_weights <= batch.rows.size
    chunks = _time_chunks(batch)
    if len(chunks) == 1 or not costly or _overwrites(batch, trackers, run):
        return []
    return [
        SharedGains(tracker, chunks[:: -1 if backward else 1], backward, n_threads)
        for tracker, backward in zip(trackers, (False, True), strict=False)
    ]


def _overwrites(batch: Batch, trackers: list[Tracker], run: Pass) -> bool:
    return len(trackers) > 1 and run.share != 0 and np.may_share_memory(run.out, batch.data)


@contextmanager
def located(epoch: int = 0, sample: int = 0, rows: np.ndarray | None = None) -> Iterator[None]:
    """Report a divergence in a part of the data at its place in the whole."""
    try:
        yield
    except DivergenceError as error:
        row = error.row if rows is None else int(rows[error.row])
        raise DivergenceError(epoch + error.epoch, row, sample + error.sample) from None


def _both_ways_in_place(
    chunks: list[Batch], trackers: list[Tracker], limits: np.ndarray, progress: Progress
) -> None:
    """Give both passes the untouched data without copying it whole.

    The backward pass is first run without writing, and then repeated a chunk at a time from
    the states that it went through.
    """
    forward, backward = trackers[0], [trackers[1]]
    for chunk in chunks[:0:-1]:
        backward.append(backward[-1].run(chunk, Pass(chunk.data, 0.0, backward=True), limits))
    for chunk in chunks:
        place = np.s_[:, chunk.rows, chunk.start : chunk.start + chunk.n_times]
        source = np.ascontiguousarray(chunk.data[place])
        local = chunk._replace(data=source, start=0, rows=np.arange(chunk.rows.size))
        cleaned = np.empty_like(source)
        with located(sample=chunk.start, rows=chunk.rows):
            forward = forward.run(local, Pass(cleaned, 0.5), limits)
            backward.pop().run(local, Pass(cleaned, 0.5, backward=True, accumulate=True), limits)
        chunk.data[place] = cleaned
        progress(cleaned.size)


def _epoch_groups(batch: Batch) -> Iterator[tuple[slice, Batch]]:
    size = max(1, CHUNK_VALUES // (batch.n_times * batch.rows.size))
    for first in range(0, batch.n_epochs, size):
        which = slice(first, first + size)
        yield which, batch.epochs(which)


def _time_chunks(batch: Batch) -> list[Batch]:
    """Split a lone long segment; groups of several are small enough as they are."""
    length = _CHUNK_STEP * max(1, CHUNK_VALUES // (_CHUNK_STEP * batch.data.shape[1]))
    if batch.n_epochs > 1:
        return [batch]
    starts = range(0, batch.n_times, length)
    return [batch.samples(first, min(first + length, batch.n_times)) for first in starts]
