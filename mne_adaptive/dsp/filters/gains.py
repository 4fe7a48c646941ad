"""Gain vectors ``k`` of the rules that update by ``w += k * error``.

A gain depends on the references alone, so all channels share it. Each kernel fills the gains of
a block of regressors, whose rows are padded with zeros to whole vectors. A sample of zero
weight changes nothing, and nothing is forgotten in it.
"""

import numpy as np

from ..common.jit import kernel
from ..common.simd import LANES, fma, load, splat, spread, store, total

# Least-squares rules track directions that hold less than this share of the power more slowly.
POWER_FLOOR = 1e-5
# The counters of RLS: the next row to bound, the remembered energy of a tap and its minimum,
# and the factor by which the stored matrix falls short of the inverse.
_ROW, _ENERGY, _LEAST_ENERGY, _SCALE = range(4)
_MAX_SCALE = 1e30  # that factor grows without end, and is multiplied in long before it overflows


@kernel
def lms_gains(
    regressors: np.ndarray,
    weights: np.ndarray,
    step: float,
    floor: float,
    ceiling: float,
    gains: np.ndarray,
) -> None:
    """Scale each regressor by ``step``, or by ``ceiling / (floor + energy)`` if that is less."""
    width = regressors.shape[1]
    for i in range(weights.size):
        squares = splat(0.0)
        for m in range(i * width, (i + 1) * width, LANES):
            squares = fma(load(regressors, m), load(regressors, m), squares)
        factor = splat(weights[i] * min(step, ceiling / (floor + total(squares))))
        for m in range(i * width, (i + 1) * width, LANES):
            store(gains, m, factor * load(regressors, m))


@kernel
def signed_gains(
    regressors: np.ndarray, weights: np.ndarray, step: float, ceiling: float, gains: np.ndarray
) -> None:
    """Scale each regressor's signs by ``step``, or less to correct ``ceiling`` of the error."""
    for i in range(weights.size):
        size = 0.0
        for m in range(regressors.shape[1]):
            size += abs(regressors[i, m])
        factor = weights[i] * min(step, ceiling / size)
        for m in range(regressors.shape[1]):
            gains[i, m] = factor * np.sign(regressors[i, m])


def rls_counters(energy: float) -> np.ndarray:
    """Make the counters of a filter that remembers this much energy in a tap."""
    return np.array([0.0, energy, energy, 1.0])


@kernel
def rls_gains(
    regressors: np.ndarray,
    weights: np.ndarray,
    backward: bool,
    forgetting: float,
    size: int,
    inverse: np.ndarray,
    counters: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Advance the inverse Gram matrix of weighted, exponentially forgetting least squares.

    For a sample weight a, ``k = a P u / (forgetting + a u'P u)`` and ``P = (P - k u'P) /
    forgetting``. The downdate is written ``h h'``, which keeps P exactly symmetric. It waits for
    the next sample, whose gain is found in the same sweep over the matrix. ``inverse``, of shape
    (width + 1, width), holds P and then h; ``regressors`` and ``gains`` are (n_samples, width).
    """
    width, growth, scale = regressors.shape[1], 1 / forgetting, counters[_SCALE]
    pending = width * width
    for done in range(weights.size):
        i = weights.size - 1 - done if backward else done
        for m in range(i * width, (i + 1) * width, LANES):
            store(gains, m, splat(0.0))
        if weights[i] == 0:
            continue
        at = i * width
        for row in range(0, size, 4):
            h0, h1 = spread(inverse, pending + row), spread(inverse, pending + row + 1)
            h2, h3 = spread(inverse, pending + row + 2), spread(inverse, pending + row + 3)
            u0, u1 = spread(regressors, at + row), spread(regressors, at + row + 1)
            u2, u3 = spread(regressors, at + row + 2), spread(regressors, at + row + 3)
            for m in range(0, width, LANES):
                minus, place = splat(0.0) - load(inverse, pending + m), row * width + m
                p0 = fma(h0, minus, load(inverse, place))
                p1 = fma(h1, minus, load(inverse, place + width))
                p2 = fma(h2, minus, load(inverse, place + 2 * width))
                p3 = fma(h3, minus, load(inverse, place + 3 * width))
                store(inverse, place, p0)
                store(inverse, place + width, p1)
                store(inverse, place + 2 * width, p2)
                store(inverse, place + 3 * width, p3)
                gain = fma(u1, p1, fma(u0, p0, load(gains, at + m)))
                store(gains, at + m, fma(u3, p3, fma(u2, p2, gain)))
        leverage = energy = splat(0.0)
        for m in range(at, at + width, LANES):
            leverage = fma(load(gains, m), load(regressors, m), leverage)
            energy = fma(load(regressors, m), load(regressors, m), energy)
        weight = weights[i] * scale
        factor = weight / (forgetting + weight * max(total(leverage), 0.0))
        root = splat(np.sqrt(factor))
        for m in range(0, width, LANES):
            store(inverse, pending + m, root * load(gains, at + m))
            store(gains, at + m, splat(factor) * load(gains, at + m))
        scale *= growth
        counters[_ENERGY] = forgetting * counters[_ENERGY] + weights[i] * total(energy) / size
        row = int(counters[_ROW])
        counters[_ROW] = row + 1 if row + 1 < size else 0
        ceiling = 1 / (POWER_FLOOR * max(counters[_ENERGY], counters[_LEAST_ENERGY]) * scale)
        if inverse[row, row] - inverse[width, row] ** 2 > ceiling or scale > _MAX_SCALE:
            _bound_row(inverse, size, row, ceiling, scale)
            scale = 1.0
    counters[_SCALE] = scale


@kernel
def _bound_row(inverse: np.ndarray, size: int, row: int, ceiling: float, scale: float) -> None:
    """Bring the matrix up to date, and keep one row of it bounded.

    Forgetting inflates any direction that silence or a pure sine leaves unexcited. Observing
    that one weight is right as it stands shrinks that direction, with no bias and without
    slowing the others.
    """
    pending = inverse[-1]
    _downdate(inverse, pending, size, scale)
    variance = inverse[row, row]
    if variance > ceiling * scale:
        kept = 0.5 * ceiling * scale / variance  # leaves it at half the ceiling
        old = inverse[row].copy()
        _downdate(inverse, old * np.sqrt((1 - kept) / variance), size, 1.0)
        for m in range(size):  # the subtraction would leave mostly rounding errors here
            inverse[row, m] = inverse[m, row] = kept * old[m]
    pending[:] = 0.0


@kernel
def _downdate(matrix: np.ndarray, vector: np.ndarray, size: int, scale: float) -> None:
    """Set ``matrix = scale * (matrix - outer(vector, vector))``."""
    width = matrix.shape[1]
    for row in range(size):
        minus = splat(-vector[row])
        for m in range(0, width, LANES):
            entries = fma(minus, load(vector, m), load(matrix, row * width + m))
            store(matrix, row * width + m, splat(scale) * entries)
