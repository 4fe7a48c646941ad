"""Noise that points one way, as blinks and heartbeats do.

Weights favour the sweeps between such artifacts. Those all hold the same phase of them, such as
the recovery from a blink, so their mean is a slow wave although the noise's own mean is flat. The
quiet sweeps cannot tell this bias from a response. Only the plain mean can, and it is too noisy to
show a small one. So the bias is not tested for: it is expected wherever the noise is one-sided.

On blinks of all rates and on heartbeats, the bias in cosine k was at most about
``moved / k`` times one sweep's noise there, where ``moved`` is the share of the weight that
weighting takes from some sweeps and gives to others.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

N_MEASURES = 4  # of skewness, in `skewnesses`
TEST_THRESHOLD = 2.5  # a low z, since a needless precaution costs a test only a little power
DOUBTFUL = 2.0  # times the weighted variance: past this, most of the error is due to the bias
_HARMLESS_BIAS = 1 / 3  # standard errors, which adds a ninth to that cosine's mean square
_FALSE_ALARMS = 0.005  # the share of averages in which symmetric noise passes for one-sided
_CLEAR_DIFFERENCE = 4.0  # times its variance, past which a difference of two means is bias


class Bias(NamedTuple):
    """By cosine: what the plain mean adds to the weighted one, and the variances that rate it."""

    difference: np.ndarray
    noise: np.ndarray  # the difference's variance
    expected: np.ndarray  # the squared bias

    @property
    def best_shares(self) -> np.ndarray:
        """The share of the difference that leaves the least squared error."""
        total = self.expected + self.noise
        return np.divide(self.expected, total, out=np.zeros(total.size), where=total > 0)

    def correction(self, shares: np.ndarray) -> np.ndarray:
        """Give the waveform that moves the weighted mean this far towards the plain one."""
        return np.asarray(fft.idct(shares * self.difference, norm="ortho"))

    def error(self, shares: np.ndarray) -> float:
        """Give the power that the bias and its correction add to the average's error."""
        return float(np.mean((1 - shares) ** 2 * self.expected + shares**2 * self.noise))


def detrended(sweeps: np.ndarray) -> np.ndarray:
    """Take each sweep's least-squares line away. A flat sweep becomes exactly zero."""
    ramp = np.linspace(-1, 1, sweeps.shape[-1])
    sweeps = sweeps - sweeps[..., :1]
    sweeps = sweeps - (sweeps @ ramp / (ramp @ ramp))[..., None] * ramp
    return np.asarray(sweeps - sweeps.mean(axis=-1, keepdims=True))


def skewnesses(residuals: np.ndarray) -> np.ndarray:
    """Give (n_sweeps, 4) measures that change sign with the sweep, each between -1 and 1.

    They are the skewness of the samples (peaks on one side), of their Hilbert transform (a fast
    rise and a slow fall), and of their first two differences (the same, under slower noise).
    """
    level = detrended(residuals)
    quadrature = fft.irfft(-1j * fft.rfft(level), level.shape[1])
    found = np.zeros((len(level), N_MEASURES))
    for i, x in enumerate((level, quadrature, np.diff(level), np.diff(level, 2))):
        x = x - x.mean(axis=1, keepdims=True)
        squares = x * x
        cubes, sizes = np.einsum("et,et->e", squares, x), np.einsum("et,et->e", squares, abs(x))
        np.divide(cubes, sizes, out=found[:, i], where=sizes > 0)
    return found


def loudness(power: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    """Give a weight from 0 to 1 that is large for the sweeps which hold an artifact."""
    return np.asarray((power / np.maximum(power + 2 * usual, np.finfo(float).tiny)) ** 2)


def z_score(sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Give the largest z of the measures, from their sums over the sweeps and those of squares."""
    return np.asarray(np.max(np.abs(sums) / np.sqrt(np.maximum(squares, 1e-12)), axis=-1))


def evidence(residuals: np.ndarray) -> float:
    """Give a z-score for one-sided noise, from sweeps less their average."""
    power = residuals.var(axis=1)
    scores = skewnesses(residuals) * loudness(power, np.quantile(power, 0.25))[:, None]
    return float(z_score(scores.sum(axis=0), np.sum(scores**2, axis=0)))


def moved_share(weights: np.ndarray, plain: np.ndarray) -> float:
    """Give the share of the weight that weighting moves. Both sets of weights sum to 1."""
    return float(np.abs(weights - plain).sum() / 2)


def biased_cosines(moved: float, n_sweeps: float) -> int:
    """Count the slowest cosines in which the bias may be large enough to sway a test."""
    return int(np.ceil(moved * np.sqrt(n_sweeps) / _HARMLESS_BIAS))


def threshold(n_channels: int) -> float:
    """Give the z past which an average treats a channel's noise as one-sided."""
    return float(-special.ndtri(_FALSE_ALARMS / (2 * N_MEASURES * n_channels)))


def estimate_bias(
    average: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    plain: np.ndarray,
) -> Bias:
    """Rate the bias of a weighted average, which is given as cosines.

    The sweeps come in sets of equal weight, which may be single sweeps. ``sums`` and ``squares``,
    (n_sets, n_cosines), add up the cosines of their departures from the average. ``weights`` and
    ``plain`` are those of one sweep in each set.
    """
    difference, noise = (plain - weights) @ sums, (plain - weights) ** 2 @ squares
    variance, orders = weights**2 @ squares, np.maximum(np.arange(average.size), 1)
    moved = moved_share(counts * weights, counts * plain)
    likely = moved**2 * counts.sum() * variance / orders**2
    # The bias is part of the average, so it is hardly larger than what stands out there.
    visible = np.maximum(average**2 - variance, 0.0)
    seen = difference**2 - _CLEAR_DIFFERENCE * noise
    expected = np.maximum(np.minimum(likely, visible), seen)
    expected[0] = 0.0  # an offset is no wave
    return Bias(difference, noise, expected)
