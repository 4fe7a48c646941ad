"""The mains in a whole recording, whose spans may be long or short."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import fft

from ..common.signals import Signals
from ..common.threads import Progress, each
from .causal import MainsStreamer
from .lines import FEW_SEGMENTS, SEGMENT_HOPS, Lines, Spectra, segments
from .short_epochs import FEWEST_CYCLES, SweepFit, SweepHum, best_frequency, explained_power
from .tracking import Track, track_mains

_FEWEST_HOPS = 30  # to follow the mains: 3 s at 50 Hz
_CHUNK = 2**14  # samples
_RESOLVING_CYCLES = 6  # in fewer, a spectrum does not tell 50 from 60 Hz
_SWEEPS_FOR_FREQ, _FEWEST_FOR_FREQ = 2048, 64  # in all, and of a channel; more add only time
_FEW_CHANNELS = 8  # in which the stated frequency is sought first
_IN_STEP = 0.98  # the mean cosine of the mains' phase from one stimulus to the next


@dataclass(frozen=True)
class MainsEstimate:
    """The mains in each span: followed through the long ones, and fitted to the short."""

    n_channels: int
    tracks: dict[tuple[int, int, int], Track]  # by epoch, start and stop
    fits: dict[tuple[int, int], tuple[float, list[SweepHum]]]  # by start and stop
    spared: bool = False  # whether lines were found, and all were left as not the mains'

    @property
    def orders(self) -> list[np.ndarray]:
        """The harmonics that each channel holds."""
        tracked = [track.hums for track in self.tracks.values()]
        parts = tracked + [hums for _, hums in self.fits.values()]
        return [
            np.unique([order for hums in parts for order in hums[channel].orders]).astype(int)
            for channel in range(self.n_channels)
        ]

    @property
    def crowded(self) -> np.ndarray:
        """Which channels keep a harmonic because it is one of a comb of lines."""
        marks = [[hum.crowded for hum in track.hums] for track in self.tracks.values()]
        return np.asarray(np.reshape(marks, (-1, self.n_channels)).any(axis=0))

    @property
    def samples(self) -> np.ndarray:
        """The samples at which ``freqs`` holds, with the epochs end to end."""
        return self._frequencies[0]

    @property
    def freqs(self) -> np.ndarray:
        """The fundamental in cycles a sample."""
        return self._frequencies[1]

    @property
    def _frequencies(self) -> np.ndarray:
        parts = [np.array([span, [freq] * 2]) for span, (freq, _) in self.fits.items()]
        for (epoch, start, stop), track in self.tracks.items():
            hop = track.carrier.hop
            freqs = np.diff(track.carrier.phase(np.arange(0, stop - start, hop))) / (
                2 * np.pi * hop
            )
            middles = epoch * stop + start + hop * (np.arange(freqs.size) + 0.5)
            parts.append(np.array([middles, freqs]))
        table = np.hstack([np.empty((2, 0)), *parts])
        return table[:, np.argsort(table[0], kind="stable")]

    def lone_harmonic(self) -> int | None:
        """Give the harmonic of which all lines are multiples, unless it wanders as mains does."""
        order = int(np.gcd.reduce(np.concatenate(self.orders)))
        steady = all(track.is_steady(order) for track in self.tracks.values())
        return order if order > 1 and steady else None

    def is_locked(self, onsets: np.ndarray | None) -> bool:
        """Tell whether a harmonic that is present meets the stimuli in one phase."""
        if any(
            hum.locked and len(hum.amplitudes) > 1 for _, hums in self.fits.values() for hum in hums
        ):
            return True
        steps, orders = [np.empty(0)], np.unique(np.concatenate(self.orders))[:3]
        for (_, start, stop), track in self.tracks.items():
            if onsets is not None:
                inside = np.unique(onsets[(onsets >= start) & (onsets < stop)])
                steps.append(np.diff(track.carrier.phase(inside - start)))
        turns = np.concatenate(steps)
        return turns.size > 4 and bool(
            np.any(np.cos(orders[:, None] * turns).mean(axis=1) > _IN_STEP)
        )

    def subtract(self, signals: Signals, out: np.ndarray, progress: Progress) -> np.ndarray:
        """Write the channels that hold mains to ``out`` without it, and mark them."""
        changed = np.array([orders.size > 0 for orders in self.orders])

        def clean(channel: int) -> None:
            row = signals.rows[channel]
            if changed[channel]:
                if out is not signals.data:
                    out[:, row] = signals.data[:, row]
                self.subtract_from(out[:, row], channel)
            progress(signals.weights.size)

        each(clean, np.arange(self.n_channels), signals.n_jobs)
        return changed

    def removed_db(self, signals: Signals) -> np.ndarray:
        """Give the fall in each channel's power about its spans' levels."""

        def energies(data: Signals) -> np.ndarray:
            return np.sum([level.variance * level.mass for level in data.levels], axis=(0, 1))

        def left(channel: int) -> float:
            data = signals.data[:, signals.rows[channel], None].copy()
            self.subtract_from(data[:, 0], channel)
            return float(energies(replace(signals, data=data, rows=np.zeros(1, np.int64)))[0])

        before = energies(signals)
        after = np.maximum(each(left, np.arange(self.n_channels), signals.n_jobs), 1e-15 * before)
        return np.asarray(10 * np.log10((before + 1e-300) / (after + 1e-300)))

    def subtract_from(self, x: np.ndarray, channel: int) -> None:
        """Take one channel's mains out of (n_epochs, n_times), in place."""
        for (epoch, start, stop), track in self.tracks.items():
            if (hum := track.hums[channel]).orders.size:
                track.carrier.subtract(x[epoch, start:stop], hum.orders, hum.envelopes)
        for (start, stop), (_, hums) in self.fits.items():
            if hums[channel].orders.size:
                x[:, start:stop] -= hums[channel].waveforms


