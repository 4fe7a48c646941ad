"""Checking, without any model, whether cleaning took some of the response with the noise."""

import numpy as np

from ..common.sweeps import Sweeps
from . import steering
from .spectra import Spectra, measure

_LEVEL = 1e-3  # of the test; strict, since a false alarm can leave a channel uncleaned
_WEAKEST_GROUP = 0.05  # of the strongest one's energy; next to no response has little to lose
_CLEAR_SHARE = 0.8  # the Wiener gain of a response with four times the noise's power


def lost_share(before: np.ndarray, after: np.ndarray, sweeps: Sweeps) -> float:
    """Give the response's energy in what was removed, over that in the primary.

    What was removed should average to nothing but noise. It is 0 unless that is clearly not so,
    and cannot count what the noise hides. The worst group decides.
    """
    sweeps = sweeps.whole(before, after)
    if not sweeps.enough:
        return 0.0
    with np.errstate(invalid="ignore"):
        removed = measure([before - after], sweeps)
    if not steering.holds_response(removed, _LEVEL):
        return 0.0
    lost = _energies(removed)
    plain, cleaned = (_energies(measure([x], sweeps)) for x in (before, after))
    total = np.maximum.reduce([lost, plain, cleaned])
    floor = _WEAKEST_GROUP * total.max() + np.finfo(float).tiny
    return float(np.max(lost / np.maximum(total, floor)))


def _energies(spectra: Spectra) -> np.ndarray:
    """Give each group's energy at the frequencies where it stands well out of the noise."""
    noise, powers = spectra.noise[:, 0, 0].real, np.abs(spectra.averages[:, 0].T) ** 2
    clear = [steering.signal_share(power / noise - 1) > _CLEAR_SHARE for power in powers]
    return np.asarray(
        np.maximum(np.sum((powers - noise) * clear, axis=1), 0) * spectra.scales[0] ** 2
    )
