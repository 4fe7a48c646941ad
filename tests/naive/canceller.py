"""Cross-validation over blocks, a block at a time."""

import numpy as np


def training_sums(blocks, segments, rate, causal):
    """Give what a tracker holds on reaching each block: its neighbours, and a trace of the fit."""
    sums = np.zeros_like(blocks)
    for i in range(len(blocks)):
        one_memory = min(1 / (rate * len(blocks)), 1.0) * np.delete(blocks, i, axis=0).sum(axis=0)
        n_before = np.sum(segments[:i] == segments[i])
        sums[i] = (1.0 if causal else 1e-3) * np.exp(-rate * n_before) * one_memory
        for j in range(i if causal else len(blocks)):
            if j != i and segments[j] == segments[i]:
                sums[i] += np.exp(-rate * (abs(i - j) - 1)) * blocks[j]
    return sums


def held_out_error(regressors, target, blocks):
    """Predict each block, given as indices, by least squares on all the others."""
    error = 0.0
    for i, block in enumerate(blocks):
        others = np.concatenate(blocks[:i] + blocks[i + 1 :])
        weights = np.linalg.lstsq(regressors[others], target[others], rcond=None)[0]
        error += np.sum((target[block] - regressors[block] @ weights) ** 2)
    return error


def sums_about(x, origin):
    departures = x[np.isfinite(x)] - origin
    return departures.sum(), np.sum(departures**2)
