"""The empirical mode decomposition on SciPy's splines, and its thresholding sample by sample."""

import numpy as np
from scipy import interpolate


def upper_envelope(x):
    """Give the natural spline through the maxima and both ends; None if there are under two."""
    peaks = [t for t in range(1, x.size - 1) if x[t - 1] < x[t] >= x[t + 1]]
    if len(peaks) < 2:
        return None
    values = [max(x[0], x[peaks[0]]), *x[peaks], max(x[-1], x[peaks[-1]])]
    spline = interpolate.CubicSpline([0, *peaks, x.size - 1], values, bc_type="natural")
    return spline(np.arange(x.size))


def envelope_mean(x):
    upper, lower = upper_envelope(x), upper_envelope(-x)
    return None if upper is None or lower is None else (upper - lower) / 2


def decompose(x, n_modes, n_sifts=8):
    """Give the modes, which are zero once the residue no longer oscillates, then the residue."""
    modes = []
    for _ in range(n_modes):
        mode = np.zeros(x.size) if envelope_mean(x) is None else x
        for _ in range(n_sifts):
            if (mean := envelope_mean(mode)) is not None:
                mode = mode - mean
        modes.append(mode)
        x = x - mode
    return np.array([*modes, x])


def thresholded(modes, variances, length, adaptation):
    """Eq. 9 of Das et al. (2010), for a whole number of sub-frames."""
    out = modes.copy()
    for mode, variance in zip(out[:-1], variances, strict=True):
        step = adaptation * np.sqrt(variance * length / sum(j**2 for j in range(1, length + 1)))
        for frame in mode.reshape(-1, length):
            if np.mean(frame**2) < 2 * variance:
                for rank, t in enumerate(np.argsort(np.abs(frame)), 1):
                    frame[t] = np.sign(frame[t]) * max(0, abs(frame[t]) - rank * step)
    return out.sum(axis=0)
