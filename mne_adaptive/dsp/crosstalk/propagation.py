"""The delays of noise and response along three evenly spaced sensors (Parsa 1996, app. II)."""

from collections.abc import Callable

import numpy as np

from .steering import Spectra


def find_delays(spectra: Spectra, max_lag: float) -> tuple[float, float]:
    """Give the samples by which the noise, and the response, reach each next sensor later.

    Delaying and differencing cancels the noise, and leaves the response as ``x`` at the near
    sensor and as ``y`` at the far one. If the response is slower than the noise by φ, then
    ``y(k) = x(k) + x(k - φ)``.
    """
    omega, noise = spectra.omega, spectra.noise
    powers = np.einsum("fii->fi", noise).real
    likeness = (
        sum(noise[:, i + 1, i] / np.sqrt(powers[:, i + 1] * powers[:, i]) for i in (0, 1)) / 2
    )
    # Each frequency counts by how sure its phase is.
    sureness = likeness * np.abs(likeness) / np.maximum(1 - np.abs(likeness) ** 2, 1e-6)
    noise_delay = _least(
        lambda lags: -(np.exp(1j * np.outer(lags, omega)) @ sureness).real, max_lag
    )
    sizes = spectra.scales / spectra.scales[0]
    ahead = np.exp(1j * omega * noise_delay)

    def error(lags: np.ndarray) -> np.ndarray:
        turn = np.exp(-1j * np.outer(lags - noise_delay, omega))
        # What y - x - x(k - φ) takes of each sensor.
        parts = np.stack([-turn, (1 + turn) * ahead, 0 * turn - ahead**2], axis=2) * sizes
        chance = np.einsum("lfi,fij,lfj->lf", parts, noise, parts.conj()).real
        left = np.sum(np.abs(np.einsum("lfi,fig->lfg", parts, spectra.averages)) ** 2, axis=2)
        return np.asarray(np.sum(left / chance, axis=1))

    return noise_delay, _least(error, max_lag)


def _least(cost: Callable[[np.ndarray], np.ndarray], reach: float) -> float:
    """Search ever finer grids, so that no local minimum can hold the search."""
    lags = np.linspace(-reach, reach, 8 * int(np.ceil(reach)) + 1)
    for _ in range(4):
        best, step = lags[np.argmin(cost(lags))], lags[1] - lags[0]
        lags = best + np.linspace(-step, step, 21)
    return float(best)
