"""Finding peaks, and placing them between samples."""

import numpy as np


def local_peaks(values: np.ndarray, distance: float, height: float = 0.0) -> np.ndarray:
    """Give the peaks that have no higher one within this many samples."""
    from scipy import signal  # slow to import

    return np.asarray(signal.find_peaks(values, height, distance=max(distance, 1))[0])


def parabola_peak(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Give how far the peak of three values lies from the middle one, within half a step."""
    curvature = 2 * middle - left - right
    shift = np.divide(
        right - left, 2 * curvature, out=np.zeros(np.shape(curvature)), where=curvature > 0
    )
    return np.asarray(np.clip(shift, -0.5, 0.5))
