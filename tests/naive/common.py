"""The shared kernels from their definitions: dense matrices, and one value at a time."""

import numpy as np
from scipy import interpolate, ndimage


def design_matrix(starts, kinds, limits, signs, length, n_kinds, n_times):
    """Give (n_times, n_kinds * length): each waveform sample lands on six Lagrange nodes."""
    matrix = np.zeros((n_times, n_kinds, length))
    nodes = np.arange(-2, 4)
    for start, kind, (low, high), sign in zip(starts, kinds, limits, signs, strict=True):
        whole = int(np.floor(start))
        shares = interpolate.BarycentricInterpolator(nodes, np.eye(6))(start - whole)
        for lag in range(length):
            for t, share in zip(whole + lag + nodes, shares, strict=True):
                if low <= t < high:
                    matrix[t, kind, lag] += sign * share
    return matrix.reshape(n_times, -1)


def detrended(x, weights, blocks, sloped):
    x = x.copy()
    for start, stop in blocks:
        times, w = np.arange(start, stop), weights[start:stop]
        if not w.any():
            x[times] = 0.0
            continue
        degree = int(sloped and np.count_nonzero(w) > 1)
        x[times] -= np.polyval(np.polyfit(times, x[times], degree, w=np.sqrt(w)), times)
    return x


def dilated(x, taps, step):
    """Filter with ``step - 1`` zeros between the taps, mirroring the ends."""
    holed = np.zeros((len(taps) - 1) * step + 1)
    holed[::step] = taps
    return ndimage.convolve1d(x, holed / holed.sum(), mode="mirror")


def octave_bands(x):
    """The à trous transform: differences of successive B3-spline smoothings, and the last."""
    smooth = [x]
    for level in range(int(np.log2(x.size)) - 2):
        smooth.append(dilated(smooth[-1], [1, 4, 6, 4, 1], 2**level))
    return np.vstack([-np.diff(smooth, axis=0), smooth[-1]])


def band_noise(replicas, spread):
    return np.mean([octave_bands(row / np.sqrt(spread)) ** 2 for row in replicas], axis=(0, 2))


def shrunk(waveform, replicas, spread):
    """Give each band the gain 1 - 2 noise / power, with its power smoothed over six scales."""
    out = np.zeros(waveform.size)
    noises = band_noise(replicas, spread)
    for level, band in enumerate(octave_bands(waveform)):
        power = band**2
        for scale in range(max(level - 2, 0), level + 4):
            power = dilated(power, [1, 2, 1], min(2**scale, band.size - 1))
        out += band * np.clip(1 - 2 * noises[level] * spread / power, 0, 1)
    return out


def between_variance(values, variances):
    """Six rounds of weighted moments, less a standard error unless it exceeds three."""
    estimate = np.median(values**2)
    for _ in range(6):
        precisions = 1 / (2 * (variances + estimate) ** 2)  # of each squared normal value
        estimate = max(np.average(values**2 - variances, weights=precisions), 0)
    error = precisions.sum() ** -0.5
    return estimate if estimate >= 3 * error else max(estimate - error, 0)


def leave_one_out(values, weights, decay):
    """The weighted mean of the other values, and of a zero that has the mean weight."""
    found = []
    for i in range(values.size):
        heard = weights * decay ** np.abs(np.arange(values.size) - i)
        heard[i] = 0.0
        found.append(np.average([*values, 0.0], weights=[*heard, weights.mean()]))
    return np.array(found)


def shrink_series(values, variances, memories):
    """The posterior mean about the best prior; a later prior must gain 2 in chi-square."""
    weights = 1 / (variances + between_variance(values, variances))
    mean = np.average(values, weights=weights)
    z_squared = mean**2 * weights.sum()
    mean = mean * (1 - 2 / z_squared) if z_squared > 2 else 0.0
    prior, least = None, np.inf
    for memory in memories:
        drift = leave_one_out(values - mean, weights, np.exp(-1 / memory)) if memory < np.inf else 0
        if (chi_square := weights @ (values - mean - drift) ** 2) + 2 < least:
            prior, least = mean + drift, chi_square
    between = between_variance(values - prior, variances)
    return (between * values + variances * prior) / (between + variances)
