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
        self._noise = np.mean(_octave_bands(replicas / np.sqrt(spread)) ** 2, axis=(1, 2))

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


def shrink_series(values: np.ndarray, variances: np.ndarray, memories: np.ndarray) -> np.ndarray:
    """Estimate a noisy series by empirical Bayes: a mean, a drift, and a random effect per step.

    ``values`` and their noise ``variances`` are (n_steps,). The drift is followed over the number
    of steps in ``memories`` with the least leave-one-out error; ``np.inf`` means no drift.
    """
    weights = 1 / (variances + _between_variance(values, variances))
    mass = weights.sum()
    mean = weights @ values / mass
    mean *= max(0.0, 1 - _PENALTY / (mass * mean * mean + 1e-300))
    drift, room = np.zeros(values.size), np.empty((2, values.size))
    _follow_drift(drift, room, values - mean, weights, np.exp(-1 / memories))
    left = values - mean - drift
    between = _between_variance(left, variances)
    return np.asarray(mean + drift + between / (between + variances) * left)


def _between_variance(values: np.ndarray, variances: np.ndarray) -> float:
    """Estimate the variance of the true values about zero, by iterated weighted moments."""
    squares = values**2
    middle = np.sort(squares)[(values.size - 1) // 2 : values.size // 2 + 1]  # np.median is slower
    excess, mass = _weighted_excess(squares, variances, (middle[0] + middle[-1]) / 2)
    standard_error = (2 / mass) ** 0.5 if mass else np.inf
    return max(0.0, excess - standard_error) if excess < _CLEAR * standard_error else excess


@kernel
def _weighted_excess(
    squares: np.ndarray, variances: np.ndarray, excess: float
) -> tuple[float, float]:
    """Improve a guess of the squares' excess over their variances; give its weight too."""
    mass = 0.0
    for _ in range(_ITERATIONS):
        total = mass = 0.0
        for i in range(squares.size):
            weight = 1 / ((variances[i] + excess) * (variances[i] + excess))
            total += weight * (squares[i] - variances[i])
            mass += weight
        excess = total / mass if total > 0 else 0.0
    return excess, mass


@kernel
def _follow_drift(
    drift: np.ndarray, room: np.ndarray, values: np.ndarray, weights: np.ndarray, decays: np.ndarray
) -> None:
    """Predict each value by the others' exponentially weighted mean, with a prior at zero.

    The prediction of the best decay is written to ``drift``; a decay of 1 predicts zero.
    """
    totals, masses, prior, least = room[0], room[1], 0.0, np.inf
    for i in range(values.size):
        prior += weights[i] / values.size
    for decay in decays:
        total = mass = 0.0
        for i in range(values.size):
            totals[i], masses[i] = total, mass + prior
            total, mass = decay * (total + weights[i] * values[i]), decay * (mass + weights[i])
        total = mass = cost = 0.0
        for i in range(values.size - 1, -1, -1):
            totals[i] = (totals[i] + total) / (masses[i] + mass) if decay < 1 else 0.0
            cost += weights[i] * (values[i] - totals[i]) * (values[i] - totals[i])
            total, mass = decay * (total + weights[i] * values[i]), decay * (mass + weights[i])
        if cost < least - _PENALTY:
            least = cost
            for i in range(values.size):
                drift[i] = totals[i]


def _octave_bands(x: np.ndarray) -> np.ndarray:
    """Give octave bands, fastest first, that sum to ``x``: the à trous B3-spline transform."""
    bands = np.empty((max(1, int(np.log2(x.shape[-1])) - 1), *x.shape))
    for band in range(len(bands) - 1):
        smooth = _binomial_filter(_binomial_filter(x, 2**band), 2**band)
        bands[band], x = x - smooth, smooth
    bands[-1] = x
    return bands


def _shrink(bands: np.ndarray, noise: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Sum the bands, (n_bands, n_times), each under the Wiener gain of its smoothed power."""
    powers = bands**2
    for octave in range(len(bands) + 3):  # a band is smoothed from 2 octaves above to 3 below
        near = slice(max(octave - 3, 0), octave + 3)
        powers[near] = _binomial_filter(powers[near], 2**octave)
    gains = np.maximum(1 - noise[:, None] * spread / (powers + 1e-300), 0.0)
    return np.asarray(np.sum(bands * gains, axis=0))


def _binomial_filter(x: np.ndarray, step: int) -> np.ndarray:
    """Filter the last axis by 1/4, 1/2, 1/4 at this spacing, mirroring the ends."""
    rows = np.ascontiguousarray(x).reshape(-1, x.shape[-1])
    out = np.empty(rows.shape)
    _filter_rows(rows, min(step, x.shape[-1] - 1), out)
    return out.reshape(x.shape)


@kernel
def _filter_rows(rows: np.ndarray, step: int, out: np.ndarray) -> None:
    last = rows.shape[1] - 1
    for row in range(len(rows)):
        x = rows[row]
        for t in range(last + 1):
            before, after = np.uint64(abs(t - step)), np.uint64(last - abs(last - t - step))
            out[row, t] = 0.25 * (x[before] + x[after]) + 0.5 * x[t]
