"""The error of a filter's output without the truth, by Stein's lemma (Ramani et al. 2008).

What a filter leaves of the data understates its error by twice the noise that it lets through.
That is measured by adding a little more noise, the probe, and watching the output move.
"""

import numpy as np
from scipy import fft, ndimage, special

from ..common.sinusoids import Stretch

_PROBE_SIZE = 0.2  # of the noise: adds 4% to its power, yet outweighs a jump in a nonlinear filter
_REACH = 16  # bins, or a fiftieth of all, on either side: far more than a line covers


def noise_probe(stretch: Stretch) -> np.ndarray:
    """Give faint noise with the spectrum of the sweeps' background, the same in every call.

    Only its phases are random, so that it measures a fixed filter exactly.
    """
    n_sweeps, n_times = stretch.x.shape
    taper = np.hanning(n_times + 2)[1:-1] * (stretch.weights > 0)
    power = np.sum(np.abs(fft.rfft(stretch.x * taper)) ** 2, axis=0) / (np.sum(taper**2) or 1.0)
    median = ndimage.median_filter(power, 2 * max(_REACH, power.size // 50) + 1, mode="mirror")
    # A mean of periodograms is gamma-distributed, which turns its median into its mean.
    count = max(np.count_nonzero(taper.any(axis=1)), 1)
    background = median * count / special.gammaincinv(count, 0.5)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((n_sweeps, power.size)))
    return np.asarray(_PROBE_SIZE * fft.irfft(np.sqrt(n_times * background) * phases, n_times))


def errors(
    residual: np.ndarray, probe: np.ndarray, moved: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Give the energy of the noise, and that of the output's error.

    ``residual`` is the data less the output, and ``moved`` what ``probe`` adds to the output.
    """
    residual, probe, moved = (Stretch.of(x, weights).x for x in (residual, probe, moved))
    noise, passed = (np.sum(weights * probe * x) / _PROBE_SIZE**2 for x in (probe, moved))
    return np.array([noise, np.sum(weights * residual**2) + 2 * passed - noise])


def share_removed(parts: list[np.ndarray]) -> float:
    """Give the share of the noise by which the error falls, from the ``errors`` of some spans."""
    noise, error = np.sum(parts, axis=0)
    return float(1 - error / noise) if noise > 0 else 0.0
