"""The waves of a brainstem response, at one level or down a series."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._base.picks import Picks
from .._base.reporting import Verbose, log_level
from .._base.result import Result
from .._base.series import Level, read_level, read_series
from .._base.validate import Window, check_finite, is_auto
from ._marking import Marked, PeakPicker
from .threshold import FEWEST_SAMPLES, Threshold, after_stimulus, threshold_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SURELY_SILENT = 0.1  # a p-value; a level above the threshold that only just fails keeps its waves


@dataclass(frozen=True, repr=False, eq=False)
class Waves(Result):
    """The outcome of :func:`find_waves`. The dicts are keyed by wave, with NaN if it is absent.

    Attributes
    ----------
    latency, trough_latency : dict
        The times of each peak and of the trough after it in seconds, less the earphone's delay.
    amplitude : dict
        From the peak to that trough, in the data's unit.
    reason : dict
        Why a wave is absent; empty for one that is found.
    noise : float
        The RMS noise of the average, in the waves' band.
    times, curve : array, shape (n_times,)
        The smoothed average that was measured, at times less the earphone's delay.
    ch_type : str
        The channel's type.
    """

    latency: dict[str, float]
    trough_latency: dict[str, float]
    amplitude: dict[str, float]
    reason: dict[str, str]
    noise: float
    times: np.ndarray
    curve: np.ndarray
    ch_type: str

    @property
    def intervals(self) -> dict[str, float]:
        """The seconds between every two waves, under names such as ``"I-V"``."""
        pairs = combinations(self.latency.items(), 2)
        return {f"{first}-{second}": late - early for (first, early), (second, late) in pairs}

    def __repr__(self) -> str:
        found = [f"{name} {1e3 * at:.2f}" for name, at in self.latency.items() if np.isfinite(at)]
        return f"<Waves | {', '.join(found)} ms>" if found else "<Waves | none>"

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the average with its peaks and troughs; return the figure."""
        unit, marks = viz.unit_of(self.ch_type), {None: (self.latency, self.trough_latency)}
        return viz.plot_stack({None: (self.times, self.curve)}, unit, marks=marks, show=show)

    def _columns(self) -> dict[str, Any]:
        names = "latency", "trough_latency", "amplitude", "reason"
        return {"wave": list(self.latency)} | {n: list(getattr(self, n).values()) for n in names}


@dataclass(frozen=True, repr=False, eq=False)
class WaveTracks(Result, Mapping[float, Waves]):
    """The outcome of :func:`track_waves`: a mapping from level to :class:`Waves`.

    Attributes
    ----------
    waves : dict
        The mapping's items, with rising levels.
    threshold : float
        The level in dB below which no wave was sought; infinite if it lies out of range.
    """

    waves: dict[float, Waves]
    threshold: float

    def __getitem__(self, level: float) -> Waves:
        return self.waves[level]

    def __iter__(self) -> Iterator[float]:
        return iter(self.waves)

    def __len__(self) -> int:
        return len(self.waves)

    def __repr__(self) -> str:
        return (
            f"<WaveTracks | {len(self)} levels, threshold {self.threshold:g} dB; at "
            f"{max(self):g} dB {self[max(self)]!r}>"
        )

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the averages by level with waves and threshold, beside the waves' latencies."""
        curves = {level: (found.times, found.curve) for level, found in self.items()}
        marks = {level: (found.latency, found.trough_latency) for level, found in self.items()}
        unit = viz.unit_of(self[max(self)].ch_type)
        return viz.plot_stack(curves, unit, marks=marks, threshold=self.threshold, show=show)

    def _columns(self) -> dict[str, Any]:
        tables = [found._columns() for found in self.values()]
        columns = {name: [x for table in tables for x in table[name]] for name in tables[0]}
        return {"level": np.repeat(list(self), len(tables[0]["wave"]))} | columns


