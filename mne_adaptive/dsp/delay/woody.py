"""The delays of one channel's sweeps against a template, in samples (Woody 1967).

The sweeps are differenced first. That removes their offsets in a way that a delay does not change,
and keeps slow noise from leaking into the response's band. The weights undo it. Here *weights*
are by frequency, and a sweep's weight in the average is its *share*.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from . import correlation, flanks
from .correlation import Peaks, advanced, count_used
from .weightings import (
    Densities,
    Weighting,
    above_leakage,
    best_low_band,
    near_lines,
    significant_bands,
)

_SETTLED = 0.01  # the median move that ends the iteration, in standard deviations of the lags
_RAMP_DIVISOR, _SHORTEST_RAMP = 24, 3  # a taper's ramp is a 24th of the sweep, or 3 samples
_NOISE_QUANTILE = 0.25  # a given template is taken to be noise alone in this share of the bins
_LEAST_SNR = 0.1  # within a band, so that none of its bins is dropped
_LOCKED = 7.0  # times the power that noise leaves in an average; a chance of 1 in 1000
_NEGLIGIBLE = 1e-9  # of the strongest weighted bin; weaker ones are not worth computing
_TINY = np.finfo(float).tiny


class MatchedFilter(NamedTuple):
    """The template's spectrum, the weighting W(f) and the noise density, each (n_bins,)."""

    template: np.ndarray
    weights: np.ndarray
    noise: np.ndarray  # of a typical sweep
    taper: np.ndarray | None = None  # the spectrum of the template's taper, if that cuts the wave


class SweepDelays(NamedTuple):
    """What is found in each sweep."""

    peaks: Peaks
    errors: np.ndarray
    coefficients: np.ndarray


class Correlator(NamedTuple):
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
        return _taper(self.n_times)

    @property
    def window_spectrum(self) -> np.ndarray:
        """The taper's transform."""
        return np.asarray(fft.rfft(self.window, self.n_fft))

    @property
    def oversampling(self) -> float:
        """The bins that are worth one independent one."""
        return correlation.oversampling(self.window, self.n_fft)

    def allowed(self, power: np.ndarray, reach: int, hum: np.ndarray) -> np.ndarray:
        """Mark the frequencies of a periodogram that can show a delay."""
        inside = self.weighting.allowed(fft.rfftfreq(self.n_fft))
        clear = inside & ~hum & above_leakage(power, self.window, reach)
        return clear if clear.any() else inside

    def spectra(self, sweeps: np.ndarray, scale: float) -> np.ndarray:
        """Transform sweeps, or one template, in units of ``scale``."""
        padded = np.zeros((*sweeps.shape[:-1], self.n_fft))
        steps = np.subtract(sweeps[..., 1:], sweeps[..., :-1], padded[..., : self.n_times - 1])
        steps *= self.window / scale
        return np.asarray(fft.rfft(padded))


class _Alignment(NamedTuple):
    """The sweeps' spectra and their power, with the lags and signs to be taken out of them."""

    spectra: np.ndarray
    power: np.ndarray
    lags: np.ndarray
    signs: np.ndarray

    def mean(self, shares: np.ndarray) -> np.ndarray:
        n_fft = 2 * self.spectra.shape[1] - 2
        return correlation.advanced_sum(self.spectra, self.lags, n_fft, shares * self.signs)

    def first(self, n_bins: int) -> np.ndarray:
        """Give the lowest bins of each aligned sweep."""
        n_fft = 2 * self.spectra.shape[1] - 2
        band = advanced(self.spectra[:, :n_bins], self.lags, n_fft)
        band[self.signs < 0] *= -1
        return band


