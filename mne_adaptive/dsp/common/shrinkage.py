"""Keeping of a noisy estimate only what stands out from its noise."""

import numpy as np
from scipy import special

from .jit import kernel

_MARGIN = 2.0  # times its noise, which a band's local power must pass
_N_REPLICAS = 4  # of the noise, whose powers are averaged
_PENALTY = 2  # in chi-square: Akaike's price of one more parameter
_CLEAR = 3  # standard errors, past which a variance is taken as it is
_ITERATIONS = 6  # of the weighted moments


class Octaves:
    """An averaged waveform and its noise, band by band.

    ``replicas``, (n, n_times), hold noise like the waveform's, whose relative variance by time is
    ``spread``.
    """

    def __init__(self, waveform: np.ndarray, replicas: np.ndarray, spread: np.ndarray) -> None:
        self._bands, self._spread = _octave_bands(waveform), spread
        noise = [
            np.mean(_octave_bands(replica / np.sqrt(spread)) ** 2, axis=1) for replica in replicas
        ]
        self._noise = np.mean(noise, axis=0)

    def shrunk(self) -> np.ndarray:
        """Give the waveform without the bands and times in which it is mostly noise."""
        return _shrink(self._bands, _MARGIN * self._noise, self._spread)

    def p_value(self, part: slice) -> float:
        """F-test each band's power within this part against its noise, with Bonferroni's bound."""
        length = part.stop - part.start
        n_bands = min(int(np.log2(length)) + 1, len(self._bands))
        power = np.mean(self._bands[:n_bands, part] ** 2 / self._spread[part], axis=1)
        ratios = power / np.maximum(self._noise[:n_bands], 1e-12 * power.max() + 1e-300)
        # Coloured noise has fewer degrees of freedom than a band could hold.
        samples_per_dof = 2 ** np.arange(3, n_bands + 3)
        dof = np.maximum(length / samples_per_dof, 1)
        noise_dof = _N_REPLICAS * np.maximum(self._spread.size / samples_per_dof, 1)
        return float(n_bands * special.fdtrc(dof, noise_dof, ratios).min())


def signs_for_replicas(count: int) -> np.ndarray:
    """Give rows of signs for plus-minus averages, which cancel what neighbouring sweeps share."""
    pairs = np.random.default_rng(0).choice([-1.0, 1.0], (_N_REPLICAS, (count + 1) // 2, 1))
    signs = (pairs * [1, -1]).reshape(_N_REPLICAS, -1)[:, :count]
    signs[:, count - count % 2 :] = 0.0
    return np.asarray(signs)


@kernel
def shrink_series(values: np.ndarray, variances: np.ndarray, memories: np.ndarray) -> np.ndarray:
    """Estimate a noisy series by empirical Bayes: a mean, a drift, and a random effect per step.

    ``values`` and their noise ``variances`` are (n_steps,). The drift is followed over the number
    of steps in ``memories`` with the least leave-one-out error; ``np.inf`` means no drift.
    """
    weights = 1 / (variances + _between_variance(values, variances))
    mean, mass = np.sum(weights * values) / np.sum(weights), np.sum(weights)
    mean *= max(0.0, 1 - _PENALTY / (mass * mean * mean + 1e-300))
    best, least = np.full(values.size, mean), np.inf
    for decay in np.exp(-1 / memories):
        predicted = np.full(values.size, mean)
        if decay < 1:
            predicted += _leave_one_out(values - mean, weights, decay)
        cost = np.sum(weights * (values - predicted) ** 2)
        if cost < least - _PENALTY:
            best, least = predicted, cost
    between = _between_variance(values - best, variances)
    return best + between / (between + variances) * (values - best)


@kernel
def _between_variance(values: np.ndarray, variances: np.ndarray) -> float:
    """Estimate the variance of the true values about zero, by iterated weighted moments."""
    excess = np.median(values * values)
    for _ in range(_ITERATIONS):
        weights = 1 / (variances + excess) ** 2
        mass = np.sum(weights)
        excess = max(0.0, np.sum(weights * (values * values - variances)) / mass)
    standard_error = np.sqrt(2 / mass)
    return max(0.0, excess - standard_error) if excess < _CLEAR * standard_error else excess


@kernel
def _leave_one_out(values: np.ndarray, weights: np.ndarray, decay: float) -> np.ndarray:
    """Predict each value by the others' exponentially weighted mean, with a prior at zero."""
    totals, masses = np.zeros(values.size), np.full(values.size, np.mean(weights))
    for order in (np.arange(values.size), np.arange(values.size)[::-1].copy()):
        total = mass = 0.0
        for i in order:
            totals[i] += total
            masses[i] += mass
            total, mass = decay * (total + weights[i] * values[i]), decay * (mass + weights[i])
    return totals / masses


@kernel
def _octave_bands(x: np.ndarray) -> np.ndarray:
    """Give octave bands, fastest first, that sum to ``x``: the à trous B3-spline transform."""
    bands = np.empty((max(1, int(np.log2(x.size)) - 1), x.size))
    for band in range(len(bands) - 1):
        smooth = _binomial_filter(_binomial_filter(x, 2**band), 2**band)
        bands[band], x = x - smooth, smooth
    bands[-1] = x
    return bands


@kernel
def _shrink(bands: np.ndarray, noise: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Sum the bands, (n_bands, n_times), each under the Wiener gain of its smoothed power."""
    out = np.zeros(bands.shape[1])
    for band in range(len(bands)):
        power = bands[band] ** 2
        for octave in range(max(band - 2, 0), band + 4):
            power = _binomial_filter(power, 2**octave)
        out += bands[band] * np.maximum(1 - noise[band] * spread / (power + 1e-300), 0.0)
    return out


@kernel
def _binomial_filter(x: np.ndarray, step: int) -> np.ndarray:
    """Filter by 1/4, 1/2, 1/4 at this spacing, mirroring the ends."""
    step = min(step, x.size - 1)
    line = np.concatenate((x[step:0:-1], x, x[::-1][1 : step + 1]))
    return 0.5 * x + 0.25 * (line[: x.size] + line[2 * step :])
