"""Fixed filters with an odd number of taps, and lag 0 in the middle."""

import numpy as np
from scipy import fft, ndimage

_DIRECT_TAPS = 96  # up to here a transform does not pay
_SINC_REACH = 16  # samples to either side, for a delay that is not whole


def convolve(x: np.ndarray, taps: np.ndarray, extend: bool = False) -> np.ndarray:
    """Filter the last axis. Past its ends it is zero, or goes on smoothly if ``extend``."""
    if (reach := taps.size // 2) == 0:
        return np.asarray(taps[0] * x)
    if extend:
        longer = np.pad(
            x, [(0, 0)] * (x.ndim - 1) + [(reach, reach)], "reflect", reflect_type="odd"
        )
        return convolve(longer, taps)[..., reach:-reach]
    if taps.size <= _DIRECT_TAPS or not np.isfinite(x).all():  # a transform would spread a gap
        return np.asarray(ndimage.convolve1d(x, taps, mode="constant"))
    size = fft.next_fast_len(x.shape[-1] + taps.size, real=True)
    full = fft.irfft(fft.rfft(x, size) * fft.rfft(taps, size), size)
    return np.asarray(full[..., reach : reach + x.shape[-1]])


def delay_filters(delays: np.ndarray) -> np.ndarray:
    """Make a filter for each delay in samples, whole or not."""
    whole = np.allclose(delays, np.round(delays), rtol=0, atol=1e-6)
    reach = int(np.ceil(np.abs(delays).max() - 1e-6)) + (0 if whole else _SINC_REACH)
    distances = np.arange(-reach, reach + 1) - delays[:, None]
    window = np.i0(8 * np.sqrt(np.maximum(1 - (distances / _SINC_REACH) ** 2, 0))) / np.i0(8)
    return np.asarray(np.sinc(distances) * window * (np.abs(distances) < _SINC_REACH))


def centred(taps: np.ndarray, first_lag: int, reach: int | None = None) -> np.ndarray:
    """Pad taps that run by rising lag, along the last axis, so that lag 0 is in the middle."""
    last_lag = first_lag + taps.shape[-1] - 1
    reach = max(-first_lag, last_lag) if reach is None else reach
    return np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(reach + first_lag, reach - last_lag)])


def stacked(filters: list[np.ndarray]) -> np.ndarray:
    """Pad filters of different lengths to one array."""
    reach = max(taps.shape[-1] for taps in filters) // 2
    return np.array([centred(taps, -(taps.shape[-1] // 2), reach) for taps in filters])


def response(taps: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Give the gain of each filter at these frequencies, in radians a sample."""
    lags = np.arange(taps.shape[-1]) - taps.shape[-1] // 2
    return np.asarray(taps @ np.exp(-1j * np.outer(lags, omega)))
