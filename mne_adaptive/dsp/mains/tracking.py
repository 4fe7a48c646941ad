"""The mains in a long recording: one phase for all channels, and an envelope for each line."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.threads import each
from .envelopes import Pace, choose_pace, demodulate, smooth, synthesise, tame

CYCLES_A_HOP = 5
_LEAST_ODDS = 9.0  # as a log, for a line
_STRAY = 0.02  # the share by which the frequency may differ from its nominal value
_MOST_PILOTS = 12  # the channels that show the frequency; more would add little
_PILOT_ORDERS = 7  # the harmonics from which the phase may be taken
_MOST_ROUNDS = 4


class Lines(NamedTuple):
    """The harmonics that may be removed."""

    freq: float  # of the fundamental, in cycles a sample
    orders: np.ndarray  # rising
    shortest: np.ndarray  # for each, the least memory in samples that spares a protected neighbour
    memory: float | None  # in samples; None chooses it

    @property
    def hop(self) -> int:
        """The samples from one frame to the next."""
        return round(CYCLES_A_HOP / self.freq)


class Hum(NamedTuple):
    """The mains in one channel of one span."""

    orders: np.ndarray
    envelopes: np.ndarray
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
    ranked = (np.sort(np.abs(fft.rfft(x * window, size)), axis=0) for x in channels)  # beats median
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
        near = np.flatnonzero(distance <= max(_STRAY * order * lines.freq, freqs[1] / 2))
        around = distance <= max(0.2 * lines.freq, 6 / n_times)
        floor = np.median(power[:, around], axis=1) + 1e-14 * power.max(axis=1) + 1e-300
        heights = np.sum(power[:, near] / floor[:, None], axis=0)
        # The fundamental leads unless it is clearly weaker: a response may lie near a harmonic.
        best = max(
            best, (heights.max() / len(power) / order**2, freqs[near[heights.argmax()]] / order)
        )
    return float(best[0]), float(best[1])


def segments(x: np.ndarray, usable: np.ndarray, length: int, most: int = 64) -> np.ndarray:
    """Cut a few stretches from a flat channel, each without its level and its transients."""
    samples = _spread(x.size, length, most)
    cuts = x[samples]
    for cut, good in zip(cuts, usable[samples], strict=True):
        tame(cut, good & np.isfinite(cut), cut.size)
    return np.asarray(cuts[alive] if (alive := cuts.any(axis=1)).any() else cuts)


def _spread(n_times: int, length: int, most: int) -> np.ndarray:
    """Give the samples of some stretches that lie evenly over a recording."""
    length = min(length, n_times)
    starts = np.unique(np.linspace(0, n_times // length - 1, most).astype(int)) * length
    return starts[:, None] + np.arange(length)


def follow(channels: list[np.ndarray], usable: np.ndarray, lines: Lines, n_jobs: int) -> Track:
    """Track the mains in the channels of one span."""
    hop, samples = lines.hop, np.arange(usable.size)
    cuts = [segments(x, usable, 20 * hop, 16) for x in channels]
    freq, clearest = prominence(cuts, lines)[1], np.arange(len(channels))
    if clearest.size > _MOST_PILOTS:
        heights = np.array([prominence([cut], lines)[0] for cut in cuts])
        clearest = np.sort(np.argsort(-heights, kind="stable")[:_MOST_PILOTS])
    phase = 2 * np.pi * freq * samples
    everyone, pilots = np.arange(len(channels)), lines.orders[:_PILOT_ORDERS]

    def first_look(carrier: np.ndarray, channel: int) -> tuple[np.ndarray, np.ndarray]:
        return _first_look(channels[channel], usable, carrier, hop, pilots)

    for _ in range(2):  # the second round sees a steady line where the first saw a drifting one
        seen = each(partial(first_look, carrier_of(phase)), clearest, n_jobs)
        amplitudes, weights = map(np.array, zip(*seen, strict=True))
        wander = _common_phase(amplitudes, weights, pilots, lines)
        phase = phase + _between_frames(wander, hop, samples)
        if np.abs(np.diff(wander)).max() < 0.03:
            break
    carrier = carrier_of(phase)
    hums = each(lambda c: _hum(channels[c], usable, carrier, lines, freq), everyone, n_jobs)
    return Track(phase, hop, hums)


def _without_crowded(hum: Hum, residual: np.ndarray, freq: float, length: int) -> Hum:
    """Drop the lines that have others as strong on both sides, as a repeated stimulus gives."""
    cuts = residual[_spread(residual.size, length, 16)]
    (freqs, (power,)), length = spectra([cuts]), cuts.shape[1]
    crowded = np.zeros(hum.orders.size, bool)
    for i, place in enumerate(hum.orders * freq):
        sides = [
            power[np.abs(way * (freqs - place) - 0.47 * freq) < 0.43 * freq] for way in (-1, 1)
        ]
        if all(side.size for side in sides):
            line = np.mean(np.abs(hum.envelopes[i]) ** 2) * (length / 4) ** 2
            floor = (4 + 40 / len(cuts) ** 0.75) * max(np.quantile(side, 0.25) for side in sides)
            crowded[i] = min(side.max() for side in sides) > max(0.3 * line, floor)
    return Hum(hum.orders[~crowded], hum.envelopes[~crowded], bool(crowded.any()))


def _frame_weights(powers: np.ndarray) -> np.ndarray:
    """Give weights of about 1 that make a frame count for less in a burst, and not in a gap."""
    powers = powers[1:] + powers[:-1]
    if not (whole := np.isfinite(powers)).any():
        return np.zeros(powers.size)
    weights = 1 / (powers + 0.2 * np.median(powers[whole]) + 1e-300)
    return np.asarray(weights / weights[whole].mean())


def _look(
    x: np.ndarray,
    usable: np.ndarray,
    carrier: np.ndarray,
    hop: int,
    orders: np.ndarray,
    known: Hum | None,
) -> tuple[np.ndarray, np.ndarray, bool, np.ndarray]:
    """Give each frame's amplitudes and weight, whether transients were met, and what is left."""
    residual = (
        x.copy() if known is None else x - synthesise(known.envelopes, carrier, hop, known.orders)
    )
    powers, replaced = tame(residual, usable & np.isfinite(x), hop)
    amplitudes = demodulate(residual, carrier, hop, orders)
    if known is not None:
        amplitudes[np.searchsorted(orders, known.orders)] += known.envelopes[:, 1:-1]
    return amplitudes, _frame_weights(powers), replaced, residual