def fit(
    correlator: Correlator, spectra: np.ndarray, template: np.ndarray | None, max_iter: int
) -> tuple[MatchedFilter, SweepDelays, np.ndarray, int]:
    """Measure sweeps against a given template, or each against the average of the others.

    ``spectra`` is (n_sweeps, n_bins), and ``template`` (n_bins,).
    Gives also each sweep's share in the average, and the number of passes.
    """
    count, leave_one_out = len(spectra), template is None
    lags, signs = np.zeros(count), np.ones(count)
    power = _power(spectra)
    shares = _shares(power.sum(axis=1))
    if template is not None or correlator.polarity == 0:
        lags, signs = _first_guess(correlator, spectra, template, shares)
    hum = _hum(correlator, (shares * signs) @ spectra, shares @ power, shares) & leave_one_out
    grown = np.zeros(spectra.shape[1])
    for n_iter in range(1, max_iter + 1):  # noqa: B007
        aligned = _Alignment(spectra, power, lags, signs)
        matched = _estimate_filter(correlator, aligned, template, shares, hum, grown)
        used = slice(count_used(matched.weights))  # most of the work is on these bins alone
        band, others = aligned.first(used.stop), matched.template[used]
        shares = _shares(_power(band - others) @ matched.weights[used])
        if leave_one_out:
            matched.template[used], others = shares @ band, _of_others(band, shares)
            grown = _grown_share(correlator, matched)
        cross = spectra[:, used] * (matched.weights[used] * others.conj())
        peaks = correlation.find_peaks(
            cross, correlator.n_fft, correlator.max_lag, correlator.polarity
        )
        before, moves, signs = lags, peaks.lags - lags, peaks.signs
        # Sweeps that all jump to the others' place at once would swap places for ever.
        lags = lags + moves * (1 - shares) if leave_one_out else peaks.lags
        lags = lags - leave_one_out * (shares @ lags)  # a learnt template lies at the mean lag
        if np.median(np.abs(moves)) < _SETTLED * lags.std() + 1e-3:
            break
    found = _with_errors(correlator, matched, spectra[:, used], others, peaks)
    taper = correlator.window_spectrum
    if leave_one_out:  # the average of moved sweeps has the average of their moved tapers
        matched = matched._replace(template=aligned.mean(shares))
        taper = shares @ advanced(taper, before, correlator.n_fft)
    if flanks.are_cut(matched.template, taper, matched.weights, correlator.max_lag):
        matched, templates = matched._replace(taper=taper), (matched.template, taper)
        if leave_one_out:
            n_bins = flanks.count_needed(matched.weights, correlator.window_spectrum)
            tapers = advanced(correlator.window_spectrum[:n_bins], before, correlator.n_fft)
            templates = _of_others(aligned.first(n_bins), shares), _of_others(tapers, shares)
        found = _without_pull(correlator, matched, spectra, templates, found)
    if leave_one_out:  # a sweep lies nearer to the average of all than to that of the others
        peaks = found.peaks
        moved = np.where(peaks.at_limit, peaks.lags, before + (peaks.lags - before) * (1 - shares))
        found = found._replace(peaks=peaks._replace(lags=moved))
    return matched, found, shares, n_iter


def measure(correlator: Correlator, matched: MatchedFilter, spectra: np.ndarray) -> SweepDelays:
    """Measure each sweep by itself."""
    used = slice(count_used(matched.weights))
    cross = spectra[:, used] * (matched.weights * matched.template.conj())[used]
    peaks = correlation.find_peaks(cross, correlator.n_fft, correlator.max_lag, correlator.polarity)
    found = _with_errors(correlator, matched, spectra[:, used], matched.template[used], peaks)
    if matched.taper is None:
        return found
    return _without_pull(correlator, matched, spectra, (matched.template, matched.taper), found)


@lru_cache(maxsize=8)
def _taper(n_times: int) -> np.ndarray:
    ramp = max(_SHORTEST_RAMP, n_times / _RAMP_DIVISOR)
    taper = correlation.taper(n_times - 1, -1, n_times - 1, ramp)
    taper.flags.writeable = False
    return taper


