"""Running trackers over long data in bounded memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .regressors import Batch
from .rules import DivergenceError, Tracker
from .state import Pass

CHUNK_VALUES = 2**20  # values between reports of progress, and in one scratch copy
Progress = Callable[[float], None]


def subtract(
    batch: Batch, trackers: list[Tracker], run: Pass, limits: np.ndarray, progress: Progress
) -> None:
    """Subtract a forward pass, or its mean with a backward one, whose lags cancel."""
    share = run.share / len(trackers)
    overwrites = len(trackers) > 1 and share != 0 and np.may_share_memory(run.out, batch.data)
    for which, group in _epoch_groups(batch):
        chunks, out = _time_chunks(group), run.out[which]
        with located(epoch=which.start):
            if overwrites:
                _both_ways_in_place(chunks, trackers, limits, progress)
                continue
            for tracker, backward in zip(trackers, (False, True), strict=False):
                for chunk in reversed(chunks) if backward else chunks:
                    tracker = tracker.run(chunk, Pass(out, share, backward, backward), limits)
                    progress(share * chunk.weights.size * chunk.rows.size)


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
        backward.append(backward[-1].run(chunk, Pass(chunk.data, 0.0, True), limits))
    for chunk in chunks:
        place = np.s_[:, chunk.rows, chunk.start : chunk.start + chunk.n_times]
        source = np.ascontiguousarray(chunk.data[place])
        local = chunk._replace(data=source, start=0, rows=np.arange(chunk.rows.size))
        cleaned = np.empty_like(source)
        with located(sample=chunk.start, rows=chunk.rows):
            forward = forward.run(local, Pass(cleaned, 0.5, False), limits)
            backward.pop().run(local, Pass(cleaned, 0.5, True, True), limits)
        chunk.data[place] = cleaned
        progress(cleaned.size)


def _epoch_groups(batch: Batch) -> Iterator[tuple[slice, Batch]]:
    size = max(1, CHUNK_VALUES // (batch.n_times * batch.rows.size))
    for first in range(0, batch.n_epochs, size):
        which = slice(first, first + size)
        yield which, batch.epochs(which)


def _time_chunks(batch: Batch) -> list[Batch]:
    """Split a lone long segment; groups of several are small enough as they are."""
    length = 64 * max(1, CHUNK_VALUES // (64 * batch.rows.size))
    if batch.n_epochs > 1:
        return [batch]
    starts = range(0, batch.n_times, length)
    return [batch.samples(first, min(first + length, batch.n_times)) for first in starts]
