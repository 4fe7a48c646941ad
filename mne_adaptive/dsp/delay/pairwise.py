"""The delay between two noisy records, in samples.

Each record is tapered over the part that it shares with the other at the present estimate. At the
true delay the two parts are then copies of each other, so the records' ends bias nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from . import correlation
from .weightings import Densities, Weighting, standing_out

_PASSES, _MOST_STEPS = 2, 30
_LEAKAGE = 1e-4  # of the signal's peak density; what is weaker may come from the tapers
_CLEARLY_BETTER = 5.0  # in log-likelihood
_TINY = 1e-100


class PairDelay(NamedTuple):
    """A delay, and the correlation that it was read from."""

    lag: float
    error: float
    sign: int
    at_limit: bool
    has_rival: bool
    coefficient: float
    curve: np.ndarray  # at the whole lags


class _Pair(NamedTuple):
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
        ramp = max(4.0, (size - abs(lag)) / 16)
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

    def redundancy(self, lag: float) -> float:
        """Count the frequencies that are worth one independent one."""
        window = self.window(lag)
        return float(self.n_fft * np.sum(window**4) / np.sum(window**2) ** 2)


def pair_delay(
    x: np.ndarray, y: np.ndarray, max_lag: float, weighting: Weighting, polarity: int
) -> PairDelay:
    """Find by how much ``y`` is later than ``x``. Neither may be flat."""
    x, y = ((part - part.mean()) / part.std() for part in (x, y))
    pair = _Pair(x, y, correlation.padded_length(x.size, max_lag), max_lag)
    # The records' power is the only guide before there is a delay to tell signal from noise.
    power = running_mean(np.sum(np.abs(pair.spectra(0.0)) ** 2, axis=0), _reach(pair)) + _TINY
    starts = (
        np.maximum(1 - np.median(power) / power, 0) ** 2 + 1e-9,
        1 / (power + 1e-9 * power.max()),
    )
    allowed = weighting.allowed(pair.freqs)
    tries = [_refine(pair, weights * allowed, weighting, polarity) for weights in starts]
    # Whitening helps only when noise is far from white, and elsewhere finds peaks by chance.
    return tries[tries[1][1] > tries[0][1] + _CLEARLY_BETTER][0]


def _refine(
    pair: _Pair, weights: np.ndarray, weighting: Weighting, polarity: int
) -> tuple[PairDelay, float]:
    """Improve the weights and the delay in turn; give the delay and its log-likelihood."""
    peaks = correlation.find_peaks(
        pair.cross(0.0, weights)[None], pair.n_fft, pair.max_lag, polarity
    )
    lag, sign, gain = float(peaks.lags[0]), float(peaks.signs[0]), 1.0
    lag = _settle(pair, weights, lag, sign)
    for _ in range(_PASSES):
        weights, gain, _, _ = _weigh(pair, lag, sign, gain, weighting)
        cross = pair.cross(0.0, weights)
        peaks = correlation.find_peaks(cross[None], pair.n_fft, pair.max_lag, polarity)
        starts = {(lag, sign), (float(peaks.lags[0]), float(peaks.signs[0]))}
        ends = [(_settle(pair, weights, *start), start[1]) for start in starts]
        lag, sign = max(ends, key=lambda end: pair.coefficient(end[0], end[1], weights))
    _, _, noise, evidence = _weigh(pair, lag, sign, gain, weighting)
    x, y = pair.aligned(lag, sign)
    x, y, omegas = x * gain, y / gain, 2 * np.pi * pair.freqs
    # The slope at the peak is the difference's projection on the mean, turned by a quarter cycle.
    scatter = np.sum((weights * omegas * np.abs(x + y) / 2) ** 2 * noise) * pair.redundancy(lag)
    bends = weights * omegas**2 * (y * x.conj()).real
    # A peak that rests on few frequencies owes some of its sharpness to noise.
    bend = bends.sum() / (
        1 + pair.redundancy(lag) * (bends @ bends) / (bends.sum() ** 2 + _TINY) / 2
    )
    curve = correlation.on_whole_lags(cross, pair.n_fft, pair.max_lag) * pair.n_fft / 2
    whole = np.sqrt(np.prod([weights @ np.abs(part) ** 2 for part in pair.spectra(0.0)])) + _TINY
    found = PairDelay(
        lag,
        float(np.sqrt(scatter) / bend) if bend > 0 else np.inf,
        int(sign),
        abs(lag) >= pair.max_lag,
        bool(peaks.has_rival[0]),
        sign * pair.coefficient(lag, sign, weights),
        curve / whole,
    )
    return found, evidence


def _reach(pair: _Pair) -> int:
    return max(2, round(np.sqrt(pair.n_fft) / 6))


def _weigh(
    pair: _Pair, lag: float, sign: float, gain: float, weighting: Weighting
) -> tuple[np.ndarray, float, np.ndarray, float]:
    """Give the weights, the gain that balances the records, their mean noise, and the evidence.

    The aligned records' difference holds noise alone, and their sum as much noise and the signal.
    """
    x, y = pair.aligned(lag, sign)
    x, y, reach = x * gain, y / gain, _reach(pair)
    wide, redundancy = np.maximum(3 * reach, np.arange(x.size) // 3), pair.redundancy(lag)
    power_x, power_y, apart = np.abs(x) ** 2, np.abs(y) ** 2, np.abs(x - y) ** 2 / 2
    noise = running_mean(apart, wide)
    # The weights follow the records' own powers: any that saw the phases would confirm the lag.
    total = running_mean(power_x + power_y, reach) / 2
    least = noise + _LEAKAGE * np.max(total - noise, initial=0.0) + _TINY
    ratio = running_mean(np.abs(x + y) ** 2 / 2, reach) / least * weighting.allowed(pair.freqs)
    counts = (2 * reach + 1) / redundancy, (2 * wide + 1) / redundancy
    shared = standing_out(ratio, total / least, *counts, best=True)
    trust = shared * np.maximum(total - least, 0) / (total + _TINY) ** 2
    balance = (trust @ power_y + _TINY) / (trust @ power_x + _TINY)
    clear = np.maximum(ratio[shared], 1)
    evidence = float(np.sum(np.log((1 + clear) ** 2 / (4 * clear))))
    if weighting.spectrum == "cepstrum":
        least += weighting.density(apart, wide) - noise
        total = (weighting.density(power_x, reach) + weighting.density(power_y, reach)) / 2
    parts = [running_mean(power, wide) + _TINY for power in (power_x, power_y)]
    noise_x, noise_y = (2 * least * part / sum(parts) for part in parts)
    found = Densities(np.maximum(total - least, 0.1 * total * shared), noise_x, noise_y)
    return weighting.weights(pair.freqs, found, shared), gain * balance**0.25, noise, evidence


def _settle(pair: _Pair, weights: np.ndarray, lag: float, sign: float) -> float:
    """Find the lag at which the peak lies where the tapers were placed, by the secant method."""
    before, longest = None, 1.0
    for _ in range(_MOST_STEPS):
        move = correlation.climb(pair.cross(lag, weights), pair.n_fft, lag, sign, pair.max_lag)[0]
        move -= lag
        haste = 1.0
        if before is not None and move != before[1]:
            haste = float(np.clip((lag - before[0]) / (before[1] - move), 0.5, 50))
            longest = 1 + pair.max_lag / 8
        before, step = (lag, move), float(np.clip(haste * move, -longest, longest))
        lag = float(np.clip(lag + step, -pair.max_lag, pair.max_lag))
        if abs(step) < 1e-4:
            break
    return lag
