"""Fixed filters with an odd number of taps, and lag 0 in the middle."""

import numpy as np
from scipy import fft

from .jit import kernel
from .simd import LANES, fma, load, splat, spread, store

_DIRECT_TAPS = 256  # up to here a transform does not pay
_SINC_REACH = 16  # samples to either side, for a delay that is not whole
_KAISER_BETA = 8  # for a ripple of about -80 dB, by Kaiser's formula


def convolve(x: np.ndarray, taps: np.ndarray, extend: bool = False) -> np.ndarray:
    """Filter each row. Past its ends it is zero, or goes on smoothly if ``extend``."""
    if (reach := taps.size // 2) == 0:
        return np.asarray(taps[0] * x)
    if taps.size > _DIRECT_TAPS and not extend and np.isfinite(x).all():  # it would spread a gap
        size = fft.next_fast_len(x.shape[-1] + taps.size, real=True)
        full = fft.irfft(fft.rfft(x, size) * fft.rfft(taps, size), size)
        return np.asarray(full[..., reach : reach + x.shape[-1]])
    return _convolve(x, np.ascontiguousarray(taps), extend)


@kernel
def _convolve(x: np.ndarray, taps: np.ndarray, extend: bool) -> np.ndarray:
    """Convolve directly, four vectors of output at a time, skipping the taps that are zero."""
    n_rows, n_times = x.shape
    reach, block = taps.size // 2, 4 * LANES
    line = np.zeros(n_times + 2 * reach + block)
    sums, out = np.empty(n_times + block), np.empty(x.shape)
    inside, used = line[reach:], np.flatnonzero(taps)
    for row in range(n_rows):
        for t in range(n_times):
            inside[t] = x[row, t]
        for step in range(1, reach + 1 if extend else 0):  # mirrored through the end's sample
            line[reach - step] = 2 * x[row, 0] - x[row, min(step, n_times - 1)]
            inside[n_times - 1 + step] = 2 * x[row, -1] - x[row, max(n_times - 1 - step, 0)]
        for t in range(0, n_times, block):
            s0 = s1 = s2 = s3 = splat(0.0)
            for m in used:
                tap, at = spread(taps, m), t + 2 * reach - m
                s0, s1 = fma(tap, load(line, at), s0), fma(tap, load(line, at + LANES), s1)
                s2 = fma(tap, load(line, at + 2 * LANES), s2)
                s3 = fma(tap, load(line, at + 3 * LANES), s3)
            for i, part in enumerate((s0, s1, s2, s3)):
                store(sums, t + i * LANES, part)
        for t in range(n_times):
            out[row, t] = sums[t]
    return out


def delay_filters(delays: np.ndarray) -> np.ndarray:
    """Make a Kaiser-windowed sinc for each delay in samples, whole or not: (n_delays, n_taps)."""
    whole = np.allclose(delays, np.round(delays), rtol=0, atol=1e-6)
    reach = int(np.ceil(np.abs(delays).max() - 1e-6)) + (0 if whole else _SINC_REACH)
    distances = np.arange(-reach, reach + 1) - delays[:, None]
    semicircle = np.sqrt(np.maximum(1 - (distances / _SINC_REACH) ** 2, 0))
    window = np.i0(_KAISER_BETA * semicircle) / np.i0(_KAISER_BETA)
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
