"""Following the mains from the past alone."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..common.jit import kernel
from .lines import Lines
from .outliers import limit_outliers

_MEMORIES = np.array([1.5, 3.0, 6.0, 12.0, 25.0, 60.0])  # in hops
_SMOOTHING = 1 / 40  # a hop's share in the running noise levels
_FREQUENCY_STEP = 0.1  # the share of the frequency's error that one hop corrects
_UNKNOWN = 1e8  # the variance of an amplitude that is not yet seen, over a frame's noise
_FREQUENCY_RANGE = 0.97, 1.03  # of the fitted frequency; a supply stays well within it
_MOST_WEIGHT = 2.0  # times a usual frame's, so that no quiet frame takes over
_LEAST_SNR = 12  # in power: subtraction starts here, and is whole at twice this
_LOST = 4  # times the least error power, at which a given memory has lost the line


class _Chunk(NamedTuple):
    x: np.ndarray  # NaN where it teaches nothing
    hum: np.ndarray  # what was subtracted
    phases: np.ndarray


@dataclass(frozen=True)
class MainsState:
    """The state after some samples. Trackers are (n_memories, n_channels, n_orders)."""

    n_seen: int
    phase: float  # at the start of this hop
    freq: float  # radians a sample
    level: np.ndarray  # each tracker's amplitude at the start of this hop
    slope: np.ndarray
    covariance: np.ndarray  # (3, n_memories, n_channels, 1): p00, p01, p11 over a frame's noise
    error_power: np.ndarray  # their running squared errors
    mean_precision: np.ndarray  # (n_channels,): the running inverse of a frame's noise power
    subtracted: np.ndarray  # (2, n_channels, n_orders): the level and slope that are subtracted
    chunks: tuple[_Chunk, ...]  # the last hop, and this one so far


@dataclass(frozen=True)
class MainsStreamer:
    """Kalman trackers of several memories for each line, on an oscillator that all steer."""

    lines: Lines
    rows: np.ndarray
    ref_rows = np.empty(0, np.int64)

    @property
    def _memories(self) -> np.ndarray:
        """Those to choose from, then a given one: it may be too long to find the frequency."""
        given = [] if self.lines.memory is None else [self.lines.memory / self.lines.hop]
        memories = np.append(_MEMORIES, given)
        return np.asarray(
            np.maximum(memories, max(0.5, self.lines.min_memory.max(initial=0) / self.lines.hop))
        )

    def begin(self) -> MainsState:
        """Give the state before the first sample."""
        shape = self._memories.size, self.rows.size, self.lines.orders.size
        covariance = np.zeros((3, *shape[:2], 1))
        covariance[0] = _UNKNOWN
        covariance[2] = 1e-4 * _UNKNOWN * np.isfinite(self._memories)[:, None, None]
        level, subtracted = np.zeros(shape, complex), np.zeros((2, *shape[1:]), complex)
        silence = np.zeros((self.rows.size, self.lines.hop))
        return MainsState(
            n_seen=0,
            phase=0.0,
            freq=2 * np.pi * self.lines.freq,
            level=level,
            slope=level,
            covariance=covariance,
            error_power=np.zeros(shape),
            mean_precision=np.zeros(self.rows.size),
            subtracted=subtracted,
            chunks=(_Chunk(silence + np.nan, silence, silence[0]),),
        )

    def advance(self, state: MainsState, data: np.ndarray, weights: np.ndarray) -> MainsState:
        """Clean the next samples, (1, n_channels, n_times), in place."""
        hop, start = self.lines.hop, 0
        while start < data.shape[2]:
            first = state.n_seen % hop
            steps = np.arange(first, min(hop, first + data.shape[2] - start))
            part, phases = slice(start, start + steps.size), state.phase + state.freq * steps
            hum = _synthesise(state.subtracted, self.lines.orders, phases, (steps + 0.5) / hop)
            x = data[0, self.rows, part]
            data[0, self.rows, part] = x - hum
            x[:, weights[0, part] <= 0] = np.nan
            chunks = (*state.chunks, _Chunk(x, hum, phases))
            state = replace(state, n_seen=state.n_seen + steps.size, chunks=chunks)
            if steps[-1] == hop - 1:
                state = self._learn(state)
            start = part.stop
        return state

    def _measure(self, state: MainsState, frame: _Chunk) -> tuple[np.ndarray, np.ndarray]:
        """Give the last frame's amplitudes, and the inverse of its noise power."""
        hop, residuals = self.lines.hop, np.ascontiguousarray(frame.x - frame.hum)
        powers = limit_outliers(residuals, np.ones(residuals.shape, bool), hop).powers.sum(axis=1)
        usable = (powers > 0) & (powers < np.inf)
        samples = np.add(residuals, frame.hum, out=residuals)
        # Hann frames as offline, with all channels in one matrix product.
        window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2 / hop
        samples -= (samples @ window)[:, None]
        samples *= 2 * window
        amplitudes = usable[:, None] * sum(
            _correlate(samples[:, part], frame.phases[part], self.lines.orders)
            for part in (slice(hop), slice(hop, None))
        )
        # Mains that is not yet followed must not pass for a burst of noise.
        missed = np.sum(np.abs(amplitudes - state.subtracted[0]) ** 2, axis=1)
        return amplitudes, 1 / np.where(usable, np.maximum(powers - missed, 0.02 * powers), np.inf)

    def _learn(self, state: MainsState) -> MainsState:
        """Take in the frame whose middle is the start of this hop, and step to the next hop."""
        hop, orders = self.lines.hop, self.lines.orders
        frame = _Chunk(*(np.concatenate(part, -1) for part in zip(*state.chunks, strict=True)))
        amplitudes, precision = self._measure(state, frame)
        usable, (p00, p01, p11) = precision > 0, state.covariance
        n_frames = max(state.n_seen // hop - 3, 1)  # the first ones only start the trackers
        share = max(_SMOOTHING, 1 / n_frames)
        mean_precision = np.where(
            state.mean_precision > 0,
            state.mean_precision + share * usable * (precision - state.mean_precision),
            precision,
        )
        weight = np.minimum(precision / (mean_precision + 1e-300), _MOST_WEIGHT)[:, None]

        # Kalman's update of level and slope, then the prediction for the next hop.
        error, scale = amplitudes - state.level, weight / (1 + weight * p00)
        squared = np.abs(error) ** 2 * weight * (p00 < 1e3)  # not while the level is unknown
        error_power = state.error_power + share * usable[:, None] * (squared - state.error_power)
        level, slope = state.level + p00 * scale * error, state.slope + p01 * scale * error
        p00, p01, p11 = p00 / (1 + weight * p00), p01 / (1 + weight * p00), p11 - p01**2 * scale
        covariance = np.array(
            [p00 + 2 * p01 + p11, p01 + p11, p11 + self._memories[:, None, None] ** -4.0]
        )
        level = level + slope

        # Overlapping frames flatter the short memories, and noise flatters the lucky one.
        best = np.argmin(error_power * (1 + 0.7 / self._memories[:, None, None]), axis=0)[None]
        threshold = _LEAST_SNR + 600 / n_frames**1.5  # higher while the noise is little known

        def chosen(trackers: np.ndarray) -> tuple[np.ndarray, ...]:
            amplitude, rate, noise, variance = (
                np.take_along_axis(np.broadcast_to(x, level.shape), trackers, 0)[0]
                for x in (level, slope, error_power, covariance[0])
            )
            noise = noise + 1e-20 * np.abs(amplitude) ** 2 + 1e-300
            snr = (
                np.abs(amplitude) ** 2
                * (1 + variance)
                / (1.4 * variance * noise)
                * (error_power[0] > 0)
            )
            return amplitude, rate, noise, np.clip(snr / threshold - 1, 0, 1)

        amplitude, rate, noise, gain = chosen(best)
        # A frequency-locked loop, on the lines' weighted mean turn in a hop.
        loop_weight = gain * orders / noise
        turn = np.sum(loop_weight * (rate * amplitude.conj()).imag) / (
            np.sum(loop_weight * orders * np.abs(amplitude) ** 2) + 1e-300
        )
        limits = 2 * np.pi * self.lines.freq * np.array(_FREQUENCY_RANGE)
        freq = float(np.clip(state.freq + _FREQUENCY_STEP * turn / hop, *limits))
        shift = 1j * orders * (freq - state.freq) * hop  # the trackers hand this much over
        # Of the best amplitude: fed back from its own, a slow tracker would grow without bound.
        handed = shift * amplitude
        if self.lines.memory is not None:  # which serves unless it has lost the line
            holds = error_power[-1] < _LOST * error_power.min(axis=0)
            amplitude, rate, _, gain = chosen(np.where(holds, -1, best))
        return MainsState(
            state.n_seen,
            (state.phase + state.freq * hop) % (2 * np.pi),
            freq,
            level,
            slope - handed,
            covariance,
            error_power,
            mean_precision,
            gain * np.array([amplitude, rate - shift * amplitude]),
            (_Chunk(*(part[..., hop:] for part in frame)),),
        )


def _correlate(x: np.ndarray, phases: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Give the sum of x exp(-i k phase) for each row and order k. The phase must rise evenly.

    About the middle, the even part of x meets only cosines and the odd part only sines, which
    halves the work.
    """
    half, middle = phases.size // 2, (phases[0] + phases[-1]) / 2
    early, late = x[:, :half], x[:, : -half - 1 : -1]
    cosines, sines = np.split(_harmonic_basis(phases[:half] - middle, orders), 2)
    sums = (early + late) @ cosines.T - 1j * ((early - late) @ sines.T)
    if phases.size % 2:
        sums += x[:, half, None]
    return np.asarray(sums * np.exp(-1j * orders * middle))


@kernel
def _synthesise(
    amplitudes: np.ndarray, orders: np.ndarray, phases: np.ndarray, ramp: np.ndarray
) -> np.ndarray:
    """Give Re sum_k (level + slope ramp) exp(i k phase) from (2, n_channels, n_orders)."""
    hum, wave = np.zeros((amplitudes.shape[1], phases.size)), np.empty((2, phases.size))
    for i in range(orders.size):
        known = False  # most harmonics are absent from most channels
        for channel in range(len(hum)):
            level, slope = amplitudes[0, channel, i], amplitudes[1, channel, i]
            if level == 0:
                continue
            if not known:
                known = True
                for t in range(phases.size):
                    wave[0, t], wave[1, t] = (
                        np.cos(orders[i] * phases[t]),
                        np.sin(orders[i] * phases[t]),
                    )
            for t in range(phases.size):
                real, imag = level.real + slope.real * ramp[t], level.imag + slope.imag * ramp[t]
                hum[channel, t] += real * wave[0, t] - imag * wave[1, t]
    return hum


@kernel
def _harmonic_basis(phases: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Give the cosines of these rising harmonics, and then their sines."""
    out, cos, sin = np.empty((2 * orders.size, phases.size)), np.cos(phases), np.sin(phases)
    real, imag, order = np.ones(phases.size), np.zeros(phases.size), 0
    for i in range(orders.size):
        while order < orders[i]:
            order += 1
            for t in range(phases.size):
                real[t], imag[t] = (
                    real[t] * cos[t] - imag[t] * sin[t],
                    imag[t] * cos[t] + real[t] * sin[t],
                )
        for t in range(phases.size):
            out[i, t], out[orders.size + i, t] = real[t], imag[t]
    return out
