"""The kernel of the weighted least-squares lattice in joint-process form (Madhavan 1985, ch. 4).

A predictor, shared by all channels, turns the references into backward errors that are
uncorrelated; each channel then needs one coefficient on each. The recursion is arranged in a
priori errors with error feedback, where rounding errors die away and a sample of zero weight
passes through a frozen filter.

Several references take turns as the phases of one sequence. Each phase has its own stages,
which take their delayed errors from the phase before.
"""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel
from ..common.simd import (
    LANES,
    aligned_zeros,
    copysign,
    fma,
    load,
    maximum,
    padded,
    splat,
    spread,
    sqrt,
    store,
)
from .gains import POWER_FLOOR
from .regressors import Batch
from .state import FINISHED, Pass, Settings, State, copy_state

PLAIN, NORMALIZED = range(2)
# The shared matrix has these rows for each phase, with a column for each stage.
(
    FORWARD_REFLECTION,
    BACKWARD_REFLECTION,
    CORRELATION,  # the normalized form's one coefficient
    FORWARD_ENERGY,
    BACKWARD_ENERGY,
    BACKWARD_INVERSE,
    BACKWARD_ERROR,
    CONVERSION,  # the a posteriori error over the a priori one
    GAIN,
    N_FIELDS,
) = range(10)
# The counters: whether the delayed errors are filled, the last weight, the remembered weight,
# the remembered energy of a tap, and its minimum.
_PRIMED, _LAST_WEIGHT, _MASS, _ENERGY, _LEAST_ENERGY = range(5)
_FORWARD, _BACKWARD, _LEVERAGE = range(3)  # rows of scratch space, by stage
# The leverage u'Pu sums each earlier stage's squared backward error over its energy.


class Trace(NamedTuple):
    """What a pass should record on its way; an empty array records nothing."""

    errors: np.ndarray  # (n_epochs, n_channels, n_taps, n_times): those of every order
    a_posteriori: bool
    mahalanobis: np.ndarray  # (n_epochs, n_times): each regressor's squared Mahalanobis length


def lattice_counters(mass: float, energy: float) -> np.ndarray:
    """Make the counters of a lattice that has yet to see a sample."""
    return np.array([0.0, 0.0, mass, energy, energy])


def no_trace() -> Trace:
    """Ask for nothing."""
    return Trace(np.empty((0, 0, 0, 0)), False, np.empty((0, 0)))


