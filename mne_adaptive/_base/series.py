"""Level series, whether they hold sweeps, replicates or bare averages, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import mne
import numpy as np

from ..dsp.detection import averaging
from ..dsp.detection.dead_sweeps import usable_sweeps
from .picks import Picks, pick_one
from .recording import Recording
from .reporting import listed
from .tag import read_tags
from .timing import window_samples
from .validate import Window

_ACCEPTED = "Epochs, an Evoked, or a list of Evoked that are replicates"
_SAME_AVERAGE = 0.05  # of its RMS; replicates are interpolated, so they need not add up exactly


@dataclass(frozen=True)
class Level:
    """One channel at one level: an average, and the independent parts that it is made of."""

    times: np.ndarray
    average: np.ndarray
    parts: np.ndarray  # (n_parts, n_times): sweeps, replicates, or the average alone
    weights: np.ndarray  # they sum to 1
    sfreq: float
    ch_type: str
    tags: list[str]

    def within(self, start: float, stop: float) -> "Level":
        """Keep the times from one to another."""
        kept = (self.times >= start - 0.5 / self.sfreq) & (self.times <= stop + 0.499 / self.sfreq)
        arrays = self.times[kept], self.average[kept], self.parts[:, kept]
        return Level(*arrays, self.weights, self.sfreq, self.ch_type, self.tags)


def check_series(series: Any) -> list[float]:
    """Give the levels of a mapping, rising."""
    if not isinstance(series, Mapping) or not series:
        raise TypeError(
            f"series must map each level in dB to {_ACCEPTED}, as read_abr's result does. Got "
            f"{series!r:.60}."
        )
    if wrong := [key for key in series if not isinstance(key, Real) or not np.isfinite(float(key))]:
        raise TypeError(f"The keys of series must be levels in dB, got {listed(wrong)}.")
    return sorted(series)


def read_series(series: Any, picks: Picks, window: Window | None = None) -> dict[float, Level]:
    """Open every level, rising, over the times that they all have."""
    levels = {}
    for level in check_series(series):
        stored = [getattr(series, name, {}).get(level, []) for name in ("replicates", "halves")]
        parts = next((parts for parts in stored if len(parts) > 1), None)
        if parts and not _adds_up(parts, series[level]):  # the user has changed one of them since
            parts = None
        levels[level] = read_level(parts or series[level], picks, f"The level {level:g} dB")
    first = next(iter(levels.values()))
    start = max(level.times[0] for level in levels.values())
    stop = min(level.times[-1] for level in levels.values())
    if any(not np.isclose(level.sfreq, first.sfreq, rtol=1e-6) for level in levels.values()):
        raise ValueError("All levels must have one sample rate. Resample them.")
    if (start + 8 / first.sfreq) > stop:
        raise ValueError("The levels share hardly any times. Check their tmin.")
    if window is None:
        if own_window := getattr(series, "window", None):
            stop = min(stop, own_window[1])
    else:
        shared = first.within(start, stop)
        part = window_samples(Recording.of(shared.parts[:1], first.sfreq, shared.times[0]), window)
        start, stop = shared.times[part][[0, -1]]
    levels = {key: level.within(start, stop) for key, level in levels.items()}
    last = min(level.times.size for level in levels.values()) - 1
    return {key: level.within(start, level.times[last]) for key, level in levels.items()}


def read_level(inst: Any, picks: Picks, name: str) -> Level:
    """Open sweeps, an average, or replicates."""
    items = list(inst) if isinstance(inst, list | tuple) else [inst]
    are_averages = bool(items) and all(isinstance(item, mne.Evoked) for item in items)
    if not are_averages and not isinstance(inst, mne.BaseEpochs):
        raise TypeError(f"{name} must be {_ACCEPTED}, got {type(inst).__name__}.")
    recordings = [Recording.of(item) for item in items]
    first, rows = recordings[0], [pick_one(recording, picks) for recording in recordings]
    if any(not np.isclose(other.sfreq, first.sfreq, rtol=1e-6) for other in recordings):
        raise ValueError(f"{name} has replicates at different sample rates. Resample them.")
    start = max(recording.tmin for recording in recordings)
    pieces = [
        recording.data[:, row, round((start - recording.tmin) * first.sfreq) :]
        for recording, row in zip(recordings, rows, strict=True)
    ]
    size = min(piece.shape[1] for piece in pieces)
    parts = np.vstack([piece[:, :size] for piece in pieces])
    groups = np.arange(len(parts)) if are_averages else None  # a long average is rightly quiet
    if size < 8 or not (usable := usable_sweeps(parts, groups)).any():
        raise ValueError(f"{name} holds NaN throughout, or under 8 samples. Leave it out.")
    if are_averages:  # a copy is no replicate
        rows_seen = [part.tobytes() for part in parts]
        usable &= [rows_seen.index(row) == i for i, row in enumerate(rows_seen)]
    parts = parts[usable]
    if are_averages:
        weights = np.array([max(item.nave, 1) for item in items], float)[usable]
    else:
        weights = averaging.weigh(parts, np.zeros(len(parts), int), np.ones(1)).weights
    weights, times = weights / weights.sum(), start + np.arange(size) / first.sfreq
    tags = [tag for recording in recordings for tag in read_tags(recording.info)]
    ch_type = items[0].get_channel_types([rows[0]])[0]
    return Level(times, weights @ parts, parts, weights, first.sfreq, ch_type, tags)


def _adds_up(parts: list[mne.Evoked], average: mne.Evoked) -> bool:
    """Tell whether these replicates still make up the average."""
    start, stop = max(part.times[0] for part in parts), min(part.times[-1] for part in parts)
    times = average.times[(average.times >= start) & (average.times <= stop)]
    rows = [np.interp(times, part.times, part.data[0]) for part in (*parts, average)]
    error = np.average(rows[:-1], axis=0, weights=[part.nave for part in parts]) - rows[-1]
    covers = average.times[0] <= start + 1e-9 and stop <= average.times[-1] + 1e-9
    return bool(covers and np.std(error) <= _SAME_AVERAGE * np.std(rows[-1]))
