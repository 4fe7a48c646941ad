"""Statistics of an average, computed for many sign flips of its sweeps at once.

Each takes one channel's centred, weighted sweeps (n_sweeps, n_times) and signs
(n_resamples, n_sweeps), and gives (n_resamples, n_tests), since a method may have variants.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import fft, linalg, special

from . import one_sided
from .averaging import sign_blind_weights
from .dead_sweeps import usable_sweeps

MIN_SWEEPS = 6  # fewer have too few sign patterns to reach p < 0.05
_FEWEST_FEATURES, _MOST_FEATURES = 4, 256  # cosines; the covariance costs their square
_NEARLY_ALL = 0.75  # of the most features; a count above it would all but repeat that test
_SWEEPS_A_FEATURE = 2
# A covariance from few one-sided sweeps has directions along which they all agree by chance. With
# a feature for every 8 sweeps past the first 50, T² held its level on blinks and heartbeats.
_SWEEPS_A_FEATURE_ONE_SIDED, _SPARE_SWEEPS = 8, 50
_TINY = np.finfo(float).tiny


class Precautions(NamedTuple):
    """What keeps flipped signs a fair null for one channel's noise."""

    usable: np.ndarray  # the sweeps that are finite and not dead
    is_one_sided: bool
    n_plain: int  # the slowest cosines, in which sweeps are not weighted

    @classmethod
    def of(
        cls, sweeps: np.ndarray, windows: list[slice], is_control: np.ndarray, weighted: bool
    ) -> Self:
        """Look at sweeps, (n_sweeps, n_times), as they were recorded."""
        usable = usable_sweeps(np.hstack([sweeps[:, at] for at in windows]), is_control)
        centred = centre(sweeps, windows)[usable]
        weights = sign_blind_weights(centred)
        if is_control.any() or not weights.any():  # controls hold the same bias, which cancels
            return cls(usable, False, 0)
        weights /= weights.sum()
        response = centred[:, : windows[0].stop - windows[0].start]
        if one_sided.evidence(response - weights @ response) < one_sided.TEST_THRESHOLD:
            return cls(usable, False, 0)
        moved = one_sided.moved_share(weights, np.full(weights.size, 1 / weights.size))
        return cls(usable, True, one_sided.biased_cosines(moved, weights.size) if weighted else 0)


def centre(sweeps: np.ndarray, windows: list[slice]) -> np.ndarray:
    """Join the windows, each less its own line; a sweep with a gap becomes zero.

    Drift gives every sweep the same slope, which would pass for a response.
    """
    parts = [sweeps[:, window] for window in windows]
    whole = np.all([np.isfinite(part).all(axis=1) for part in parts], axis=0)[:, None]
    parts = [np.where(whole, part, 0.0) for part in parts]
    centred = np.hstack([one_sided.detrended(part) for part in parts])
    sizes = np.max([np.abs(part).max(axis=1) for part in parts], axis=0)
    return np.asarray(centred * (np.abs(centred).max(axis=1) > 1e-13 * sizes)[:, None])  # rounding


def terms(
    sweeps: np.ndarray,
    windows: list[slice],
    is_control: np.ndarray,
    weighted: bool,
    precautions: Precautions,
) -> np.ndarray:
    """Centre and scale sweeps so that they sum to their average, less that of the controls."""
    sweeps = centre(sweeps, windows) * precautions.usable[:, None]
    alive = np.abs(sweeps).max(axis=1) > 0
    if is_control.any():
        sweeps = (sweeps - pooled_mean(sweeps, alive)) * alive[:, None]
    plain = _signed_shares(alive.astype(float), is_control)
    if not weighted:
        return np.asarray(sweeps * plain)
    weights = _signed_shares(sign_blind_weights(sweeps), is_control)
    if not precautions.n_plain:
        return np.asarray(sweeps * weights)
    lengths = [window.stop - window.start for window in windows]
    parts = np.split(sweeps, np.cumsum(lengths)[:-1], axis=1)
    slow = np.hstack([_slowest(part, precautions.n_plain) for part in parts])
    return np.asarray(slow * plain + (sweeps - slow) * weights)


def _signed_shares(weights: np.ndarray, is_control: np.ndarray) -> np.ndarray:
    """Give a column of weights that sum to 1, and to -1 over the controls."""
    for group, sign in ((~is_control, 1), (is_control, -1)):
        weights[group] *= sign / (weights[group].sum() or 1.0)
    return weights[:, None]


def _slowest(sweeps: np.ndarray, n_cosines: int) -> np.ndarray:
    cosines = fft.dct(sweeps, norm="ortho")
    cosines[:, n_cosines + 1 :] = 0.0
    return np.asarray(fft.idct(cosines, norm="ortho"))


def pooled_mean(sweeps: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Estimate what all sweeps share, with little weight on the noisy ones."""
    if not usable.any():
        return np.zeros(sweeps.shape[1])
    sweeps = sweeps[usable]
    weights = sign_blind_weights(centre(sweeps - np.median(sweeps, axis=0), [slice(None)]))
    return np.average(sweeps, axis=0, weights=weights if weights.all() else None)


def feature_counts(n_sweeps: int, n_times: int, is_one_sided: bool = False) -> np.ndarray:
    """Give the numbers of cosines that the Hotelling tests use, doubling up to what fits.

    For one-sided noise there are as many tests, of which the last ones may be the same.
    """
    most = max(1, min(n_times - 2, n_sweeps // _SWEEPS_A_FEATURE, _MOST_FEATURES))
    counts = _FEWEST_FEATURES * 2 ** np.arange(7)
    counts = np.append(counts[counts < _NEARLY_ALL * most], most)
    if is_one_sided:
        most = max(1, (n_sweeps - _SPARE_SWEEPS) // _SWEEPS_A_FEATURE_ONE_SIDED)
    return np.asarray(np.minimum(counts, most))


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
    peaks = power.argmax(axis=1)[:, None]
    # A peak between the bins, so that the resamples do not tie, which would cost power.
    near = np.abs(np.arange(power.shape[1]) - peaks) <= 1
    masses = np.where(near, power**2, 0.0)
    centres = masses @ np.arange(power.shape[1]) / np.maximum(masses.sum(axis=1), _TINY)
    distances = np.abs(np.arange(power.shape[1]) - centres[:, None])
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
    whole, no_controls = [slice(0, sweeps.shape[1])], np.zeros(len(sweeps), bool)
    precautions = Precautions.of(sweeps, whole, no_controls, True)
    scaled, n_sweeps = terms(sweeps, whole, no_controls, True, precautions), len(sweeps)
    counts = np.unique(feature_counts(n_sweeps, sweeps.shape[1], precautions.is_one_sided))
    t_squared = hotelling(scaled, np.ones((1, n_sweeps)), counts)[0, : counts.size]
    ratios = t_squared * (n_sweeps - counts) / (counts * (n_sweeps - 1))
    return float(min(1.0, counts.size * special.fdtrc(counts, n_sweeps - counts, ratios).min()))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return (numerator / np.maximum(denominator, 1e-12 * numerator + _TINY))[:, None]
