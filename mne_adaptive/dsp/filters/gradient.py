"""Kernels of the gradient rules whose update is not a shared gain times the error."""

import numpy as np

from ..common.jit import kernel
from ..common.simd import LANES, aligned_zeros, fma, load, padded, splat, store, total
from .block_update import Block, fill_block
from .gains import lms_gains, signed_gains
from .regressors import Batch, dot
from .state import FINISHED, Pass, Settings, State, copy_corner, copy_state

SIGNED_ERROR, SIGNED_GAIN = 1, 2  # flags, for the settings' kind
_BLOCK = 64  # samples whose gains are found at once; it has no effect on the result


@kernel
def track_per_channel(
    batch: Batch, settings: Settings, start: State, state: State, run: Pass, limits: np.ndarray
) -> tuple[int, int, int]:
    """Run LMS with signed errors, leakage or blocks; see :mod:`.state`.

    After every ``settings.n_samples`` (block LMS's length, or 1) the weights lose
    ``settings.decay`` and gain the pending corrections. A channel's own row holds those, padded
    to whole vectors, and then the size of a signed error. The counter is the number pending.
    """
    (n_epochs, n_times), (n_channels, size) = batch.weights.shape, start.weights.shape
    width, n_blocks = padded(size), (n_times + _BLOCK - 1) // _BLOCK
    regressors, gains = aligned_zeros(_BLOCK, width), aligned_zeros(_BLOCK, width)
    work = State(aligned_zeros(n_channels, width), state.per_channel, state.shared, state.counters)
    for epoch in range(n_epochs):
        copy_state(start, work)
        for done in range(n_blocks):
            begin = _BLOCK * (n_blocks - 1 - done if run.backward else done)
            weights = batch.weights[epoch, begin : begin + _BLOCK]
            fill_block(batch.refs[epoch], begin, weights.size, size, regressors)
            if settings.kind & SIGNED_GAIN:
                signed_gains(regressors, weights, settings.rate, settings.ceiling, gains)
            else:
                lms_gains(regressors, weights, settings.rate, 0.0, settings.ceiling, gains)
            block = Block(epoch, batch.start + begin, weights.size, size, True, regressors, gains)
            for channel in range(n_channels):
                sample = _filter(batch, block, weights, settings, work, channel, run, limits)
                if sample >= 0:
                    return epoch, sample, channel
            work.counters[0] = (work.counters[0] + np.count_nonzero(weights)) % settings.n_samples
    copy_corner(work.weights, state.weights)
    return FINISHED


@kernel
def _filter(
    batch: Batch,
    block: Block,
    weights: np.ndarray,
    settings: Settings,
    state: State,
    channel: int,
    run: Pass,
    limits: np.ndarray,
) -> int:
    taps, corrections, width = (
        state.weights[channel],
        state.per_channel[channel],
        state.weights.shape[1],
    )
    row, offset = batch.rows[channel], batch.offsets[block.epoch, channel]
    data, out = batch.data[block.epoch, row], run.out[block.epoch, row]
    regressors, gains, n_pending = block.regressors, block.gains, int(state.counters[0])
    for done in range(weights.size):
        i = weights.size - 1 - done if run.backward else done
        t, sums = block.start + i, splat(0.0)
        for m in range(0, width, LANES):
            sums = fma(load(taps, m), load(regressors, i * width + m), sums)
        estimate = total(sums)
        if not abs(estimate) < limits[channel]:
            return t
        error = data[t] - offset - estimate
        if run.share != 0:
            out[t] = (out[t] if run.accumulate else data[t]) - run.share * estimate
        if weights[i] == 0:
            continue
        kept = splat(1 - settings.decay * weights[i])
        if not abs(error) < np.inf:
            error, kept = 0.0, splat(1.0)
        elif settings.kind & SIGNED_ERROR:
            error = corrections[width] * np.sign(error)
        n_pending = n_pending + 1 if n_pending + 1 < settings.n_samples else 0
        for m in range(0, width, LANES):
            correction = fma(splat(error), load(gains, i * width + m), load(corrections, m))
            if n_pending == 0:
                store(taps, m, fma(kept, load(taps, m), correction))
                correction = splat(0.0)
            store(corrections, m, correction)
    return -1


@kernel
def descend(
    batch: Batch, settings: Settings, start: State, state: State, run: Pass, limits: np.ndarray
) -> tuple[int, int, int]:
    """Take a step of steepest descent after each sample, in one forward pass; see :mod:`.state`.

    ``w += step * R (w_o - w)``: the shared matrix is R, and a channel's own row its Wiener
    filter w_o.
    """
    (n_epochs, n_times), (n_channels, size) = batch.weights.shape, start.weights.shape
    for epoch in range(n_epochs):
        copy_state(start, state)
        line, n_refs = batch.refs[epoch].reshape(-1), batch.refs.shape[2]
        for channel in range(n_channels):
            taps, row = state.weights[channel], batch.rows[channel]
            data, out = batch.data[epoch, row, batch.start :], run.out[epoch, row, batch.start :]
            for t in range(n_times):
                out[t] = data[t] - dot(taps, line[t * n_refs :])
                distance = state.per_channel[channel] - taps
                step = settings.rate * batch.weights[epoch, t]
                for m in range(size):
                    taps[m] += step * dot(state.shared[m], distance)
    return FINISHED
