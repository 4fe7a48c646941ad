"""What tells blinks and saccades from other large waves: their course in time."""

import numpy as np

from .grid import Grid, smoothing

REACH = 0.4  # seconds on either side of a peak, within which its shape is judged
_WIDTHS = 0.07, 0.5  # seconds at half height; a QRS complex is narrower, a slow wave wider
_SHORTEST_RISE = 0.04  # seconds at the steepest slope; a pop takes 0.025 in this band
_LARGEST_LOBE = 0.7  # of the height; a high-pass gives a blink up to 0.5, and a rhythm has 1
_LARGEST_UNDERSHOOT = 1.3  # of the height, after the peak, from an amplifier's causal high-pass
STEP = 0.125  # seconds that are compared before and after a saccade; gaze rests for longer
_JUMP = 0.05  # seconds on either side, within which a saccade is over
_SUDDEN = 0.6  # of the whole change, which falls within that time


def is_blink(wave: np.ndarray, grid: Grid) -> bool:
    """Tell whether a wave, with its peak in the middle, is one smooth pulse that comes back."""
    middle = wave.size // 2
    wave = wave - np.median(wave[: max(1, wave.size // 6)])
    height = wave[middle - 1 : middle + 2].max()
    low = np.flatnonzero(wave < height / 2)
    if height <= 0 or not (np.any(low < middle) and np.any(low > middle)):
        return False
    start, stop = low[low < middle][-1], low[low > middle][0]
    lobe = max(np.abs(wave[: start + 1]).max(), wave[stop:].max())
    return bool(
        _WIDTHS[0] <= (stop - start - 1) / grid.rate <= _WIDTHS[1]
        and height > _SHORTEST_RISE * grid.rate * np.diff(wave).max()
        and lobe < _LARGEST_LOBE * height
        and -wave[stop:].min() < _LARGEST_UNDERSHOOT * height
    )


def is_saccade(wave: np.ndarray, grid: Grid) -> bool:
    """Tell whether a wave steps up in its middle, from one level to another that lasts."""
    middle, jump, rest = wave.size // 2, grid.count(_JUMP), 2 * grid.count(STEP)
    before, after = wave[middle - rest : middle - jump], wave[middle + jump : middle + rest]
    change = np.ptp(wave[middle - rest : middle + rest])
    return bool(
        after[0] - before[-1] > _SUDDEN * change and after.min() - before.max() > change / 2
    )


def steps(x: np.ndarray, grid: Grid) -> np.ndarray:
    """Give the mean just after each slow sample, less the mean just before it."""
    half = STEP / 2
    width = half / np.sqrt(3)  # of the Gaussian window that is as wide as a step's boxcar
    smooth = grid.filtered(x, smoothing(width))
    before, after = grid.around(np.arange(grid.size), grid.count(half) * np.array([-1, 1])).T
    return np.asarray(smooth[..., after] - smooth[..., before])
