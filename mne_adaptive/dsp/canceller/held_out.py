"""Cutting data into blocks that can be held out."""

from typing import NamedTuple

import numpy as np

from ..filters.moments import Moments, block_moments, whole_segments, without_gaps
from ..filters.regressors import Batch

MIN_BLOCKS = 8
_MAX_VALUES = 2**22  # in the moments of all blocks together
_SMALL_GAPS = 0.2  # of a primary; skipping more would cost the other channels too much data
_LITTLE_LEFT = 0.9  # of a primary missing: the rest fills too few blocks to choose by
_CORRELATION_TIMES = 4  # in a block, so that its neighbours cannot predict its signal
_DECORRELATED = 0.5  # the autocorrelation that marks one correlation time
# An autocorrelation needs no more samples than these, in a lone segment and in all epochs.
_PROBED_SAMPLES, _PROBED_EPOCH_SAMPLES = 4096, 2**15


class Blocks(NamedTuple):
    """The moments of each block."""

    moments: Moments
    segments: np.ndarray  # blocks of one segment follow each other in time
    length: float  # the samples learnt from, in each
    shortest: float = 0.0  # below this length, neighbours predict each other's signal
    # Long gaps would pass for a changing coupling. So, for choices, the moments of the primaries
    # without them come first, and then each other's, over its own samples.
    apart: tuple[Moments, ...] = ()


def n_learnt(batches: list[Batch]) -> int:
    """Count the samples that are learnt from."""
    return sum(int(np.count_nonzero(batch.weights)) for batch in batches)


def shortest_block(batches: list[Batch]) -> int:
    """Give a length of several correlation times of the slowest reference, in samples."""
    refs = max(batches, key=lambda batch: batch.n_times).refs
    n_probed = _PROBED_SAMPLES if len(refs) == 1 else _PROBED_EPOCH_SAMPLES
    stride = max(1, refs[..., 0].size // n_probed)
    lag = 1
    while 4 * lag < refs.shape[1]:
        early, late = refs[:, :-lag:stride], refs[:, lag::stride]
        autocorrelation = np.einsum("etr,etr->r", early, late)
        if np.all(autocorrelation <= _DECORRELATED * np.einsum("etr,etr->r", early, early)):
            break
        lag *= 2
    return _CORRELATION_TIMES * lag


def count_blocks(batches: list[Batch], length: float, most: int) -> int:
    """Count the blocks of about this length, within what memory and the tests allow."""
    size = batches[0].n_weights
    affordable = _MAX_VALUES // (size * (size + batches[0].rows.size))
    return max(MIN_BLOCKS, min(int(n_learnt(batches) / length), most, affordable))


def split(batches: list[Batch], n_blocks: int, missing: np.ndarray, n_jobs: int = 1) -> Blocks:
    """Sum the moments over about ``n_blocks`` blocks that hold equally many learnt samples.

    ``missing`` is the share that each primary lacks. Small gaps are skipped in all channels.
    """
    length = max(n_learnt(batches) / n_blocks, 1.0)
    if sum(batch.n_epochs for batch in batches) > n_blocks // 2:
        pieces, segments = _group_segments(batches, n_blocks)
    else:
        pieces, segments = _cut_segments(batches, length)
    whole = (missing < _SMALL_GAPS) | (missing == missing.min())
    patchy = np.flatnonzero(whole & (missing > 0) & (missing < 1))
    if patchy.size:
        batches = [without_gaps(batch, patchy) for batch in batches]
    moments = block_moments(batches, pieces, segments.size, n_jobs)
    if whole.all():
        return Blocks(moments, segments, length)
    cross, power = moments.cross.compress(whole, 2), moments.power.compress(whole, 1)
    apart = [moments._replace(cross=cross, power=power)]
    for channel in np.flatnonzero(~whole & (missing < _LITTLE_LEFT)):
        alone = [without_gaps(batch.channels(slice(channel, channel + 1))) for batch in batches]
        apart.append(block_moments(alone, pieces, segments.size))
    return Blocks(moments, segments, length, apart=tuple(apart))


def _group_segments(batches: list[Batch], n_blocks: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Deal out whole segments, by their energy so that their order does not matter."""
    energy = np.concatenate([np.einsum("etr,etr->e", b.refs, b.refs) for b in batches])
    ranks = np.argsort(np.argsort(energy))
    blocks = ranks % n_blocks
    shares = np.split(blocks, np.cumsum([batch.n_epochs for batch in batches])[:-1])
    pieces = [whole_segments(*pair) for pair in zip(batches, shares, strict=True)]
    return pieces, np.arange(blocks.max() + 1)


def _cut_segments(batches: list[Batch], length: float) -> tuple[list[np.ndarray], np.ndarray]:
    """Cut each segment into blocks; give the tables of pieces, and each block's segment."""
    pieces = []
    segments: list[int] = []
    for batch in batches:
        table = []
        for epoch, weights in enumerate(batch.weights):
            learnt, segment = np.flatnonzero(weights > 0), len(segments)
            for part in np.array_split(learnt, max(1, round(learnt.size / length))):
                if part.size:
                    table.append((epoch, part[0], part[-1] + 1, len(segments)))
                    segments.append(segment)
        pieces.append(np.array(table, np.int64).reshape(-1, 4))
    return pieces, np.array(segments, np.int64)
