"""The latency-intensity curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._base.picks import Picks
from .._base.reporting import Verbose, log_level, warn
from .._base.result import Result
from .._base.series import Level, read_series
from .._base.validate import Window, check_option, check_positive
from ..dsp.delay.correlation import shifted
from ..dsp.delay.pairwise import PairDelay, pair_delay
from ._marking import BELOW_THRESHOLD, NO_RESPONSE
from ._weighting import read_max_lag, read_weighting
from .norms import read_norms
from .threshold import LAG_PER_DB
from .waves import track_waves

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REACH = 1.5, 2.0  # usual intervals before and after the wave that are compared
_MOST_GROUPS, _FEWEST_GROUPS = 10, 3  # of the jackknife; each costs one more delay estimate
_LAG_MARGIN = 2e-4  # seconds searched beyond LAG_PER_DB, for levels that lie close together


@dataclass(frozen=True, repr=False, eq=False)
class LatencyIntensity(Result):
    """The outcome of :func:`latency_intensity`. The arrays hold NaN below the threshold.

    Attributes
    ----------
    levels : array, shape (n_levels,)
        The levels in dB, rising.
    delay : array, shape (n_levels,)
        Seconds by which each level is later than the highest.
    latency : array, shape (n_levels,)
        The same, added to the wave's latency at the highest level.
    standard_error : array, shape (n_levels,)
        Of the delay, in seconds.
    flagged : array of bool, shape (n_levels,)
        Whether a peak lay on the search limit or had a close rival.
    wave : str
        The wave that anchors the curve.
    """

    levels: np.ndarray
    delay: np.ndarray
    latency: np.ndarray
    standard_error: np.ndarray
    flagged: np.ndarray
    wave: str

    @property
    def slope(self) -> float:
        """The seconds that the latency gains for each dB more, by a straight line."""
        known = np.isfinite(self.delay)
        fit = np.polyfit(self.levels[known], self.delay[known], 1) if known.sum() > 1 else [np.nan]
        return float(fit[0])

    def __repr__(self) -> str:
        return (
            f"<LatencyIntensity | wave {self.wave} at {np.isfinite(self.delay).sum()} of "
            f"{self.levels.size} levels, {1e6 * self.slope:.3g} µs/dB>"
        )

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the curve with its standard errors; return the figure."""
        anchored = np.isfinite(self.latency).any()
        values = self.latency if anchored else self.delay
        label = f"Latency of wave {self.wave}" if anchored else "Delay"
        return viz.plot_intensity(
            self.levels, values, self.standard_error, self.flagged, label, show
        )

    def _columns(self) -> dict[str, Any]:
        names = "latency", "delay", "standard_error", "flagged"
        return {"level": self.levels} | {name: getattr(self, name) for name in names}


