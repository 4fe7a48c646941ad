"""Whether a few averages share a waveform.

The cosine coefficients of steady noise are nearly independent, so drawing them anew gives other
noise of the same spectrum. That makes a null distribution from as few as two records.
"""

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from . import statistics

RESAMPLES = 999  # so the least p-value is 0.001
_MOST_COSINES, _MOST_REPLICATES = 256, 32  # these bound the work
_DYNAMIC_RANGES = np.array([0.3, 0.03, 0.003])  # about 5, 15 and 25 dB under the strongest power
TINY = 1e-200
SKIPPED_COSINES = 2  # a level and a slope


def replicates_p_value(replicates: np.ndarray, rng: np.random.Generator) -> float:
    """Test whether replicates, (n_replicates, n_times), agree more than noise would."""
    cosines = cosines_of(replicates)
    if len(cosines) > _MOST_REPLICATES:
        cosines = np.array([x.mean(axis=0) for x in np.array_split(cosines, _MOST_REPLICATES)])
    size = amplitude_spectrum(np.sqrt(np.mean(cosines**2, axis=0)))
    levels = np.sqrt(np.mean((cosines / size) ** 2, axis=1))
    if np.count_nonzero(levels) < 2:
        return 1.0
    live = levels > 0
    white = (cosines / size)[live] / levels[live, None]
    weights = 1 / levels[live]
    # Noise points in any direction among the records, so the mean's share of it follows a beta law.
    power = np.sum(white**2, axis=0)
    shared = power * rng.beta(0.5, (len(white) - 1) / 2, (RESAMPLES + 1, power.size))
    shared[0] = (weights @ white) ** 2 / (weights @ weights)
    bands = _band_weights(size)
    explained = shared @ bands.T + TINY
    residual = np.maximum(power - shared, 0) @ bands.T + TINY
    return _p_value(np.log(explained) - np.log(residual))


def cosines_of(records: np.ndarray) -> np.ndarray:
    """Transform records less their straight lines, which drift would make alike."""
    ramp = np.linspace(-1, 1, records.shape[1])
    records = records - records[:, :1]
    records = records - np.outer(records @ ramp, ramp / (ramp @ ramp))
    return np.asarray(fft.dct(records, norm="ortho")[:, SKIPPED_COSINES:_MOST_COSINES])


def amplitude_spectrum(cosines: np.ndarray) -> np.ndarray:
    """Give the smoothed magnitude at each frequency."""
    power = running_mean(cosines**2, np.arange(cosines.shape[-1]) // 3 + 4)
    return np.asarray(np.sqrt(power + 1e-12 * power.max(axis=-1, keepdims=True) + TINY))


def _band_weights(size: np.ndarray) -> np.ndarray:
    """Give (n_ranges, n_cosines): near 1 within each dynamic range, and near 0 under it."""
    power = (size / size.max()) ** 2
    return np.asarray(power / (power + _DYNAMIC_RANGES[:, None]))


def _p_value(scores: np.ndarray) -> float:
    return float(statistics.corrected_p_values(statistics.standardise(scores[:, None], False))[0])
