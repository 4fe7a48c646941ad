"""The frequency weightings of the generalised cross-correlation (Agarwal 1991, ch. 2)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from ..common.cepstrum import smooth_periodogram
from ..common.smoothing import running_mean

WEIGHTINGS = ("ml", "eckart", "scot", "phat", "roth", "plain")
SPECTRA = ("smoothed", "cepstrum")
_FALSE_BANDS = 0.002  # the chance that noise alone shows a band
_BAND_EDGE = 1.7  # a band ends where the power falls to this many times the noise
_FLOOR = 1e-10  # of the largest density; keeps weights finite without noise
_PHAT_FLOOR = 0.25  # of the inputs' power; an estimated cross-spectrum is never far under it
_LARGEST_RATIO = 4.0  # caps a bin's evidence, so that one line cannot set a band's edge
_EXTRA_BINS = 8  # added to a band's width, so that a few bins do not win by chance
_MAIN_LOBE = 2.0  # cycles a record; a taper's spread within it is resolution, and not leakage
_LINE = 8.0  # times the power on either side; a pure tone has about 20, and broad noise 1
_LEAKAGE_MARGIN = 10.0  # a cut flank leaks several times what a steady signal of its power does


class Densities(NamedTuple):
    """The spectra of the shared signal and of the noise in each input."""

    signal: np.ndarray
    noise_x: np.ndarray
    noise_y: np.ndarray


class Weighting(NamedTuple):
    """The weighting function W(f) of the GCC. Frequencies are in cycles a sample."""

    name: str  # one of WEIGHTINGS
    band: tuple[float, float] | None  # None finds it in the data
    spectrum: str  # one of SPECTRA
    known: tuple[np.ndarray, np.ndarray, np.ndarray] | None  # frequencies, signal and noise
    lowpass: float = 0.5  # a band that is found in the data ends here

    def weights(self, freqs: np.ndarray, found: Densities, shared: np.ndarray) -> np.ndarray:
        """Give W(f), at most 1, where ``shared`` marks a signal (table 2.1; eq. 2.24 for ML)."""
        if self.known is not None:
            signal, noise = (np.interp(freqs, self.known[0], part) for part in self.known[1:])
            found, shared = Densities(signal, noise, noise), signal > 0
        inside = self.allowed(freqs)
        if self.band is None or self.name in ("ml", "eckart"):  # these estimate no signal outside
            inside &= shared
        scale = max(part.max() for part in found) or 1.0
        signal, noise_x, noise_y = (part / scale for part in found)
        noise_x, noise_y = noise_x + _FLOOR, noise_y + _FLOOR
        power_x, power_y = signal + noise_x, signal + noise_y
        match self.name:
            case "ml":
                weights = signal / (noise_x * noise_y + signal * (noise_x + noise_y))
            case "eckart":
                weights = signal / (noise_x * noise_y)
            case "scot":
                weights = 1 / np.sqrt(power_x * power_y)
            case "phat":
                weights = 1 / np.maximum(signal, _PHAT_FLOOR * np.sqrt(power_x * power_y))
            case "roth":
                weights = 1 / power_x
            case _:
                weights = np.ones(freqs.size)
        weights = weights * inside
        return np.asarray(weights / (weights.max() or 1.0))

    def allowed(self, freqs: np.ndarray) -> np.ndarray:
        """Mark the frequencies within the band limit that can show a delay."""
        low, high = self.band or (0.0, self.lowpass)
        return np.asarray((freqs >= low) & (freqs <= high) & (freqs > 0) & (freqs < 0.5))

    def density(self, power: np.ndarray, reach: int | np.ndarray) -> np.ndarray:
        """Estimate a spectrum from a periodogram of even length."""
        if self.spectrum == "cepstrum":
            return smooth_periodogram(power, 2 * power.size - 2, None)
        return running_mean(power, reach)


def above_leakage(power: np.ndarray, window: np.ndarray, reach: int) -> np.ndarray:
    """Mark the bins of a tapered periodogram that hold more than leaks from lower ones.

    What leaks comes from the record's ends, which have no delay. Above a low-pass it is all there
    is, and it stands as high over the noise's leakage as the response does over the noise.
    """
    n_fft = 2 * power.size - 2
    sidelobes = _sidelobes(window.tobytes(), n_fft)
    leakage = fft.irfft(fft.rfft(power, 2 * n_fft) * sidelobes)[: power.size]
    floor = _LEAKAGE_MARGIN * running_mean(leakage, reach) + _FLOOR * power.max()
    return np.asarray(running_mean(power, reach) >= floor)


@lru_cache(maxsize=2)
def _sidelobes(window: bytes, n_fft: int) -> np.ndarray:
    """Transform a taper's spread past its main lobe. Every pass and channel needs the same."""
    spread = _spread(taper := np.frombuffer(window), n_fft)
    spread[: int(np.ceil(_MAIN_LOBE * n_fft / taper.size))] = 0.0
    return np.asarray(fft.rfft(spread, 2 * n_fft))


def near_lines(power: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Mark the bins of a mean periodogram that narrow lines, such as the mains, dominate."""
    n_fft, bins = 2 * power.size - 2, np.arange(power.size)
    reach, spread = int(np.ceil(_MAIN_LOBE * n_fft / window.size)), _spread(window, n_fft)
    padded = np.pad(power, reach, mode="reflect")
    sides = np.maximum(padded[: power.size], padded[2 * reach :])
    is_line = (power == ndimage.maximum_filter1d(power, 2 * reach + 1)) & (power > _LINE * sides)
    leakage = power[is_line] @ spread[np.abs(bins - bins[is_line, None])] / spread[0]
    return np.asarray(_LEAKAGE_MARGIN * leakage > power)


def _spread(window: np.ndarray, n_fft: int) -> np.ndarray:
    """Give the share of a frequency's power that a taper moves each number of bins away."""
    spread = np.abs(fft.rfft(window, n_fft)) ** 2 / (n_fft * window @ window)
    return np.maximum.accumulate(spread[::-1])[::-1]  # the sidelobes' nulls cannot be relied on


def significant_bands(
    ratio: np.ndarray, extent: np.ndarray, n_total: float, n_noise: np.ndarray, keep_best: bool
) -> np.ndarray:
    """Mark the bands around the bins at which a ratio of powers, (n_bins,), passes an F-test.

    The counts are of independent bins behind its two parts. A band reaches as far as the ratio
    ``extent`` is large. With ``keep_best``, the best bin counts even if it may be chance.
    """
    p_values = special.fdtrc(2 * n_total, 2 * n_noise, ratio)
    # Every octave is as likely to hold the signal, and the high ones have more frequencies.
    p_values *= np.arange(ratio.size) / n_total + 1
    seeds = p_values <= max(_FALSE_BANDS / np.log(ratio.size), keep_best * p_values.min())
    bands, count = ndimage.label(seeds | (extent > _BAND_EDGE))
    return np.asarray(np.bincount(bands[seeds], minlength=count + 1)[bands] > 0)


def best_low_band(ratio: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Mark the allowed frequencies up to where a ratio of powers most clearly exceeds 1."""
    excess = np.cumsum((np.minimum(ratio, _LARGEST_RATIO) - 1) * allowed)
    scores = np.where(allowed, excess / np.sqrt(np.cumsum(allowed) + _EXTRA_BINS), -np.inf)
    return np.asarray(allowed & (np.arange(ratio.size) <= scores.argmax()))
