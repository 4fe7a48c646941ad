"""The averages of one ear at several levels."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .. import viz
from .._base.reporting import listed, warn
from .._base.result import Result
from .._base.validate import Window
from ..dsp.common.smoothing import resampled
from ._traces import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SAMPLES = 1_000_000  # that resampling may make; only a damaged period asks for more


@dataclass(frozen=True, repr=False, eq=False)
class LevelSeries(Result, Mapping[float, mne.Evoked]):
    """A mapping from level in dB to Evoked, as :func:`read_abr` gives it, with rising levels.

    Each Evoked has one channel, ``"ABR"``, in volts. It is the mean of the level's replicates,
    weighted by their sweep counts, and its ``nave`` is their sum. Where a file gives no count, each
    replicate has an ``nave`` of 1.

    Attributes
    ----------
    averages : dict
        The mapping's items.
    replicates : dict
        Each level's stored averages, as a list of Evoked.
    halves : dict
        Each level's half buffers, where the file has them: for each replicate, two averages of half
        of its sweeps.
    freq : float | None
        The tone's frequency in Hz; None for a click, or if the file does not say.
    ear : str | None
        ``"left"`` or ``"right"``, if the file says.
    window : tuple of float | None
        The times that hold the response, if the rest of the record is something else.
        Measurements of the series and its plot keep to them.
    cursors : dict
        For each level, the cursors that a person has set in a TDT ``.arf`` file, from name to time
        in seconds. A name that several replicates have gets their mean time.
    silent : tuple of Evoked
        The runs without sound, whose level an Eaton-Peabody file gives as ``-Inf``. They are not
        among the mapping's levels.
    """

    averages: dict[float, mne.Evoked]
    replicates: dict[float, list[mne.Evoked]]
    halves: dict[float, list[mne.Evoked]]
    freq: float | None = None
    ear: str | None = None
    window: Window | None = None
    cursors: dict[float, dict[str, float]] = field(default_factory=dict)
    silent: tuple[mne.Evoked, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have no cursors.
        vars(self).update({"cursors": {level: {} for level in state["averages"]}} | state)

    def __getitem__(self, level: float) -> mne.Evoked:
        if level not in self.averages:
            raise KeyError(f"There is no level {level!r}, but {listed(list(self), 30)}.")
        return self.averages[level]

    def __iter__(self) -> Iterator[float]:
        return iter(self.averages)

    def __len__(self) -> int:
        return len(self.averages)

    def __repr__(self) -> str:
        tone = "" if self.freq is None else f", {self.freq:g} Hz"
        ear = "" if self.ear is None else f", {self.ear} ear"
        count = sum(map(len, self.replicates.values()))
        return (
            f"<LevelSeries | {len(self)} levels from {min(self):g} to {max(self):g} dB{tone}{ear}, "
            f"{count} stored averages>"
        )

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the averages, stacked by level; return the figure."""
        end = np.inf if self.window is None else self.window[1]
        curves = {
            level: (evoked.times[evoked.times <= end], evoked.data[0, evoked.times <= end])
            for level, evoked in self.items()
        }
        return viz.plot_stack(curves, ("µV", 1e6), show=show)

    def _columns(self) -> dict[str, Any]:
        sizes = [evoked.times.size for evoked in self.values()]
        return {
            "level": np.repeat(list(self), sizes),
            "time": np.concatenate([evoked.times for evoked in self.values()]),
            "amplitude": np.concatenate([evoked.data[0] for evoked in self.values()]),
        }


