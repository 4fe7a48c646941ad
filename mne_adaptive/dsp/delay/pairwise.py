"""The delay between two noisy records, in samples.

Each record is tapered over the part that it shares with the other at the present estimate. At the
true delay the two parts are then copies of each other, so the records' ends bias nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from . import correlation
from .weightings import Densities, Weighting, above_leakage, significant_bands

_PASSES = 2  # of estimating the weights, and then the delay
_MOST_STEPS, _CONVERGED = 30, 1e-4  # of the secant method; the latter in samples
_SECANT_RANGE = 0.5, 50  # times the plain step: never backwards, and finite where it is flat
_RAMP_SHARE, _SHORTEST_RAMP = 1 / 16, 4.0  # of the overlap, and in samples; most is untapered
_LEAST_SIGNAL = 0.1  # of the total density, so that no bin of a significant band is dropped
_LEAKAGE = 1e-4  # of the signal's peak density; what is weaker may come from the tapers
_CLEARLY_BETTER = 5.0  # in log-likelihood: odds of about 150 to 1
_FEWEST_FREE = 0.3  # independent bins; keeps the error finite where one bin holds the signal
_TINY = 1e-100


class PairDelay(NamedTuple):
    """A delay, and the correlation that it was read from."""

    lag: float
    error: float  # the lag's standard error
    sign: int
    at_limit: bool
    has_rival: bool
    coefficient: float
    curve: np.ndarray  # at the whole lags


class _Pair(NamedTuple):
    """Two standardised records, each (n_times,)."""

    x: np.ndarray
    y: np.ndarray
    n_fft: int
    max_lag: float

    @property
    def freqs(self) -> np.ndarray:
        return np.asarray(fft.rfftfreq(self.n_fft))

    def window(self, lag: float) -> np.ndarray:
        """Give the taper of a record whose partner is later by this lag."""
        size = self.x.size
        ramp = max(_SHORTEST_RAMP, (size - abs(lag)) * _RAMP_SHARE)
        return correlation.taper(size, max(-lag, 0) - 1, size - max(lag, 0), ramp)

    def spectra(self, lag: float) -> tuple[np.ndarray, np.ndarray]:
        parts = ((self.x, self.window(lag)), (self.y, self.window(-lag)))
        x, y = (fft.rfft(w * (part - w @ part / w.sum()), self.n_fft) for part, w in parts)
        return x, y

    def cross(self, lag: float, weights: np.ndarray) -> np.ndarray:
        x, y = self.spectra(lag)
        return np.asarray(weights * y * x.conj())

    def aligned(self, lag: float, sign: float) -> tuple[np.ndarray, np.ndarray]:
        x, y = self.spectra(lag)
        return x, sign * y * np.exp(2j * np.pi * self.freqs * lag)

    def coefficient(self, lag: float, sign: float, weights: np.ndarray) -> float:
        x, y = self.aligned(lag, sign)
        size = np.sqrt((weights @ np.abs(x) ** 2) * (weights @ np.abs(y) ** 2))
        return float(weights @ (y * x.conj()).real / (size + _TINY))

    def allowed(self, weighting: Weighting) -> np.ndarray:
        """Mark the frequencies that can show a delay."""
        inside = weighting.allowed(self.freqs)
        power = np.sum(np.abs(self.spectra(0.0)) ** 2, axis=0)
        clear = inside & above_leakage(power, self.window(0.0), 2)
        return clear if clear.any() else inside

    def oversampling(self, lag: float) -> float:
        return correlation.oversampling(self.window(lag), self.n_fft)


def pair_delay(
    x: np.ndarray, y: np.ndarray, max_lag: float, weighting: Weighting, polarity: int
) -> PairDelay:
    """Find by how much ``y`` is later than ``x``. Neither may be flat."""
    x, y = ((part - part.mean()) / part.std() for part in (x, y))
    pair = _Pair(x, y, correlation.padded_length(x.size, max_lag), max_lag)
    # The records' power is the only guide before there is a delay to tell signal from noise.
    power = (
        running_mean(np.sum(np.abs(pair.spectra(0.0)) ** 2, axis=0), _smoothing_reach(pair)) + _TINY
    )
    above_median = np.maximum(1 - np.median(power) / power, 0) ** 2 + 1e-9
    whitening = 1 / (power + 1e-9 * power.max())
    allowed = pair.allowed(weighting)
    usual, usual_fit = _alternate(pair, above_median * allowed, weighting, polarity)
    whitened, whitened_fit = _alternate(pair, whitening * allowed, weighting, polarity)
    # Whitening helps only when noise is far from white, and elsewhere finds peaks by chance.
    return whitened if whitened_fit > usual_fit + _CLEARLY_BETTER else usual


def _alternate(
    pair: _Pair, weights: np.ndarray, weighting: Weighting, polarity: int
) -> tuple[PairDelay, float]:
    """Improve the weights and the delay in turn; give the delay and its log-likelihood."""
    peaks = correlation.find_peaks(
        pair.cross(0.0, weights)[None], pair.n_fft, pair.max_lag, polarity
    )
    lag, sign, gain = float(peaks.lags[0]), float(peaks.signs[0]), 1.0
    lag = _fixed_point(pair, weights, lag, sign)
    for _ in range(_PASSES):
        weights, gain, _, _ = _estimate_weights(pair, lag, sign, gain, weighting)
        cross = pair.cross(0.0, weights)
        peaks = correlation.find_peaks(cross[None], pair.n_fft, pair.max_lag, polarity)
        starts = {(lag, sign), (float(peaks.lags[0]), float(peaks.signs[0]))}
        ends = [(_fixed_point(pair, weights, *start), start[1]) for start in starts]
        lag, sign = max(ends, key=lambda end: pair.coefficient(end[0], end[1], weights))
    _, _, noise, log_likelihood = _estimate_weights(pair, lag, sign, gain, weighting)
    curve = correlation.on_whole_lags(cross, pair.n_fft, pair.max_lag) * pair.n_fft / 2
    norm = np.sqrt(np.prod([weights @ np.abs(part) ** 2 for part in pair.spectra(0.0)])) + _TINY
    found = PairDelay(
        lag,
        _standard_error(pair, lag, sign, gain, weights, noise),
        int(sign),
        abs(lag) >= pair.max_lag,
        bool(peaks.has_rival[0]),
        sign * pair.coefficient(lag, sign, weights),
        curve / norm,
    )
    return found, log_likelihood


def _standard_error(
    pair: _Pair, lag: float, sign: float, gain: float, weights: np.ndarray, noise: np.ndarray
) -> float:
    """Divide the standard deviation of the correlation's slope at its peak by its curvature."""
    x, y = pair.aligned(lag, sign)
    x, y = x * gain, y / gain
    omegas, oversampling = 2 * np.pi * pair.freqs, pair.oversampling(lag)
    # The slope is the difference's projection on the mean, turned by a quarter cycle.
    leverage = (weights * omegas * np.abs(x + y) / 2) ** 2
    # Smoothing flattens noise that a filter has confined to a few bins.
    near = running_mean(np.abs(x - y) ** 2 / 2, _smoothing_reach(pair))
    parts = max(leverage * noise, leverage * near, key=np.sum)
    # Fitting the lag and the gain takes one independent bin's noise out of the difference.
    n_bins = parts.sum() ** 2 / (parts @ parts + _TINY) / oversampling
    slope_variance = parts.sum() * oversampling * (1 + 1 / max(n_bins - 1, _FEWEST_FREE))
    terms = weights * omegas**2 * (y * x.conj()).real
    # A peak that rests on few frequencies owes some of its sharpness to noise.
    inflation = 1 + oversampling * (terms @ terms) / (terms.sum() ** 2 + _TINY) / 2
    curvature = terms.sum() / inflation * _share_of_wave(pair, weights, lag, sign)
    return float(np.sqrt(slope_variance) / curvature) if curvature > 0 else np.inf


