"""The kernel of the rules whose gain is shared across channels.

It finds the gains of a block of samples once, and then takes the channels through that
block: a few by the plain recursion, and many by its block form.
"""

from typing import Literal

import numpy as np

from ..common.jit import kernel
from ..common.simd import LANES, aligned_zeros, padded
from .block_update import GROUP, Block, fill_block, filter_by_sample, filter_by_tile, prepare_tiles
from .fused import filter_fixed, filter_fused
from .gains import lms_gains, rls_gains, signed_gains
from .regressors import Batch
from .state import FINISHED, Pass, Settings, State, copy_corner, copy_state

# Numba compiles a branch on `is not None` only if it is taken, but both sides of one on a bool.
_Part = Literal[True] | None
FIXED, LMS, SIGNED_REGRESSOR, RLS = range(4)
_MANY_CHANNELS = 16  # in the data, from which fixed filters run faster side by side
_BLOCK_VALUES = 2**13  # in the regressors of a block, which stay in the cache
_MAX_BLOCK = 256  # samples, however few the weights


def track(
    batch: Batch, settings: Settings, start: State, state: State, run: Pass, limits: np.ndarray
) -> tuple[int, int, int]:
    """Filter the batch; see :mod:`.state`."""
    kind, n_channels = settings.kind, batch.rows.size
    few_channels = batch.data.shape[1] < _MANY_CHANNELS or n_channels < GROUP
    if kind == FIXED and few_channels and np.isinf(limits).all():
        filters = np.zeros((n_channels, padded(batch.n_weights)))
        filters[:, : batch.n_weights] = state.weights[:] = start.weights
        if run.share != 0:
            filter_fixed(batch, filters, run)
        return FINISHED
    parts = n_channels >= GROUP, n_channels == 1 and kind == LMS, *_kinds_of_gain(kind)
    return _track(batch, settings, start, state, run, limits, *(part or None for part in parts))


def find_gains(batch: Batch, settings: Settings, state: State, backward: bool) -> np.ndarray:
    """Give the gains of a lone segment, and advance the shared part of ``state`` over it."""
    parts = _kinds_of_gain(settings.kind)
    return _find_gains(batch, settings, state, backward, *(part or None for part in parts))


def _kinds_of_gain(kind: int) -> tuple[bool, bool]:
    return kind == RLS, kind in (LMS, SIGNED_REGRESSOR)


@kernel
def _track(
    batch: Batch,
    settings: Settings,
    start: State,
    state: State,
    run: Pass,
    limits: np.ndarray,
    tiled: _Part,
    fused: _Part,
    rls: _Part,
    gradient: _Part,
) -> tuple[int, int, int]:
    (n_epochs, n_times), (n_channels, size) = batch.weights.shape, start.weights.shape
    width = padded(size)
    in_cache = _BLOCK_VALUES // width // (4 if tiled is None else 1)
    length = padded(min(n_times, _MAX_BLOCK, in_cache))
    regressors, gains = aligned_zeros(length, width), aligned_zeros(length, width)
    columns, decoupling = aligned_zeros(length, width), aligned_zeros(length, LANES)
    shared, errors = aligned_zeros(*start.shared.shape), aligned_zeros(GROUP, LANES)
    filters = aligned_zeros(n_channels, width)
    work = State(filters, state.per_channel, shared, state.counters)
    for epoch in range(n_epochs):
        copy_state(start, work)
        n_blocks = (n_times + length - 1) // length
        for done in range(n_blocks):
            begin = length * (n_blocks - 1 - done if run.backward else done)
            weights = batch.weights[epoch, begin : begin + length]
            count, learns = weights.size, False
            for i in range(0 if settings.kind == FIXED else count):
                learns |= weights[i] > 0
            if fused is not None:
                # Whether whole vectors can be read from the lines without passing their end.
                stop = begin + count
                if (stop - 1) * batch.refs.shape[2] + width <= batch.refs[epoch].size:
                    sample = filter_fused(
                        batch, epoch, begin, stop, settings, filters, run, limits[0]
                    )
                    if sample >= 0:
                        return epoch, sample, 0
                    continue
            fill_block(batch.refs[epoch], begin, count, size, regressors)
            if run.gains.size:
                gains = run.gains[begin:]
            elif learns:
                _fill_gains(
                    regressors, weights, run.backward, settings, size, work, gains, rls, gradient
                )
            block = Block(epoch, batch.start + begin, count, size, learns, regressors, gains)
            if tiled is not None:
                prepare_tiles(block, run.backward, columns, decoupling)
                sample, channel = filter_by_tile(
                    batch, block, columns, decoupling, filters, errors, run, limits
                )
                if channel >= 0:
                    return epoch, sample, channel
            else:
                for channel in range(n_channels):
                    sample = filter_by_sample(batch, block, 0, count, channel, filters, run, limits)
                    if sample >= 0:
                        return epoch, sample, channel
    copy_corner(filters, state.weights)
    copy_corner(shared, state.shared)
    return FINISHED


@kernel
def _find_gains(
    batch: Batch, settings: Settings, state: State, backward: bool, rls: _Part, gradient: _Part
) -> np.ndarray:
    n_times, size = batch.weights.shape[1], state.weights.shape[1]
    gains, regressors = aligned_zeros(n_times, padded(size)), aligned_zeros(LANES, padded(size))
    work = State(
        state.weights, state.per_channel, aligned_zeros(*state.shared.shape), state.counters
    )
    copy_corner(state.shared, work.shared)
    for done in range(0, n_times, LANES):
        begin = padded(n_times) - LANES - done if backward else done
        weights = batch.weights[0, begin : begin + LANES]
        fill_block(batch.refs[0], begin, weights.size, size, regressors)
        _fill_gains(
            regressors, weights, backward, settings, size, work, gains[begin:], rls, gradient
        )
    copy_corner(work.shared, state.shared)
    return gains


@kernel
def _fill_gains(
    regressors: np.ndarray,
    weights: np.ndarray,
    backward: bool,
    settings: Settings,
    size: int,
    state: State,
    gains: np.ndarray,
    rls: _Part,
    gradient: _Part,
) -> None:
    kind, rate, floor, ceiling = settings[:4]
    if rls is not None:
        rls_gains(regressors, weights, backward, rate, size, state.shared, state.counters, gains)
    if gradient is not None:
        if kind == LMS:
            lms_gains(regressors, weights, rate, floor, ceiling, gains)
        else:
            signed_gains(regressors, weights, rate, ceiling, gains)