def find_waves(
    evoked: Any,
    *,
    norms: Any = "human",
    earphone_delay: float = 0.0,
    h_freq: float | str | None = "auto",
    window: Window | None = None,
    picks: Picks = None,
    verbose: Verbose = None,
) -> Waves:
    """Name the waves of one brainstem response, and measure them.

    All ways to name the peaks are weighed together, by their sizes and by how their intervals fit
    the norms. In mice, wave I is the first peak that falls by a quarter of the largest fall,
    however late it comes. A peak must fall by four times the noise. Peaks are positive: invert data
    that were recorded vertex negative.

    Parameters
    ----------
    evoked : Evoked | list of Evoked | Epochs
        An average, its replicates, or its sweeps. A lone average must show its noise outside the
        waves, so let it begin before the stimulus or run on after them.
    norms : "human" | "mouse" | dict | WaveNorms
        Where waves are expected. A dict gives each wave's usual latency in seconds, by name.
    earphone_delay : float
        The seconds that sound takes to reach the ear, such as 0.0009 through insert tubes. Give
        it only if the data's time zero does not allow for it.
    h_freq : float | "auto" | None
        Where the average is smoothed, in Hz: by default about 2300 for either species.
    window : tuple of float | None
        The times in which peaks and troughs may lie, in seconds. Its edges are never peaks.
    picks : str | int | None
        The channel, if there are several.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    waves : Waves
        With ``latency["V"]`` and so on, NaN when absent. A fused IV and V is reported as V.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> evoked = ma.simulation.simulate_series([80], random_state=0)[80].average()
    >>> round(ma.find_waves(evoked).latency["V"], 4)
    0.0056
    """
    with log_level(verbose):
        picker = PeakPicker.of(norms, earphone_delay, h_freq, window)
        level = read_level(evoked, picks, "evoked")
        picker.check_fits(level)
        return Waves(*picker.mark_alone(level), level.ch_type)


def track_waves(
    series: Any,
    *,
    norms: Any = "human",
    threshold: Any = "auto",
    earphone_delay: float = 0.0,
    h_freq: float | str | None = "auto",
    window: Window | None = None,
    picks: Picks = None,
    verbose: Verbose = None,
) -> WaveTracks:
    """Follow the waves of a brainstem response down a level series.

    The names at all levels are chosen together, so that each wave comes a little later as the
    level falls. If a wave is clear at a loud level, its peak at a softer one need only fall by as
    much as the noise.

    Parameters
    ----------
    series : mapping
        As in :func:`estimate_threshold`.
    threshold : float | Threshold | "auto" | None
        The level in dB below which no wave is sought. ``"auto"`` is what
        :func:`estimate_threshold` gives for this ``window``; None seeks waves at every level.
    norms, earphone_delay, h_freq, window, picks, verbose
        As in :func:`find_waves`.

    Returns
    -------
    tracks : WaveTracks
        A mapping from level to :class:`Waves`.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> tracks = ma.track_waves(ma.simulation.simulate_series(threshold=30, random_state=0))
    >>> tracks[40].latency["V"] > tracks[80].latency["V"]
    True
    >>> tracks[10].reason["V"]
    'below the threshold'
    """
    with log_level(verbose):
        return follow_waves(
            series,
            norms=norms,
            threshold=threshold,
            earphone_delay=earphone_delay,
            h_freq=h_freq,
            window=window,
            picks=picks,
        )[0]


def follow_waves(
    series: Any,
    *,
    norms: Any,
    threshold: Any = "auto",
    earphone_delay: float = 0.0,
    h_freq: float | str | None = "auto",
    window: Window | None = None,
    picks: Picks = None,
    marked: Marked | None = None,
) -> tuple[WaveTracks, Threshold | None]:
    """Track the waves around a person's marks, and give the estimated threshold too."""
    picker = PeakPicker.of(norms, earphone_delay, h_freq, window)
    levels = read_series(series, picks)
    threshold, top = getattr(threshold, "threshold", threshold), levels[max(levels)]
    if threshold is None or threshold in (np.inf, -np.inf):
        threshold = -np.inf if threshold is None else float(threshold)
    elif not is_auto(threshold):
        threshold = check_finite("threshold", threshold, 'a level in dB, "auto" or None')
    picker.check_fits(top)
    found, silent = None, []
    spans = after_stimulus({key: x.within(*picker.window) for key, x in levels.items()}, window)
    if len(levels) > 1 and (is_auto(threshold) or spans[max(spans)].times.size >= FEWEST_SAMPLES):
        found = threshold_of(series if is_auto(threshold) else {}, spans, picks=picks)
        if found.artifact:
            levels = _less_artifact(levels, found.threshold)
    if is_auto(threshold) and found is not None:
        threshold, silent = found.threshold, found.levels[found.p_values > SURELY_SILENT].tolist()
    elif is_auto(threshold):  # one level has no neighbour to agree with
        threshold = np.inf if all(picker.mark_alone(top).reason.values()) else -np.inf
    marks = picker.mark_series(levels, threshold, silent, marked or {})
    return WaveTracks({key: Waves(*marks[key], top.ch_type) for key in levels}, threshold), found


def _less_artifact(levels: dict[float, Level], threshold: float) -> dict[float, Level]:
    """Subtract what the levels under the threshold share."""
    quiet = [level.average for key, level in levels.items() if key < threshold]
    shared = np.mean(quiet, axis=0) if quiet else 0.0
    return {
        key: replace(level, average=level.average - shared, parts=level.parts - shared)
        for key, level in levels.items()
    }
