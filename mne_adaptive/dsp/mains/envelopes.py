"""The slow complex amplitudes of harmonics: how fast each changes, and smoothing it so."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.jit import kernel

_MEMORIES = np.append(2.0 ** np.arange(0, 10.5, 0.75), np.inf)  # in frames
_RATES = np.vstack([np.outer(_MEMORIES**-4.0, [0, 1]), np.outer(_MEMORIES**-2.0, [1, 0])])
_FEWEST_TO_SCREEN = 256  # frames; in fewer, screening saves nothing
_SCREENING_ODDS = 3.0  # as a log: a third of what a line needs, so that none is lost
_LANES = 32  # Kalman filters, one for each rate, that run side by side as vectors
# Where their terms lie in one array. Only fixed places let the compiler use vectors.
_LEVEL_NOISE, _SLOPE_NOISE, _P00, _P01, _P11, _SQUARES, _PRODUCT, _LOGS = range(
    0, 8 * _LANES, _LANES
)
_LEVEL_RE, _LEVEL_IM, _SLOPE_RE, _SLOPE_IM = range(8 * _LANES, 12 * _LANES, _LANES)


class SmoothingRate(NamedTuple):
    """The variances of an envelope's random steps in level and slope, over the noise's."""

    level: float
    slope: float

    @classmethod
    def of(cls, memory: float) -> "SmoothingRate":
        """Give the integrated random walk that follows changes over ``memory`` frames."""
        return cls(0.0, max(memory, 0.5) ** -4.0)


def choose_rate(
    series: np.ndarray, weights: np.ndarray, shortest: float = 0.0
) -> tuple[SmoothingRate, float]:
    """Give the likeliest rate, and its log-likelihood ratio against no signal.

    ``series`` and ``weights`` are (n_frames,); the memory is at least ``shortest`` frames. Only
    every other frame is used, so that their noise is independent.
    """
    rates = _RATES[np.tile(shortest <= _MEMORIES, 2)]
    doubled = rates * [2, 8]  # for steps of two frames
    costs = _negative_log_likelihoods(series[::2].astype(complex), weights[::2].copy(), doubled)
    costs[:-1] += rates.any(axis=1)  # steady, unless the data say otherwise
    best = int(costs[:-1].argmin())
    return SmoothingRate(*rates[best]), float(costs[-1] - costs[best])


def may_hold_line(series: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Mark those of (n_series, n_frames) that are worth the cost of ``choose_rate``.

    In the others, no band about zero stands above the rest of the spectrum.
    """
    if np.count_nonzero(weights) < _FEWEST_TO_SCREEN:
        return np.ones(len(series), bool)
    weighted = series[:, ::2] * weights[::2]
    size = fft.next_fast_len(weighted.shape[1])
    power = np.abs(fft.fft(weighted, size)) ** 2
    reach = np.unique(np.geomspace(1, 0.45 * size, 24).astype(int)) - 1
    inside = np.cumsum(power, axis=1)[:, reach] + np.cumsum(power[:, ::-1], axis=1)[:, reach]
    inside -= power[:, -1 - reach]
    shares = np.clip(inside / (power.sum(axis=1)[:, None] + 1e-300), 1e-12, 1 - 1e-12)
    even = (2 * reach + 1) / size  # the share that white noise has
    odds = size * (even * np.log(even / shares) + (1 - even) * np.log((1 - even) / (1 - shares)))
    return np.asarray(np.any((shares > even) & (odds > _SCREENING_ODDS), axis=1))


