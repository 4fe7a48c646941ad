"""The harmonics of a pitch: their envelopes, how far they stand out, and their best estimate.

Each harmonic is demodulated to 0 Hz, and its envelope expanded in cosines (a DCT) over the samples
that are learnt from. The first cosines hold the response, and the later ones, its neighbours, the
noise beside the harmonic. Frequencies are in cycles a sample.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, special

from ..common import sinusoids
from ..common.peaks import local_peaks, parabola_peak

FEWEST_CYCLES = 6  # of the pitch, which give a harmonic four neighbours
_NEIGHBOURS, _SLOW = 0.45, 0.4  # reaches in pitches: of a harmonic's background, and of drift
_CONTOUR_BAND = 0.04  # of the pitch; natural speech changes its harmonics this fast
_BACKFITS = 3  # rounds in which drift and harmonics are refitted in turn
_FEW_COSINES = 16  # up to which a product is faster than a transform
_OUTLIER = 4.0  # times the background's mean, past which a neighbour is a line of its own
_DOF_PER_NEIGHBOUR = 1.6  # a complex value has 2, and clipping the outliers costs a fifth
_WIDER_BAND_LEVEL = 0.002  # strict, since every harmonic is tested and a wider band lets noise in
_LINE_HEIGHT, _MOST_LINES = 12.0, 48  # the height is over the median power nearby


@dataclass(frozen=True)
class Comb:
    """The harmonics of a pitch, which is NaN wherever there is no response."""

    pitch: np.ndarray  # (n_times,)
    n_harmonics: int

    @cached_property
    def voiced(self) -> np.ndarray:
        """Where there is a pitch."""
        return np.asarray(np.isfinite(self.pitch))

    @cached_property
    def is_steady(self) -> bool:
        """Whether the pitch is one frequency, in one stretch."""
        where = np.flatnonzero(self.voiced)
        return not where.size or bool(np.ptp(self.pitch[where[0] : where[-1] + 1]) == 0)

    @cached_property
    def carrier(self) -> np.ndarray:
        """The fundamental, as a complex wave."""
        return np.asarray(np.exp(2j * np.pi * np.cumsum(np.where(self.voiced, self.pitch, 0.0))))

    def part(self, span: slice) -> "Comb":
        """Give the same comb for some of the samples."""
        return Comb(self.pitch[span], self.n_harmonics)

    def cycles(self, learns: np.ndarray) -> float:
        """Count the cycles of the lowest pitch that would fit into the samples learnt from."""
        pitch = self.pitch[learns & self.voiced]
        return float(pitch.size * pitch.min()) if pitch.size else 0.0

    def counts(self, learns: np.ndarray) -> tuple[int, int]:
        """Count the cosines that hold the response, and those up to its last neighbour."""
        cycles = self.cycles(learns)
        own = 1 if self.is_steady else int(np.ceil(2 * _CONTOUR_BAND * cycles))
        return own, int(2 * _NEIGHBOURS * cycles)

    def cosines(self, x: np.ndarray, learns: np.ndarray, neighbours: bool = True) -> np.ndarray:
        """Expand sweeps' envelopes; give (n_sweeps, n_harmonics, n_cosines).

        Drift and the harmonics are fitted in turn, so that none leaks into another's neighbours.
        """
        kept, (own, count) = learns & self.voiced, self.counts(learns)
        count = count if neighbours else own
        residual, fundamental = x[:, kept], self.carrier[kept]
        n_slow, n_kept = int(2 * _SLOW * self.cycles(learns)), fundamental.size
        cosines = np.zeros((len(x), self.n_harmonics, count), complex)
        for turn in range(_BACKFITS):
            residual = residual - fft.idct(fft.dct(residual)[:, :n_slow], n=n_kept)
            carrier, width = np.ones(n_kept, complex), own if turn < _BACKFITS - 1 else count
            for order in range(self.n_harmonics):
                carrier *= fundamental
                step = _to_cosines(residual, carrier, width)
                cosines[:, order, :width] += step
                residual -= 2 * np.real(_from_cosines(step[:, :own], n_kept) * carrier)
        return cosines

    def waves(self, cosines: np.ndarray, learns: np.ndarray) -> np.ndarray:
        """Sum the harmonics. Envelopes run straight through the samples not learnt from."""
        kept = np.flatnonzero(learns & self.voiced)
        places = np.interp(np.arange(self.pitch.size), kept, np.arange(kept.size))
        before, share = places.astype(int), places % 1
        total = np.zeros((len(cosines), self.pitch.size))
        for order in np.flatnonzero(cosines.any(axis=(0, 2))):
            envelope = _from_cosines(cosines[:, order], kept.size)
            if envelope.shape[1] > 1:
                after = envelope[:, np.minimum(before + 1, kept.size - 1)]
                envelope = (1 - share) * envelope[:, before] + share * after
            total += 2 * np.real(envelope * self.carrier ** (order + 1))
        return total * self.voiced

    def projection(self, x: np.ndarray, learns: np.ndarray) -> np.ndarray:
        """Give all that sweeps hold at the harmonics; what is left is the LQ noise reference."""
        return self.waves(self.cosines(x, learns, neighbours=False), learns)

    def steady_lines(self, x: np.ndarray, learns: np.ndarray) -> np.ndarray:
        """Give the lines in a waveform that are no harmonics. A gliding pitch may dwell on one."""
        lines, highest = np.zeros(x.size), np.nanmax(self.pitch) * (self.n_harmonics + _NEIGHBOURS)
        if self.is_steady or not (freqs := _lines(x * learns, highest)).size:
            return lines
        basis = sinusoids.waves(freqs, x.size)
        inverse = np.linalg.pinv((basis * learns) @ basis.T, 1e-9, hermitian=True)
        # The harmonics go first, so a peak that they explain stays theirs.
        for _ in range(2 * _BACKFITS):
            residual = x - self.projection((x - lines)[None], learns)[0]
            lines = inverse @ (basis @ (residual * learns)) @ basis
        return lines


class Evidence(NamedTuple):
    """What one waveform shows of a comb."""

    ratios: np.ndarray  # each harmonic's power over its neighbours'
    p_value: float
    gains: np.ndarray  # (n_harmonics, n_cosines), which leave the least error


def weigh_evidence(cosines: np.ndarray, own: int) -> Evidence:
    """Test (n_harmonics, n_cosines) by each harmonic's F ratio, and choose its gains."""
    power = np.abs(cosines) ** 2
    neighbours = power[:, own:]
    count = neighbours.shape[1]
    # Noise power is exponential: its median is ln 2 of its mean, and clipping lowers it as below.
    ceiling = _OUTLIER * np.median(neighbours, axis=1, keepdims=True) / np.log(2)
    noise = np.minimum(neighbours, ceiling).mean(axis=1) / (1 - np.exp(-_OUTLIER))
    power = power / (noise[:, None] + 1e-24 * power.max() + 1e-300)
    ratios, dof = power[:, :own].mean(axis=1), _DOF_PER_NEIGHBOUR * count
    # A harmonic's own ratio is noisy, so those beside it have a say in its gain.
    smooth = np.convolve(np.pad(ratios, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    gains = np.zeros(power.shape)  # Wiener gains, 1 - 1 / F
    open_bands, start = np.ones(len(power), bool), own
    gains[:, :own] = 1 - 1 / np.maximum(smooth, 1)[:, None]
    while 2 * start <= power.shape[1] // 2:  # an envelope that changes faster, an octave at a time
        ratio = power[:, start : 2 * start].mean(axis=1)
        open_bands &= special.fdtrc(2 * start, dof, ratio) < _WIDER_BAND_LEVEL
        gains[open_bands, start : 2 * start] = 1 - 1 / ratio[open_bands, None]
        start *= 2
    return Evidence(ratios, _pooled(special.fdtrc(2 * own, dof, ratios)), gains)


def flipped_ratios(cosines: np.ndarray, own: int, signs: np.ndarray) -> np.ndarray:
    """Give the mean F ratio of the first 1, 2, 4, ... harmonics, for each row of signs."""
    ratios = np.empty((len(signs), cosines.shape[1]))
    for order in range(cosines.shape[1]):
        power = (signs @ cosines[:, order].real) ** 2 + (signs @ cosines[:, order].imag) ** 2
        ratios[:, order] = power[:, :own].mean(axis=1) / (power[:, own:].mean(axis=1) + 1e-300)
    counts = np.unique(np.minimum(2 ** np.arange(11), cosines.shape[1]))
    return np.asarray(np.cumsum(ratios, axis=1)[:, counts - 1] / counts)


def autocorrelation(x: np.ndarray, n_lags: int) -> np.ndarray:
    """Give the biased autocorrelation from lag 0 up."""
    spectrum = fft.rfft(x - x.mean(), size := fft.next_fast_len(x.size + n_lags))
    return np.asarray(fft.irfft(np.abs(spectrum) ** 2, size)[:n_lags] / x.size)


def count_pitch_peaks(correlation: np.ndarray, period: float) -> int:
    """Count the multiples of a period that have a positive peak within a sixteenth of it."""
    peaks = local_peaks(correlation, 1)
    multiples = np.round(peaks / period)
    near = np.abs(peaks - multiples * period) <= max(period / 16, 0.5)
    return int(np.unique(multiples[near & (multiples > 0)]).size)


def _lines(x: np.ndarray, highest: float) -> np.ndarray:
    """Give the narrow peaks under a frequency, in radians a sample."""
    size = fft.next_fast_len(4 * x.size)
    power = np.abs(fft.rfft(x * np.hanning(x.size), size)[: int(highest * size)]) ** 2
    level = np.log(power + 1e-300)
    heights = level - ndimage.median_filter(level, 129)  # over 32 bins
    peaks = local_peaks(heights, 12, np.log(_LINE_HEIGHT))
    peaks = peaks[np.argsort(-power[peaks])[:_MOST_LINES]]
    places = peaks + parabola_peak(level[peaks - 1], level[peaks], level[peaks + 1])
    return np.asarray(2 * np.pi * places / size)


def _pooled(p_values: np.ndarray) -> float:
    """Pool as Fisher did, with less weight on high harmonics, which are more often empty."""
    rates = np.sqrt(np.arange(1, p_values.size + 1))
    total = -np.sum(np.log(np.maximum(p_values, 1e-30)) / rates)
    # A sum of exponentials is hypoexponential: the time to run through a chain of states.
    chain = np.diag(-rates) + np.diag(rates[:-1], 1)
    return float(np.clip(linalg.expm(total * chain)[0].sum(), 1e-30, 1.0))


def _to_cosines(x: np.ndarray, carrier: np.ndarray, count: int) -> np.ndarray:
    if count == 1:
        return np.asarray(x @ carrier.real - 1j * (x @ carrier.imag))[:, None] / np.sqrt(x.shape[1])
    if count <= _FEW_COSINES:
        return np.asarray((x * carrier.conj()) @ _few_cosines(count, x.shape[1]).T)
    return np.asarray(fft.dct(x * carrier.conj(), norm="ortho")[:, :count])


def _from_cosines(cosines: np.ndarray, n_times: int) -> np.ndarray:
    """Give envelopes; a constant one has a single column."""
    if not cosines[:, 1:].any():
        return np.asarray(cosines[:, :1] / np.sqrt(n_times))
    if cosines.shape[1] <= _FEW_COSINES:
        return np.asarray(cosines @ _few_cosines(cosines.shape[1], n_times))
    return np.asarray(fft.idct(cosines, n=n_times, norm="ortho"))


@lru_cache(1)
def _few_cosines(count: int, n_times: int) -> np.ndarray:
    return np.asarray(fft.idct(np.eye(count), n=n_times, norm="ortho"), complex)
