"""Averages in which each sweep counts by the inverse of its noise."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .dead_sweeps import noise_floor

# A sweep's weight is 1 / (its noise + a regulariser), in units of the median noise. That keeps the
# scatter of the noise estimates from costing more than weighting gains. 1e9 gives the plain mean.
_REGULARISERS = np.array([1e9, 8.0, 4.0, 2.0, 1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 0.003, 0.001])
_ITERATIONS = 4  # of estimating the noise about the average, and then the weights
LEAST_CORRECTED = 0.1  # of the weights' sum; keeps the sandwich correction from reaching zero
_LEAST_EIGENVALUE = 1e-8  # of the largest; under it lies what a reference or projection removed
SMALLEST_GROUP = 4  # rarer event types cannot show their own average


class SweepWeights(NamedTuple):
    """The weights of one channel's sweeps, and what they achieve."""

    weights: np.ndarray  # they sum to 1
    noise: np.ndarray  # the variance in each sweep
    residual: float  # the variance left in the average
    nave: float  # the plain sweeps that would leave as much


def group(labels: np.ndarray, equal: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give each sweep's group, and the groups' shares: equal, or as in a plain mean."""
    _, groups, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if equal:
        return groups, np.full(counts.size, 1 / counts.size)
    rare = counts[groups] < SMALLEST_GROUP
    # Rare types form one group if they are enough together, and otherwise join the largest.
    home = -1 if rare.sum() >= SMALLEST_GROUP else counts.argmax()
    merged = np.where(rare, home, groups)
    _, groups, counts = np.unique(merged, return_inverse=True, return_counts=True)
    return groups, counts / counts.sum()


def plain_weights(groups: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Give the weights that are equal within each group."""
    return np.asarray((shares / np.bincount(groups))[groups])


def weigh(sweeps: np.ndarray, groups: np.ndarray, shares: np.ndarray) -> SweepWeights:
    """Weigh finite sweeps of shape (n_sweeps, n_times) within groups that have fixed shares.

    Noise is measured about each group's own average, so the weights know nothing of the
    response and cannot shrink it.
    """
    members = _members(groups)
    weights = plain_weights(groups, shares)
    for iteration in range(_ITERATIONS):
        residuals, noise = _noise(sweeps, groups, weights)
        if not noise.any():
            return SweepWeights(weights, noise, 0.0, float(len(sweeps)))
        if iteration == 0:
            dof = _degrees_of_freedom(residuals, noise)
        raw, variances = _best_weights(noise, members, shares, dof)
        weights = raw * (shares / (members @ raw))[groups]
    residual = float(shares**2 @ variances)
    return SweepWeights(weights, noise, residual, float(noise.mean()) / residual)


def side_by_side(sweeps: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Join the channels of (n_sweeps, n_channels, n_times), each at the same typical noise."""
    parts = []
    for channel in sweeps.transpose(1, 0, 2):
        typical = np.sqrt(np.median(_noise(channel, groups, np.ones(groups.size))[1]))
        parts.append((channel - channel.mean(axis=1, keepdims=True)) / (typical or np.inf))
    return np.hstack(parts)


def assess(sweeps: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> SweepWeights:
    """Tell what given weights achieve on these sweeps."""
    noise = _noise(sweeps, groups, weights)[1]
    residual = float(weights**2 @ noise)
    return SweepWeights(
        weights, noise, residual, noise.mean() / residual if residual else noise.size
    )


def sign_blind_weights(sweeps: np.ndarray) -> np.ndarray:
    """Weigh centred sweeps by their whole power, which flipping a sweep leaves as it is."""
    power = np.einsum("et,et->e", sweeps, sweeps)
    alive = power > 0
    weights = np.zeros(power.size)
    if alive.any():
        dof = _degrees_of_freedom(sweeps[alive], power[alive])
        weights[alive], _ = _best_weights(power[alive], np.ones((1, alive.sum())), np.ones(1), dof)
    return weights


def departures(sweeps: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give each sweep less its group's weighted average, about its own mean."""
    members = _members(groups)
    within = weights / (members @ weights)[groups]
    residuals = sweeps - ((members * within) @ sweeps)[groups]
    return np.asarray(residuals - residuals.mean(axis=1, keepdims=True))


def whitened_nave(plain: np.ndarray, weighted: np.ndarray, variances: np.ndarray) -> float:
    """Count the plain sweeps that would leave as much noise after spatial whitening.

    Whitening already removes a burst that all channels share, so weighting gains nothing by it.
    ``plain`` and ``weighted`` are the sweeps' noise without and with their weights, as
    (n_channels, n_samples), and ``variances`` the noise left in each channel's average.
    """
    scales = np.sqrt(np.mean(plain**2, axis=1, keepdims=True))
    weighted = weighted * (np.sqrt(variances / np.sum(weighted**2, axis=1))[:, None] / scales)
    plain = plain / scales
    powers, directions = np.linalg.eigh(plain @ plain.T / plain.shape[1])
    spanned = powers > _LEAST_EIGENVALUE * powers[-1]
    left = np.sum(directions * (weighted @ weighted.T @ directions), axis=0)
    return float(1 / np.mean(left[spanned] / powers[spanned]))


def _members(groups: np.ndarray) -> np.ndarray:
    """Give the indicator matrix, (n_groups, n_sweeps)."""
    return (groups == np.arange(groups.max() + 1)[:, None]).astype(float)


def _noise(
    sweeps: np.ndarray, groups: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each sweep's departure from its group's average, and the noise variance behind it."""
    within = weights / np.bincount(groups, weights)[groups]
    residuals = departures(sweeps, groups, weights)
    energy = np.einsum("et,et->e", residuals, residuals)
    if not np.any(energy > 1e-26 * np.einsum("et,et->e", sweeps, sweeps)):  # rounding alone
        energy[:] = 0.0
    # A sweep pulls the average towards itself by its weight.
    return residuals, energy / sweeps.shape[1] / np.maximum(1 - within, 1e-3)


def _degrees_of_freedom(residuals: np.ndarray, energy: np.ndarray) -> float:
    """Count the independent samples in a sweep, from its spectrum (Satterthwaite's formula)."""
    scales = np.divide(1, energy, out=np.zeros(energy.size), where=energy > 0)
    spectrum = scales @ fft.dct(residuals, norm="ortho") ** 2
    return float(spectrum.sum() ** 2 / np.sum(spectrum**2))


def _best_weights(
    noise: np.ndarray, members: np.ndarray, shares: np.ndarray, dof: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the weights with the best regulariser, and the variance of each group's average."""
    typical = np.median(noise[noise > 0])
    floors = np.array([noise_floor(noise[member > 0]) for member in members]) @ members
    raw = 1 / (np.maximum(noise, floors) / typical + _REGULARISERS[:, None])
    terms = raw**2 * noise / typical
    spread, total = terms @ members.T, raw @ members.T
    # The sandwich formula: weights that depend on the noise they weigh do less than they seem to.
    dependence = (terms * (noise >= floors)) @ members.T
    corrected = np.maximum(total - 2 * dependence / dof, LEAST_CORRECTED * total)
    variances = typical * spread / corrected**2
    overall = variances @ shares**2
    # Among regularisers that cannot be told apart, the largest is safest.
    best = int(np.argmax(overall <= overall.min() * (1 + 1 / noise.size)))
    return raw[best], variances[best]
