"""Statistics of an average, computed for many sign flips of its sweeps at once.

Each takes one channel's centred, weighted sweeps (n_sweeps, n_times) and signs
(n_resamples, n_sweeps), and gives (n_resamples, n_tests), since a method may have variants.
"""

import numpy as np
from scipy import fft, linalg, special

from .averaging import sign_blind_weights

MIN_SWEEPS = 6  # fewer have too few sign patterns to reach p < 0.05
_FEWEST_FEATURES, _MOST_FEATURES = 4, 256  # cosines; the covariance costs their square
_NEARLY_ALL = 0.75  # of the most features; a count above it would all but repeat that test
_TINY = np.finfo(float).tiny


def centre(sweeps: np.ndarray, windows: list[slice]) -> np.ndarray:
    """Join the windows, each about its own mean; a sweep with a gap becomes zero."""
    parts = [sweeps[:, window] for window in windows]
    whole = np.all([np.isfinite(part).all(axis=1) for part in parts], axis=0)[:, None]
    parts = [np.where(whole, part, 0.0) for part in parts]
    parts = [part - part[:, :1] for part in parts]  # so that a flat sweep is exactly zero
    return np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])


def terms(sweeps: np.ndarray, is_control: np.ndarray, weighted: bool) -> np.ndarray:
    """Scale centred sweeps so that they sum to their average, less that of the controls."""
    alive = np.abs(sweeps).max(axis=1) > 0
    if is_control.any():
        sweeps = (sweeps - pooled_mean(sweeps, alive)) * alive[:, None]
    weights = sign_blind_weights(sweeps) if weighted else alive.astype(float)
    for group, sign in ((~is_control, 1), (is_control, -1)):
        weights[group] *= sign / (weights[group].sum() or 1.0)
    return sweeps * weights[:, None]


