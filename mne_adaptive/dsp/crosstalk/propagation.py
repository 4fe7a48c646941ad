"""The delays of noise and response along three evenly spaced sensors (Parsa 1996, app. II)."""

from collections.abc import Callable

import numpy as np

from .spectra import Spectra

# The first grid has steps of a quarter sample, and each later one is ten times finer.
_GRIDS = 4


def find_delays(spectra: Spectra, max_lag: float) -> tuple[float, float]:
    """Give the samples by which the noise, and the response, reach each next sensor later.

    Delaying and differencing cancels the noise, and leaves the response as ``x`` at the near
    sensor and as ``y`` at the far one. If the response is slower than the noise by φ, then
    ``y(k) = x(k) + x(k - φ)``.
    """
    omega, noise = spectra.omega, spectra.noise
    powers = np.einsum("fii->fi", noise).real
    pairs = (noise[:, i + 1, i] / np.sqrt(powers[:, i + 1] * powers[:, i]) for i in (0, 1))
    coherency = sum(pairs) / 2
    # The noise's delay is the peak of the GCC with maximum-likelihood weighting.
    weighted = coherency * np.abs(coherency) / np.maximum(1 - np.abs(coherency) ** 2, 1e-6)
    noise_delay = _grid_minimum(
        lambda lags: -(np.exp(1j * np.outer(lags, omega)) @ weighted).real, max_lag
    )
    sizes = spectra.scales / spectra.scales[0]
    ahead = np.exp(1j * omega * noise_delay)
    # The sensors' gains in y - x - x(k - φ) are ``fixed + shift * moving``.
    fixed = np.column_stack([0 * ahead, ahead, -(ahead**2)]) * sizes
    moving = np.column_stack([0 * ahead - 1, ahead, 0 * ahead]) * sizes

    def powers_of(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the output's power that no shift changes, and the term that it turns."""
        pairs = (fixed, fixed), (moving, moving), (moving, fixed)
        first, second, mixed = (np.einsum("fi,fij,fj->f", a, matrices, b.conj()) for a, b in pairs)
        return (first + second).real, mixed

    of_noise = powers_of(noise)
    of_averages = powers_of(spectra.averages @ spectra.averages.conj().transpose(0, 2, 1))

    def error(lags: np.ndarray) -> np.ndarray:
        shift = np.exp(-1j * np.outer(lags - noise_delay, omega))
        noise_power, residual_power = (
            level + 2 * (shift * mixed).real for level, mixed in (of_noise, of_averages)
        )
        return np.asarray(np.sum(residual_power / noise_power, axis=1))

    return noise_delay, _grid_minimum(error, max_lag)


def _grid_minimum(cost: Callable[[np.ndarray], np.ndarray], reach: float) -> float:
    """Search ever finer grids, so that no local minimum can hold the search."""
    lags = np.linspace(-reach, reach, 8 * int(np.ceil(reach)) + 1)
    for _ in range(_GRIDS):
        best, step = lags[np.argmin(cost(lags))], lags[1] - lags[0]
        lags = best + np.linspace(-step, step, 21)
    return float(best)
