"""One pass of a transversal filter over a batch, with the gain shared across channels."""

from typing import NamedTuple

import numpy as np

from .gains import nlms_gains, rls_gains
from .jit import kernel
from .regressors import Batch, fill_regressors

FIXED, NLMS, RLS = range(3)
_TILE = 16
_MANY_CHANNELS = 6  # from here on, matrix products beat a loop over channels


class Settings(NamedTuple):
    """The constants of an update rule."""

    kind: int
    rate: float = 0.0  # the step size or forgetting factor
    floor: float = 0.0


class State(NamedTuple):
    """All that a filter carries from one sample to the next."""

    weights: np.ndarray  # (n_channels, n_weights)
    shared: np.ndarray  # a matrix that serves every channel
    counters: np.ndarray


class Pass(NamedTuple):
    """Which way a pass runs, and where it subtracts what share of its noise estimate."""

    out: np.ndarray  # shaped like the batch's data, and possibly the same array
    share: float = 1.0
    backward: bool = False


@kernel
def track(
    batch: Batch, settings: Settings, start: State, state: State, run: Pass, limits: np.ndarray
) -> tuple[int, int, int]:
    """Filter each segment from ``start``, leaving the end of the last in ``state``.

    Returns the epoch, sample and channel at which an estimate passed its channel's limit, or
    an epoch of -1.
    """
    n_epochs, n_times = batch.weights.shape
    n_channels, size = state.weights.shape
    n_refs, step = batch.refs.shape[2], -1 if run.backward else 1
    regressors, gains = np.zeros((_TILE, size)), np.zeros((_TILE, size))
    weights, unfinished = np.zeros(_TILE), np.ones(n_channels, np.bool_)
    work = _Work(
        np.empty((_TILE, _TILE)),
        np.empty((_TILE, _TILE)),
        np.empty((n_channels, _TILE)),
        np.empty((n_channels, _TILE)),
        np.empty((n_channels, _TILE)),
        np.empty((n_channels, size)),
    )
    for epoch in range(n_epochs):
        copy_state(start, state)
        line = batch.refs[epoch].reshape(-1)
        for done in range(0, n_times, _TILE):
            count = min(_TILE, n_times - done)
            first = n_times - 1 - done if run.backward else done
            fill_regressors(line, n_refs, first, step, regressors[:count])
            learns = False
            for i in range(_TILE):
                weights[i] = batch.weights[epoch, first + step * i] if i < count else 0.0
                learns |= weights[i] > 0 and settings.kind != FIXED
            if learns and settings.kind == RLS:
                rls_gains(regressors, weights, settings.rate, state.shared, state.counters, gains)
            elif learns:
                nlms_gains(regressors, weights, settings.rate, settings.floor, gains)
            tile = _Tile(epoch, batch.start + first, count, learns, regressors, gains)
            if n_channels >= _MANY_CHANNELS:
                _filter_together(batch, tile, state.weights, run, limits, work, unfinished)
            channel, sample = _filter_in_turn(batch, tile, state.weights, run, limits, unfinished)
            if channel >= 0:
                return epoch, sample, channel
    return -1, 0, 0


@kernel
def copy_state(source: State, target: State) -> None:
    """Overwrite ``target``."""
    for old, new in (
        (source.weights.reshape(-1), target.weights.reshape(-1)),
        (source.shared.reshape(-1), target.shared.reshape(-1)),
        (source.counters.reshape(-1), target.counters.reshape(-1)),
    ):
        for i in range(old.size):
            new[i] = old[i]


class _Tile(NamedTuple):
    epoch: int
    first: int  # in the data
    n_samples: int
    learns: bool
    regressors: np.ndarray  # (_TILE, n_weights)
    gains: np.ndarray


class _Work(NamedTuple):
    coupling: np.ndarray
    unmixing: np.ndarray
    targets: np.ndarray
    residuals: np.ndarray
    errors: np.ndarray
    update: np.ndarray


