"""Loops that read regressors straight from the lines: on few channels, copies cost too much."""

import numpy as np

from ..common.jit import kernel
from ..common.simd import LANES, first, fma, load, splat, store, total
from .regressors import Batch
from .state import Pass, Settings

_CACHED = 1024  # samples of the lines that stay in the cache while each channel takes its turn


@kernel
def filter_fused(
    batch: Batch,
    epoch: int,
    begin: int,
    stop: int,
    settings: Settings,
    taps: np.ndarray,
    run: Pass,
    limit: float,
) -> int:
    """Run LMS or NLMS on one channel; the lines must hold whole vectors of every regressor.

    The step is that of ``lms_gains``. Returns the sample at which the estimate ran away, or -1.
    """
    lines, weights, row = batch.refs[epoch], batch.weights[epoch], batch.rows[0]
    data, out = batch.data[epoch, row, batch.start :], run.out[epoch, row, batch.start :]
    n_refs, offset, last = lines.shape[1], batch.offsets[epoch, 0], taps.shape[1] - LANES
    # Masks the lanes of the last vector that lie past the regressor's end.
    kept = first(splat(1.0), (len(lines) - weights.size + 1) * n_refs - last)
    direction, correction = -1 if run.backward else 1, 0.0
    before = i = stop - 1 if run.backward else begin
    for _ in range(stop - begin):
        # The last correction is applied on the way, so that these sums need not wait for it.
        old, new, step = before * n_refs, i * n_refs, splat(correction)
        earlier, regressor = kept * load(lines, old + last), kept * load(lines, new + last)
        sums = load(taps, last) * regressor
        coupling, energy = earlier * regressor, regressor * regressor
        store(taps, last, fma(step, earlier, load(taps, last)))
        for m in range(0, last, LANES):
            earlier, regressor, tap = load(lines, old + m), load(lines, new + m), load(taps, m)
            sums, coupling = fma(tap, regressor, sums), fma(earlier, regressor, coupling)
            energy = fma(regressor, regressor, energy)
            store(taps, m, fma(step, earlier, tap))
        estimate, t = total(fma(step, coupling, sums)), np.uint64(i)
        if not abs(estimate) < limit:
            return batch.start + i
        error = data[t] - offset - estimate
        factor = weights[t] * min(
            settings.rate, settings.ceiling / (settings.floor + total(energy))
        )
        correction = factor * error if abs(error) < np.inf else 0.0
        if run.share != 0:
            out[t] = (out[t] if run.accumulate else data[t]) - run.share * estimate
        before, i = i, i + direction
    for m in range(0, last + LANES, LANES):
        earlier = load(lines, before * n_refs + m) * (kept if m == last else splat(1.0))
        store(taps, m, fma(splat(correction), earlier, load(taps, m)))
    return -1


@kernel
def filter_fixed(batch: Batch, filters: np.ndarray, run: Pass) -> None:
    """Subtract fixed filters, which are padded to whole vectors, four samples at a time."""
    (n_epochs, n_times), (n_channels, width) = batch.weights.shape, filters.shape
    step, share = batch.refs.shape[2], run.share
    size = (batch.refs.shape[1] - n_times + 1) * step
    # Past this sample, whole vectors would reach beyond the lines' end.
    whole = max(n_times - (width - size + step - 1) // step, 0) // 4 * 4
    for epoch in range(n_epochs):
        lines = batch.refs[epoch]
        for begin in range(0, n_times, _CACHED):
            for channel in range(n_channels):
                row = batch.rows[channel]
                out = run.out[epoch, row, batch.start :]
                source = out if run.accumulate else batch.data[epoch, row, batch.start :]
                for t in range(begin, min(begin + _CACHED, whole), 4):
                    s0 = s1 = s2 = s3 = splat(0.0)
                    for m in range(0, width, LANES):
                        taps, at = load(filters, channel * width + m), t * step + m
                        s0 = fma(taps, load(lines, at), s0)
                        s1 = fma(taps, load(lines, at + step), s1)
                        s2 = fma(taps, load(lines, at + 2 * step), s2)
                        s3 = fma(taps, load(lines, at + 3 * step), s3)
                    for i, sums in enumerate((s0, s1, s2, s3)):
                        out[np.uint64(t + i)] = source[np.uint64(t + i)] - share * total(sums)
                for t in range(max(begin, whole), min(begin + _CACHED, n_times)):
                    estimate = 0.0
                    for m in range(size):
                        estimate += filters[channel, m] * lines[t + m // step, m % step]
                    out[t] = source[t] - share * estimate
