"""Smoothing and resampling short records without a time shift."""

import numpy as np
from scipy import fft

_ORDER = 4  # of the Butterworth filter whose forward and backward passes are matched
_ANTI_ALIAS = 0.4  # the cutoff over the new rate; a margin below Nyquist's 0.5


def band_limited(
    records: np.ndarray, sfreq: float, low: float = 0.0, high: float = np.inf
) -> np.ndarray:
    """Band-pass by the DCT, which mirrors the records at their ends, so that no step rings."""
    size = records.shape[-1]
    freqs = np.arange(size) * sfreq / (2 * size)
    gains = 1 / (1 + (freqs / high) ** (2 * _ORDER))
    if low:
        gains *= freqs**_ORDER / (freqs**_ORDER + low**_ORDER)
    return np.asarray(fft.idct(fft.dct(records) * gains))


def resampled(records: np.ndarray, sfreq: float, times: np.ndarray) -> np.ndarray:
    """Give records that start at zero at other, evenly spaced times."""
    from scipy.interpolate import CubicSpline  # slow to import

    if (rate := 1 / (times[1] - times[0])) < 0.999 * sfreq:
        records = band_limited(records, sfreq, high=_ANTI_ALIAS * rate)
    return np.asarray(CubicSpline(np.arange(records.shape[-1]) / sfreq, records, axis=-1)(times))


def running_mean(power: np.ndarray, reach: int | np.ndarray) -> np.ndarray:
    """Average each value with ``reach`` neighbours on either side, as far as there are any."""
    places = np.arange(size := power.shape[-1])
    first, stop = np.maximum(places - reach, 0), np.minimum(places + reach + 1, size)
    # Summed from the top, since the low frequencies' power would round away the rest.
    sums = np.zeros((*power.shape[:-1], size + 1))
    sums[..., :-1] = np.cumsum(power[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(np.maximum(sums[..., first] - sums[..., stop], 0) / (stop - first))