def _first_look(
    x: np.ndarray, usable: np.ndarray, carrier: np.ndarray, hop: int, orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Look twice, since only without the mains can the noise and the transients be seen."""
    amplitudes, weights, *_ = _look(x, usable, carrier, hop, orders, None)
    rough = np.array([smooth(series, weights, Pace.of(2.0)) for series in amplitudes])
    return _look(x, usable, carrier, hop, orders, Hum(orders, rough))[:2]


def _common_phase(
    amplitudes: np.ndarray, weights: np.ndarray, orders: np.ndarray, lines: Lines
) -> np.ndarray:
    """Give the fundamental's phase at each frame, from all channels' clearest harmonic."""
    pair = np.minimum(weights[:, None, 2:], weights[:, None, :-2])
    bends = np.abs(np.diff(amplitudes, 2)) ** 2 * pair
    energy = np.sum(np.abs(amplitudes) ** 2 * weights[:, None], axis=2)
    noise = np.sum(bends, axis=2) / 4.7 + 1e-14 * energy + 1e-300
    best = int(np.argmax(np.sum(np.maximum(energy / noise - 1, 0), axis=0) / np.sqrt(orders)))
    series = amplitudes[:, best] / np.sqrt(noise[:, best, None])
    rooted = series * np.sqrt(weights)
    mix = np.linalg.eigh(rooted @ rooted.conj().T)[1][:, -1]
    total = np.abs(mix) ** 2 @ weights
    pilot = mix.conj() @ (series * weights) / np.maximum(total, 1e-300)
    shortest = lines.shortest[best] / lines.hop
    pace, odds = choose_pace(pilot, total, shortest)
    if odds < _LEAST_ODDS or lines.memory == np.inf:
        return np.zeros(total.size + 2)
    envelope = smooth(pilot, total, pace)[1:-1]
    power = np.abs(envelope) ** 2 + 1e-300
    phase = np.unwrap(np.angle(envelope)) + np.clip((pilot * envelope.conj()).imag / power, -2, 2)
    total = total * power / power.mean()
    phase -= np.average(phase, weights=total)
    slope = np.polyfit(np.arange(phase.size), phase, 1, w=np.sqrt(total))[0]
    phase, line = phase - slope * np.arange(phase.size), slope * np.arange(-1, phase.size + 1)
    return (
        np.asarray(line + smooth(phase, total, choose_pace(phase + 0j, total, shortest)[0]))
        / orders[best]
    )


def _between_frames(values: np.ndarray, hop: int, samples: np.ndarray) -> np.ndarray:
    values = np.append(values, 2 * values[-1] - values[-2])
    return np.interp(samples + 0.5, hop * np.arange(values.size), values)


def _hum(x: np.ndarray, usable: np.ndarray, carrier: np.ndarray, lines: Lines, freq: float) -> Hum:
    """Keep the harmonics that are there. Each round sees the transients better than the last."""
    hop, last = lines.hop, None
    for _ in range(_MOST_ROUNDS):
        amplitudes, weights, replaced, residual = _look(x, usable, carrier, hop, lines.orders, last)
        present, envelopes = [], []
        for series, shortest in zip(amplitudes, lines.shortest, strict=True):
            pace, odds = choose_pace(series, weights, shortest / hop)
            present.append(odds > _LEAST_ODDS)
            if present[-1]:
                pace = pace if lines.memory is None else Pace.of(max(lines.memory, shortest) / hop)
                envelopes.append(smooth(series, weights, pace))
        hum = Hum(lines.orders[present], np.reshape(envelopes, (-1, weights.size + 2)) + 0j)
        if not envelopes:
            return hum
        if last is not None and (not replaced or _settled(last, hum, amplitudes[present])):
            break
        last = hum
    return _without_crowded(hum, residual, freq, 20 * hop)


def _settled(last: Hum, new: Hum, amplitudes: np.ndarray) -> bool:
    """Tell whether a round changed the envelopes by far less than a frame's noise."""
    if not np.array_equal(last.orders, new.orders):
        return False
    noise = np.median(np.abs(amplitudes - new.envelopes[:, 1:-1]))
    return bool(np.sqrt(np.mean(np.abs(new.envelopes - last.envelopes) ** 2)) < 0.3 * noise)
