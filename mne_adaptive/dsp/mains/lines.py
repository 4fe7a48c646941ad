"""The harmonics that are sought, and how far they stand out in a spectrum."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.threads import each
from .outliers import limit_outliers, pulse_limit

CYCLES_A_HOP = 5  # puts neighbouring harmonics ten bins apart in a frame
SEGMENT_HOPS = 20  # 100 cycles, so that a spectrum's bins are 1% of the fundamental
FEW_SEGMENTS = 16  # enough for a median spectrum that shows the lines
LEAST_ODDS = 9.0  # as a log, for a line
PILOT_ORDERS = 7  # the harmonics from which the phase may be taken
_FREQ_TOLERANCE = 0.02  # the share by which the frequency may differ from its nominal value
_NYQUIST_MARGIN = 4.0  # Hz
_SAME, _NEAR = 1.0, 8.0  # Hz from a protected frequency: a harmonic stays; it is followed slowly
_PROTECTING_MEMORY = 3  # periods of their difference, which an envelope then cannot follow


class Lines(NamedTuple):
    """The harmonics that may be removed."""

    freq: float  # of the fundamental, in cycles a sample
    orders: np.ndarray  # rising
    min_memory: np.ndarray  # for each, in samples, so that a protected neighbour is spared
    memory: float | None  # in samples; None chooses it
    folded: np.ndarray | None = None  # rising orders past the Nyquist frequency

    @classmethod
    def of(
        cls, freq: float, sfreq: float, count: int, protected: list[float], memory: float | None
    ) -> "Lines":
        """Give the first ``count`` harmonics that spare the protected frequencies, all in Hz."""
        orders = np.arange(1, count + 1)
        direct = (orders == 1) | (orders * freq < sfreq / 2 - _NYQUIST_MARGIN)
        places = sfreq * aliased(orders * freq / sfreq)
        distances = np.abs(places[:, None] - protected).min(axis=1, initial=np.inf)
        kept, folded = direct & (distances >= _SAME), ~direct & (distances >= _NEAR)
        min_memory = np.where(
            distances[kept] < _NEAR, _PROTECTING_MEMORY * sfreq / distances[kept], 0.0
        )
        return cls(freq / sfreq, orders[kept], min_memory, memory, orders[folded])

    @property
    def hop(self) -> int:
        """The samples from one frame to the next."""
        return round(CYCLES_A_HOP / self.freq)

    @property
    def highest_pilot(self) -> float:
        """The frequency up to which a spectrum must reach to show the lines that lead."""
        return float((self.orders[:PILOT_ORDERS][-1] * (1 + _FREQ_TOLERANCE) + 0.5) * self.freq)


class Spectra(NamedTuple):
    """The median power of each channel's segments, at finely spaced frequencies."""

    freqs: np.ndarray
    power: np.ndarray  # (n_channels, n_freqs)
    n_times: int  # of a segment
    n_segments: int

    @classmethod
    def of(cls, channels: list[np.ndarray], highest: float = 0.5, n_jobs: int = 1) -> "Spectra":
        """Take (n_segments, n_times) for each channel, with zero where it is unusable."""
        n_times = channels[0].shape[1]
        size, window = fft.next_fast_len(4 * n_times, real=True), np.hanning(n_times + 2)[1:-1]
        freqs = fft.rfftfreq(size)
        freqs = freqs[freqs <= highest + 6 / n_times]  # a floor may need six bins more

        def median_power(channel: int) -> np.ndarray:
            x = channels[channel]
            scale = max(x.max(), -x.min()) or 1.0  # single precision then serves in any unit
            spectra = fft.rfft((x * (window / scale)).astype(np.float32), size)
            ranked = np.abs(spectra[:, : freqs.size]).T.copy()
            ranked.sort()  # which is faster than np.median
            middle = scale * ranked.T[[len(x) // 2, (len(x) - 1) // 2]].astype(float)
            return np.asarray(np.mean(middle**2, axis=0))

        power = each(median_power, np.arange(len(channels)), n_jobs)
        return cls(freqs, np.array(power), n_times, max(map(len, channels)))

    @property
    def least_height(self) -> float:
        """The ratio to the floor that noise does not reach in a median of so many segments."""
        return float(4 + 40 / self.n_segments**0.75)

    def heights(self, order: int, freq: float) -> tuple[np.ndarray, np.ndarray]:
        """Give the bins where a harmonic may lie, and each channel's power there over its floor."""
        distance, power = np.abs(self.freqs - order * freq), self.power
        near = np.flatnonzero(distance <= max(_FREQ_TOLERANCE * order * freq, self.freqs[1] / 2))
        around = distance <= max(0.2 * freq, 6 / self.n_times)
        floor = np.median(power[:, around], axis=1) + 1e-14 * power.max(axis=1) + 1e-300
        return near, power[:, near] / floor[:, None]

    def shows(self, freq: float) -> bool:
        """Tell whether a line stands out near a frequency, and is not another line's flank."""
        near, heights = self.heights(1, freq)
        channel, place = np.unravel_index(heights.argmax(), heights.shape)
        beside = np.abs(self.freqs - self.freqs[near[place]]) <= 1 / self.n_times
        is_peak = 2 * self.power[channel, near[place]] > self.power[channel, beside].max()
        return bool(is_peak and heights.mean(axis=0).max() > self.least_height)

    def clearest(self, lines: Lines) -> tuple[float, float, np.ndarray]:
        """Give the clearest harmonic's height, the fundamental it implies, and each channel's.

        A fundamental that shows always leads, since a stimulator may lie on a harmonic.
        """
        leads, found = lines.orders[0] == 1 and self.shows(lines.freq), []
        for order in lines.orders[: 1 if leads else PILOT_ORDERS]:
            near, heights = self.heights(order, lines.freq)
            place = heights.sum(axis=0).argmax()
            there = heights[:, place] / order**2
            found.append((float(there.mean()), float(self.freqs[near[place]] / order), there))
        best = max(found, key=lambda line: line[0])
        return best if best[0] > 0 else (0.0, lines.freq, best[2])


def aliased(freqs: np.ndarray) -> np.ndarray:
    """Give the frequencies at which these appear, all in cycles a sample."""
    return np.asarray(np.abs(freqs - np.round(freqs)))


def segments(
    x: np.ndarray, usable: np.ndarray, length: int, period: float, most: int = 64
) -> np.ndarray:
    """Cut a few stretches from a flat channel, each without its level and its transients."""
    samples = segment_indices(x.size, length, most)
    cuts = x[samples]
    limit_outliers(cuts, usable[samples], cuts.shape[1], pulse_limit(x, period))
    return np.asarray(cuts[alive] if (alive := cuts.any(axis=1)).any() else cuts)


def segment_indices(n_times: int, length: int, most: int) -> np.ndarray:
    """Give the samples of some stretches that lie evenly over a recording."""
    length = min(length, n_times)
    starts = np.unique(np.linspace(0, n_times // length - 1, most).astype(int)) * length
    return starts[:, None] + np.arange(length)