def _negative_log_likelihoods(
    series: np.ndarray, weights: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Give minus the log likelihood at each of (n_rates, 2) rates, then for no signal.

    It comes from the innovations of a Kalman filter of level and slope (a local linear trend).
    The noise has variance 1 / weight, times a fitted scale.
    """
    energy, steps = np.vdot(series, weights * series).real, series[1:] - series[:-1]
    roughness = np.vdot(steps, np.minimum(weights[1:], weights[:-1]) * steps).real
    prior = 1 + 4 * energy / (roughness + 1e-16 * energy + 1e-300)
    state, lanes = np.zeros(_SLOPE_IM + _LANES), np.arange(len(rates))
    state[_LEVEL_NOISE + lanes], state[_SLOPE_NOISE + lanes] = rates.T
    state[_P00 + lanes], state[_P11 + lanes] = prior, np.minimum(prior, 30 * rates[:, 1] ** 0.5)
    state[_PRODUCT + lanes] = 1.0
    _run_filters(series, weights, state)
    squares = np.append(state[_SQUARES + lanes] + 1e-20 * energy, energy)
    costs = np.count_nonzero(weights) * np.log(squares + 1e-300)
    costs[:-1] += state[_LOGS + lanes] + np.log(state[_PRODUCT + lanes])
    return np.asarray(costs)


@kernel
def _run_filters(series: np.ndarray, weights: np.ndarray, state: np.ndarray) -> None:
    """Sum the filters' squared innovations, and multiply up the innovations' variances."""
    for t in range(series.size):
        weight, real, imag = weights[t], series[t].real, series[t].imag
        for i in range(_LANES):
            p00, p01 = state[_P00 + i], state[_P01 + i]
            variance = 1 + weight * p00
            shrink = 1 / variance
            gain = weight * shrink
            error_re, error_im = real - state[_LEVEL_RE + i], imag - state[_LEVEL_IM + i]
            state[_SQUARES + i] += gain * (error_re * error_re + error_im * error_im)
            state[_PRODUCT + i] *= variance
            state[_SLOPE_RE + i] += gain * p01 * error_re
            state[_SLOPE_IM + i] += gain * p01 * error_im
            state[_LEVEL_RE + i] += gain * p00 * error_re + state[_SLOPE_RE + i]
            state[_LEVEL_IM + i] += gain * p00 * error_im + state[_SLOPE_IM + i]
            q00, q01, q11 = p00 * shrink, p01 * shrink, state[_P11 + i] - gain * p01 * p01
            state[_P00 + i] = q00 + 2 * q01 + q11 + state[_LEVEL_NOISE + i]
            state[_P01 + i] = q01 + q11
            state[_P11 + i] = q11 + state[_SLOPE_NOISE + i]
        if t % 8 == 7:
            for i in range(_LANES):
                if state[_PRODUCT + i] > 1e100:  # logarithms would cost the most if not put off
                    state[_LOGS + i] += math.log(state[_PRODUCT + i])
                    state[_PRODUCT + i] = 1.0


def smooth(series: np.ndarray, weights: np.ndarray, rate: SmoothingRate) -> np.ndarray:
    """Whittaker's smoother: least squares with a penalty on first or second differences.

    Takes (..., n_frames), with weights (n_frames,), and gives one more frame at either end.
    """
    from scipy.linalg import solveh_banded

    size, mean = weights.size + 2, (series @ weights / (weights.sum() + 1e-300))[..., None]
    if not any(rate) or np.count_nonzero(weights) < 3:
        return np.repeat(mean, size, axis=-1)
    stencil = np.array([1.0, -2.0, 1.0] if rate.slope else [1.0, -1.0]) / np.sqrt(sum(rate))
    bands, n_rows = np.zeros((stencil.size, size)), size - stencil.size + 1
    for lag in range(stencil.size):
        for tap in range(stencil.size - lag):
            bands[lag, tap : tap + n_rows] += stencil[tap] * stencil[tap + lag]
    bands[0, 1:-1] += weights
    # A complex right side would make LAPACK factor the matrix in complex numbers too.
    weighted, sides = weights * (series - mean), np.zeros((2, *series.shape[:-1], size))
    sides[..., 1:-1] = weighted.real, weighted.imag
    solved = solveh_banded(bands, sides.reshape(-1, size).T, lower=True, check_finite=False)
    real, imag = solved.T.reshape(sides.shape)
    return np.asarray(mean + (real + 1j * imag if np.iscomplexobj(series) else real))