def _share_of_wave(pair: _Pair, weights: np.ndarray, lag: float, sign: float) -> float:
    """Give the share of the peak's sharpness that is not the tapers', which move with the lag."""
    early, late = (
        correlation.refine_peak(pair.cross(at, weights), pair.n_fft, lag, sign, np.inf)[0]
        for at in (lag - 0.5, lag + 0.5)
    )
    return float(np.clip(1 - (late - early), 1 / _SECANT_RANGE[1], 1))


def _smoothing_reach(pair: _Pair) -> int:
    """Give the bins that are averaged on either side; longer records get more, and finer ones."""
    return max(2, round(np.sqrt(pair.n_fft) / 6))


def _estimate_weights(
    pair: _Pair, lag: float, sign: float, gain: float, weighting: Weighting
) -> tuple[np.ndarray, float, np.ndarray, float]:
    """Give W(f), the gain that balances the records, their noise, and the log-likelihood.

    The aligned records' difference holds noise alone, and their sum as much noise and the signal.
    """
    x, y = pair.aligned(lag, sign)
    x, y, reach = x * gain, y / gain, _smoothing_reach(pair)
    wide = np.maximum(3 * reach, np.arange(x.size) // 3)  # noise is smoothed more than signal
    oversampling = pair.oversampling(lag)
    power_x, power_y, difference = np.abs(x) ** 2, np.abs(y) ** 2, np.abs(x - y) ** 2 / 2
    noise = running_mean(difference, wide)
    # The weights follow the records' own powers: any that saw the phases would confirm the lag.
    total = running_mean(power_x + power_y, reach) / 2
    allowed = pair.allowed(weighting)
    floor = noise + _LEAKAGE * np.max(total - noise, initial=0.0) + _TINY
    ratio = running_mean(np.abs(x + y) ** 2 / 2, reach) / floor * allowed
    counts = (2 * reach + 1) / oversampling, (2 * wide + 1) / oversampling
    shared = significant_bands(ratio, total / floor * allowed, *counts, keep_best=True)
    reliability = shared * np.maximum(total - floor, 0) / (total + _TINY) ** 2
    balance = (reliability @ power_y + _TINY) / (reliability @ power_x + _TINY)
    ratios = np.maximum(ratio[shared], 1)
    # Each term is -log(1 - coherence²), for a coherence of (ratio - 1) / (ratio + 1).
    log_likelihood = float(np.sum(np.log((1 + ratios) ** 2 / (4 * ratios))))
    if weighting.spectrum == "cepstrum":
        floor += weighting.density(difference, wide) - noise
        total = (weighting.density(power_x, reach) + weighting.density(power_y, reach)) / 2
    parts = [running_mean(power, wide) + _TINY for power in (power_x, power_y)]
    noise_x, noise_y = (2 * floor * part / sum(parts) for part in parts)
    found = Densities(np.maximum(total - floor, _LEAST_SIGNAL * total * shared), noise_x, noise_y)
    return weighting.weights(pair.freqs, found, shared), gain * balance**0.25, noise, log_likelihood


def _fixed_point(pair: _Pair, weights: np.ndarray, lag: float, sign: float) -> float:
    """Find the lag at which the peak lies where the tapers were placed, by the secant method."""
    previous, longest = None, 1.0
    for _ in range(_MOST_STEPS):
        cross = pair.cross(lag, weights)
        move = correlation.refine_peak(cross, pair.n_fft, lag, sign, pair.max_lag)[0] - lag
        secant = 1.0
        if previous is not None and move != previous[1]:
            last_lag, last_move = previous
            secant = float(np.clip((lag - last_lag) / (last_move - move), *_SECANT_RANGE))
            longest = 1 + pair.max_lag / 8
        previous = lag, move
        step = float(np.clip(secant * move, -longest, longest))
        lag = float(np.clip(lag + step, -pair.max_lag, pair.max_lag))
        if abs(step) < _CONVERGED:
            break
    return lag
