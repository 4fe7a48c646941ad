"""The pitch of clean speech."""

import numpy as np
from scipy import fft, ndimage

from ..common.peaks import parabola_peak

_PERIODS = 3  # of the lowest pitch, in a frame
_FEWEST_FRAMES = 4  # of a voiced stretch
_VOICED, _AUDIBLE = 0.6, 0.003  # the least periodicity, and the least share of the top power


def contour(audio: np.ndarray, times: np.ndarray, periods: tuple[float, float]) -> np.ndarray:
    """Give the period at each time, all in samples, by autocorrelation; NaN where unvoiced."""
    half, (shortest, longest) = round(_PERIODS * periods[1] / 2), map(round, periods)
    padded, taper = np.pad(audio - audio.mean(), half), np.hanning(2 * half + 1)
    frames = padded[np.round(times).astype(int)[:, None] + np.arange(taper.size)] * taper
    of_frames, of_taper = (fft.irfft(np.abs(fft.rfft(x, 4 * half)) ** 2) for x in (frames, taper))
    normalised = of_frames[:, : longest + 2] / (of_frames[:, :1] + 1e-300)
    periodicity = normalised * of_taper[0] / of_taper[: longest + 2]  # undoes the taper's decay
    lags = shortest + np.argmax(periodicity[:, shortest:-1], axis=1)
    left, middle, right = (periodicity[np.arange(lags.size), lags + step] for step in (-1, 0, 1))
    is_peak = (middle >= left) & (middle >= right)
    power = of_frames[:, 0]
    voiced = is_peak & (middle > _VOICED) & (power > _AUDIBLE * power.max())
    voiced = ndimage.binary_opening(voiced, np.ones(_FEWEST_FRAMES))
    return np.where(voiced, lags + parabola_peak(left, middle, right), np.nan)