def pooled_mean(sweeps: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Estimate what all sweeps share, with little weight on the noisy ones."""
    if not usable.any():
        return np.zeros(sweeps.shape[1])
    sweeps = sweeps[usable]
    weights = sign_blind_weights(centre(sweeps - np.median(sweeps, axis=0), [slice(None)]))
    return np.average(sweeps, axis=0, weights=weights if weights.all() else None)


def feature_counts(n_sweeps: int, n_times: int) -> np.ndarray:
    """Give the numbers of cosines that the Hotelling tests use, doubling up to what fits."""
    most = max(1, min(n_times - 1, n_sweeps // 2, _MOST_FEATURES))
    counts = _FEWEST_FEATURES * 2 ** np.arange(7)
    return np.append(counts[counts < _NEARLY_ALL * most], most)


def hotelling(sweeps: np.ndarray, signs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Give T² on each count of cosines, then two forms of it with a simpler covariance.

    The uncentred covariance does not change with the signs, so it is factorised only once. The
    simpler forms serve when sweeps are too few for a covariance of the response's band: one
    takes it as diagonal, and the other as white, which is the energy of the average.
    """
    n_sweeps, cosines = len(sweeps), fft.dct(sweeps, norm="ortho")[:, 1:]
    power = np.einsum("ek,ek->k", cosines, cosines)
    cosines /= np.sqrt(np.maximum(power, 1e-18 * power.max() + _TINY))
    sums, features = signs @ cosines, cosines[:, : counts[-1]]
    factor = np.linalg.cholesky(features.T @ features + 1e-10 * np.eye(counts[-1]))
    whitened = linalg.solve_triangular(factor, sums[:, : counts[-1]].T, lower=True).T
    # The centred covariance differs by a rank-one term, which Sherman-Morrison takes out.
    shares = np.cumsum(whitened**2, axis=1)[:, counts - 1]
    t_squared = (n_sweeps - 1) * shares / np.maximum(n_sweeps - shares, 1e-9)
    return np.column_stack([t_squared, np.sum(sums**2, axis=1), sums**2 @ power])


def f_ratio(sweeps: np.ndarray, signs: np.ndarray, points: slice) -> np.ndarray:
    """Give Fsp or Fmp: the average's variance over the noise that sweeps show at these points."""
    n_sweeps, squares = len(sweeps), (signs @ sweeps) ** 2
    scatter = n_sweeps * np.sum(sweeps[:, points] ** 2, axis=0) - squares[:, points]
    return _ratio(squares.mean(axis=1), scatter.mean(axis=1) / (n_sweeps - 1))


def variance_ratio(sweeps: np.ndarray, signs: np.ndarray, n_response: int) -> np.ndarray:
    """Divide the average's variance in its first samples by that in the rest."""
    squares = (signs @ sweeps) ** 2
    return _ratio(squares[:, :n_response].mean(axis=1), squares[:, n_response:].mean(axis=1))


def replicate_correlation(sweeps: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Correlate the averages of two halves, dealt ABBA so that each holds both polarities."""
    first = (np.arange(len(sweeps)) + 1) % 4 < 2
    a, b = signs[:, first] @ sweeps[first], signs[:, ~first] @ sweeps[~first]
    norms = np.sqrt(np.sum(a**2, axis=1) * np.sum(b**2, axis=1))
    return (np.sum(a * b, axis=1) / np.maximum(norms, _TINY))[:, None]


def window_consistency(sweeps: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Give, by frequency, how many more sweeps peak there in their first half than in the second.

    A sign swaps a sweep's halves.
    """
    first, second = (_peak_votes(half) for half in np.split(sweeps, 2, axis=1))
    return np.asarray(signs @ (first - second) / len(sweeps))


def pair_consistency(sweeps: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Give, by frequency, how many more pairs' sums peak there than pairs' differences."""
    a, b = slice(0, len(sweeps) // 2 * 2, 2), slice(1, None, 2)
    halves = np.hstack([sweeps[a] + sweeps[b], sweeps[a] - sweeps[b]])
    return window_consistency(halves, signs[:, a] * signs[:, b])


def _peak_votes(sweeps: np.ndarray) -> np.ndarray:
    """Spread a vote over the half bins near each sweep's least-squares frequency."""
    power = np.abs(fft.rfft(sweeps, 2 * sweeps.shape[1]))
    distances = np.abs(np.arange(power.shape[1]) - power.argmax(axis=1)[:, None])
    return np.asarray(np.maximum(1 - distances / 2, 0) * power.any(axis=1)[:, None])


def standardise(statistics: np.ndarray, skewed: bool) -> np.ndarray:
    """Give z-scores along the resamples, treating the observed row like the others.

    The cube root makes a skewed statistic, a power, nearly normal (Wilson-Hilferty).
    """
    values = np.cbrt(statistics) if skewed else statistics
    deviations = values - values.mean(axis=0)
    spread = deviations.std(axis=0)
    return np.divide(deviations, spread, out=np.full(values.shape, -np.inf), where=spread > 1e-9)


def corrected_p_values(scores: np.ndarray) -> np.ndarray:
    """Give each channel's p-value by the maximum statistic.

    ``scores`` is (n_resamples, n_channels, n_tests), and row 0 is the observed one.
    """
    best = scores.max(axis=2)
    return np.mean(best.max(axis=1)[:, None] >= best[0] - 1e-9, axis=0)


def locked_p_value(sweeps: np.ndarray) -> float:
    """Bound the p-value of the Hotelling tests by the F distribution and Bonferroni."""
    scaled = terms(centre(sweeps, [slice(None)]), np.zeros(len(sweeps), bool), True)
    n_sweeps, counts = len(sweeps), feature_counts(*sweeps.shape)
    t_squared = hotelling(scaled, np.ones((1, n_sweeps)), counts)[0, : counts.size]
    ratios = t_squared * (n_sweeps - counts) / (counts * (n_sweeps - 1))
    return float(min(1.0, counts.size * special.fdtrc(counts, n_sweeps - counts, ratios).min()))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return (numerator / np.maximum(denominator, 1e-12 * numerator + _TINY))[:, None]
