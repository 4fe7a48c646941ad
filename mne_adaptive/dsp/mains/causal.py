"""Following the mains from the past alone."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..common.jit import kernel
from .envelopes import tame
from .tracking import Lines

_MEMORIES = np.array([1.5, 3.0, 6.0, 12.0, 25.0, 60.0])  # in hops
_RECALL = 1 / 40  # a hop's share in the running noise levels
_FREQUENCY_STEP = 0.1
_UNKNOWN = 1e8  # the variance of an amplitude that is not yet seen, over a frame's noise


class _Piece(NamedTuple):
    x: np.ndarray  # NaN where it teaches nothing
    hum: np.ndarray  # what was subtracted
    phases: np.ndarray


@dataclass(frozen=True)
class Moment:
    """The state after some samples. Trackers are (n_memories, n_channels, n_orders)."""

    n_seen: int
    phase: float  # at the start of this hop
    freq: float  # radians a sample
    level: np.ndarray  # each tracker's amplitude at the start of this hop
    slope: np.ndarray
    spread: np.ndarray  # (3, n_memories, n_channels, 1): their covariance over a frame's noise
    misfit: np.ndarray  # their running squared errors
    usual: np.ndarray  # (n_channels,): the running weight of a frame
    played: np.ndarray  # (2, n_channels, n_orders): the level and slope that are subtracted
    pieces: tuple[_Piece, ...]  # the last hop, and this one so far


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
            np.maximum(memories, max(0.5, self.lines.shortest.max(initial=0) / self.lines.hop))
        )

    def begin(self) -> Moment:
        """Give the state before the first sample."""
        shape = self._memories.size, self.rows.size, self.lines.orders.size
        spread = np.zeros((3, *shape[:2], 1))
        spread[0], spread[2] = (
            _UNKNOWN,
            1e-4 * _UNKNOWN * np.isfinite(self._memories)[:, None, None],
        )
        level, played = np.zeros(shape, complex), np.zeros((2, *shape[1:]), complex)
        silence = np.zeros((self.rows.size, self.lines.hop))
        return Moment(
            0,
            0.0,
            2 * np.pi * self.lines.freq,
            level,
            level,
            spread,
            np.zeros(shape),
            np.zeros(self.rows.size),
            played,
            (_Piece(silence + np.nan, silence, silence[0]),),
        )

    def advance(self, moment: Moment, data: np.ndarray, weights: np.ndarray) -> Moment:
        """Clean the next samples, (1, n_channels, n_times), in place."""
        hop, start = self.lines.hop, 0
        while start < data.shape[2]:
            first = moment.n_seen % hop
            steps = np.arange(first, min(hop, first + data.shape[2] - start))
            part, phases = slice(start, start + steps.size), moment.phase + moment.freq * steps
            heard = np.flatnonzero(moment.played.any(axis=(0, 1)))
            played, waves = moment.played[..., heard], _waves(phases, self.lines.orders[heard])
            factors = np.hstack([*played.real, *-played.imag])
            cosines, sines, ramp = waves[: heard.size], waves[heard.size :], (steps + 0.5) / hop
            hum = factors @ np.vstack([cosines, cosines * ramp, sines, sines * ramp])
            x = data[0, self.rows, part]
            data[0, self.rows, part] = x - hum
            x[:, weights[0, part] <= 0] = np.nan
            pieces = (*moment.pieces, _Piece(x, hum, phases))
            moment = replace(moment, n_seen=moment.n_seen + steps.size, pieces=pieces)
            moment, start = self._learn(moment) if steps[-1] == hop - 1 else moment, part.stop
        return moment

    def _measure(self, moment: Moment, frame: _Piece) -> tuple[np.ndarray, np.ndarray]:
        """Give the last frame's amplitudes, and the inverse of its noise power."""
        hop, residuals = self.lines.hop, frame.x - frame.hum
        powers = np.array([tame(row, np.isfinite(row), hop)[0].sum() for row in residuals])
        seen, samples = (
            (powers > 0) & (powers < np.inf),
            np.add(residuals, frame.hum, out=residuals),
        )
        # As in demodulate, but with all channels in one matrix product.
        window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2 / hop
        basis = _waves(frame.phases, self.lines.orders)
        basis *= 2 * window
        sums = samples @ basis.T - np.outer(samples @ window, basis.sum(axis=1))
        cosines, sines = np.split(sums * seen[:, None], 2, axis=1)
        amplitudes = cosines - 1j * sines
        # Mains that is not yet followed must not pass for a burst of noise.
        missed = np.sum(np.abs(amplitudes - moment.played[0]) ** 2, axis=1)
        return amplitudes, 1 / np.where(seen, np.maximum(powers - missed, 0.02 * powers), np.inf)

    def _learn(self, moment: Moment) -> Moment:
        """Take in the frame whose middle is the start of this hop, and step to the next hop."""
        hop, orders = self.lines.hop, self.lines.orders
        frame = _Piece(*(np.concatenate(part, -1) for part in zip(*moment.pieces, strict=True)))
        amplitudes, precision = self._measure(moment, frame)
        seen, (p00, p01, p11) = precision > 0, moment.spread
        share = max(_RECALL, 1 / max(moment.n_seen // hop - 3, 1))
        usual = np.where(
            moment.usual > 0, moment.usual + share * seen * (precision - moment.usual), precision
        )
        weight = np.minimum(precision / (usual + 1e-300), 2.0)[:, None]
        error, scale = amplitudes - moment.level, weight / (1 + weight * p00)
        misfit = moment.misfit + share * seen[:, None] * (
            np.abs(error) ** 2 * weight * (p00 < 1e3) - moment.misfit
        )
        level, slope = moment.level + p00 * scale * error, moment.slope + p01 * scale * error
        p00, p01, p11 = p00 / (1 + weight * p00), p01 / (1 + weight * p00), p11 - p01**2 * scale
        spread = np.array(
            [p00 + 2 * p01 + p11, p01 + p11, p11 + self._memories[:, None, None] ** -4.0]
        )
        level = level + slope

        # Overlapping frames flatter the short memories, and noise flatters the lucky one.
        best = np.argmin(misfit * (1 + 0.7 / self._memories[:, None, None]), axis=0)[None]
        caution = 12 + 600 / max(moment.n_seen // hop - 3, 1) ** 1.5

        def chosen(trackers: np.ndarray) -> tuple[np.ndarray, ...]:
            amplitude, rate, noise, doubt = (
                np.take_along_axis(np.broadcast_to(x, level.shape), trackers, 0)[0]
                for x in (level, slope, misfit, spread[0])
            )
            noise = noise + 1e-20 * np.abs(amplitude) ** 2 + 1e-300
            clear = np.abs(amplitude) ** 2 * (1 + doubt) / (1.4 * doubt * noise) * (misfit[0] > 0)
            return amplitude, rate, noise, np.clip(clear / caution - 1, 0, 1)

        amplitude, rate, noise, gain = chosen(best)
        trust = gain * orders / noise
        turn = np.sum(trust * (rate * amplitude.conj()).imag) / (
            np.sum(trust * orders * np.abs(amplitude) ** 2) + 1e-300
        )
        limits = 2 * np.pi * self.lines.freq * np.array([0.97, 1.03])
        freq = float(np.clip(moment.freq + _FREQUENCY_STEP * turn / hop, *limits))
        shift = 1j * orders * (freq - moment.freq) * hop  # the trackers hand this much over
        if self.lines.memory is not None:  # which serves unless it has lost the line
            holds = misfit[-1] < 4 * misfit.min(axis=0)
            amplitude, rate, _, gain = chosen(np.where(holds, -1, best))
        return Moment(
            moment.n_seen,
            (moment.phase + moment.freq * hop) % (2 * np.pi),
            freq,
            level,
            slope - shift * level,
            spread,
            misfit,
            usual,
            gain * np.array([amplitude, rate - shift * amplitude]),
            (_Piece(*(part[..., hop:] for part in frame)),),
        )


@kernel
def _waves(phases: np.ndarray, orders: np.ndarray) -> np.ndarray:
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
