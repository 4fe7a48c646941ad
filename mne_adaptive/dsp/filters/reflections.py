"""Converting between a transversal filter and a lattice. Vectors here run newest first."""

import numpy as np
from scipy import linalg

from ..common.simd import padded
from . import lattice
from .gains import POWER_FLOOR


def stages_for(gram: np.ndarray, n_refs: int) -> np.ndarray:
    """Make the predictor that has converged on this summed Gram matrix.

    The backward errors' energies are the squared diagonal of its Cholesky factor. The result,
    of shape (n_refs * N_FIELDS, width), is the lattice's shared matrix.
    """
    size, energy = len(gram), np.trace(gram) / len(gram)
    stages = np.zeros((n_refs, lattice.N_FIELDS, padded(size)))
    stages[:, [lattice.FORWARD_ENERGY, lattice.BACKWARD_ENERGY]] = energy
    stages[:, lattice.CONVERSION] = 1.0
    floor, factor = POWER_FLOOR * energy, np.linalg.cholesky(gram)
    for age, fields in enumerate(stages[::-1]):
        fields[lattice.BACKWARD_ENERGY, : size - age] = np.maximum(np.diag(factor) ** 2, floor)
        if age + 1 == size:
            break
        # Project this phase's newest sample on the backward errors of the samples before it.
        factor = np.linalg.cholesky(gram[age + 1 :, age + 1 :])
        projections = linalg.solve_triangular(factor, gram[age + 1 :, age], lower=True)
        forward = np.maximum(gram[age, age] - np.cumsum(projections**2) + projections**2, floor)
        backward, cross = np.maximum(np.diag(factor) ** 2, floor), projections * np.diag(factor)
        used = fields[:, : cross.size]
        used[lattice.FORWARD_ENERGY] = forward
        used[lattice.FORWARD_REFLECTION] = cross / backward
        used[lattice.BACKWARD_REFLECTION] = cross / forward
        used[lattice.CORRELATION] = cross / np.sqrt(forward * backward)
    stages[:, lattice.BACKWARD_INVERSE] = 1 / stages[:, lattice.BACKWARD_ENERGY]
    return stages.reshape(n_refs * lattice.N_FIELDS, -1)


def error_filters(stages: np.ndarray, size: int) -> np.ndarray:
    """Give the unit lower triangle that takes a regressor to a frozen lattice's backward errors."""
    fields = stages.reshape(-1, lattice.N_FIELDS, stages.shape[1])
    forward = np.zeros((len(fields), size))
    forward[:, 0] = 1.0
    backward, filters, before = forward.copy(), np.empty((size, size)), np.arange(len(fields)) - 1
    for m in range(size):
        filters[m], delayed = backward[-1], np.zeros_like(backward)
        delayed[:, 1:] = backward[before, :-1]
        backward = delayed - fields[:, lattice.BACKWARD_REFLECTION, m, None] * forward
        forward = forward - fields[:, lattice.FORWARD_REFLECTION, m, None] * delayed
    return filters
