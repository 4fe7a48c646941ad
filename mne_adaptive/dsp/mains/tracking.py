"""The mains in a long recording: one phase for all channels, and an envelope for each line."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.threads import each
from .envelopes import SmoothingRate, choose_rate, demodulate, limit_outliers, smooth, synthesise

CYCLES_A_HOP = 5  # puts neighbouring harmonics ten bins apart in a frame
_LEAST_ODDS = 9.0  # as a log, for a line
_FREQ_TOLERANCE = 0.02  # the share by which the frequency may differ from its nominal value
_MOST_PILOTS = 12  # the channels that show the frequency; more would add little
_PILOT_ORDERS = 7  # the harmonics from which the phase may be taken
_MOST_ROUNDS = 4
SEGMENT_HOPS = 20  # 100 cycles, so that a spectrum's bins are 1% of the fundamental
_STEADY_PHASE = 0.03  # radians a hop; a slower drift costs a frame next to no amplitude
_CROWDING = 0.3  # of a line's power, which peaks on both sides must reach
_CONVERGED = 0.3  # of a frame's noise


class Lines(NamedTuple):
    """The harmonics that may be removed."""

    freq: float  # of the fundamental, in cycles a sample
    orders: np.ndarray  # rising
    min_memory: np.ndarray  # for each, in samples, so that a protected neighbour is spared
    memory: float | None  # in samples; None chooses it

    @property
    def hop(self) -> int:
        """The samples from one frame to the next."""
        return round(CYCLES_A_HOP / self.freq)


class Hum(NamedTuple):
    """The mains in one channel of one span."""

    orders: np.ndarray
    envelopes: np.ndarray  # (n_orders, n_frames + 2), complex
    crowded: bool = False  # whether a harmonic was left for lying among other lines


@dataclass(frozen=True)
class Track:
    """The mains in all channels of one span."""

    phase: np.ndarray  # of the fundamental, at each sample
    hop: int
    hums: list[Hum]

    def waveform(self, channel: int, carrier: np.ndarray) -> np.ndarray:
        """Give one channel's mains."""
        return synthesise(
            self.hums[channel].envelopes, carrier, self.hop, self.hums[channel].orders
        )


def carrier_of(phase: np.ndarray) -> np.ndarray:
    """Give the cosine and the sine of a phase."""
    return np.array([np.cos(phase), np.sin(phase)])