def is_short(n_times: int, lines: Lines) -> bool:
    """Tell whether a span is too short to follow the mains through it."""
    return n_times < _FEWEST_HOPS * lines.hop


def choose_nominal(signals: Signals, choices: list[Lines]) -> Lines:
    """Give the nominal frequency at which the data show the clearest line."""
    if len(choices) == 1:
        return choices[0]
    samples = _sample_segments(signals, signals.data, choices[0], SEGMENT_HOPS)
    if samples[0].shape[1] * choices[0].freq < _RESOLVING_CYCLES:
        return max(choices, key=lambda lines: explained_power(samples, lines, lines.freq))
    spectra = Spectra.of(samples, max(lines.highest_pilot for lines in choices), signals.n_jobs)
    # Harmonics decide only where no fundamental shows, since a stimulator may lie on one.
    return max(choices, key=lambda lines: (spectra.shows(lines.freq), spectra.clearest(lines)[0]))


def shows_instead(signals: Signals, stated: Lines, other: Lines) -> bool:
    """Tell whether the data clearly hold another fundamental, and not the stated one."""
    highest = 1.5 * max(stated.freq, other.freq)

    def sample(rows: np.ndarray) -> list[np.ndarray]:
        some = replace(signals, rows=rows)
        return _sample_segments(some, signals.data, stated, SEGMENT_HOPS, FEW_SEGMENTS)

    samples = sample(signals.rows[:: 1 + signals.rows.size // _FEW_CHANNELS])
    resolved = samples[0].shape[1] * stated.freq >= _RESOLVING_CYCLES
    if resolved and Spectra.of(samples, highest).shows(stated.freq):
        return False  # as is usual, and a few channels were enough to see it
    samples = sample(signals.rows)
    if not resolved:
        ours, theirs = (explained_power(samples, lines, lines.freq) for lines in (stated, other))
        return bool(theirs - ours > len(samples) * np.log(2))  # it leaves half as much
    spectra = Spectra.of(samples, highest, signals.n_jobs)
    return spectra.shows(other.freq) and not spectra.shows(stated.freq)


def estimate_mains(signals: Signals, lines: Lines, progress: Progress) -> MainsEstimate:
    """Estimate the mains in each span."""
    estimate, data = MainsEstimate(signals.rows.size, {}, {}), signals.data
    for start, stop in signals.spans:
        usable = signals.weights[:, start:stop] > 0
        if not is_short(stop - start, lines):
            for epoch in range(len(data)):
                channels = [data[epoch, row, start:stop] for row in signals.rows]
                estimate.tracks[epoch, start, stop] = track_mains(
                    channels, usable[epoch], lines, signals.n_jobs, progress
                )
        elif (stop - start) * lines.freq >= FEWEST_CYCLES and stop - start >= 8:
            sweeps = [data[:, row, start:stop] for row in signals.rows]
            estimate.fits[start, stop] = _fit_sweeps(
                sweeps, usable, lines, signals.n_jobs, progress
            )
    return estimate


def subtract_causally(
    signals: Signals, streamer: MainsStreamer, out: np.ndarray, progress: Progress
) -> np.ndarray:
    """Stream each span from its start into ``out``, and mark the channels that changed."""
    changed = np.zeros(signals.rows.size, bool)
    for epoch, (start, stop) in product(range(len(out)), signals.spans):
        state = streamer.begin()
        for first in range(start, stop, _CHUNK):
            part = slice(first, min(first + _CHUNK, stop))
            before = signals.data[epoch, :, part]
            chunk = before[None].copy()
            state = streamer.advance(state, chunk, signals.weights[epoch, None, part])
            changed |= np.any((chunk[0] != before) & np.isfinite(before), axis=1)[signals.rows]
            out[epoch, signals.rows, part] = chunk[0, signals.rows]
            progress(signals.rows.size * chunk.shape[2])
    return changed


def line_contrast(signals: Signals, data: np.ndarray, lines: Lines) -> float:
    """Give the mean dB by which the error at the harmonics adds to the spectrum beside them.

    A line that is left may be of any size, but a notch loses the background at most.
    """
    samples, ratios = _sample_segments(signals, data, lines, 2 * SEGMENT_HOPS), []
    n_times = samples[0].shape[1]
    freqs = fft.rfftfreq(4 * n_times)
    for x in samples:
        spectra = fft.rfft(x * np.hanning(n_times), 4 * n_times)
        power = np.mean(np.abs(spectra) ** 2, axis=0) + 1e-300
        for order in lines.orders[(lines.orders == 1) | (lines.orders * lines.freq < 0.5)]:
            distance = np.abs(freqs - order * lines.freq) * n_times  # in bins
            line, sides = power[distance <= 1], power[(distance > 1) & (distance < 12)]
            ratios.append(line.mean() / sides.mean())
    return float(np.mean(10 * np.log10(1 + np.abs(np.subtract(ratios, 1)))))


def _sample_segments(
    signals: Signals, data: np.ndarray, lines: Lines, n_hops: int, most: int = 64
) -> list[np.ndarray]:
    """Give some stretches of each channel, none of which crosses from one epoch to the next."""
    length = min(n_hops * lines.hop, n_times := data.shape[2])
    whole = slice(0, n_times // length * length)
    usable = signals.weights[:, whole].ravel() > 0
    return [
        segments(data[:, row, whole].ravel(), usable, length, 1 / lines.freq, most)
        for row in signals.rows
    ]


def _fit_sweeps(
    channels: list[np.ndarray], usable: np.ndarray, lines: Lines, n_jobs: int, progress: Progress
) -> tuple[float, list[SweepHum]]:
    most, n_times = max(_SWEEPS_FOR_FREQ // len(channels), _FEWEST_FOR_FREQ), usable.shape[1]
    samples = [segments(x.ravel(), usable.ravel(), n_times, 1 / lines.freq, most) for x in channels]
    start = Spectra.of(samples, lines.highest_pilot, n_jobs).clearest(lines)[1]
    freq = best_frequency(samples, lines, start)
    fit = SweepFit(n_times, lines._replace(freq=freq))

    def fit_one(channel: int) -> SweepHum:
        hum = fit.estimate(channels[channel], usable & np.isfinite(channels[channel]))
        progress(usable.size)
        return hum

    return freq, each(fit_one, np.arange(len(channels)), n_jobs)
