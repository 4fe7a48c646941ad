"""Finding the QRS complexes of any heart as a regular train of bursts in one of several bands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.peaks import local_peaks
from ..common.segments import row_blocks

_CENTRES = 14.0 * 2 ** np.arange(7)  # Hz: from an adult's QRS to a mouse's behind a high-pass
_HALF_BAND = 1.5  # octaves
MAINS = np.array([50.0, 60.0, 100.0, 120.0, 150.0, 180.0, 250.0, 300.0])
_LEAST_CONTRAST = 3.5  # noise gives about 1
_CLEAR_CONTRAST = 50.0
_MOST_IRREGULAR = 0.27  # atrial fibrillation gives about 0.2, and random spikes over 0.4
_FEWEST_BEATS = 3
_HIGHER_BAND_MARGIN = 1.7  # times the quality, since a higher band misses wide ectopic beats
_NOTCH_STOP, _NOTCH_EDGE = 0.5, 3.0  # Hz from the mains: no gain, as it drifts, and full gain
_LEAST_PEAK, _SURE_PEAK = 0.25, 0.7  # of the local beats' height: a candidate; a beat in any noise
_LEAST_COVERAGE = 0.3  # of the recording: a heart beats throughout, a spell of bursts does not
_T_DELAY, _P_LEAD = 0.42, 0.26  # seconds: about a human's longest QT and PR intervals
_P_OR_T_HEIGHT = 0.45  # of the QRS's; in its band both are much smaller
# A long lead is transformed in blocks, of at least so many samples and seconds. Of their 32 parts
# the first and the last are dropped: those 2 s or more hold the notches' ringing.
_BLOCK_SAMPLES, _BLOCK_SECONDS, _PARTS = 2**19, 64, 32

Rates = tuple[float, float]  # the slowest and fastest, in beats a second


class Rhythm(NamedTuple):
    """The bursts in one band."""

    times: np.ndarray
    centre: float  # of the band, in Hz
    contrast: float  # their power over the background's, less what the largest noise peak has
    irregularity: float  # the typical log ratio of nearby intervals

    @property
    def interval(self) -> float:
        """The typical time between beats; in bigeminy, the mean of the short and the long."""
        return typical_interval(self.times)

    @property
    def quality(self) -> float:
        """A figure by which bands and leads can be compared."""
        return min(self.contrast, _CLEAR_CONTRAST) / (0.1 + self.irregularity)


@dataclass(frozen=True)
class Bands:
    """A lead's spectrum without mains, from which any band can be had at a rate that suits it."""

    spectra: np.ndarray  # (n_blocks, n_freqs)
    freqs: np.ndarray
    sfreq: float
    duration: float

    @classmethod
    def of(cls, lead: np.ndarray, sfreq: float) -> "Bands":
        """Transform a finite lead."""
        size = fft.next_fast_len(lead.size + int(sfreq), real=True)
        block = _PARTS * fft.next_fast_len(
            int(max(_BLOCK_SAMPLES, _BLOCK_SECONDS * sfreq)) // _PARTS, real=True
        )
        starts = range(1)
        if size > 2 * block:
            size, margin = block, block // _PARTS
            starts = range(-margin, lead.size - margin, size - 2 * margin)
        freqs = fft.rfftfreq(size, 1 / sfreq)
        freqs = freqs[freqs <= _CENTRES[-1] * 2**_HALF_BAND]
        spectra = np.empty((len(starts), freqs.size), complex)
        for spectrum, start in zip(spectra, starts, strict=True):
            spectrum[:] = fft.rfft(_closed(lead, start, size, int(sfreq)))[: freqs.size]
        for mains in MAINS:
            near = slice(*np.searchsorted(freqs, [mains - _NOTCH_EDGE, mains + _NOTCH_EDGE]))
            past_stop = np.abs(freqs[near] - mains) - _NOTCH_STOP
            spectra[:, near] *= np.clip(past_stop / (_NOTCH_EDGE - _NOTCH_STOP), 0, 1)
        return cls(spectra, freqs, sfreq, lead.size / sfreq)

    @property
    def centres(self) -> np.ndarray:
        """The bands that the sample rate allows."""
        return _CENTRES[: max(1, np.count_nonzero(self.sfreq / 3 > _CENTRES))]

    def gain(self, centre: float) -> np.ndarray:
        """Give a band's gain, up to its upper edge."""
        freqs = self.freqs[: np.searchsorted(self.freqs, centre * 2**_HALF_BAND)]
        octaves = np.log2(np.maximum(freqs / centre, 2**-_HALF_BAND))
        return np.asarray(np.cos(np.pi / 2 * octaves / _HALF_BAND) ** 2)

    def filtered(
        self, gain: np.ndarray, oversampling: float, part: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, float]:
        """Give a real ``part`` of the analytic signal after this gain, and its sample rate."""
        size, margin = fft.next_fast_len(int(oversampling * gain.size)), 0
        if len(self.spectra) > 1:
            margin = fft.next_fast_len(size // _PARTS + 1)
            size = _PARTS * margin
        rate = size * float(self.freqs[1])
        blocks = np.empty((len(self.spectra), size - 2 * margin))
        for block, spectrum in zip(blocks, self.spectra, strict=True):
            signal = fft.ifft(spectrum[: gain.size] * gain, size, norm="forward")
            block[:] = part(signal[margin : size - margin])
        return blocks.ravel()[: int(self.duration * rate)], rate

    def envelope(self, centre: float) -> tuple[np.ndarray, float]:
        """Give a band's envelope, and its sample rate."""
        return self.filtered(self.gain(centre), 2.0, np.abs)


def _closed(lead: np.ndarray, start: int, size: int, padding: int) -> np.ndarray:
    """Cut a block whose last ``padding`` samples, or more, lead smoothly back to its start."""
    known = lead[max(start, 0) : start + size - padding]
    known = np.pad(known - known[0], (max(-start, 0), 0))
    ramp = np.cos(np.linspace(0, np.pi / 2, size - known.size)) ** 2
    return np.concatenate([known, known[-1] * ramp])


def find_rhythm(bands: Bands, rates: Rates) -> Rhythm | None:
    """Give the clearest train of bursts that a heart could have made, if there is one."""
    best = None
    for centre in bands.centres:
        found = _rhythm_in(*bands.envelope(centre), centre, rates)
        if found and (best is None or found.quality > _HIGHER_BAND_MARGIN * best.quality):
            best = found
        if best and best.contrast >= _CLEAR_CONTRAST and best.irregularity < 0.1:
            break
    return best


def typical_interval(times: np.ndarray) -> float:
    """Give the median time between beats, taken over pairs of intervals."""
    return float(np.median(times[2:] - times[:-2]) / 2)


def refractory_time(interval: float) -> float:
    """Give the time after a beat within which no other can follow, at this heart rate."""
    return min(0.5 * interval, 0.25)


def background(envelope: np.ndarray, at: np.ndarray, length: int) -> np.ndarray:
    """Give an envelope's median just before or just after some samples, whichever is higher."""
    step = max(1, length // 16)
    lags, last = np.arange(0, length, step) + np.array([[-length], [0]]), max(envelope.size - 1, 1)
    mirrored = last - np.abs(last - (at[:, None, None] + lags) % (2 * last))
    sides, count = np.sort(envelope[mirrored]), lags.shape[1]  # np.median is slow on short rows
    return np.asarray(np.max(sides[..., (count - 1) // 2] + sides[..., count // 2], axis=1) / 2)


def _rhythm_in(envelope: np.ndarray, rate: float, centre: float, rates: Rates) -> Rhythm | None:
    """Pick the peaks of one band's envelope, and test whether they beat like a heart."""
    relative = _relative_height(envelope, int(1.05 * rate / rates[0]))
    refractory, interval = max(2.8 / centre, 0.6 / rates[1]), 1 / rates[0]
    for _ in range(2):  # the first round finds the heart rate
        peaks = local_peaks(relative, refractory * rate, _LEAST_PEAK)
        heights, log_chances = envelope[peaks], np.log(centre * interval)
        noise = background(envelope, peaks, int(max(0.8 * interval, 4 / centre) * rate))
        # Noise has a Rayleigh envelope: its mean power is its squared median over log 2, and the
        # largest of n peaks has log n times that.
        power = np.log(2) * (heights / np.maximum(noise, 1e-3 * heights)) ** 2
        kept = (power > log_chances + 1.5) | (relative[peaks] > _SURE_PEAK)
        kept[kept] = ~_p_and_t_waves(peaks[kept] / rate, heights[kept], interval)
        times = peaks[kept] / rate
        if times.size < _FEWEST_BEATS:
            return None
        interval = typical_interval(times)
        refractory = max(refractory, refractory_time(interval))
    contrast = float(np.median(power[kept]) - np.log(centre * interval))
    logs = np.log(np.diff(times))
    ratios = [np.median(np.abs(logs[lag:] - logs[:-lag])) for lag in (1, 2, 3) if lag < logs.size]
    is_heart = (
        # A short recording holds few peaks, which noise makes high and regular more easily.
        contrast > _LEAST_CONTRAST + 40 / times.size
        and min(ratios) < _MOST_IRREGULAR
        and 0.9 * rates[0] < 1 / interval < 1.1 * rates[1]
        and times.size * interval > _LEAST_COVERAGE * envelope.size / rate
    )
    return Rhythm(times, centre, contrast, float(ratios[0] + min(ratios)) / 2) if is_heart else None


def _relative_height(envelope: np.ndarray, length: int) -> np.ndarray:
    """Divide by the height of the beats around each sample. Medians keep a noisy spell local."""
    from scipy import ndimage

    starts = np.arange(0, max(envelope.size - length, 0) + 1, length)
    maxima = np.maximum.reduceat(envelope, starts)
    levels = ndimage.median_filter(maxima, 5, mode="mirror")
    floor = max(0.25 * np.median(maxima), 1e-6 * maxima.max(), np.finfo(float).tiny)
    relative, levels = np.empty(envelope.size), np.maximum(levels, floor)
    for part in row_blocks(envelope.size, 1):
        samples = part.start + np.arange(relative[part].size)
        relative[part] = envelope[part] / np.interp(samples, starts + length / 2, levels)
    return relative


def _p_and_t_waves(times: np.ndarray, heights: np.ndarray, interval: float) -> np.ndarray:
    """Mark the peaks that closely follow, or precede, one of more than twice their height."""
    gaps, marks = np.diff(times), np.zeros(times.size, bool)
    earlier, later = heights[:-1], heights[1:]
    marks[1:] = (gaps < min(_T_DELAY, 0.65 * interval)) & (later < _P_OR_T_HEIGHT * earlier)
    marks[:-1] |= (gaps < min(_P_LEAD, 0.5 * interval)) & (earlier < _P_OR_T_HEIGHT * later)
    return marks
