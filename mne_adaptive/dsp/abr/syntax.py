"""Describing a brainstem response as a sentence of hills (Madhavan 1985, section 6.2).

A *hill* is his word for a wave: rising steps (a), any flat ones (c), then falling ones (b).
His rules count samples, so every response is first brought to his sample rate.
"""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from ..common.smoothing import resampled

SFREQ, N_HILLS = 50_000.0, 5
_N_TAPS, _TRANSITION = 97, 700.0  # of the band-pass, odd for zero phase; its upper slope in Hz
_ROUNDS = 4  # of coordinate ascent over the multipliers
_TRIED_MULTIPLIERS = np.arange(10, 301) / 100  # 0.1 to 3 standard deviations
_HILL = re.compile("(a+)(c*)(b+)(c*)")  # up, flat, down, and the flat before the next


class Parse(NamedTuple):
    """A response's description."""

    times: np.ndarray
    filtered: np.ndarray
    sentence: str
    table: np.ndarray  # (4, n_hills): the counts of a, c, b and c
    latencies: np.ndarray  # NaN unless five hills were parsed
    amplitudes: np.ndarray


class Grammar(NamedTuple):
    """The parameters of the description."""

    band: tuple[float, float]
    window: tuple[float, float]
    flatness: float
    min_rise: float

    def parse(self, record: np.ndarray, sfreq: float, tmin: float) -> Parse:
        """Describe a record that covers the window."""
        first, last = np.array([tmin, tmin + (record.size - 1) / sfreq]) * SFREQ
        times = np.arange(np.ceil(first - 1e-6), np.floor(last + 1e-6) + 1) / SFREQ
        plain = resampled(record - record[0], sfreq, times - tmin)
        active = (times > self.window[0] - 0.5 / SFREQ) & (times < self.window[1] + 0.5 / SFREQ)
        padded = np.pad(plain - plain[active].mean(), _N_TAPS // 2, "reflect")
        filtered = np.convolve(padded, _band_pass(self.band), "valid")[active]
        times, plain = times[active], plain[active]
        sentence = primitives(filtered, self.flatness)
        start = sentence.find("a" * max(1, round(self.min_rise * SFREQ)))
        table = parse_table(sentence[start:] if start >= 0 else "")
        latencies, amplitudes = np.full((2, N_HILLS), np.nan)
        if table.shape[1] == N_HILLS:
            bounds = start + np.cumsum([0, *table.sum(axis=0)])
            peaks = bounds[:-1] + table[0] + table[1] / 2
            latencies = times[0] + peaks / SFREQ
            baselines = (plain[bounds[:-1]] + plain[bounds[1:]]) / 2
            amplitudes = np.interp(peaks, np.arange(plain.size), plain) - baselines
        return Parse(times, filtered, sentence, table, latencies, amplitudes)


class Norms(NamedTuple):
    """What normal responses are like."""

    means: np.ndarray  # of the four intervals
    stds: np.ndarray
    multipliers: np.ndarray  # the standard deviations by which each may be off
    shares: np.ndarray  # of the five amplitudes
    size: int

    def updated(self, parses: list[Parse], is_normal: np.ndarray) -> "Norms":
        """Pool the means and variances with those of the normal responses that were parsed."""
        pairs = zip(parses, is_normal, strict=True)
        added = [parse for parse, normal in pairs if normal and parse.amplitudes.mean() > 0]
        if not added:
            return self
        intervals, size = np.diff([parse.latencies for parse in added]), self.size + len(added)
        means = (self.size * self.means + intervals.sum(axis=0)) / size
        old = max(self.size - 1, 0) * self.stds**2 + self.size * (self.means - means) ** 2
        variances = (old + np.sum((intervals - means) ** 2, axis=0)) / max(size - 1, 1)
        shares = sum(parse.amplitudes / parse.amplitudes.mean() for parse in added)
        stds = np.maximum(np.sqrt(variances), 0.5 / SFREQ)  # the latencies' own steps
        return Norms(means, stds, self.multipliers, (self.size * self.shares + shares) / size, size)

    def with_best_multipliers(
        self,
        parses: list[Parse],
        is_normal: np.ndarray,
        may_pass: np.ndarray,
        miss_cost: float,
        false_alarm_cost: float,
    ) -> "Norms":
        """Vary one multiplier at a time for the best score, and take the middle of a tie."""
        scores = np.abs(np.diff([parse.latencies for parse in parses]) - self.means) / self.stds
        gains = may_pass * np.where(is_normal, 1 + false_alarm_cost, -1 - miss_cost)  # of passing
        multipliers = np.full(self.means.size, _TRIED_MULTIPLIERS[-1])
        for i in [*range(multipliers.size)] * _ROUNDS:
            others = np.delete(scores <= multipliers, i, axis=1).all(axis=1)
            totals = (scores[:, i] <= _TRIED_MULTIPLIERS[:, None]) @ (gains * others)
            best = _TRIED_MULTIPLIERS[totals >= totals.max() - 1e-9]
            multipliers[i] = best[best.size // 2]
        return self._replace(multipliers=multipliers)


def primitives(record: np.ndarray, flatness: float) -> str:
    """Spell each step as a (rising), b (falling) or c (flat)."""
    steps = np.diff(record)
    bound = flatness * np.abs(steps).max()
    return "".join(np.where(steps > bound, "a", np.where(steps < -bound, "b", "c")))


def parse_table(sentence: str) -> np.ndarray:
    """Count the primitives of up to five hills that follow each other from the start."""
    columns: list[list[int]] = []
    while len(columns) < N_HILLS and (hill := _HILL.match(sentence)):
        columns.append([len(run) for run in hill.groups()])
        sentence = sentence[hill.end() :]
    return np.array(columns, int).reshape(-1, 4).T


@cache
def _band_pass(band: tuple[float, float]) -> np.ndarray:
    from scipy import signal  # slow to import

    edges = [0, band[0] / 8, *band, band[1] + _TRANSITION, SFREQ / 2]
    return np.asarray(signal.remez(_N_TAPS, edges, [0, 1, 0], fs=SFREQ))