def _power(spectra: np.ndarray) -> np.ndarray:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def _of_others(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Give for each row the average of all the others."""
    mean = shares @ rows
    others = mean - rows
    others *= (shares / (1 - shares))[:, None]
    others += mean
    return np.asarray(others)


def _without_pull(
    correlator: Correlator,
    matched: MatchedFilter,
    spectra: np.ndarray,
    templates: tuple[np.ndarray, np.ndarray],
    found: SweepDelays,
) -> SweepDelays:
    """Undo the window's pull on the lags; their errors grow with them."""
    sweeps = spectra, correlator.window_spectrum
    peaks, slopes = flanks.refine(
        sweeps, templates, matched.weights, found.peaks, correlator.max_lag
    )
    return found._replace(peaks=peaks, errors=found.errors / slopes)


def _shares(noise: np.ndarray) -> np.ndarray:
    """Let a sweep count for less only as far as it is noisier than most."""
    shares = 1 / (np.maximum(noise, np.median(noise)) + _TINY * 1e30)
    return np.asarray(shares / shares.sum())


def _first_guess(
    correlator: Correlator, spectra: np.ndarray, template: np.ndarray | None, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find lags and signs with weights that need no alignment."""
    power = running_mean(shares @ _power(spectra), np.arange(spectra.shape[1]) // 4 + 2)
    whitener = 1 / (power + 1e-6 * power.max())
    if template is None:  # sweeps of both signs would cancel in an average
        white = spectra * np.sqrt(whitener * shares[:, None])
        flat = np.hstack([white.real, white.imag])
        first_component = np.linalg.eigh(flat.T @ flat)[1][:, -1]
        signs = np.where(flat @ first_component >= 0, 1.0, -1.0)
        return np.zeros(len(spectra)), signs * (1 if signs.sum() >= 0 else -1)
    cross = spectra * (whitener * template.conj())
    peaks = correlation.find_peaks(cross, correlator.n_fft, correlator.max_lag, correlator.polarity)
    return peaks.lags, peaks.signs


def _hum(
    correlator: Correlator, mean: np.ndarray, power: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Mark the bins of lines that are not locked to the sweeps, but would be once aligned."""
    locked = _power(mean) > min(_LOCKED * shares @ shares, 0.5) * power
    return np.asarray(near_lines(power, correlator.window) & ~locked)


def _grown_share(correlator: Correlator, matched: MatchedFilter) -> np.ndarray:
    """Give the share of each bin of the next average that aligning by this filter makes of noise.

    A sweep's noise moves its lag so as to fit the template. Unless that is discounted, a rhythm
    such as alpha or beta confirms itself from pass to pass.
    """
    leverage = matched.weights * np.arange(matched.weights.size) ** 2
    curvature = leverage @ _power(matched.template)
    pull = leverage * matched.noise * correlator.oversampling / 2
    return np.asarray(pull / np.maximum(curvature + _TINY, pull))


def _estimate_filter(
    correlator: Correlator,
    aligned: _Alignment,
    template: np.ndarray | None,
    shares: np.ndarray,
    hum: np.ndarray,
    grown: np.ndarray,
) -> MatchedFilter:
    """Estimate the spectra from aligned sweeps, and with them the weights."""
    mean, freqs, reach = aligned.mean(shares), fft.rfftfreq(correlator.n_fft), 2
    allowed = correlator.allowed(power := _power(mean), reach, hum)
    scatter = np.maximum(shares @ aligned.power - power, 0)
    if template is not None:  # scaled to the sweeps by least squares
        allowed &= correlator.allowed(_power(template), reach, hum)
        scaled = template * abs(np.vdot(template, mean).real) / np.vdot(template, template).real
        mean, power, scatter = scaled, _power(scaled), scatter + _power(mean - scaled)
    n_free = max(1 / np.sum(shares**2) - (template is None), 1.0)  # degrees of freedom a bin
    # The fewer the sweeps, the more bins the noise is averaged over.
    wide = np.maximum(round(12 / n_free), np.arange(freqs.size) // 16 + 1)
    noise = correlator.weighting.density(scatter, wide)
    noise = noise / (1 - (template is None) * np.sum(shares**2))
    noise += 1e-12 * power.max() + _TINY
    response = power * (1 - grown) ** 2
    total = correlator.weighting.density(response, reach)
    # A given template's noise is taken to have the sweeps' colour, and to show where it is least.
    fraction = (
        np.sum(shares**2) if template is None else np.quantile(total / noise, _NOISE_QUANTILE)
    )
    floor = fraction * noise + 1e-12 * total.max() + _TINY
    count = (2 * reach + 1) / correlator.oversampling
    ratio = running_mean(response / floor, reach) * allowed
    shared = significant_bands(
        ratio, ratio, count, n_free * np.maximum(count, wide), keep_best=False
    )
    signal = np.maximum(total - floor, _LEAST_SNR * floor) * shared
    if template is None:  # a faint response shows only over many frequencies
        faint = best_low_band(ratio, allowed)
        faint_snr = np.clip(ratio[faint].mean() - 1, _LEAST_SNR, 1)
        signal = np.maximum(signal, faint * floor * faint_snr)
        shared |= faint
    elif not shared.any():
        signal, shared = total, allowed
    # The first difference's power response, kept from zero at the lowest frequencies.
    differencing = np.maximum(2 * np.sin(np.pi * freqs), 2 * np.pi / correlator.n_times) ** 2
    found = Densities(signal / differencing, floor / differencing, noise / differencing)
    weights = correlator.weighting.weights(freqs, found, shared) / differencing
    if template is None and (
        correlator.weighting.band is None or correlator.weighting.name == "ml"
    ):
        # Where a lag's error exceeds a radian, aligning would grow noise into a template.
        omegas = 2 * np.pi * freqs
        information = 2 * np.sum(shared * omegas**2 * signal**2 / (signal + floor) / noise)
        weights /= 1 + 2 * omegas**2 * correlator.oversampling / (information + 1e-100)
    weights[weights * total < _NEGLIGIBLE * np.max(weights * total)] = 0.0
    return MatchedFilter(mean, weights, noise)


def _with_errors(
    correlator: Correlator,
    matched: MatchedFilter,
    spectra: np.ndarray,
    templates: np.ndarray,
    peaks: Peaks,
) -> SweepDelays:
    """Give each lag's standard error: the scatter of the slope at its peak, over the curvature."""
    n_bins = spectra.shape[1]
    weights, noise = matched.weights[:n_bins], matched.noise[:n_bins]
    omegas = 2 * np.pi * np.arange(n_bins) / correlator.n_fft
    cross = (advanced(spectra, peaks.lags, correlator.n_fft) * templates.conj()).real
    template_power = _power(templates)
    overlap, energy = cross @ weights, _power(spectra) @ weights
    template_energy = template_power @ weights + _TINY
    # A sweep's own noise level, drawn towards the typical one when it rests on few frequencies.
    weighted_noise = weights * noise
    oversampling = correlator.oversampling
    n_free = weighted_noise.sum() ** 2 / (np.sum(weighted_noise**2) + _TINY) / oversampling
    residual = np.maximum(energy - overlap**2 / template_energy, 0) / (weighted_noise.sum() + _TINY)
    level = (n_free * residual + 3) / (n_free + 2)
    scatter = level * (template_power @ ((weights * omegas) ** 2 * noise)) * oversampling / 2
    # The noise was measured after aligning, which takes out up to half of it where bins are few.
    terms = weights * omegas**2 * _power(matched.template[:n_bins])
    scatter /= 1 - min(oversampling * np.sum((terms / (terms.sum() + _TINY)) ** 2), 1) / 2
    curvature = peaks.signs * (cross @ (weights * omegas**2))
    errors = np.full(curvature.size, np.inf)
    np.divide(np.sqrt(scatter), curvature, out=errors, where=curvature > 0)
    return SweepDelays(peaks, errors, overlap / (np.sqrt(energy * template_energy) + _TINY))
