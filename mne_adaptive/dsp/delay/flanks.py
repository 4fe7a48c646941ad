"""Delays, in samples, of a wave whose flanks the window cuts.

The window does not move with the wave, and so draws every lag towards zero. Once a sweep and the
template are each given the other's taper as well, they are copies of each other at the true lag.
"""

import numpy as np
from scipy import fft

from .correlation import Peaks, advanced, count_used

_LEAST_PULL = 0.02  # of a lag; a smaller bias is not worth several more transforms of each sweep
_TRIAL_LAGS = np.array([-0.5, 0.0, 0.5])  # of max_lag, within which most sweeps lie
_MOST_STEPS = 5  # of the secant method, which has all but converged by then
_CONVERGED = 1e-3  # of max_lag; a secant step this short leaves a far smaller error
_SIDELOBE = 1e-3  # of a taper's spectrum; what is weaker brings next to nothing into the band
_LEAST_SLOPE = 0.1  # so that a step stays finite where the shared part hardly shows a delay
_PROBE = 0.05  # samples between the first two trials, and the least over which a slope is taken
_TINY = 1e-300


def are_cut(template: np.ndarray, taper: np.ndarray, weights: np.ndarray, max_lag: float) -> bool:
    """Tell whether a taper biases the lags against a template. All three are (n_bins,) spectra."""
    turn = 1j * np.arange(template.size)
    # A wave that just fits the window is cut once it moves.
    moved = advanced(template, max_lag * _TRIAL_LAGS, 2 * template.size - 2)
    of_wave = fft.rfft(fft.irfft(turn * moved) * fft.irfft(taper))
    of_taper = fft.rfft(fft.irfft(moved) * fft.irfft(turn * taper))
    whole = of_wave + of_taper
    pull = (of_taper * whole.conj()).real @ weights
    return bool(np.any(np.abs(pull) > _LEAST_PULL * (np.abs(whole) ** 2 @ weights)))


def count_needed(weights: np.ndarray, taper: np.ndarray) -> int:
    """Count the bins that have weight, or that a taper with this spectrum spreads into those."""
    spread = count_used(np.abs(taper) > _SIDELOBE * np.abs(taper[0]))
    return min(int(fft.next_fast_len(count_used(weights) + spread, real=True)) + 1, weights.size)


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
    n_fft, n_used = 2 * weights.size - 2, count_used(weights)
    n_bins = count_needed(weights, sweeps[1])  # leaving the others out decimates the records
    spectra, window = (part[..., :n_bins] for part in sweeps)
    shape = len(spectra), 2 * n_bins - 2
    template, taper = (np.broadcast_to(fft.irfft(x[..., :n_bins]), shape) for x in templates)
    omegas = 2 * np.pi * np.arange(n_used) / n_fft
    by_slope, by_curvature = weights[:n_used] * omegas, weights[:n_used] * omegas**2

    def newton_step(rows: slice | np.ndarray, lags: np.ndarray) -> np.ndarray:
        own, other = (fft.irfft(advanced(part, lags, n_fft)) for part in (spectra[rows], window))
        own *= taper[rows]
        other *= template[rows]
        cross = fft.rfft(own)[:, :n_used] * fft.rfft(other)[:, :n_used].conj()
        slope, curvature = cross.imag @ by_slope, np.abs(cross) @ by_curvature
        return np.asarray(-peaks.signs[rows] * slope / (curvature + _TINY))

    lags, rows = peaks.lags.copy(), np.arange(len(spectra))
    step = newton_step(slice(None), lags)
    slopes = np.maximum((step - newton_step(slice(None), lags + _PROBE)) / _PROBE, _LEAST_SLOPE)
    for n_left in reversed(range(_MOST_STEPS)):
        moves = np.clip(step / slopes[rows], -max_lag / 4, max_lag / 4)
        moves = np.clip(lags[rows] + moves, -max_lag, max_lag) - lags[rows]
        lags[rows] += moves
        going = np.abs(moves) > min(_CONVERGED * max_lag, _PROBE)
        if not n_left or not going.any():
            break
        rows, moves, last = rows[going], moves[going], step[going]
        step = newton_step(rows, lags[rows])
        secants = np.divide(last - step, moves, out=slopes[rows], where=np.abs(moves) > _PROBE)
        slopes[rows] = np.maximum(secants, _LEAST_SLOPE)
    at_limit = np.isclose(np.abs(lags), max_lag)
    return peaks._replace(lags=lags, at_limit=at_limit), np.minimum(slopes, 1)
