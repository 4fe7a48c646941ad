"""The kernel of affine projection."""

import numpy as np

from ..common.jit import kernel
from ..common.simd import LANES, aligned_zeros, fma, load, padded, splat, store, total
from .block_update import fill_block
from .regressors import Batch
from .state import FINISHED, Pass, Settings, State, copy_corner, copy_state


@kernel
def project(
    batch: Batch, settings: Settings, start: State, state: State, run: Pass, limits: np.ndarray
) -> tuple[int, int, int]:
    """Correct the errors of the last few samples at once; see :mod:`.state`.

    ``w += step * U' inv(U U' + floor I) e``, with their regressors U and errors e.
    The shared matrix is a ring of U's rows, the counter its next row, and a channel's own row
    the errors that its weights still make on them. A sample's weight scales its error,
    so a faint one stays faint for as long as it is in the ring.
    """
    (n_epochs, n_times), (n_channels, size) = batch.weights.shape, start.weights.shape
    order, width = settings.n_samples, padded(size)
    filters, ring = aligned_zeros(n_channels, width), aligned_zeros(order, width)
    regressor, gram = aligned_zeros(1, width), np.empty((order, order))
    inverse, steps, errors = np.empty((order, order)), np.empty(order), state.per_channel
    source = run.out if run.accumulate else batch.data
    for epoch in range(n_epochs):
        copy_state(start, State(filters, errors, ring, state.counters))
        lines, slot = batch.refs[epoch], int(state.counters[0])
        for row in range(order):
            _update_gram(ring, row, gram)
        for done in range(n_times):
            t = n_times - 1 - done if run.backward else done
            weight, sample = batch.weights[epoch, t], batch.start + t
            fill_block(lines, t, 1, size, regressor)
            if weight > 0:
                for m in range(0, width, LANES):
                    store(ring, slot * width + m, load(regressor, m))
                _update_gram(ring, slot, gram)
                _invert(gram, settings.floor, inverse)
            for channel in range(n_channels):
                row, estimate = batch.rows[channel], _product(filters, channel, regressor, 0)
                if not abs(estimate) < limits[channel]:
                    return epoch, sample, channel
                error = batch.data[epoch, row, sample] - batch.offsets[epoch, channel] - estimate
                if run.share != 0:
                    run.out[epoch, row, sample] = source[epoch, row, sample] - run.share * estimate
                if weight == 0:
                    continue
                errors[channel, slot] = weight * error if abs(error) < np.inf else 0.0
                for i in range(order):
                    steps[i] = 0.0
                    for j in range(order):
                        steps[i] += settings.rate * inverse[i, j] * errors[channel, j]
                for i in range(order):
                    # What the step leaves of each error, without a product of full length.
                    errors[channel, i] += (
                        settings.floor * steps[i] - settings.rate * errors[channel, i]
                    )
                for m in range(0, width, LANES):
                    taps = load(filters, channel * width + m)
                    for i in range(order):
                        taps = fma(splat(steps[i]), load(ring, i * width + m), taps)
                    store(filters, channel * width + m, taps)
            slot = (slot + 1) % order if weight > 0 else slot
        state.counters[0] = slot
    copy_corner(filters, state.weights)
    copy_corner(ring, state.shared)
    return FINISHED


@kernel
def _product(left: np.ndarray, i: int, right: np.ndarray, j: int) -> float:
    width, sums = left.shape[1], splat(0.0)
    for m in range(0, width, LANES):
        sums = fma(load(left, i * width + m), load(right, j * width + m), sums)
    return total(sums)


@kernel
def _update_gram(ring: np.ndarray, row: int, gram: np.ndarray) -> None:
    for other in range(ring.shape[0]):
        gram[row, other] = gram[other, row] = _product(ring, row, ring, other)


@kernel
def _invert(matrix: np.ndarray, ridge: float, inverse: np.ndarray) -> None:
    """Invert a small positive matrix plus a ridge, by Gauss-Jordan steps in place."""
    size = matrix.shape[0]
    for i in range(size):
        for j in range(size):
            inverse[i, j] = matrix[i, j] + (ridge if i == j else 0.0)
    for pivot in range(size):
        scale = 1 / max(inverse[pivot, pivot], ridge)
        inverse[pivot, pivot] = 1.0
        for j in range(size):
            inverse[pivot, j] *= scale
        for i in range(size):
            if i != pivot:
                factor, inverse[i, pivot] = inverse[i, pivot], 0.0
                for j in range(size):
                    inverse[i, j] -= factor * inverse[pivot, j]
