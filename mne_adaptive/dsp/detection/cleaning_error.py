"""The error that cleaning leaves in an average, estimated without a ground truth.

All functions take one channel's sweeps, (n_sweeps, n_times).
"""

import numpy as np
from scipy import fft, special

_LEVEL = 1e-4  # the chance of a false bias, which would cost a good cleaner its whole gain
_EVIDENCE_ALONG = (
    2.0  # standard errors along a known wave, where chance costs only one sample's noise
)
_MOST_SWEEPS = 256  # from which the noise's degrees of freedom are estimated
_STANDS_OUT = 9.0  # times its noise's power, which one cosine in 370 reaches by chance
_FLOOR = 0.1  # of the median power of the average's noise; a response that stands out rules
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
    """Give a wave to probe a cleaner with: what stands out in the average, on a white floor.

    The floor's cosines have these ``signs``.
    """
    cosines = fft.dct(sweeps, norm="ortho")
    cosines[:, 0] = 0.0
    mean, noise = cosines.mean(axis=0), cosines.var(axis=0) / len(sweeps)
    floor = signs * np.sqrt(_FLOOR * np.median(noise))
    probe = np.where(locked & (mean**2 > _STANDS_OUT * noise), mean, floor)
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
        error += max(_squared_bias(after - before), _lost_response(after - before, after))
    return float(-10 * np.log10(np.clip(error / plain, _LIMIT, 1 / _LIMIT)))


def _squared_bias(changes: np.ndarray) -> float:
    """Estimate the energy that all sweeps' changes share, or give 0 if it could be chance.

    The estimate is the mean product of two different sweeps' changes. It is negative if the
    cleaned sweeps share noise, which then stays in their average as a bias would.
    """
    count, mean = len(changes), changes.mean(axis=0)
    variance = changes.var(axis=0, ddof=1).sum()
    some = changes[:: 1 + count // _MOST_SWEEPS] - mean
    products = some @ some.T
    squares = (np.sum(products**2) - np.sum(np.diag(products) ** 2)) / (products.size - len(some))
    if not min(variance, squares) > 0:
        return float(mean @ mean)
    freedom = max(variance**2 / squares, 1.0)  # Satterthwaite's
    chance = special.chdtrc(freedom, freedom * count * (mean @ mean) / variance)
    return 0.0 if _LEVEL < chance < 1 - _LEVEL else float(abs(mean @ mean - variance / count))


def _lost_response(changes: np.ndarray, after: np.ndarray) -> float:
    """Estimate the energy of the shared change that scales or shifts the cleaned average.

    In those two directions a far smaller bias shows than in all at once.
    """
    count, mean = len(after), after.mean(axis=0)
    if mean @ mean <= 2 * after.var(axis=0, ddof=1).sum() / count:  # it is mostly noise
        return 0.0
    others, energy = (count * mean - after) / (count - 1), 0.0  # free of each sweep's own noise
    for waves in (others, np.gradient(others, axis=1)):
        sizes = np.sum(changes * waves, axis=1) / np.linalg.norm(waves.mean(axis=0))
        energy += max(sizes.mean() ** 2 - _EVIDENCE_ALONG**2 * sizes.var(ddof=1) / count, 0.0)
    return float(energy)
