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


def energies(
    x: np.ndarray, out: np.ndarray, probe: np.ndarray, moved: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Give the data's energy, and that of the signal less that of the output's error.

    ``moved`` is what ``probe`` adds to the output.
    """
    x, out, probe, moved = (Stretch.of(one, weights).x for one in (x, out, probe, moved))
    noise_passed = np.sum(weights * probe * moved) / _PROBE_SIZE**2
    total, left = (np.sum(weights * one**2) for one in (x, x - out))
    return np.array([total, total - left - 2 * noise_passed])


def share_recovered(parts: list[np.ndarray]) -> float:
    """Give the second of the ``energies`` of some spans over the first.

    Zero is an empty output. Measuring from the unchanged data instead would need all of the
    noise, and drift and mains are not in the smooth background.
    """
    total, recovered = np.sum(parts, axis=0)
    return float(recovered / total) if total > 0 else 0.0
