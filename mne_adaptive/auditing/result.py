"""An audit's figures, their intervals, and what they show."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .. import viz
from .._base.reporting import listed
from .._base.result import Result
from ..dsp.delay import correlation
from ._probe import Probe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = "gain", "latency_shift", "distortion", "sweeps_saved", "false_alarm_rate"
_GAIN_LIMITS, _MOST_DISTORTION = (0.9, 1.1), 0.1
_LEAST_SAVED = 0.95  # under 1, so that a cleaner that does next to nothing is no problem
_MOST_ALARMS = 4  # times alpha, to be ruled out; 100 surrogates of a sound cleaner can do that
_TAIL = 0.025  # on each side of a 95% interval
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, repr=False, eq=False)
class Audit(Result):
    """The outcome of :func:`audit`.

    The figures pool the channels. Channels of different types are first scaled by their noise.

    Attributes
    ----------
    gain : float
        The share of the added response's amplitude that comes out; 1 is all.
    latency_shift : float
        The seconds by which it comes out later.
    distortion : float
        The power of what comes out less what went in, over the power that went in.
    sweeps_saved : float
        How many times fewer sweeps give the same ratio of response to noise as a plain average.
    false_alarm_rate : float
        The share of cleaned surrogates in which a test that ignores the cleaning finds a response.
        It is NaN if the cleaner returns an average.
    intervals : dict
        The 95% interval of each of these five, by name.
    problems : list of str
        What the intervals show beyond doubt: a gain over 10% from 1, a shift of over a sample, a
        distortion over 0.1, more sweeps needed, or more false alarms than ``alpha``.
    doubts : list of str
        The figures whose intervals are too wide to show a problem or to rule one out.
    gains : array, shape (n_channels,)
        Each channel's own gain; NaN where no response was added.
    leaks : dict
        The share of the response that was added to each reference.
    ch_names : list
        The audited channels.
    times : array, shape (n_times,)
        The window's times in seconds.
    added, recovered : array, shape (n_channels, n_times)
        The response that went in, and the difference that it made to the output's average.
    ch_types : list of str | None
        The channels' types, which set the unit of the plot; ``""`` for an array.
    """

    gain: float
    latency_shift: float
    distortion: float
    sweeps_saved: float
    false_alarm_rate: float
    intervals: dict[str, tuple[float, float]]
    problems: list[str]
    doubts: list[str]
    gains: np.ndarray
    leaks: dict[Any, float]
    ch_names: list[Any]
    times: np.ndarray
    added: np.ndarray
    recovered: np.ndarray
    ch_types: list[str] | None = None

    def __repr__(self) -> str:
        shift = round(1e3 * self.latency_shift, 6) + 0.0  # without rounding errors, or their sign
        return (
            f"<Audit | gain {self.gain:.2f}, shift {shift:.2g} ms, distortion "
            f"{round(self.distortion, 6):.2g}, {self.sweeps_saved:.3g} times fewer sweeps, "
            f"{self.false_alarm_rate:.0%} false alarms | {self._verdict}>"
        )

    @property
    def _verdict(self) -> str:
        words = list(self.problems)
        if self.doubts:
            ranges = ("{} {:.3g} to {:.3g}".format(n, *self.intervals[n]) for n in self.doubts)
            few = {"sweeps_saved", "false_alarm_rate"}.issuperset(self.doubts)
            remedy = "Raise n_resamples." if few else "More sweeps would narrow this."
            words.append(f"Inconclusive: {', '.join(ranges)}. {remedy}")
        return " ".join(words) or "No problem was found."

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the response that went in and came out, and the five figures; return the figure."""
        worst = int(np.argmax(np.sum((self.recovered - self.added) ** 2, axis=1)))
        figures = {name: (getattr(self, name), *self.intervals[name]) for name in FIGURES}
        waves = self.added[worst], self.recovered[worst]
        name, unit = self.ch_names[worst], viz.unit_among(self.ch_types, worst)
        return viz.plot_audit(self.times, waves, name, unit, figures, self._verdict, show)

    def _columns(self) -> dict[str, Any]:
        low, high = np.transpose([self.intervals[name] for name in FIGURES])
        values = [getattr(self, name) for name in FIGURES]
        return {"figure": FIGURES, "value": values, "low": low, "high": high}


