"""Running trackers over long data in bounded memory."""

from collections.abc import Callable, Iterator

import numpy as np

from .regressors import Batch
from .rules import DivergenceError, Tracker
from .tracking import Pass

CHUNK_VALUES = 2**20  # values between reports of progress, and in one scratch copy
Progress = Callable[[float], None]


def one_way(
    batch: Batch, tracker: Tracker, run: Pass, limits: np.ndarray, progress: Progress
) -> None:
    """Make one pass over every segment of the batch."""
    for which, group in _epoch_groups(batch):
        current, chunks = tracker, _time_chunks(group)
        for chunk in reversed(chunks) if run.backward else chunks:
            part = run._replace(out=run.out[which])
            current = _run(current, chunk, part, limits, which.start, 0)
            progress(run.share * chunk.weights.size * chunk.rows.size)


def both_ways(
    batch: Batch,
    trackers: tuple[Tracker, Tracker],
    run: Pass,
    limits: np.ndarray,
    progress: Progress,
) -> None:
    """Subtract the mean of a forward and a backward pass, whose lags cancel."""
    half = run.share / 2
    if half == 0 or not np.may_share_memory(run.out, batch.data):
        one_way(batch, trackers[0], Pass(run.out, half, False), limits, progress)
        one_way(batch, trackers[1], Pass(run.out, half, True), limits, progress)
        return
    # Both passes need the untouched data. So the backward one is first run without writing,
    # and then repeated a chunk at a time from the states that it passed through.
    for which, group in _epoch_groups(batch):
        forward, chunks, backward = trackers[0], _time_chunks(group), [trackers[1]]
        for chunk in chunks[:0:-1]:
            dry = Pass(chunk.data, 0.0, True)
            backward.append(_run(backward[-1], chunk, dry, limits, which.start, 0))
        for chunk in chunks:
            times = slice(chunk.start, chunk.start + chunk.n_times)
            source = np.ascontiguousarray(chunk.data[:, chunk.rows, times])
            local, cleaned = chunk._replace(data=source, start=0), source.copy()
            local = local._replace(rows=np.arange(chunk.rows.size))
            place = limits, which.start, chunk.start, chunk.rows
            forward = _run(forward, local, Pass(cleaned, half, False), *place)
            _run(backward.pop(), local, Pass(cleaned, half, True), *place)
            run.out[which, chunk.rows, times] = cleaned
            progress(cleaned.size)


def _run(
    tracker: Tracker,
    batch: Batch,
    run: Pass,
    limits: np.ndarray,
    first_epoch: int,
    first_sample: int,
    rows: np.ndarray | None = None,
) -> Tracker:
    """Run on a part of the data, reporting any divergence at its place in the whole."""
    try:
        return tracker.run(batch, run, limits)
    except DivergenceError as error:
        row = error.row if rows is None else int(rows[error.row])
        raise DivergenceError(first_epoch + error.epoch, row, first_sample + error.sample) from None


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