@kernel
def run_lattice(
    batch: Batch,
    settings: Settings,
    start: State,
    state: State,
    run: Pass,
    limits: np.ndarray,
    trace: Trace,
) -> tuple[int, int, int]:
    """Filter the batch; see :mod:`.state`. The weights are those of the backward errors."""
    (n_epochs, n_times), (n_channels, size) = batch.weights.shape, start.weights.shape
    n_refs, width, forgetting = batch.refs.shape[2], padded(size), settings.rate
    stages, scratch = aligned_zeros(n_refs * N_FIELDS, width), aligned_zeros(3, width + LANES)
    # Eight channels lie side by side, so that they pass each stage together.
    ladders = aligned_zeros(padded(n_channels) // LANES * size, LANES)  # regression coefficients
    lanes = aligned_zeros(3, LANES)  # their targets, which of those are finite, their estimates
    data, rows, offsets = batch.data, batch.rows, batch.offsets
    counters, out = state.counters, run.out
    last, n_padding = (n_refs - 1) * N_FIELDS, batch.refs.shape[1] - n_times
    errors_at, gains_at = (last + BACKWARD_ERROR) * width, (last + GAIN) * width
    source = out if run.accumulate else data
    for epoch in range(n_epochs):
        copy_state(start, State(state.weights, state.per_channel, stages, counters))
        for channel, m in np.ndindex(n_channels, size):
            ladders[channel // LANES * size + m, channel % LANES] = start.weights[channel, m]
        lines = batch.refs[epoch]
        for done in range(0 if counters[_PRIMED] else -n_padding, n_times):
            t = n_times - 1 - done if run.backward else done
            weight = batch.weights[epoch, t] if done >= 0 else 0.0
            newest = t if run.backward else t + n_padding
            _predict(lines, newest, weight, run.backward, settings, size, stages, scratch, counters)
            if done < 0:
                continue
            if trace.mahalanobis.size:
                trace.mahalanobis[epoch, t] = (
                    scratch[_LEVERAGE, size] * forgetting * counters[_MASS]
                )
            if trace.errors.size:
                _record_orders(
                    batch, epoch, t, ladders, stages[last + BACKWARD_ERROR], scratch, trace
                )
            sample = batch.start + t
            for group in range(0, n_channels, LANES):
                count = min(LANES, n_channels - group)
                for lane in range(count):
                    target = data[epoch, rows[group + lane], sample] - offsets[epoch, group + lane]
                    known = abs(target) < np.inf
                    lanes[0, lane], lanes[1, lane] = target if known else 0.0, known
                targets, finite, estimates = load(lanes, 0), load(lanes, LANES), splat(0.0)
                for m in range(size):
                    at = group * size + m * LANES
                    taps = load(ladders, at)
                    estimates = fma(taps, spread(stages, errors_at + m), estimates)
                    gains = finite * spread(stages, gains_at + m)
                    store(ladders, at, fma(gains, targets - estimates, taps))
                store(lanes, 2 * LANES, estimates)
                for lane in range(count):
                    if not abs(lanes[2, lane]) < limits[group + lane]:
                        return epoch, sample, group + lane
                    if run.share != 0:
                        place = epoch, rows[group + lane], sample
                        out[place] = source[place] - run.share * lanes[2, lane]
    counters[_PRIMED] = 1.0
    for channel, m in np.ndindex(n_channels, size):
        state.weights[channel, m] = ladders[channel // LANES * size + m, channel % LANES]
    for row, m in np.ndindex(state.shared.shape):
        state.shared[row, m] = stages[row, m]
    return FINISHED


@kernel
def _predict(
    lines: np.ndarray,
    newest: int,
    weight: float,
    backward: bool,
    settings: Settings,
    size: int,
    stages: np.ndarray,
    scratch: np.ndarray,
    counters: np.ndarray,
) -> None:
    """Pass one sample of every reference through the predictor."""
    n_refs, forgetting, growth = lines.shape[1], settings.rate, 1 / settings.rate
    if weight > 0:
        energy = 0.0
        for ref in range(n_refs):
            energy += lines[newest, ref] ** 2
        counters[_ENERGY] = forgetting * counters[_ENERGY] + weight * energy / n_refs
        counters[_MASS] = forgetting * counters[_MASS] + weight
    floor = POWER_FLOOR * max(counters[_ENERGY], counters[_LEAST_ENERGY])
    for phase in range(n_refs):
        own = np.uint64(phase * N_FIELDS)
        before = np.uint64((phase - 1 if phase else n_refs - 1) * N_FIELDS)
        forward = error = lines[newest, n_refs - 1 - phase if backward else phase]
        leverage = 0.0
        for m in range(np.uint64(size)):
            scratch[_FORWARD, m] = forward
            scratch[_BACKWARD, m] = error
            scratch[_LEVERAGE, m] = leverage
            leverage += error * error * growth * stages[own + np.uint64(BACKWARD_INVERSE), m]
            delayed = stages[before + np.uint64(BACKWARD_ERROR), m]
            error = delayed - stages[own + np.uint64(BACKWARD_REFLECTION), m] * forward
            forward -= stages[own + np.uint64(FORWARD_REFLECTION), m] * delayed
        scratch[_LEVERAGE, size] = leverage
        # The delayed errors were weighed with the sample before, but must not outweigh this one.
        earlier = weight if phase else counters[_LAST_WEIGHT]
        shrink = weight / earlier if weight < earlier else 1.0
        _adapt(stages, int(own), int(before), scratch, weight, shrink, floor, settings)
    counters[_LAST_WEIGHT] = weight


@kernel
def _adapt(
    stages: np.ndarray,
    own: int,
    before: int,
    scratch: np.ndarray,
    weight: float,
    shrink: float,
    least: float,
    settings: Settings,
) -> None:
    """Update all stages of a phase at once.

    No energy falls under ``least``, so the stages that silence or a pure sine leaves unexcited
    slow down, where they would otherwise fit rounding errors.
    """
    width, spacing = stages.shape[1], scratch.shape[1]
    alpha, kept, floor = splat(weight), splat(settings.rate), splat(least)
    zero, one = splat(0.0), splat(1.0)
    for m in range(0, width, LANES):
        here, there = own * width + m, before * width + m
        forward, error = load(scratch, m), load(scratch, _BACKWARD * spacing + m)
        conversion, gain = one, zero
        if weight > 0:
            weighted = alpha * load(stages, there + CONVERSION * width) * forward
            energy = fma(kept, load(stages, here + FORWARD_ENERGY * width), weighted * forward)
            energy = maximum(energy, floor)
            store(stages, here + FORWARD_ENERGY * width, energy)
            delayed_gain = splat(shrink) * load(stages, there + GAIN * width)
            if settings.kind == PLAIN:
                at = here + FORWARD_REFLECTION * width
                store(stages, at, fma(delayed_gain, load(scratch, m + 1), load(stages, at)))
                at, following = here + BACKWARD_REFLECTION * width, load(scratch, spacing + m + 1)
                store(stages, at, fma(weighted / energy, following, load(stages, at)))
            else:
                # The squares of the two errors, each normalised to a size of at most 1.
                delayed = load(stages, there + BACKWARD_ERROR * width)
                f2, b2 = weighted * forward / energy, delayed_gain * delayed
                product = copysign(sqrt(f2 * b2), forward * delayed)
                cosines = sqrt(maximum((one - f2) * (one - b2), zero))
                correlation = fma(load(stages, here + CORRELATION * width), cosines, product)
                ratio = sqrt(energy * load(stages, there + BACKWARD_INVERSE * width))
                store(stages, here + CORRELATION * width, correlation)
                store(stages, here + FORWARD_REFLECTION * width, correlation * ratio)
                store(stages, here + BACKWARD_REFLECTION * width, correlation / ratio)
            conversion = one / fma(alpha, load(scratch, _LEVERAGE * spacing + m), one)
            weighted = alpha * conversion * error
            energy = fma(kept, load(stages, here + BACKWARD_ENERGY * width), weighted * error)
            energy = maximum(energy, floor)
            store(stages, here + BACKWARD_ENERGY * width, energy)
            store(stages, here + BACKWARD_INVERSE * width, one / energy)
            gain = weighted * (one / energy)
        store(stages, here + BACKWARD_ERROR * width, error)
        store(stages, here + CONVERSION * width, conversion)
        store(stages, here + GAIN * width, gain)


@kernel
def _record_orders(
    batch: Batch,
    epoch: int,
    t: int,
    ladders: np.ndarray,
    errors: np.ndarray,
    scratch: np.ndarray,
    trace: Trace,
) -> None:
    """Write the error left after each whole tap, times the conversion factor if a posteriori."""
    n_refs, n_taps = batch.refs.shape[2], trace.errors.shape[2]
    weight = batch.weights[epoch, t] if trace.a_posteriori else 0.0
    for channel in range(batch.rows.size):
        left = (
            batch.data[epoch, batch.rows[channel], batch.start + t] - batch.offsets[epoch, channel]
        )
        for m in range(n_refs * n_taps):
            left -= ladders[channel // LANES * n_refs * n_taps + m, channel % LANES] * errors[m]
            trace.errors[epoch, channel, m // n_refs, t] = left / (
                1 + weight * scratch[_LEVERAGE, m + 1]
            )
