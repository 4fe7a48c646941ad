"""The update ``w += k * error`` over a block of samples whose gains ``k`` are known.

A tile is eight of those samples: one SIMD vector.
"""

from typing import Any, NamedTuple

import numpy as np

from ..common.jit import kernel
from ..common.simd import LANES, first, fma, load, prefetch, splat, spread, store, total
from .regressors import Batch
from .state import Pass

GROUP = 4  # channels that are filtered side by side
_IDENTITY = np.eye(LANES)


class Block(NamedTuple):
    """Some samples of one segment, in the order of time whichever way the pass runs."""

    epoch: int
    start: int  # in the data
    n_samples: int
    n_weights: int
    learns: bool
    regressors: np.ndarray  # a row a sample, padded with zeros to whole vectors
    gains: np.ndarray


@kernel
def fill_block(
    lines: np.ndarray, begin: int, count: int, size: int, regressors: np.ndarray
) -> None:
    """Copy the regressors of ``count`` samples from one segment's lines."""
    width, n_refs = regressors.shape[1], lines.shape[1]
    for i in range(count):
        source = (begin + i) * n_refs
        if source + width <= lines.size:
            for m in range(0, width, LANES):
                store(regressors, i * width + m, first(load(lines, source + m), size - m))
        else:  # whole vectors would reach past the end
            for m in range(size):
                regressors[i, m] = lines[begin + i + m // n_refs, m % n_refs]


@kernel
def filter_by_sample(
    batch: Batch,
    block: Block,
    begin: int,
    stop: int,
    channel: int,
    filters: np.ndarray,
    run: Pass,
    limits: np.ndarray,
) -> int:
    """Run the recursion sample by sample; a missing sample teaches its channel nothing.

    Returns the sample at which the estimate ran away, or -1.
    """
    regressors, gains, width = block.regressors, block.gains, filters.shape[1]
    row, own = batch.rows[channel], channel * width
    data, out = batch.data[block.epoch, row], run.out[block.epoch, row]
    offset, limit = batch.offsets[block.epoch, channel], limits[channel]
    step, learns, share = -1 if run.backward else 1, block.learns, run.share
    i, sums = stop - 1 if run.backward else begin, splat(0.0)
    for m in range(0, width, LANES):
        sums = fma(load(filters, own + m), load(regressors, i * width + m), sums)
    estimate = total(sums)
    for left in range(stop - begin - 1, -1, -1):
        t = np.uint64(block.start + i)
        if not abs(estimate) < limit:
            return block.start + i
        error = data[t] - offset - estimate
        if not (learns and abs(error) < np.inf):
            error = 0.0
        if share != 0:
            out[t] = (out[t] if run.accumulate else data[t]) - share * estimate
        # The next estimate starts from the old weights, so that it need not wait for this error.
        following, sums, coupling = i + step if left else i, splat(0.0), splat(0.0)
        for m in range(0, width, LANES):
            weights, gain = load(filters, own + m), load(gains, i * width + m)
            regressor = load(regressors, following * width + m)
            sums, coupling = fma(weights, regressor, sums), fma(gain, regressor, coupling)
            store(filters, own + m, fma(splat(error), gain, weights))
        i, estimate = following, total(sums) + error * total(coupling)
    return -1


@kernel
def prepare_tiles(
    block: Block, backward: bool, columns: np.ndarray, decoupling: np.ndarray
) -> None:
    """Transpose the regressors U of each tile of eight samples, and invert their coupling.

    With gains K, the recursion over a tile is exactly ``e = inv(I + strict_lower(U K')) r`` and
    ``w += K' e``, where ``r = d - U w``. Row j of the tile's ``decoupling`` is what ``r[j]`` adds
    to ``e``.
    """
    regressors, gains, width = block.regressors, block.gains, block.regressors.shape[1]
    flat = columns.reshape(-1, LANES)
    for begin in range(0, block.n_samples - LANES + 1, LANES):
        at = begin * width
        for m in range(block.n_weights):
            for i in range(LANES):
                flat[np.uint64(at // LANES + m), i] = regressors[np.uint64(begin + i), m]
        if not block.learns:
            continue
        for j in range(0, LANES, 4):
            c0 = c1 = c2 = c3 = splat(0.0)
            for m in range(block.n_weights):
                column, gain = load(columns, at + m * LANES), at + j * width + m
                c0 = fma(spread(gains, gain), column, c0)
                c1 = fma(spread(gains, gain + width), column, c1)
                c2 = fma(spread(gains, gain + 2 * width), column, c2)
                c3 = fma(spread(gains, gain + 3 * width), column, c3)
            for i, coupling in enumerate((c0, c1, c2, c3)):
                store(decoupling, (begin + j + i) * LANES, coupling)
        # Each row needs those of the samples that come after it.
        for done in range(LANES):
            j, passed = done if backward else LANES - 1 - done, splat(0.0)
            for later in range(done):
                i = later if backward else LANES - 1 - later
                factor = splat(-decoupling[begin + j, i])
                passed = fma(factor, load(decoupling, (begin + i) * LANES), passed)
            store(decoupling, (begin + j) * LANES, passed + load(_IDENTITY, j * LANES))


@kernel
def filter_by_tile(
    batch: Batch,
    block: Block,
    columns: np.ndarray,
    decoupling: np.ndarray,
    filters: np.ndarray,
    errors: np.ndarray,
    run: Pass,
    limits: np.ndarray,
) -> tuple[int, int]:
    """Run the block form on each group of channels; give the sample and channel of a runaway."""
    n_channels, n_tiles = batch.rows.size, (block.n_samples + LANES - 1) // LANES
    for group in range(0, n_channels, GROUP):
        done = 0
        while done < n_tiles:
            done = _run_tiles(
                batch, block, columns, decoupling, filters, errors, run, limits, group, done
            )
            if done == n_tiles:
                break
            begin = LANES * (n_tiles - 1 - done if run.backward else done)
            stop, done = min(begin + LANES, block.n_samples), done + 1
            for channel in range(group, min(group + GROUP, n_channels)):
                sample = filter_by_sample(batch, block, begin, stop, channel, filters, run, limits)
                if sample >= 0:
                    return sample, channel
    return 0, -1


@kernel
def _run_tiles(
    batch: Batch,
    block: Block,
    columns: np.ndarray,
    decoupling: np.ndarray,
    filters: np.ndarray,
    errors: np.ndarray,
    run: Pass,
    limits: np.ndarray,
    group: int,
    done: int,
) -> int:
    """Go on until a tile is short, or holds a missing or runaway sample; count the tiles done."""
    data, out, gains, width = batch.data, run.out, block.gains, filters.shape[1]
    epoch, n_tiles = block.epoch, (block.n_samples + LANES - 1) // LANES
    n_real = min(GROUP, batch.rows.size - group)
    # A short group repeats its last channel, which then gets the same values written again.
    c3 = group + n_real - 1
    c0, c1, c2 = group, min(group + 1, c3), min(group + 2, c3)
    origin, n_times = epoch * data.shape[1] * data.shape[2] + block.start, data.shape[2]
    at0, at1 = origin + batch.rows[c0] * n_times, origin + batch.rows[c1] * n_times
    at2, at3 = origin + batch.rows[c2] * n_times, origin + batch.rows[c3] * n_times
    o0, o1 = splat(batch.offsets[epoch, c0]), splat(batch.offsets[epoch, c1])
    o2, o3 = splat(batch.offsets[epoch, c2]), splat(batch.offsets[epoch, c3])
    w0, w1, w2, w3 = c0 * width, c1 * width, c2 * width, c3 * width
    l0, l1, l2, l3 = 1 / limits[c0], 1 / limits[c1], 1 / limits[c2], 1 / limits[c3]
    share, source = splat(-run.share), out if run.accumulate else data
    for tile in range(done, n_tiles):
        t = LANES * (n_tiles - 1 - tile if run.backward else tile)
        if t + LANES > block.n_samples:
            return tile
        # Rows lie too far apart for the processor to foresee the next group's.
        for channel in range(group + GROUP, min(group + 2 * GROUP, batch.rows.size)):
            prefetch(data, origin + batch.rows[channel] * n_times + t)
            prefetch(out, origin + batch.rows[channel] * n_times + t)
        # Estimates y = U w, residuals d - y, and then the recursion's errors e.
        y0 = y1 = y2 = y3 = splat(0.0)
        for m in range(block.n_weights):
            column = load(columns, t * width + m * LANES)
            y0, y1 = (
                fma(spread(filters, w0 + m), column, y0),
                fma(spread(filters, w1 + m), column, y1),
            )
            y2, y3 = (
                fma(spread(filters, w2 + m), column, y2),
                fma(spread(filters, w3 + m), column, y3),
            )
        if block.learns:
            d0, d1 = load(data, at0 + t) - o0, load(data, at1 + t) - o1
            d2, d3 = load(data, at2 + t) - o2, load(data, at3 + t) - o3
            _store_group(errors, d0 - y0, d1 - y1, d2 - y2, d3 - y3)
            e0, e1, e2, e3 = _combine(errors, decoupling, t * LANES, LANES)
            _store_group(errors, e0, e1, e2, e3)
            y0, y1, y2, y3 = d0 - e0, d1 - e1, d2 - e2, d3 - e3
        s0, s1, s2, s3 = y0 * splat(l0), y1 * splat(l1), y2 * splat(l2), y3 * splat(l3)
        if not total(fma(s0, s0, s1 * s1) + fma(s2, s2, s3 * s3)) < 1:
            return tile
        if run.share != 0:
            y0, y1 = fma(share, y0, load(source, at0 + t)), fma(share, y1, load(source, at1 + t))
            y2, y3 = fma(share, y2, load(source, at2 + t)), fma(share, y3, load(source, at3 + t))
            store(out, at0 + t, y0)
            store(out, at1 + t, y1)
            store(out, at2 + t, y2)
            store(out, at3 + t, y3)
        # w += K' e
        for m in range(0, width if block.learns else 0, LANES):
            y0, y1, y2, y3 = _combine(errors, gains, t * width + m, width)
            y0, y1 = y0 + load(filters, w0 + m), y1 + load(filters, w1 + m)
            y2, y3 = y2 + load(filters, w2 + m), y3 + load(filters, w3 + m)
            store(filters, w0 + m, y0)
            store(filters, w1 + m, y1)
            store(filters, w2 + m, y2)
            store(filters, w3 + m, y3)
    return n_tiles


@kernel
def _store_group(errors: np.ndarray, e0: Any, e1: Any, e2: Any, e3: Any) -> None:
    store(errors, 0, e0)
    store(errors, LANES, e1)
    store(errors, 2 * LANES, e2)
    store(errors, 3 * LANES, e3)


@kernel
def _combine(errors: np.ndarray, rows: np.ndarray, start: int, step: int) -> Any:
    """Add up eight vectors of ``rows`` for each channel, weighted by its eight errors."""
    s0 = s1 = s2 = s3 = splat(0.0)
    for j in range(LANES):
        row = load(rows, start + j * step)
        s0 = fma(spread(errors, j), row, s0)
        s1 = fma(spread(errors, LANES + j), row, s1)
        s2 = fma(spread(errors, 2 * LANES + j), row, s2)
        s3 = fma(spread(errors, 3 * LANES + j), row, s3)
    return s0, s1, s2, s3
