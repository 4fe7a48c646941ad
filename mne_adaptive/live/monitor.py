"""Watching a response for a fall or a delay (Parsa 1996, sections 2.1 and 7.3)."""

from copy import deepcopy
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.picks import Picks, match_rows, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, log_level, warn
from .._base.result import Result
from .._base.sweeps import read_sweeps
from .._base.timing import response_samples
from .._base.validate import Window, check_level, check_option, check_positive
from .._saving.mixins import Savable
from ..dsp.detection import peaks, template
from ..dsp.detection.change import N_SUMS, UNCERTAIN, Follower
from ..measure._resampling import references_of
from ._cleaning import cleaned, cleaning_steps, is_fitted
from ._history import STATES, History
from .peaks import SIGNS, Peaks, as_peaks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_SWEEPS, _FEWEST_SAMPLES = 20, 8  # for a noise spectrum, and for a waveform
_DEAD = 1e-3  # of a channel's usual power before cleaning, which would fill it with the reference


class Monitor(Savable, Result, BaseEstimator):
    """Follow each channel's response against a baseline, and alarm when it falls or comes late.

    A sequential test alarms once the sweeps show that a limit is passed, so a clear change takes
    few sweeps and a faint one more. This is for research, and is no medical device.

    Parameters
    ----------
    window : tuple of float | None
        The times that hold the response, even when it is late, in seconds. Leave the stimulus
        artifact out: it would pass for a response that never fades. By default all from time
        zero on, or from the end of a :class:`VolterraCanceller`'s ``adapt_window``.
    cleaner : estimator | None
        A cleaner or pipeline, which is applied to each sweep. Unless it is fitted already, a copy
        is fitted on the baseline.
    min_amplitude : float
        The share of the baseline's amplitude under which to alarm.
    max_delay : float | None
        The change of latency past which to alarm, in seconds, either way.
    max_relative_delay : float | None
        The same as a share of the first peak's latency, such as 0.1. With both, the smaller counts.
    false_alarm_rate : float
        The most false alarms for each sweep, over all channels, while the responses stay within
        the limits. The default is about one an hour at 2.5 stimuli a second. That is for a
        response right at a limit; an unchanged one gives far fewer.
    mode : "abs" | "pos" | "neg"
        Which way the first peak may point; see :func:`measure_peaks`.
    picks : str | list | slice | None
        The channels; by default the good data and EMG channels, less the cleaner's references.
    sfreq, tmin, verbose
        As in :class:`ANC`.

    Attributes
    ----------
    baseline_ : Peaks
        The baseline's weighted average, first peak and peak-to-peak amplitude.
    max_delay_ : array, shape (n_channels,)
        Each channel's limit in seconds.
    cleaner_ : estimator | None
        The fitted cleaner.
    ch_names_ : list
        The channels; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    ``update`` applies :class:`ANC` and the crosstalk methods as fixed filters. Any other step of
    the cleaner transforms each sweep alone, without warnings.

    In the table of ``to_data_frame`` and ``to_csv``, ``amplitude`` is a share of the baseline's and
    ``delay`` is in seconds, each with its standard error. They come from the last 20 sweeps, or as
    many more as the noise requires; at first these are the baseline's. ``delay`` is NaN while no
    response is seen. ``peak_to_peak`` and ``latency`` are the baseline's, scaled by that amplitude
    and moved by that delay.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> def sweeps(snr, seed):
    ...     return ma.simulation.simulate_epochs(100, snr=snr, random_state=seed).epochs
    >>> monitor = ma.Monitor(picks="primary").fit(sweeps(4.0, 0))
    >>> monitor.update(sweeps(4.0, 1)).state, monitor.update(sweeps(0.04, 2)).state
    ('steady', 'alarm')
    """

    baseline_: Peaks
    _part: slice
    _fitted_names: list[Any]

    def __init__(
        self,
        *,
        window: Window | None = None,
        cleaner: Any = None,
        min_amplitude: float = 0.5,
        max_delay: float | None = 0.003,
        max_relative_delay: float | None = None,
        false_alarm_rate: float = 1e-4,
        mode: str = "abs",
        picks: Picks = None,
        sfreq: float | None = None,
        tmin: float = 0.0,
        verbose: Verbose = None,
    ) -> None:
        self.window, self.cleaner, self.min_amplitude = window, cleaner, min_amplitude
        self.max_delay, self.max_relative_delay = max_delay, max_relative_delay
        self.false_alarm_rate, self.mode, self.picks = false_alarm_rate, mode, picks
        self.sfreq, self.tmin, self.verbose = sfreq, tmin, verbose

    @property
    def state(self) -> str:
        """``"alarm"`` if any channel alarms, ``"steady"`` if all are so, or ``"uncertain"``."""
        return max(self.states.values(), key=STATES.index)

    @property
    def states(self) -> dict[Any, str]:
        """The state of each channel, by name."""
        check_is_fitted(self)
        return dict(zip(self.ch_names_, (STATES[code] for code in self._codes()), strict=True))

    @property
    def n_epochs(self) -> int:
        """The number of sweeps given to ``update``."""
        check_is_fitted(self)
        return self._history.n_sweeps

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the baseline from Epochs or a 3-D array, and begin an empty history."""
        with log_level(self.verbose):
            self._learn(read_sweeps(X, self.sfreq, self.tmin, "Monitor"))
        self._history = History.empty(*self.baseline_.average.shape)
        self._history.record(self._row())
        return self

    def new_baseline(self, epochs: Any) -> Self:
        """Learn another baseline of the same channels, end any alarm, and keep the history."""
        with log_level(self.verbose):
            self._learn(self._open(epochs), self.ch_names_)
        self._history.n_baselines += 1
        self._history.record(self._row())
        return self

    def update(self, epochs: Any) -> Self:
        """Take in new sweeps: Epochs, or an array of shape (n_epochs, n_channels, n_times).

        Give each sweep once. How they are split among calls makes no difference.
        """
        check_is_fitted(self)
        if _is_empty(epochs):
            return self
        with log_level(self.verbose):
            recording = self._open(epochs)
            rows = match_rows(recording, self.ch_names_, self._fitted_names)
            sweeps = cleaned(self.cleaner_, recording).data[:, rows, self._part]
        sweeps[_power(recording, rows, self._part) < _DEAD * self._powers] = np.nan
        for sweep in sweeps:
            before, pairs = self._codes(), zip(self._followers, sweep, strict=True)
            self._history.add(sweep, np.array([one.add(x) if one else 0.0 for one, x in pairs]))
            if self._history.is_due or self._codes() != before:
                self._history.record(self._row())
        return self

    def plot(self, picks: Any = None, *, show: bool = True) -> "Figure":
        """Plot the trends with their limits and 95% intervals, beside a waterfall of averages.

        Parameters
        ----------
        picks : str | int | list | None
            Some of ``ch_names_``; by default up to three, those in the worst state first.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        states, history = self.states, self._history
        worst = sorted(states, key=lambda name: -STATES.index(states[name]))[:3]
        names = worst if picks is None else np.array(picks, object).reshape(-1).tolist()
        if not names or any(name not in states for name in names):
            raise ValueError(f"picks must be among {listed(self.ch_names_)}, got {picks!r}.")
        channels = [self.ch_names_.index(name) for name in names]
        ends, averages = history.averages()
        trends = history.table(self._row())
        return viz.plot_monitor(
            {name: values[:, channels] for name, values in trends.items()},
            self.min_amplitude,
            (self.baseline_.times, self.baseline_.average[channels], ends, averages[:, channels]),
            [f"{name}: {states[name]}" for name in names],
            show,
        )

    def _columns(self) -> dict[str, Any]:
        check_is_fitted(self)
        return self._history.columns(self._row(), self.ch_names_)

    def _codes(self) -> list[int]:
        return [one.state if one else UNCERTAIN for one in self._followers]

    def _row(self) -> dict[str, Any]:
        """Give each channel's present values."""
        found = [one.estimates if one else np.full(4, np.nan) for one in self._followers]
        amplitude, error, delay, delay_error = np.transpose(found)
        return {
            "state": self._codes(),
            "amplitude": amplitude,
            "amplitude_error": error,
            "delay": delay / self.sfreq_,
            "delay_error": delay_error / self.sfreq_,
            "max_delay": self.max_delay_,
            "peak_to_peak": amplitude * self.baseline_.peak_to_peak,
            "latency": self.baseline_.latency + delay / self.sfreq_,
        }

    def _open(self, epochs: Any) -> Recording:
        check_is_fitted(self)
        recording = read_sweeps(epochs, self.sfreq_, self._times[0], "Monitor")
        times, slack = recording.times, 0.5 / self.sfreq_
        if times.shape != self._times.shape or np.abs(times - self._times).max() > slack:
            raise ValueError("All sweeps must have the times of the baseline. Cut them alike.")
        return recording

    def _learn(self, recording: Recording, names: list[Any] | None = None) -> None:
        """Set all but the history, or nothing if this raises."""
        min_amplitude = check_level("min_amplitude", self.min_amplitude)
        rate = check_level("false_alarm_rate", self.false_alarm_rate)
        signs = SIGNS[check_option("mode", self.mode, SIGNS)]
        if (count := len(recording.data)) < _FEWEST_SWEEPS:
            raise ValueError(f"A baseline needs at least {_FEWEST_SWEEPS} sweeps, got {count}.")
        if is_fitted(self.cleaner):
            cleaner = deepcopy(self.cleaner)
        else:
            cleaner = clone(self.cleaner).fit(recording.inst)
        steps = cleaning_steps(cleaner)
        if names is None:
            rows = pick_rows(recording, self.picks, references_of(steps) * (self.picks is None))
            names, fitted_names = [recording.ch_names[row] for row in rows], recording.ch_names
            part = self._place_window(recording, steps)
        else:
            part, fitted_names = self._part, self._fitted_names
            rows = match_rows(recording, names, fitted_names)
        sweeps = cleaned(cleaner, recording).data[:, rows, part].transpose(1, 0, 2)
        weights = np.array([template.weigh(own) for own in sweeps])
        baseline = _measure(recording, rows, sweeps, weights, recording.times[part], signs)
        limits, threshold = self._delay_limits(baseline), float(np.log(N_SUMS * rows.size / rate))
        followers: list[Follower | None] = []
        for own, weight, limit in zip(sweeps, weights, limits * recording.sfreq, strict=True):
            usable = np.count_nonzero(weight) >= _FEWEST_SWEEPS and limit > 0
            found = template.learn(own[weight > 0], weight[weight > 0], limit) if usable else None
            followers.append(found and Follower.start(*found, (min_amplitude, limit), threshold))
        _warn_of_baseline(names, followers)
        self._powers = np.median(np.nan_to_num(_power(recording, rows, part)), axis=0)
        self._followers, self._part, self._times = followers, part, recording.times
        self.baseline_, self.max_delay_, self.cleaner_ = baseline, limits, cleaner
        self.ch_names_, self._fitted_names, self.sfreq_ = names, list(fitted_names), recording.sfreq

    def _place_window(self, recording: Recording, steps: list[Any]) -> slice:
        ends = [step.adapt_window_[1] for step in steps if hasattr(step, "artifacts_")]
        window = (max(ends), None) if self.window is None and ends else self.window
        part = response_samples(recording, window)
        if (size := part.stop - part.start) < _FEWEST_SAMPLES:
            raise ValueError(f"window has {size} samples, and needs {_FEWEST_SAMPLES}. Widen it.")
        return part

    def _delay_limits(self, baseline: Peaks) -> np.ndarray:
        limits = np.full(baseline.latency.size, np.nan)
        if self.max_delay is not None or self.max_relative_delay is None:
            meaning = "a positive time in seconds, unless max_relative_delay is given"
            limits[:] = check_positive("max_delay", self.max_delay, meaning)
        if self.max_relative_delay is not None:
            share = check_level("max_relative_delay", self.max_relative_delay)
            limits = np.fmin(limits, share * baseline.latency)
        return limits


