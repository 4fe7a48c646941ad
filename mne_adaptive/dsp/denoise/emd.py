"""The empirical mode decomposition (Huang et al. 1998), and the thresholding of its modes."""

import numpy as np

from ..common.jit import kernel

_SIFTS = 8  # a fixed count keeps the modes of neighbouring blocks alike
_SIGNAL_DOMINANT = 2.0  # times a mode's noise variance, as in eq. 9


@kernel
def decompose(x: np.ndarray, n_modes: int) -> np.ndarray:
    """Sift ``x`` into (n_modes + 1, n_times): the modes from the fastest down, then the residue."""
    modes, mean = np.zeros((n_modes + 1, x.size)), np.empty(x.size)
    modes[n_modes] = x
    for k in range(n_modes):
        mode = modes[n_modes].copy()
        for sift in range(_SIFTS):
            mean[:] = 0.0
            if not (_add_envelope(mode, 1.0, mean) and _add_envelope(mode, -1.0, mean)):
                if sift == 0:
                    return modes
                break
            mode -= mean
        modes[k] = mode
        modes[n_modes] -= mode
    return modes


@kernel
def _add_envelope(x: np.ndarray, sign: float, out: np.ndarray) -> bool:
    """Add half of the natural spline through the maxima, or the minima, if there are two."""
    knots, values, count = np.empty(x.size // 2 + 3, np.int64), np.empty(x.size // 2 + 3), 1
    for t in range(1, x.size - 1):
        if sign * x[t] > sign * x[t - 1] and sign * x[t] >= sign * x[t + 1]:
            knots[count], values[count] = t, x[t]
            count += 1
    if count < 3:
        return False
    # At each end the envelope stays level, unless the signal lies outside it.
    knots[0], values[0] = 0, sign * max(sign * values[1], sign * x[0])
    knots[count], values[count] = x.size - 1, sign * max(sign * values[count - 1], sign * x[-1])
    # The Thomas algorithm gives the second derivatives at the knots, which are zero at the ends.
    curvatures, ratios = np.zeros(count + 1), np.zeros(count + 1)
    for i in range(1, count):
        left, right = knots[i] - knots[i - 1], knots[i + 1] - knots[i]
        slope_change = (values[i + 1] - values[i]) / right - (values[i] - values[i - 1]) / left
        pivot = 2 * (left + right) - left * ratios[i - 1]
        ratios[i] = right / pivot
        curvatures[i] = (6 * slope_change - left * curvatures[i - 1]) / pivot
    for i in range(count - 1, -1, -1):
        curvatures[i] -= ratios[i] * curvatures[i + 1]
        width = knots[i + 1] - knots[i]
        chord = (values[i + 1] - values[i]) / width
        slope = chord - width * (2 * curvatures[i] + curvatures[i + 1]) / 6
        cubic = (curvatures[i + 1] - curvatures[i]) / (6 * width)
        for u in range(width):
            out[knots[i] + u] += (values[i] + u * (slope + u * (curvatures[i] / 2 + u * cubic))) / 2
    out[-1] += values[count] / 2
    return True


def thresholded(
    modes: np.ndarray, variances: np.ndarray, length: int, adaptation: float
) -> np.ndarray:
    """Shrink the samples of quiet sub-frames by their rank, and sum (Das et al. 2010, eq. 9)."""
    size = modes.shape[1]
    frames = np.pad(modes[:-1], [(0, 0), (0, -size % length)], "symmetric")
    frames = frames.reshape(len(frames), -1, length)
    quiet = np.mean(frames**2, axis=2) < _SIGNAL_DOMINANT * variances[:, None]
    steps = adaptation * np.sqrt(variances / np.mean(np.arange(1, length + 1) ** 2))
    sizes = np.abs(frames[quiet])
    ranks = np.argsort(np.argsort(sizes, axis=1), axis=1) + 1
    cuts = ranks * steps[np.nonzero(quiet)[0], None]
    frames[quiet] = np.sign(frames[quiet]) * np.maximum(sizes - cuts, 0)
    return np.asarray(frames.sum(axis=0).ravel()[:size] + modes[-1])
