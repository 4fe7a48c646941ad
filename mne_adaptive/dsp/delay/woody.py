"""The delays of one channel's sweeps against a template, in samples (Woody 1967).

The sweeps are differenced first. That removes their offsets in a way that a delay does not change,
and keeps slow noise from leaking into the response's band. The weights undo it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from . import correlation
from .correlation import Peaks, advanced
from .weightings import Densities, Weighting, best_low_band, standing_out

_SETTLED = 0.01  # the median move that ends the iteration, in standard deviations of the lags
_TINY = np.finfo(float).tiny


class Matcher(NamedTuple):
    """All that is needed to measure a sweep, by frequency."""

    template: np.ndarray
    weights: np.ndarray
    noise: np.ndarray  # of a typical sweep


class SweepDelays(NamedTuple):
    """What is found in each sweep."""

    peaks: Peaks
    errors: np.ndarray
    coefficients: np.ndarray


class Search(NamedTuple):
    """How sweeps of a given length are measured."""

    n_times: int
    max_lag: float
    weighting: Weighting
    polarity: int

    @property
    def n_fft(self) -> int:
        """The length of the transforms."""
        return correlation.padded_length(self.n_times, self.max_lag)

    @property
    def window(self) -> np.ndarray:
        """The taper of the differenced sweeps."""
        return correlation.taper(self.n_times - 1, -1, self.n_times - 1, max(3, self.n_times / 24))

    @property
    def redundancy(self) -> float:
        """The frequencies that are worth one independent one."""
        return float(self.n_fft * np.sum(self.window**4) / np.sum(self.window**2) ** 2)

    def spectra(self, sweeps: np.ndarray) -> np.ndarray:
        """Transform sweeps, or one template."""
        return np.asarray(fft.rfft(np.diff(sweeps) * self.window, self.n_fft))


def learn(
    search: Search, spectra: np.ndarray, template: np.ndarray | None, max_iter: int
) -> tuple[Matcher, SweepDelays, np.ndarray, int]:
    """Measure sweeps against a given template, or each against the average of the others.

    Gives also each sweep's share in the average, and the number of passes.
    """
    count, own = len(spectra), template is None
    lags, signs = np.zeros(count), np.ones(count)
    shares = _shares(_power(spectra).sum(axis=1))
    if template is not None or search.polarity == 0:
        lags, signs = _first_guess(search, spectra, template, shares)
    for n_iter in range(1, max_iter + 1):  # noqa: B007
        aligned = advanced(spectra, lags, search.n_fft)
        aligned *= signs[:, None]
        matcher, shares = _match(search, aligned, template, shares)
        used = slice(np.flatnonzero(np.append(True, matcher.weights[1:]))[-1] + 1)
        others = matcher.template[used]
        if own:
            others = (others - shares[:, None] * aligned[:, used]) / (1 - shares[:, None])
        cross = spectra[:, used] * (matcher.weights[used] * others.conj())
        peaks = correlation.find_peaks(cross, search.n_fft, search.max_lag, search.polarity)
        moves, signs = peaks.lags - lags, peaks.signs
        # Sweeps that all jump to the others' place at once would swap places for ever.
        lags = lags + moves * (1 - shares) if own else peaks.lags
        lags = lags - own * (shares @ lags)
        if np.median(np.abs(moves)) < _SETTLED * lags.std() + 1e-3:
            break
    found = _assess(search, matcher, spectra[:, used], others, peaks)
    if own:  # a sweep lies nearer to the average of all than to that of the others
        before = peaks.lags - moves
        moved = np.where(peaks.at_limit, peaks.lags, before + moves * (1 - shares))
        found = found._replace(peaks=peaks._replace(lags=moved))
    return matcher, found, shares, n_iter


def measure(search: Search, matcher: Matcher, spectra: np.ndarray) -> SweepDelays:
    """Measure each sweep by itself."""
    cross = spectra * (matcher.weights * matcher.template.conj())
    peaks = correlation.find_peaks(cross, search.n_fft, search.max_lag, search.polarity)
    return _assess(search, matcher, spectra, matcher.template, peaks)


def aligned_mean(sweeps: np.ndarray, peaks: Peaks, shares: np.ndarray) -> np.ndarray:
    """Average sweeps of samples after taking their delays out."""
    length = 2 * sweeps.shape[1]
    spectra = advanced(correlation.mirrored_spectra(sweeps), peaks.lags, length)
    return np.asarray(fft.irfft((shares * peaks.signs) @ spectra, length)[: length // 2])


def _power(spectra: np.ndarray) -> np.ndarray:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def _shares(noise: np.ndarray) -> np.ndarray:
    """Let a sweep count for less only as far as it is noisier than most."""
    shares = 1 / (np.maximum(noise, np.median(noise)) + _TINY * 1e30)
    return np.asarray(shares / shares.sum())


def _first_guess(
    search: Search, spectra: np.ndarray, template: np.ndarray | None, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find lags and signs with weights that need no alignment."""
    power = running_mean(shares @ _power(spectra), np.arange(spectra.shape[1]) // 4 + 2)
    whitener = 1 / (power + 1e-6 * power.max())
    if template is None:  # sweeps of both signs would cancel in an average
        white = spectra * np.sqrt(whitener * shares[:, None])
        flat = np.hstack([white.real, white.imag])
        signs = np.where(flat @ np.linalg.eigh(flat.T @ flat)[1][:, -1] >= 0, 1.0, -1.0)
        return np.zeros(len(spectra)), signs * (1 if signs.sum() >= 0 else -1)
    cross = spectra * (whitener * template.conj())
    peaks = correlation.find_peaks(cross, search.n_fft, search.max_lag, search.polarity)
    return peaks.lags, peaks.signs


def _match(
    search: Search, aligned: np.ndarray, template: np.ndarray | None, shares: np.ndarray
) -> tuple[Matcher, np.ndarray]:
    """Estimate the spectra from aligned sweeps, and with them the weights and the new shares."""
    mean, freqs, reach = shares @ aligned, fft.rfftfreq(search.n_fft), 2
    if template is not None:
        mean = template * abs(np.vdot(template, mean).real) / np.vdot(template, template).real
    power = _power(aligned - mean)
    n_free = max(1 / np.sum(shares**2) - (template is None), 1.0)
    wide = np.maximum(round(12 / n_free), np.arange(freqs.size) // 16 + 1)
    noise = search.weighting.density(shares @ power, wide)
    noise = noise / (1 - (template is None) * np.sum(shares**2))
    noise += 1e-12 * _power(mean).max() + _TINY
    total = search.weighting.density(_power(mean), reach)
    # A given template's noise is taken to have the sweeps' colour, and to show where it is least.
    fraction = np.sum(shares**2) if template is None else np.quantile(total / noise, 0.25)
    floor = fraction * noise + 1e-12 * total.max() + _TINY
    allowed, count = search.weighting.allowed(freqs), (2 * reach + 1) / search.redundancy
    ratio = running_mean(_power(mean) / floor, reach) * allowed
    shared = standing_out(ratio, ratio, count, n_free * np.maximum(count, wide), best=False)
    signal = np.maximum(total - floor, 0.1 * floor) * shared
    if template is None:  # a faint response shows only over many frequencies
        faint = best_low_band(ratio, allowed)
        signal = np.maximum(signal, faint * floor * np.clip(ratio[faint].mean() - 1, 0.1, 1))
        shared |= faint
    elif not shared.any():
        signal, shared = total, allowed
    differencing = np.maximum(2 * np.sin(np.pi * freqs), 2 * np.pi / search.n_times) ** 2
    found = Densities(signal / differencing, floor / differencing, noise / differencing)
    weights = search.weighting.weights(freqs, found, shared) / differencing
    if template is None and (search.weighting.band is None or search.weighting.name == "ml"):
        # Where a lag's error exceeds a radian, aligning would grow noise into a template.
        omegas = 2 * np.pi * freqs
        information = 2 * np.sum(shared * omegas**2 * signal**2 / (signal + floor) / noise)
        weights /= 1 + 2 * omegas**2 * search.redundancy / (information + 1e-100)
    weights[weights * total < 1e-9 * np.max(weights * total)] = 0.0  # not worth computing
    shares = _shares(power @ weights)
    return Matcher(mean if template is not None else shares @ aligned, weights, noise), shares


def _assess(
    search: Search, matcher: Matcher, spectra: np.ndarray, templates: np.ndarray, peaks: Peaks
) -> SweepDelays:
    """Give each lag's standard error from what the template leaves of its sweep."""
    n_bins = spectra.shape[1]
    weights, noise = matcher.weights[:n_bins], matcher.noise[:n_bins]
    omegas = 2 * np.pi * np.arange(n_bins) / search.n_fft
    shared = (advanced(spectra, peaks.lags, search.n_fft) * templates.conj()).real
    own, theirs = _power(spectra), _power(templates)
    overlap, energy, size = shared @ weights, own @ weights, theirs @ weights + _TINY
    # A sweep's own noise level, drawn towards the typical one when it rests on few frequencies.
    say = weights * noise
    n_free = say.sum() ** 2 / (np.sum(say**2) + _TINY) / search.redundancy
    left = np.maximum(energy - overlap**2 / size, 0) / (say.sum() + _TINY)
    level = (n_free * left + 3) / (n_free + 2)
    scatter = level * (theirs @ ((weights * omegas) ** 2 * noise)) * search.redundancy / 2
    bend = peaks.signs * (shared @ (weights * omegas**2))
    errors = np.divide(np.sqrt(scatter), bend, out=np.full(bend.size, np.inf), where=bend > 0)
    return SweepDelays(peaks, errors, overlap / (np.sqrt(energy * size) + _TINY))
