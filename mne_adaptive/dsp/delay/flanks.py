"""Delays, in samples, of a wave whose flanks the window cuts.

The window does not move with the wave, and so draws every lag towards zero. Once a sweep and the
template are each given the other's taper as well, they are copies of each other at the true lag.
"""

import numpy as np
from scipy import fft

from .correlation import Peaks, advanced

_LEAST_PULL = 0.02  # of a lag; a smaller bias is not worth several more transforms of each sweep
_TRIAL_LAGS = np.array([-0.5, 0.0, 0.5])  # of max_lag, within which most sweeps lie
_STEPS = 5  # of the secant method, which has all but converged by then
_LEAST_SLOPE = 0.1  # so that a step stays finite where the shared part hardly shows a delay
_PROBE = 0.05  # samples between the first two trials, and the least over which a slope is taken
_TINY = 1e-300


def are_cut(template: np.ndarray, taper: np.ndarray, weights: np.ndarray, max_lag: float) -> bool:
    """Tell whether a taper biases the lags against a template. All three are (n_bins,) spectra."""
    turn = 1j * np.arange(template.size)
    # A wave that just fits the window is cut once it moves.
    moved = advanced(np.tile(template, (3, 1)), max_lag * _TRIAL_LAGS, 2 * template.size - 2)
    of_wave = fft.rfft(fft.irfft(turn * moved) * fft.irfft(taper))
    of_taper = fft.rfft(fft.irfft(moved) * fft.irfft(turn * taper))
    whole = of_wave + of_taper
    pull = (of_taper * whole.conj()).real @ weights
    return bool(np.any(np.abs(pull) > _LEAST_PULL * (np.abs(whole) ** 2 @ weights)))


def refine(
    sweeps: tuple[np.ndarray, np.ndarray],
    templates: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    peaks: Peaks,
    max_lag: float,
) -> tuple[Peaks, np.ndarray]:
    """Move each peak to where the shared parts of its sweep and template agree.

    Each pair holds the spectra of the tapered records and of their tapers. Gives also the share
    of each peak's sharpness that is the wave's, and not the tapers'.
    """
    n_fft = 2 * weights.size - 2
    omegas = 2 * np.pi * fft.rfftfreq(n_fft)
    spectra, windows = sweeps[0], np.tile(sweeps[1] + 0j, (len(sweeps[0]), 1))
    template, taper = (fft.irfft(part) for part in templates)

    def newton_step(lags: np.ndarray) -> np.ndarray:
        sweep, window = (fft.irfft(advanced(part, lags, n_fft)) for part in (spectra, windows))
        cross = fft.rfft(sweep * taper) * fft.rfft(template * window).conj()
        curvature = np.abs(cross) @ (weights * omegas**2)
        return np.asarray(-peaks.signs * (cross.imag @ (weights * omegas)) / (curvature + _TINY))

    lags, step = peaks.lags, newton_step(peaks.lags)
    slopes = np.maximum((step - newton_step(lags + _PROBE)) / _PROBE, _LEAST_SLOPE)
    for _ in range(_STEPS):
        moves = np.clip(step / slopes, -max_lag / 4, max_lag / 4)
        moves = np.clip(lags + moves, -max_lag, max_lag) - lags
        lags, last = lags + moves, step
        step = newton_step(lags)
        np.divide(last - step, moves, out=slopes, where=np.abs(moves) > _PROBE)
        slopes = np.maximum(slopes, _LEAST_SLOPE)
    at_limit = np.isclose(np.abs(lags), max_lag)
    return peaks._replace(lags=lags, at_limit=at_limit), np.minimum(slopes, 1)