def conclude(
    probe: Probe, times: np.ndarray, differences: np.ndarray, surrogates: np.ndarray, alpha: float
) -> Audit:
    """Give the figures, with jackknife intervals for the first three.

    ``differences`` is (1 + n_groups, 2, n_channels, n_times): what went in and what came out, for
    all sweeps and then without each group.
    A row of ``surrogates`` holds each channel's noise before and after cleaning, then a p-value.
    """
    waves, recovered = differences.swapaxes(0, 1)
    before, after = np.split(surrogates[:, :-1], 2, axis=1)
    energies, step = np.sum(waves**2, axis=2), times[1] - times[0]
    noise = before.mean(axis=0) + 1e-12 * waves[0].var(axis=1) + _TINY
    # Only units are evened out. Weights by channel would give the gain of another topography.
    kinds = np.array(probe.kinds)
    scales = (energies[0] > 0) / np.sqrt([noise[kinds == kind].mean() for kind in kinds])
    rows = np.array([_compare(*pair) for pair in differences * scales[:, None]])
    rows[:, 1] *= step
    count = len(rows) - 1
    margins = -special.stdtrit(count - 1, _TAIL) * np.sqrt((count - 1) * rows[1:].var(axis=0))
    bounds = [
        (value - margin, value + margin) for value, margin in zip(rows[0], margins, strict=True)
    ]
    bounds[2] = max(bounds[2][0], 0.0), bounds[2][1]
    saved, saved_bounds = _sweeps_saved(
        before @ scales**2, after @ scales**2, rows[0, 0], margins[0]
    )
    alarms, alarm_bounds = _false_alarm_rate(surrogates[:, -1], alpha)
    values = [*rows[0].tolist(), saved, alarms]
    ends = np.array([*bounds, saved_bounds, alarm_bounds]).tolist()
    intervals = {name: (low, high) for name, (low, high) in zip(FIGURES, ends, strict=True)}
    gains = np.sum(recovered * waves, axis=2) / np.where(energies > 0, energies, np.nan)
    problems, doubts = _judge(dict(zip(FIGURES, values, strict=True)), intervals, step, alpha)
    gain, shift, distortion = values[:3]
    return Audit(
        gain,
        shift,
        distortion,
        saved,
        alarms,
        intervals,
        problems + _scaled_channels(gains, probe.names),
        doubts,
        gains[0],
        probe.leaks,
        probe.names,
        times,
        waves[0],
        recovered[0],
        probe.kinds,
    )


def _compare(added: np.ndarray, recovered: np.ndarray) -> tuple[float, float, float]:
    """Give the gain, the shift in samples, and the distortion."""
    energy, max_lag = np.sum(added**2), added.shape[1] / 4
    n_fft = correlation.padded_length(added.shape[1], max_lag)
    ends = [
        np.fft.rfft(x - x[:, [0, -1]].mean(axis=1, keepdims=True), n_fft)
        for x in (added, recovered)
    ]
    cross = np.sum(ends[1] * ends[0].conj(), axis=0, keepdims=True)
    shift = correlation.find_peaks(cross, n_fft, max_lag, 1).lags[0] * recovered.any()
    return np.sum(added * recovered) / energy, shift, np.sum((recovered - added) ** 2) / energy


def _sweeps_saved(
    before: np.ndarray, after: np.ndarray, gain: float, gain_margin: float
) -> tuple[float, tuple[float, float]]:
    """Give the ratio of the noise powers, counted as if the response were scaled back."""
    if not before.any() or not after.any():
        value = np.nan if not before.any() else np.inf if gain > 0 else 0.0
        return value, (value, value)
    ratio, spread = before.mean() / after.mean(), before / before.mean() - after / after.mean()
    factor = np.exp(
        -special.stdtrit(before.size - 1, _TAIL) * spread.std(ddof=1) / before.size**0.5
    )
    low, usual, high = np.maximum(gain + gain_margin * np.array([-1, 0, 1]), 0) ** 2 * ratio
    return float(usual), (low / factor, high * factor)


def _false_alarm_rate(p_values: np.ndarray, alpha: float) -> tuple[float, tuple[float, float]]:
    """Give the share of false alarms, with the interval of Clopper and Pearson."""
    count, hits = int(np.isfinite(p_values).sum()), int(np.sum(p_values <= alpha))
    if not count:
        return np.nan, (np.nan, np.nan)
    low = special.betaincinv(hits, count - hits + 1, _TAIL) if hits else 0.0
    high = special.betaincinv(hits + 1, count - hits, 1 - _TAIL) if hits < count else 1.0
    return hits / count, (low, high)


def _judge(
    values: dict[str, float], intervals: dict[str, tuple[float, float]], step: float, alpha: float
) -> tuple[list[str], list[str]]:
    """Word the problems, and name the figures whose intervals leave room for one."""
    limits = {
        "gain": (*_GAIN_LIMITS, "The response is scaled by {:.2f}."),
        "latency_shift": (-step, step, "The response moves by {:.2g} s."),
        "distortion": (0, _MOST_DISTORTION, "The response is distorted by {:.0%} of its power."),
        "sweeps_saved": (_LEAST_SAVED, np.inf, "A cleaned sweep is worth {:.2f} of a plain one."),
        "false_alarm_rate": (0, alpha, "Cleaned noise passes {:.0%} of tests: use cleaner= there."),
    }
    problems, doubts = [], []
    for name, (least, most, words) in limits.items():
        low, high = intervals[name]
        cleared = least <= low <= high <= most
        if name == "false_alarm_rate":  # a sound cleaner has alpha itself, and an average has NaN
            cleared = not (high > _MOST_ALARMS * most or values[name] > 2 * most)
        if high < least or low > most:
            problems.append(words.format(values[name]))
        elif not cleared:
            doubts.append(name)
    return problems, doubts


def _scaled_channels(gains: np.ndarray, names: list[Any]) -> list[str]:
    """Word a problem of single channels, from their gains in all sweeps and without each group."""
    count = len(gains) - 1
    factor = -special.stdtrit(count - 1, _TAIL / len(names))
    margins = factor * np.sqrt((count - 1) * gains[1:].var(axis=0))
    wrong = (gains[0] + margins < _GAIN_LIMITS[0]) | (gains[0] - margins > _GAIN_LIMITS[1])
    found = [name for name, is_wrong in zip(names, wrong, strict=True) if is_wrong]
    return [f"The response is scaled in {listed(found)}."] if found and len(names) > 1 else []