def _is_empty(epochs: Any) -> bool:
    if isinstance(epochs, np.ndarray):
        return epochs.ndim == 3 and not len(epochs)
    return hasattr(epochs, "events") and not len(epochs.events)


def _power(recording: Recording, rows: np.ndarray, part: slice) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray(recording.data[:, rows, part].var(axis=2))


def _measure(
    recording: Recording,
    rows: np.ndarray,
    sweeps: np.ndarray,
    weights: np.ndarray,
    times: np.ndarray,
    signs: Any,
) -> Peaks:
    averages, found = np.full(sweeps.shape[::2], np.nan), np.full((rows.size, 5), np.nan)
    for channel in np.flatnonzero(weights.any(axis=1)):
        kept, rng = weights[channel] > 0, np.random.default_rng(0)
        averages[channel], resamples = peaks.bootstrap(
            sweeps[channel, kept], weights[channel, kept], rng
        )
        found[channel] = peaks.measure(averages[channel], resamples, signs)
    return as_peaks(recording, rows, found, times, averages)


def _warn_of_baseline(names: list[Any], followers: list[Follower | None]) -> None:
    def cut_short(one: Follower) -> bool:
        return bool(one.template.lags[-1] <= one.max_delay)

    def vague(one: Follower) -> bool:
        return bool(3 * one.template.delay_noise > one.max_delay * one.template.total_weight**0.5)

    if absent := list(compress(names, (one is None for one in followers))):
        warn(
            f'No response stands out in the baseline of {listed(absent)}, which stay "uncertain". '
            "Record more sweeps, give a cleaner, or leave those channels out with picks."
        )
    if short := list(compress(names, (one and cut_short(one) for one in followers))):
        warn(
            f"The response of {listed(short)} would leave window before its delay reaches the "
            "limit, and so would alarm sooner. End window later, or lower max_delay (in seconds)."
        )
    if unsure := list(compress(names, (one and vague(one) for one in followers))):
        warn(
            f"The baseline's latency in {listed(unsure)} is too imprecise for the limit on the "
            'delay, so the state will often be "uncertain". Record a longer baseline, or raise '
            "max_delay or max_relative_delay."
        )
