"""LMS and NLMS on one channel, where finding the gains apart would take half of the time."""

import numpy as np

from .jit import kernel
from .regressors import Batch
from .simd import LANES, first, fma, load, splat, store, total
from .state import Pass, Settings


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
    """Read the regressors straight from the lines, which must hold whole vectors of them.

    The step is that of ``lms_gains``. Returns the sample at which the estimate ran away, or -1.
    """
    lines, weights, row = batch.refs[epoch], batch.weights[epoch], batch.rows[0]
    data, out = batch.data[epoch, row, batch.start :], run.out[epoch, row, batch.start :]
    n_refs, offset, last = lines.shape[1], batch.offsets[epoch, 0], taps.shape[1] - LANES
    kept = first(splat(1.0), (len(lines) - weights.size + 1) * n_refs - last)
    direction, correction = -1 if run.backward else 1, 0.0
    before = i = stop - 1 if run.backward else begin
    for _ in range(stop - begin):
        # The last correction is applied on the way, so that these sums need not wait for it.
        old, new, step = before * n_refs, i * n_refs, splat(correction)
        earlier, regressor = kept * load(lines, old + last), kept * load(lines, new + last)
        sums, echo, energy = (
            load(taps, last) * regressor,
            earlier * regressor,
            regressor * regressor,
        )
        store(taps, last, fma(step, earlier, load(taps, last)))
        for m in range(0, last, LANES):
            earlier, regressor, tap = load(lines, old + m), load(lines, new + m), load(taps, m)
            sums, echo = fma(tap, regressor, sums), fma(earlier, regressor, echo)
            energy = fma(regressor, regressor, energy)
            store(taps, m, fma(step, earlier, tap))
        estimate, t = total(fma(step, echo, sums)), np.uint64(i)
        if not abs(estimate) < limit:
            return batch.start + i
        error = data[t] - offset - estimate
        factor = weights[t] * min(
            settings.rate, settings.ceiling / (settings.floor + total(energy))
        )
        correction = factor * error if abs(error) < np.inf else 0.0
        if run.share != 0:
            out[t] = (out[t] if run.again else data[t]) - run.share * estimate
        before, i = i, i + direction
    for m in range(0, last + LANES, LANES):
        earlier = load(lines, before * n_refs + m) * (kept if m == last else splat(1.0))
        store(taps, m, fma(splat(correction), earlier, load(taps, m)))
    return -1
