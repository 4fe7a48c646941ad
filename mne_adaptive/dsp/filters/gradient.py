"""Kernels of the gradient rules whose update is not a shared gain times the error."""

import numpy as np

from ..common.jit import kernel
from ..common.simd import LANES, aligned_zeros, fma, load, padded, splat, store, total
from .block_update import Stretch, fill_stretch
from .gains import lms_gains, signed_gains
from .regressors import Batch, dot
from .state import FINISHED, Pass, Settings, State, copy_corner, copy_state

SIGNED_ERROR, SIGNED_GAIN = 1, 2  # flags, for the settings' kind
_STRETCH = 64


@kernel
def track_apart(
    batch: Batch, settings: Settings, start: State, state: State, run: Pass, limits: np.ndarray
) -> tuple[int, int, int]:
    """Run LMS with signed errors, leakage or blocks; see :mod:`.state`.

    ``settings.n_samples`` make a block, at whose end the weights lose ``settings.decay`` and
    gain the block's corrections. A channel's own row holds those, padded to whole vectors, and
    then the size of a signed error. The counter is the number of samples in the block so far.
    """
    (n_epochs, n_times), (n_channels, size) = batch.weights.shape, start.weights.shape
    width, n_stretches = padded(size), (n_times + _STRETCH - 1) // _STRETCH
    regressors, gains = aligned_zeros(_STRETCH, width), aligned_zeros(_STRETCH, width)
    work = State(aligned_zeros(n_channels, width), state.own, state.shared, state.counters)
    for epoch in range(n_epochs):
        copy_state(start, work)
        for done in range(n_stretches):
            begin = _STRETCH * (n_stretches - 1 - done if run.backward else done)
            weights = batch.weights[epoch, begin : begin + _STRETCH]
            fill_stretch(batch.refs[epoch], begin, weights.size, size, regressors)
            if settings.kind & SIGNED_GAIN:
                signed_gains(regressors, weights, settings.rate, settings.ceiling, gains)
            else:
                lms_gains(regressors, weights, settings.rate, 0.0, settings.ceiling, gains)
            stretch = Stretch(
                epoch, batch.start + begin, weights.size, size, True, regressors, gains
            )
            for channel in range(n_channels):
                sample = _filter(batch, stretch, weights, settings, work, channel, run, limits)
                if sample >= 0:
                    return epoch, sample, channel
            work.counters[0] = (work.counters[0] + np.count_nonzero(weights)) % settings.n_samples
    copy_corner(work.weights, state.weights)
    return FINISHED


@kernel
def _filter(
    batch: Batch,
    stretch: Stretch,
    weights: np.ndarray,
    settings: Settings,
    state: State,
    channel: int,
    run: Pass,
    limits: np.ndarray,
) -> int:
    taps, corrections, width = state.weights[channel], state.own[channel], state.weights.shape[1]
    row, offset = batch.rows[channel], batch.offsets[stretch.epoch, channel]
    data, out = batch.data[stretch.epoch, row], run.out[stretch.epoch, row]
    regressors, gains, in_block = stretch.regressors, stretch.gains, int(state.counters[0])
    for done in range(weights.size):
        i = weights.size - 1 - done if run.backward else done
        t, sums = stretch.start + i, splat(0.0)
        for m in range(0, width, LANES):
            sums = fma(load(taps, m), load(regressors, i * width + m), sums)
        estimate = total(sums)
        if not abs(estimate) < limits[channel]:
            return t
        error = data[t] - offset - estimate
        if run.share != 0:
            out[t] = (out[t] if run.again else data[t]) - run.share * estimate
        if weights[i] == 0:
            continue
        kept = splat(1 - settings.decay * weights[i])
        if not abs(error) < np.inf:
            error, kept = 0.0, splat(1.0)
        elif settings.kind & SIGNED_ERROR:
            error = corrections[width] * np.sign(error)
        in_block = in_block + 1 if in_block + 1 < settings.n_samples else 0
        for m in range(0, width, LANES):
            correction = fma(splat(error), load(gains, i * width + m), load(corrections, m))
            if in_block == 0:
                store(taps, m, fma(kept, load(taps, m), correction))
                correction = splat(0.0)
            store(corrections, m, correction)
    return -1


@kernel
def descend(
    batch: Batch, settings: Settings, start: State, state: State, run: Pass, limits: np.ndarray
) -> tuple[int, int, int]:
    """Take a step of steepest descent after each sample, in one forward pass; see :mod:`.state`.

    The shared matrix is the Gram matrix, and a channel's own row its Wiener filter.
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
                distance = state.own[channel] - taps
                step = settings.rate * batch.weights[epoch, t]
                for m in range(size):
                    taps[m] += step * dot(state.shared[m], distance)
    return FINISHED
