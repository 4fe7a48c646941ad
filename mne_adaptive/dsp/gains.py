"""Gain vectors ``k`` of the rules that update by ``w += k * error``.

A gain depends on the references alone, so all channels share it. Each kernel fills the gains
of a tile of regressors; a sample of zero weight changes nothing, and nothing is forgotten in it.
"""

import numpy as np

from .jit import kernel

# RLS tracks directions that hold less than this share of the power more slowly.
RLS_FLOOR = 1e-5


@kernel
def nlms_gains(
    regressors: np.ndarray, weights: np.ndarray, step: float, floor: float, gains: np.ndarray
) -> None:
    """Divide the step by the regressor's energy, which ``floor`` keeps from zero."""
    for i in range(regressors.shape[0]):
        energy = floor
        for m in range(regressors.shape[1]):
            energy += regressors[i, m] * regressors[i, m]
        factor = step * weights[i] / energy
        for m in range(regressors.shape[1]):
            gains[i, m] = factor * regressors[i, m]


@kernel
def rls_gains(
    regressors: np.ndarray,
    weights: np.ndarray,
    forgetting: float,
    inverse: np.ndarray,
    counters: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Advance the inverse Gram matrix of weighted, exponentially forgetting least squares.

    ``counters`` holds the next row to tend, the remembered energy of a tap, and its minimum.
    """
    size, growth = regressors.shape[1], 1 / forgetting
    for i in range(regressors.shape[0]):
        if weights[i] == 0:
            gains[i] = 0.0
            continue
        spread = energy = 0.0
        for row in range(size):
            total = 0.0
            for m in range(size):
                total += inverse[row, m] * regressors[i, m]
            gains[i, row] = total
            spread += total * regressors[i, row]
            energy += regressors[i, row] * regressors[i, row]
        factor = weights[i] / (forgetting + weights[i] * spread)
        for row in range(size):
            scaled = gains[i, row] * factor * growth
            for m in range(size):
                inverse[row, m] = inverse[row, m] * growth - scaled * gains[i, m]
        for m in range(size):
            gains[i, m] *= factor
        counters[1] = forgetting * counters[1] + weights[i] * energy / size
        row = int(counters[0])
        _tend(inverse, row, 1 / (RLS_FLOOR * max(counters[1], counters[2])))
        counters[0] = row + 1 if row + 1 < size else 0


@kernel
def _tend(inverse: np.ndarray, row: int, ceiling: float) -> None:
    """Keep one row symmetric and bounded.

    Forgetting inflates rounding errors, and any direction that silence or a pure sine leaves
    unexcited. Observing that one weight is right as it stands shrinks that direction, with no
    bias and without slowing the others.
    """
    size = inverse.shape[0]
    for m in range(size):
        inverse[row, m] = inverse[m, row]
    variance = inverse[row, row]
    if variance <= ceiling:
        return
    kept = 0.5 * ceiling / variance
    for other in range(size):
        if other != row:
            scaled = inverse[row, other] * (1 - kept) / variance
            for m in range(size):
                inverse[other, m] -= scaled * inverse[row, m]
    for m in range(size):
        inverse[row, m] *= kept
