"""From the parameters of a Volterra filter to its size and its solver."""

from math import ceil
from typing import Any

import numpy as np

from .. import algorithms
from .._base.validate import check_count, check_positive, is_auto
from ..dsp.artifact.volterra import MAX_TERMS, Solver, count_terms

_AUTO_LAG = 0.0005  # seconds, and at least two samples
_RECYCLED = 50_000  # the samples that an update rule is shown, by repeating the window
_RECYCLED_EXACT = 2_500  # the lattice solves least squares, and needs far fewer


def check_settings(canceller: Any, sfreq: float, n_refs: int) -> tuple[int, int | None, int]:
    """Give the order, the taps (None chooses them) and the largest lag in samples."""
    order, n_taps = check_count("order", canceller.order), None
    if order > 3:
        raise ValueError(f"order must be 1, 2 or 3, got {order}.")
    if not is_auto(canceller.n_taps):
        n_taps = check_count("n_taps", canceller.n_taps, 1, '"auto" or ')
    if (n_terms := n_refs * count_terms(n_taps or 1, order)) > MAX_TERMS:
        raise ValueError(
            f"n_taps={canceller.n_taps!r} at order {order} gives {n_terms} terms, past the limit "
            f"of {MAX_TERMS}. Use fewer taps or references, or a lower order."
        )
    max_lag = max(2, round(_AUTO_LAG * sfreq)) if is_auto(canceller.max_lag) else 0
    if not is_auto(canceller.max_lag) and canceller.max_lag != 0:
        meaning = '"auto", 0 or a positive time in seconds, up to 0.1'
        if check_positive("max_lag", canceller.max_lag, meaning) > 0.1:
            raise ValueError(f"max_lag must be {meaning}, got {canceller.max_lag!r}.")
        max_lag = int(np.ceil(float(canceller.max_lag) * sfreq))
    return order, n_taps, max_lag


def solver(algorithm: Any) -> Solver | None:
    """Give what runs an update rule over some rows until it has converged, or had its time."""
    rule = algorithms._resolve(algorithm)
    if isinstance(rule, algorithms.RLS | algorithms.Wiener) and not rule._rate_parameter():
        return None  # it would reach the least-squares solution

    def solve(rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        exact = isinstance(rule, algorithms.Lattice)
        repeats = ceil((_RECYCLED_EXACT if exact else _RECYCLED) / len(rows))
        samples = np.tile(np.arange(len(rows)), repeats)
        memory = None if exact or rule._rate_parameter() else 2.0 * rows.size
        return rule.run(rows[samples].T, targets[samples], 1, memory=memory).filters[:, 0]

    return solve
