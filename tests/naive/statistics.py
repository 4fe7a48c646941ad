"""The detection statistics of one set of sweeps, as textbooks write them."""

import numpy as np
from scipy import fft


def hotelling(sweeps, n_features):
    features = fft.dct(sweeps, norm="ortho")[:, 1 : n_features + 1]
    mean = features.mean(axis=0)
    return len(sweeps) * mean @ np.linalg.solve(np.cov(features.T), mean)


def f_ratio(sweeps, points):
    noise = sweeps[:, points].var(axis=0, ddof=1).mean() / len(sweeps)
    return sweeps.mean(axis=0).var() / noise


def replicate_correlation(sweeps):
    first = np.isin(np.arange(len(sweeps)) % 4, (0, 3))
    return np.corrcoef(sweeps[first].mean(axis=0), sweeps[~first].mean(axis=0))[0, 1]