def spectra(channels: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Give finely spaced frequencies, and the median power of each channel's segments."""
    n_times = channels[0].shape[1]
    size, window = fft.next_fast_len(4 * n_times, real=True), np.hanning(n_times + 2)[1:-1]
    # Sorting is faster than np.median.
    ranked = (np.sort(np.abs(fft.rfft(x * window, size)), axis=0) for x in channels)
    power = [(x[len(x) // 2] ** 2 + x[(len(x) - 1) // 2] ** 2) / 2 for x in ranked]
    return fft.rfftfreq(size), np.array(power)


def prominence(channels: list[np.ndarray], lines: Lines) -> tuple[float, float]:
    """Give how far the strongest line stands out near its place, and the fundamental it implies.

    Each channel is (n_segments, n_times), with zero where it is unusable.
    """
    n_times = channels[0].shape[1]
    (freqs, power), best = spectra(channels), (0.0, lines.freq)
    for order in lines.orders[:_PILOT_ORDERS]:
        distance = np.abs(freqs - order * lines.freq)
        near = np.flatnonzero(distance <= max(_FREQ_TOLERANCE * order * lines.freq, freqs[1] / 2))
        around = distance <= max(0.2 * lines.freq, 6 / n_times)
        floor = np.median(power[:, around], axis=1) + 1e-14 * power.max(axis=1) + 1e-300
        heights = np.sum(power[:, near] / floor[:, None], axis=0)
        # The fundamental leads unless it is clearly weaker: a response may lie near a harmonic.
        height = heights.max() / len(power) / order**2
        best = max(best, (height, freqs[near[heights.argmax()]] / order))
    return float(best[0]), float(best[1])


def segments(x: np.ndarray, usable: np.ndarray, length: int, most: int = 64) -> np.ndarray:
    """Cut a few stretches from a flat channel, each without its level and its transients."""
    samples = _segment_indices(x.size, length, most)
    cuts = x[samples]
    for cut, good in zip(cuts, usable[samples], strict=True):
        limit_outliers(cut, good & np.isfinite(cut), cut.size)
    return np.asarray(cuts[alive] if (alive := cuts.any(axis=1)).any() else cuts)


def _segment_indices(n_times: int, length: int, most: int) -> np.ndarray:
    """Give the samples of some stretches that lie evenly over a recording."""
    length = min(length, n_times)
    starts = np.unique(np.linspace(0, n_times // length - 1, most).astype(int)) * length
    return starts[:, None] + np.arange(length)


def track_mains(channels: list[np.ndarray], usable: np.ndarray, lines: Lines, n_jobs: int) -> Track:
    """Estimate the common phase, then each channel's envelopes. All arrays are (n_times,)."""
    hop, samples = lines.hop, np.arange(usable.size)
    cuts = [segments(x, usable, SEGMENT_HOPS * hop, 16) for x in channels]
    freq, clearest = prominence(cuts, lines)[1], np.arange(len(channels))
    if clearest.size > _MOST_PILOTS:
        heights = np.array([prominence([cut], lines)[0] for cut in cuts])
        clearest = np.sort(np.argsort(-heights, kind="stable")[:_MOST_PILOTS])
    phase = 2 * np.pi * freq * samples
    all_channels, pilots = np.arange(len(channels)), lines.orders[:_PILOT_ORDERS]

    def measure_pilots(carrier: np.ndarray, channel: int) -> tuple[np.ndarray, np.ndarray]:
        return _measure_pilots(channels[channel], usable, carrier, hop, pilots)

    for _ in range(2):  # the second round sees a steady line where the first saw a drifting one
        measured = each(partial(measure_pilots, carrier_of(phase)), clearest, n_jobs)
        amplitudes, weights = map(np.array, zip(*measured, strict=True))
        wander = _common_phase(amplitudes, weights, pilots, lines)
        phase = phase + _interpolate_frames(wander, hop, samples)
        if np.abs(np.diff(wander)).max() < _STEADY_PHASE:
            break
    carrier = carrier_of(phase)
    hums = each(
        lambda c: _estimate_hum(channels[c], usable, carrier, lines, freq), all_channels, n_jobs
    )
    return Track(phase, hop, hums)


def _without_crowded(hum: Hum, residual: np.ndarray, freq: float, length: int) -> Hum:
    """Drop the lines that have others as strong on both sides, as a repeated stimulus gives."""
    cuts = residual[_segment_indices(residual.size, length, 16)]
    (freqs, (power,)), length = spectra([cuts]), cuts.shape[1]
    crowded = np.zeros(hum.orders.size, bool)
    for i, place in enumerate(hum.orders * freq):
        sides = [  # from 0.04 to 0.9 of the way to the next harmonic
            power[np.abs(way * (freqs - place) - 0.47 * freq) < 0.43 * freq] for way in (-1, 1)
        ]
        if all(side.size for side in sides):
            line = np.mean(np.abs(hum.envelopes[i]) ** 2) * (length / 4) ** 2
            floor = (4 + 40 / len(cuts) ** 0.75) * max(np.quantile(side, 0.25) for side in sides)
            crowded[i] = min(side.max() for side in sides) > max(_CROWDING * line, floor)
    return Hum(hum.orders[~crowded], hum.envelopes[~crowded], bool(crowded.any()))


def _frame_weights(powers: np.ndarray) -> np.ndarray:
    """Give weights of about 1 that make a frame count for less in a burst, and not in a gap."""
    powers = powers[1:] + powers[:-1]
    if not (whole := np.isfinite(powers)).any():
        return np.zeros(powers.size)
    weights = 1 / (powers + 0.2 * np.median(powers[whole]) + 1e-300)
    return np.asarray(weights / weights[whole].mean())


def _measure_frames(
    x: np.ndarray,
    usable: np.ndarray,
    carrier: np.ndarray,
    hop: int,
    orders: np.ndarray,
    known: Hum | None,
) -> tuple[np.ndarray, np.ndarray, bool, np.ndarray]:
    """Demodulate what the ``known`` mains leaves, without outliers, and add that mains back.

    Gives the amplitudes, the frames' weights, whether there were outliers, and the residual.
    """
    residual = (
        x.copy() if known is None else x - synthesise(known.envelopes, carrier, hop, known.orders)
    )
    powers, replaced = limit_outliers(residual, usable & np.isfinite(x), hop)
    amplitudes = demodulate(residual, carrier, hop, orders)
    if known is not None:
        amplitudes[np.searchsorted(orders, known.orders)] += known.envelopes[:, 1:-1]
    return amplitudes, _frame_weights(powers), replaced, residual


def _measure_pilots(
    x: np.ndarray, usable: np.ndarray, carrier: np.ndarray, hop: int, orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Demodulate twice, since only without the mains can the noise and the outliers be seen."""
    amplitudes, weights, *_ = _measure_frames(x, usable, carrier, hop, orders, None)
    rough = np.array([smooth(series, weights, SmoothingRate.of(2.0)) for series in amplitudes])
    return _measure_frames(x, usable, carrier, hop, orders, Hum(orders, rough))[:2]


def _common_phase(
    amplitudes: np.ndarray, weights: np.ndarray, orders: np.ndarray, lines: Lines
) -> np.ndarray:
    """Give the fundamental's phase at each frame, from the clearest harmonic.

    ``amplitudes`` is (n_channels, n_orders, n_frames) and ``weights`` (n_channels, n_frames).
    The channels' first principal component is the pilot, whose phase is smoothed.
    """
    pair = np.minimum(weights[:, None, 2:], weights[:, None, :-2])
    curvature = np.abs(np.diff(amplitudes, 2)) ** 2 * pair
    energy = np.sum(np.abs(amplitudes) ** 2 * weights[:, None], axis=2)
    # Second differences have 4.7 times the noise of frames that overlap by half.
    noise = np.sum(curvature, axis=2) / 4.7 + 1e-14 * energy + 1e-300
    best = int(np.argmax(np.sum(np.maximum(energy / noise - 1, 0), axis=0) / np.sqrt(orders)))
    series = amplitudes[:, best] / np.sqrt(noise[:, best, None])
    rooted = series * np.sqrt(weights)
    mix = np.linalg.eigh(rooted @ rooted.conj().T)[1][:, -1]
    total = np.abs(mix) ** 2 @ weights
    pilot = mix.conj() @ (series * weights) / np.maximum(total, 1e-300)
    min_memory = lines.min_memory[best] / lines.hop
    rate, odds = choose_rate(pilot, total, min_memory)
    if odds < _LEAST_ODDS or lines.memory == np.inf:
        return np.zeros(total.size + 2)
    envelope = smooth(pilot, total, rate)[1:-1]
    power = np.abs(envelope) ** 2 + 1e-300
    # Only the smooth phase can be unwrapped; each frame's own is linearised about it.
    deviation = np.clip((pilot * envelope.conj()).imag / power, -2, 2)
    phase = np.unwrap(np.angle(envelope)) + deviation
    total = total * power / power.mean()
    phase -= np.average(phase, weights=total)
    slope = np.polyfit(np.arange(phase.size), phase, 1, w=np.sqrt(total))[0]
    phase, line = phase - slope * np.arange(phase.size), slope * np.arange(-1, phase.size + 1)
    rate = choose_rate(phase + 0j, total, min_memory)[0]
    return np.asarray(line + smooth(phase, total, rate)) / orders[best]


def _interpolate_frames(values: np.ndarray, hop: int, samples: np.ndarray) -> np.ndarray:
    values = np.append(values, 2 * values[-1] - values[-2])
    return np.interp(samples + 0.5, hop * np.arange(values.size), values)


def _estimate_hum(
    x: np.ndarray, usable: np.ndarray, carrier: np.ndarray, lines: Lines, freq: float
) -> Hum:
    """Keep the harmonics that are there. Each round sees the transients better than the last."""
    hop, last = lines.hop, None
    for _ in range(_MOST_ROUNDS):
        amplitudes, weights, replaced, residual = _measure_frames(
            x, usable, carrier, hop, lines.orders, last
        )
        present, envelopes = [], []
        for series, min_memory in zip(amplitudes, lines.min_memory, strict=True):
            rate, odds = choose_rate(series, weights, min_memory / hop)
            present.append(odds > _LEAST_ODDS)
            if present[-1]:
                rate = (
                    rate
                    if lines.memory is None
                    else SmoothingRate.of(max(lines.memory, min_memory) / hop)
                )
                envelopes.append(smooth(series, weights, rate))
        hum = Hum(lines.orders[present], np.reshape(envelopes, (-1, weights.size + 2)) + 0j)
        if not envelopes:
            return hum
        if last is not None and (not replaced or _has_converged(last, hum, amplitudes[present])):
            break
        last = hum
    return _without_crowded(hum, residual, freq, SEGMENT_HOPS * hop)


def _has_converged(last: Hum, new: Hum, amplitudes: np.ndarray) -> bool:
    """Tell whether a round changed the envelopes by far less than a frame's noise."""
    if not np.array_equal(last.orders, new.orders):
        return False
    noise = np.median(np.abs(amplitudes - new.envelopes[:, 1:-1]))
    return bool(np.sqrt(np.mean(np.abs(new.envelopes - last.envelopes) ** 2)) < _CONVERGED * noise)
