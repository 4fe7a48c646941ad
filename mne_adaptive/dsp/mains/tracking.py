"""The mains in a long recording: one phase for all channels, and an envelope for each line."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..common.scratch import large_zeros
from ..common.threads import Progress, each
from .carrier import Carrier
from .envelopes import SmoothingRate, choose_rate, smooth
from .folded import visible
from .harmonics import Hum, Supply, estimate_hum, measure_frames
from .lines import FEW_SEGMENTS, LEAST_ODDS, PILOT_ORDERS, SEGMENT_HOPS, Lines, Spectra, segments
from .other_lines import is_steady

_MOST_PILOTS = 12  # the channels that show the frequency; more would add little
_STEADY_PHASE = 0.03  # radians a hop; a slower drift costs a frame next to no amplitude
_IN_STEP = 0.8  # the coherence with the fundamental, under which a line is not its harmonic


@dataclass(frozen=True)
class Track:
    """The mains in all channels of one span."""

    carrier: Carrier
    hums: list[Hum]
    wander: np.ndarray  # the phase at each frame, less that of the mean frequency

    def is_steady(self, order: int) -> bool:
        """Tell whether a harmonic keeps its frequency as a stimulator would."""
        return is_steady(order * self.wander)


def track_mains(
    channels: list[np.ndarray], usable: np.ndarray, lines: Lines, n_jobs: int, progress: Progress
) -> Track:
    """Estimate the common phase, then each channel's envelopes. All arrays are (n_times,)."""
    supply = _follow_supply(channels, usable, lines, n_jobs)
    if lines.folded is not None:
        lines = lines._replace(folded=visible(lines.folded, supply.freq, lines.hop))
    n_orders = lines.orders.size + (0 if lines.folded is None else lines.folded.size)
    store = large_zeros((len(channels), n_orders, supply.wander.size + 2), complex)

    def estimate(channel: int) -> Hum:
        hum = estimate_hum(channels[channel], usable, supply, lines)
        stored = store[channel, : hum.orders.size]
        stored[:] = hum.envelopes
        progress(usable.size)
        return hum._replace(envelopes=stored)

    return Track(supply.carrier, each(estimate, np.arange(len(channels)), n_jobs), supply.wander)


def _follow_supply(
    channels: list[np.ndarray], usable: np.ndarray, lines: Lines, n_jobs: int
) -> Supply:
    """Take the frequency from the spectra, and the phase from the channels that show it best."""
    hop, pilots = lines.hop, lines.orders[:PILOT_ORDERS]
    cuts = [segments(x, usable, SEGMENT_HOPS * hop, 1 / lines.freq, FEW_SEGMENTS) for x in channels]
    _, freq, heights = Spectra.of(cuts, lines.highest_pilot, n_jobs).clearest(lines)
    clearest = np.sort(np.argsort(-heights, kind="stable")[:_MOST_PILOTS])

    def measure(carrier: Carrier, channel: int) -> tuple[np.ndarray, np.ndarray]:
        """Demodulate twice, since only without the mains can the noise and outliers be seen."""
        x, residual = channels[channel], np.empty(usable.size)
        amplitudes, weights, _ = measure_frames(x, usable, carrier, pilots, None, residual)
        rough = Hum(pilots, smooth(amplitudes, weights, SmoothingRate.of(2.0)))
        return measure_frames(x, usable, carrier, pilots, rough, residual)[:2]

    carrier = Carrier.steady(freq, hop, usable.size)
    for _ in range(2):  # the second round sees a steady line where the first saw a drifting one
        measured = each(partial(measure, carrier), clearest, n_jobs)
        amplitudes, weights = map(np.array, zip(*measured, strict=True))
        wander = _common_phase(amplitudes, weights, pilots, lines)
        carrier = carrier.shifted(wander)
        if np.abs(np.diff(wander)).max() < _STEADY_PHASE:
            break
    centres = hop * np.arange(1, usable.size // hop)
    phase = carrier.phase(centres)
    line = np.polyfit(centres, phase, 1)
    return Supply(carrier, line[0] / (2 * np.pi), phase - np.polyval(line, centres))


def _common_phase(
    amplitudes: np.ndarray, weights: np.ndarray, orders: np.ndarray, lines: Lines
) -> np.ndarray:
    """Give the fundamental's phase at each frame, from the clearest line in step with it.

    ``amplitudes`` is (n_channels, n_orders, n_frames) and ``weights`` (n_channels, n_frames).
    The channels' first principal component is the pilot, whose phase is smoothed.
    """
    pair = np.minimum(weights[:, None, 2:], weights[:, None, :-2])
    curvature = np.abs(np.diff(amplitudes, 2)) ** 2 * pair
    energy = np.sum(np.abs(amplitudes) ** 2 * weights[:, None], axis=2)
    # Second differences have 4.7 times the noise of frames that overlap by half.
    noise = np.sum(curvature, axis=2) / 4.7 + 1e-14 * energy + 1e-300
    best = int(np.argmax(np.sum(np.maximum(energy / noise - 1, 0), axis=0) / np.sqrt(orders)))

    def pilot(index: int) -> tuple[np.ndarray, np.ndarray]:
        series = amplitudes[:, index] / np.sqrt(noise[:, index, None])
        rooted = series * np.sqrt(weights)
        mix = np.linalg.eigh(rooted @ rooted.conj().T)[1][:, -1]
        total = np.abs(mix) ** 2 @ weights
        return mix.conj() @ (series * weights) / np.maximum(total, 1e-300), total

    phase = _smooth_phase(*pilot(best), lines, best) / orders[best]
    if best and orders[0] == 1:
        fundamental, total = pilot(0)
        if _drifts_apart(fundamental * np.exp(-1j * phase[1:-1]), total, orders[best]):
            return _smooth_phase(fundamental, total, lines, 0)
    return np.asarray(phase)


def _drifts_apart(fundamental: np.ndarray, weights: np.ndarray, order: int) -> bool:
    """Tell whether the fundamental, measured against a harmonic's phase, still turns."""
    rate, odds = choose_rate(fundamental, weights)
    if odds - choose_rate(fundamental, weights, np.inf)[1] < LEAST_ODDS:
        return False
    envelope = smooth(fundamental, weights, rate)[1:-1]
    turned = np.exp(1j * order * np.angle(envelope))
    return bool(abs(np.average(turned, weights=weights * np.abs(envelope) ** 2)) < _IN_STEP)


def _smooth_phase(pilot: np.ndarray, total: np.ndarray, lines: Lines, index: int) -> np.ndarray:
    """Give a harmonic's phase from its amplitudes and their weights, with a frame at either end."""
    min_memory = lines.min_memory[index] / lines.hop
    rate, odds = choose_rate(pilot, total, min_memory)
    if odds < LEAST_ODDS or lines.memory == np.inf:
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
    rate = choose_rate(phase, total, min_memory)[0]
    return np.asarray(line + smooth(phase, total, rate))
