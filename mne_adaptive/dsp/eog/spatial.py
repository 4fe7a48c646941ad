"""Spatial filters that pass the eyes' patterns whole, and as little else as they can."""

from typing import NamedTuple

import numpy as np

from .grid import Grid, smoothing

_LEAST_LOADING = 1e-3  # of each channel's power; it serves data whose rank is not full
_LOADING = 0.3  # times the channels for each sample, which is what chance correlations add
LOCAL = 0.06  # seconds over which power is smoothed: about half of a blink's width
_SWELL = 2.0  # times its resting power, which the rest of the head may reach at any time
_LEAST_SHARE = 0.3  # of what rose; a blink gives the eyes about 0.9, and most pops under 0.1
_PIECE = 2**12  # samples that are copied at once


class Beamformer(NamedTuple):
    """Linearly constrained minimum-variance filters, one for each pattern."""

    filters: np.ndarray  # (n_sources, n_channels)
    powers: np.ndarray  # (n_sources,): of their output at rest
    whitener: np.ndarray  # (n_used, n_channels)
    basis: np.ndarray  # (n_used, n_sources): the whitened patterns, made orthonormal

    @classmethod
    def of(cls, covariance: np.ndarray, patterns: np.ndarray, used: np.ndarray) -> "Beamformer":
        """Design them from the resting covariance, on the channels that are ``used``."""
        whitener = whitener_of(covariance, used)
        white = whitener @ patterns
        sizes = np.linalg.norm(white, axis=0) + np.finfo(float).tiny
        inverse = np.linalg.pinv(white / sizes, 1e-3) / sizes[:, None]
        return cls(inverse @ whitener, np.sum(inverse**2, axis=1), whitener, np.linalg.qr(white)[0])

    def energies(self, band: np.ndarray) -> np.ndarray:
        """Give the whitened energy within the patterns and outside them, (2, n_times)."""
        energies = np.empty((2, band.shape[1]))
        for start in range(0, band.shape[1], _PIECE):
            white = self.whitener @ band[:, start : start + _PIECE]
            inside = np.sum((self.basis.T @ white) ** 2, axis=0)
            energies[:, start : start + _PIECE] = inside, np.sum(white**2, axis=0) - inside
        return energies

    def fits(self, energies: np.ndarray) -> np.ndarray:
        """Tell, from smoothed ``energies``, where the eyes explain most of what is there."""
        n_others = self.basis.shape[0] - self.basis.shape[1]
        excess = energies[1] - _SWELL * n_others
        return np.asarray(energies[0] * (1 - _LEAST_SHARE) > _LEAST_SHARE * excess)

    def explains(self, band: np.ndarray, grid: Grid) -> np.ndarray:
        """Mark the slow samples at which the scalp map is that of the eyes, or is quiet."""
        return self.fits(grid.filtered(self.energies(band), smoothing(LOCAL)))


def whitener_of(covariance: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Give the matrix that makes the ``used`` channels uncorrelated, with unit variance."""
    used = used & (np.diag(covariance) > 0)
    scales = np.sqrt(np.diag(covariance)[used])
    values, vectors = np.linalg.eigh(covariance[np.ix_(used, used)] / scales / scales[:, None])
    whitener = np.zeros((scales.size, used.size))
    whitener[:, used] = (vectors / np.sqrt(np.maximum(values, _LEAST_LOADING))).T / scales
    return whitener


def moments(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give the weighted mean products of the rows of ``x``."""
    total, chosen = np.zeros((len(x), len(x))), np.flatnonzero(weights)
    for start in range(0, chosen.size, _PIECE):
        piece = chosen[start : start + _PIECE]
        part = x[:, piece] * np.sqrt(weights[piece])
        total += part @ part.T
    return np.asarray(total / (weights.sum() or 1.0))


def loaded(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Raise the diagonal, the more the fewer samples there were for each channel."""
    n_samples = int(np.count_nonzero(weights))
    loading = _LEAST_LOADING + _LOADING * np.count_nonzero(np.diag(covariance)) / max(n_samples, 1)
    return np.asarray(covariance + loading * np.diag(np.diag(covariance)))