@kernel
def _filter_in_turn(
    batch: Batch, tile: _Tile, filters: np.ndarray, run: Pass, limits: np.ndarray, which: np.ndarray
) -> tuple[int, int]:
    """Run the recursion sample by sample; a missing sample teaches its channel nothing."""
    regressors, gains, data, out = tile.regressors, tile.gains, batch.data, run.out
    step = -1 if run.backward else 1
    for channel in range(filters.shape[0]):
        if not which[channel]:
            continue
        row, offset = batch.rows[channel], batch.offsets[tile.epoch, channel]
        for i in range(tile.n_samples):
            t = tile.first + step * i
            estimate = 0.0
            for m in range(filters.shape[1]):
                estimate += filters[channel, m] * regressors[i, m]
            if not abs(estimate) < limits[channel]:
                return channel, t
            error = data[tile.epoch, row, t] - offset - estimate
            if run.share != 0:
                out[tile.epoch, row, t] -= run.share * estimate
            if tile.learns and abs(error) < np.inf:
                for m in range(filters.shape[1]):
                    filters[channel, m] += gains[i, m] * error
    return -1, 0


@kernel
def _filter_together(
    batch: Batch,
    tile: _Tile,
    filters: np.ndarray,
    run: Pass,
    limits: np.ndarray,
    work: _Work,
    unfinished: np.ndarray,
) -> None:
    """Run the same recursion as matrix products.

    With regressors U and gains K, ``e = inv(I + strict_lower(U K')) (d - U w)`` and
    ``w += K' e``. Channels with a missing or runaway sample are left ``unfinished``.
    """
    coupling, unmixing, targets, residuals, errors, update = work
    data, out, count, epoch = batch.data, run.out, tile.n_samples, tile.epoch
    first, last = np.uint64(tile.first), np.uint64(count - 1)
    np.dot(filters, tile.regressors.T, residuals)
    for channel in range(filters.shape[0]):
        row, offset = batch.rows[channel], batch.offsets[epoch, channel]
        if run.backward:
            for i in range(count):
                targets[channel, i] = data[epoch, row, first - np.uint64(i)] - offset
        else:
            for i in range(count):
                targets[channel, i] = data[epoch, row, first + np.uint64(i)] - offset
        for i in range(count, _TILE):
            targets[channel, i] = 0.0
        for i in range(_TILE):
            residuals[channel, i] = targets[channel, i] - residuals[channel, i]
    if tile.learns:
        np.dot(tile.regressors, tile.gains.T, coupling)
        _invert_unit_lower(coupling, unmixing)
        np.dot(residuals, unmixing.T, errors)
    else:
        errors = residuals
    for channel in range(filters.shape[0]):
        row, size = batch.rows[channel], 0.0
        for i in range(count):
            targets[channel, i] -= errors[channel, i]
            size += abs(targets[channel, i])
        unfinished[channel] = not size < limits[channel]
        if unfinished[channel]:
            for i in range(_TILE):
                errors[channel, i] = 0.0
        elif run.share != 0 and run.backward:
            for i in range(count):
                out[epoch, row, first - last + np.uint64(i)] -= (
                    run.share * targets[channel, last - np.uint64(i)]
                )
        elif run.share != 0:
            for i in range(count):
                out[epoch, row, first + np.uint64(i)] -= run.share * targets[channel, i]
    if tile.learns:
        np.dot(errors, tile.gains, update)
        flat, change = filters.reshape(-1), update.reshape(-1)
        for m in range(flat.size):
            flat[m] += change[m]


@kernel
def _invert_unit_lower(matrix: np.ndarray, inverse: np.ndarray) -> None:
    """Invert the identity plus the strict lower triangle of ``matrix``."""
    for i in range(_TILE):
        for m in range(_TILE):
            inverse[i, m] = 1.0 if m == i else 0.0
        for j in range(i):
            factor = matrix[i, j]
            for m in range(_TILE):
                inverse[i, m] -= factor * inverse[j, m]
