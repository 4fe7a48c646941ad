"""Adaptive filters on a full lag matrix, a sample and a channel at a time."""

import numpy as np


def lag_matrix(lines, n_taps):
    """Give (n_times, n_taps * n_refs), oldest first, from padded lines of shape (n, n_refs)."""
    return np.array([lines[t : t + n_taps].ravel() for t in range(len(lines) - n_taps + 1)])


def run(update, regressors, target, weights, start):
    """Give the estimates made before each update; a missing target teaches nothing."""
    w, estimates = start.copy(), np.empty(len(target))
    for t, u in enumerate(regressors):
        estimates[t] = w @ u
        error = target[t] - estimates[t]
        if weights[t] > 0:
            w = w + update(u, error if np.isfinite(error) else 0.0, weights[t], w)
    return estimates


def fixed():
    return lambda u, error, weight, w: 0.0


def nlms(step, floor):
    return lambda u, error, weight, w: step * weight * error * u / (floor + u @ u)


def rls(forgetting, gram):
    """Keep the Gram matrix itself, and solve with it at every sample."""
    gram = gram.copy()

    def update(u, error, weight, w):
        gram[:] = forgetting * gram + weight * np.outer(u, u)
        return np.linalg.solve(gram, weight * error * u)

    return update