def latency_intensity(
    series: Any,
    *,
    wave: str = "V",
    norms: Any = "human",
    anchor: float | None = None,
    threshold: Any = "auto",
    max_lag: float | None = None,
    weighting: str = "ml",
    earphone_delay: float = 0.0,
    window: Window | None = None,
    picks: Picks = None,
    verbose: Verbose = None,
) -> LatencyIntensity:
    """Measure how a wave's latency grows as the level falls (Agarwal 1991, section 7.3).

    Each level is correlated with the louder ones, over the times around the wave. That uses the
    wave's whole shape, so it is steadier in noise than its peak is. The louder levels are aligned
    and averaged, the nearest counting most, since the shape changes with the level.

    Parameters
    ----------
    series : mapping
        As in :func:`estimate_threshold`. Three or more replicates or sweeps at a level give its
        standard error by the jackknife.
    wave : str
        The wave that is found at the highest level, and anchors the curve.
    anchor : float | None
        That wave's latency at the highest level in seconds, if it is known.
    max_lag : float | None
        The largest delay from one level to the next, in seconds; by default 0.08 ms for each dB
        between them and 0.2 ms more.
    weighting : str
        As in :func:`estimate_delay`.
    window : tuple of float | None
        The times to compare at the highest level, in place of those around the wave.
    norms, threshold, earphone_delay, picks, verbose
        As in :func:`track_waves`.

    Returns
    -------
    curve : LatencyIntensity
        With ``latency`` by level.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> series = ma.simulation.simulate_series(threshold=30, random_state=0)
    >>> round(ma.latency_intensity(series).slope, 5)  # seconds for each dB
    -4e-05
    """
    with log_level(verbose):
        names, pattern = read_norms(norms)
        check_option("wave", wave, names)
        tracks = track_waves(
            series, norms=norms, threshold=threshold, earphone_delay=earphone_delay, picks=picks
        )
        levels = read_series(series, picks)
        silent = {BELOW_THRESHOLD, NO_RESPONSE}
        keys = [key for key in levels if not silent & set(tracks[key].reason.values())]
        keys = [key for key in keys if np.ptp(levels[key].average)]
        top, found = max(levels), np.full((3, len(levels)), np.nan)
        if anchor is None:
            anchor = tracks[max(keys, default=top)].latency[wave]
        else:
            anchor = check_positive("anchor", anchor, "a latency in seconds, or None")
            if anchor + earphone_delay > levels[top].times[-1]:
                raise ValueError(f"anchor={anchor:g} lies after the data. Give it in seconds.")
        if np.isnan(anchor):
            warn(
                f"Wave {wave} is not found at the highest level, so latency is NaN. Give its "
                "latency there in seconds as anchor=."
            )
        span = (0.0, np.inf)
        if window is not None:
            span = tuple(read_series(series, picks, window)[top].times[[0, -1]])
        elif np.isfinite(anchor):
            span = tuple(anchor + earphone_delay + pattern.interval * np.multiply(_REACH, (-1, 1)))
        if keys:
            falling = {key: levels[key] for key in reversed(keys)}
            rows = _delays_by_level(falling, span, max_lag, weighting)
            found[:, np.isin(list(levels), keys)] = rows[:, ::-1]
    delay, error, flagged = found
    return LatencyIntensity(
        np.array(list(levels), float), delay, anchor + delay, error, flagged == 1, wave
    )


def _delays_by_level(
    levels: dict[float, Level], span: tuple[float, ...], max_lag: float | None, weighting: str
) -> np.ndarray:
    """Give (3, n_levels): the delay, its error and a flag for each of the falling levels."""
    (above, top), *rest = levels.items()
    sfreq, part = top.sfreq, np.isin(top.times, top.within(*span).times)
    size, found = int(part.sum()), [(0.0, 0.0, False)]
    read_max_lag(max_lag, sfreq, size)
    weights = read_weighting(weighting, "auto", "smoothed", sfreq, size)
    template, lag, variance = _standardised(top.average[part]), 0.0, 0.0
    for key, level in rest:
        seconds = max_lag or LAG_PER_DB * (above - key) + _LAG_MARGIN
        limit = min(seconds * sfreq, size / 2)
        records = np.vstack([level.average, _without_each_group(level)])
        moved = shifted(records, np.full(len(records), lag))[:, part]
        whole, *partial = (pair_delay(template, row, limit, weights, 1) for row in moved)
        lag, error = lag + whole.lag, _jackknife_error(whole, partial)
        found.append(
            (lag / sfreq, np.sqrt(variance + error**2) / sfreq, whole.at_limit or whole.has_rival)
        )
        aligned = _standardised(shifted(level.average[None], np.array([lag]))[0, part])
        share = max(whole.coefficient, 0.0) ** 2 / 2  # a spoilt level must not mislead the rest
        template, above = (1 - share) * template + share * aligned, key
        variance += (share * min(error, limit)) ** 2
    return np.array(found, float).T


def _standardised(record: np.ndarray) -> np.ndarray:
    return np.asarray((record - record.mean()) / (record.std() or 1.0))


def _without_each_group(level: Level) -> np.ndarray:
    """Give the averages that leave out one group of a level's parts at a time."""
    count = min(len(level.parts), _MOST_GROUPS)
    if count < _FEWEST_GROUPS:
        return np.empty((0, level.times.size))
    weights = level.weights * (np.arange(len(level.parts)) % count != np.arange(count)[:, None])
    return np.asarray(weights @ level.parts / weights.sum(axis=1, keepdims=True))


def _jackknife_error(whole: PairDelay, partial: list[PairDelay]) -> float:
    if not partial:
        return whole.error
    return float(np.sqrt((len(partial) - 1) * np.var([found.lag for found in partial])))
