"""Checking, without any model, whether cleaning took some of the response with the noise."""

import numpy as np

from ..common.sweeps import Sweeps
from . import steering

_LEVEL = 1e-3


def bent_share(before: np.ndarray, after: np.ndarray, sweeps: Sweeps) -> float:
    """Give the response's energy in what was removed, over that in the primary.

    What was removed should average to nothing but noise. It is 0 unless that is clearly not so,
    and cannot count what the noise hides. The worst group decides.
    """
    sweeps = sweeps.whole(before, after)
    if not sweeps.enough:
        return 0.0
    with np.errstate(invalid="ignore"):
        removed = steering.measure([before - after], sweeps)
    if not steering.holds_response(removed, _LEVEL):
        return 0.0
    taken, *kept = (
        _energies(x) for x in (removed, *(steering.measure([y], sweeps) for y in (before, after)))
    )
    whole = np.maximum.reduce([taken, *kept])
    # A group with next to no response cannot lose much of it.
    return float(np.max(taken / np.maximum(whole, 0.05 * whole.max() + np.finfo(float).tiny)))


def _energies(spectra: steering.Spectra) -> np.ndarray:
    """Give each group's energy at the frequencies where it stands well out of the noise."""
    noise, powers = spectra.noise[:, 0, 0].real, np.abs(spectra.averages[:, 0].T) ** 2
    clear = [steering.signal_share(power / noise - 1) > 0.8 for power in powers]
    return np.asarray(
        np.maximum(np.sum((powers - noise) * clear, axis=1), 0) * spectra.scales[0] ** 2
    )
