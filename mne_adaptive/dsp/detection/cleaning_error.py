"""The error that cleaning leaves in an average, estimated without a ground truth.

All functions take one channel's sweeps, (n_sweeps, n_times).
"""

import numpy as np
from scipy import fft, ndimage

_EVIDENCE = 4.0  # standard errors; the mains' part of an average has few degrees of freedom
_MOST_SWEEPS = 256  # from which that standard error is taken
_STANDS_OUT = 9.0  # times its noise's power, which one cosine in 370 reaches by chance
_LINE_WIDTH = 9  # cosines; a running median over so many passes over a line
_GLITCH = 50.0  # times the median sweep's power; blinks and beats that stay are not so far out
_LIMIT = 1e-12  # of a ratio of powers, which keeps its decibels finite


def comparable(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Mark the sweeps without NaN, and without a glitch that would outweigh all the others."""
    with np.errstate(invalid="ignore"):
        old, new = before.var(axis=1), after.var(axis=1)
    known = np.isfinite(old) & np.isfinite(new)
    if not known.any():
        return np.asarray(known)
    return np.asarray(known & (np.minimum(old, new) <= _GLITCH * np.median(old[known])))


def likely_response(sweeps: np.ndarray, locked: bool, signs: np.ndarray) -> np.ndarray:
    """Give a wave to probe a cleaner with: what stands out in the average, on a broad floor.

    The floor has the spectrum of the average's noise without its lines, and these ``signs``.
    """
    cosines = fft.dct(sweeps, norm="ortho")
    cosines[:, 0] = 0.0
    mean, noise = cosines.mean(axis=0), cosines.var(axis=0) / len(sweeps)
    floor = np.sqrt(ndimage.median_filter(noise, _LINE_WIDTH, mode="nearest"))
    probe = np.where(
        locked & (mean**2 > _STANDS_OUT * noise),
        mean,
        signs * np.minimum(floor, np.sqrt(noise)) / 3,
    )
    return np.asarray(fft.idct(probe, norm="ortho"))


def decibels_gained(before: np.ndarray, after: np.ndarray, gain: float, locked: bool) -> float:
    """Give the plain average's squared error over the cleaned one's, in dB.

    The cleaned sweeps' noise is divided by the squared ``gain`` of a probe, so that shrinking all
    gains nothing. If the sweeps are ``locked`` to stimuli, a change of their average counts too.
    """
    before, after = (x - x.mean(axis=1, keepdims=True) for x in (before, after))
    plain, noise = (x.var(axis=0, ddof=1).sum() / len(x) for x in (before, after))
    if not plain > 0:
        return 0.0
    error = noise / min(gain, 1.0) ** 2 if gain > 0 else np.inf
    if locked:
        error += _squared_bias(after - before)
    return float(-10 * np.log10(np.clip(error / plain, _LIMIT, 1 / _LIMIT)))


def _squared_bias(changes: np.ndarray) -> float:
    """Estimate the energy that all sweeps' changes share, or give 0 if it could be chance.

    The estimate is the mean product of two different sweeps' changes. It is negative if the
    cleaned sweeps share noise, which then stays in their average as a bias would.
    """
    count, mean = len(changes), changes.mean(axis=0)
    shared = mean @ mean - changes.var(axis=0, ddof=1).sum() / count
    some = changes[:: 1 + count // _MOST_SWEEPS] - mean
    products = some @ some.T
    squares = (np.sum(products**2) - np.sum(np.diag(products) ** 2)) / (products.size - len(some))
    error = np.sqrt(2 * max(squares, 0.0) / (count * (count - 1)))
    return float(abs(shared)) if abs(shared) > _EVIDENCE * error else 0.0