def gather(traces: Sequence[Trace]) -> LevelSeries:
    """Make a series of traces that belong together."""
    silent = tuple(_evoked(trace) for trace in traces if trace.level == -np.inf)
    if not (traces := [trace for trace in traces if trace.level > -np.inf]):
        raise ValueError("There are only runs without sound. Read them with their series' files.")
    sfreq = Counter(trace.sfreq for trace in traces).most_common(1)[0][0]
    if odd := [trace for trace in traces if not np.isclose(trace.sfreq, sfreq, rtol=1e-6, atol=0)]:
        warn(
            f"{len(odd)} replicates at {listed(sorted({trace.level for trace in odd}))} dB were "
            f"resampled from {odd[0].sfreq:g} to {sfreq:g} Hz. Times that they do not reach are "
            "averaged without them."
        )
    averages, replicates, halves, cursors = {}, {}, {}, {}
    for level in sorted({trace.level for trace in traces}):
        members = [trace for trace in traces if trace.level == level]
        origin = next((trace.tmin for trace in members if trace.sfreq == sfreq), 0.0)
        members = [_on_grid(trace, sfreq, origin) for trace in members]
        averages[level] = _evoked(_mean(members))
        replicates[level] = [_evoked(trace) for trace in members]
        cursors[level] = _mean_cursors([trace.cursors or {} for trace in members])
        halves[level] = [
            _evoked(trace._replace(data=half, nave=(trace.nave or 0) // 2))
            for trace in members
            for half in trace.halves
        ]
    ends = [trace.response_ends for trace in traces if trace.response_ends is not None]
    freq, ear = (traces[0].labels.get(name) for name in ("freq", "ear"))
    window = (None, min(ends)) if ends else None
    return LevelSeries(averages, replicates, halves, freq, ear, window, cursors, silent)


def _mean_cursors(marks: list[Mapping[str, float]]) -> dict[str, float]:
    names = dict.fromkeys(name for some in marks for name in some)
    return {name: float(np.mean([some[name] for some in marks if name in some])) for name in names}


def _on_grid(trace: Trace, sfreq: float, origin: float) -> Trace:
    start = (trace.tmin - origin) * sfreq
    if np.isclose(trace.sfreq, sfreq, rtol=1e-6, atol=0) and abs(start - round(start)) < 1e-3:
        return trace._replace(sfreq=sfreq)
    stop = start + (trace.data.size - 1) * sfreq / trace.sfreq
    first, last = np.ceil(start - 1e-6), np.floor(stop + 1e-6)
    if not 1 <= last - first <= max(_MOST_SAMPLES, trace.data.size):
        raise ValueError(
            f"A replicate at {trace.level:g} dB has a sample rate of {trace.sfreq:g} Hz, against "
            f"{sfreq:g} Hz in the others. Mend its sampling period."
        )
    times = origin + np.arange(first, last + 1) / sfreq
    parts = np.array([trace.data, *trace.halves])
    data, *halves = resampled(parts, trace.sfreq, times - trace.tmin)
    return trace._replace(data=data, halves=tuple(halves), sfreq=sfreq, tmin=times[0])


def _mean(traces: list[Trace]) -> Trace:
    first = min(traces, key=lambda trace: trace.tmin)
    starts = [round((trace.tmin - first.tmin) * first.sfreq) for trace in traces]
    stops = [start + trace.data.size for start, trace in zip(starts, traces, strict=True)]
    if max(starts) >= min(stops):
        raise ValueError(
            f"The replicates at {first.level:g} dB share no times. Mend their time zero, or read "
            "them apart."
        )
    sums, counts = np.zeros((2, max(stops)))
    counted = all(trace.nave for trace in traces)
    for trace, start, stop in zip(traces, starts, stops, strict=True):
        weight = trace.nave if counted and trace.nave else 1
        sums[start:stop] += weight * trace.data
        counts[start:stop] += weight
    data = first.data if len(traces) == 1 else sums / counts
    return first._replace(data=data, nave=int(counts.max()))


def _evoked(trace: Trace) -> mne.Evoked:
    info, comment = mne.create_info(["ABR"], trace.sfreq, "eeg"), f"{trace.level:g} dB"
    data, nave = trace.data[None].copy(), trace.nave or 1
    evoked = mne.EvokedArray(data, info, trace.tmin, comment, nave, verbose=False)
    if abs(evoked.times[0] - trace.tmin) * trace.sfreq > 1e-3:  # MNE rounds to whole samples
        evoked.shift_time(trace.tmin, relative=False)
    return evoked
