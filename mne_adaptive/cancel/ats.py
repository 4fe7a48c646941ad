"""Adaptive template subtraction of the heartbeat."""

from typing import TYPE_CHECKING

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .._base.annotations import Prefixes
from .._base.heart import HEART_RATES, MOST_SHAPES
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose, warn
from .._base.stream import Stream
from .._base.validate import Window, check_count, check_flag, check_positive, is_auto
from ..dsp.common.threads import Progress, each
from ..dsp.ecg.beat_filter import Adaptation
from ..dsp.ecg.beats import Frame
from ..dsp.ecg.live_search import LiveSearch
from ..dsp.ecg.streaming import HeartStreamer
from ._heart import HeartCleaner, HeartSignals
from ._idle import warn_of_idle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AUTO_TAPS, _MOST_TAPS = 7, 32


class ATS(HeartCleaner):
    """Subtract a template of the heartbeat, fitted to each beat (Parsa 1996, ch. 6).

    ATS stands for adaptive template subtraction. Each beat shape gets its own template, so ectopic
    beats are removed too. In short epochs it finds which piece of a beat each sweep holds, and
    leaves the other sweeps alone. The templates come from the data given to ``fit``: the recording
    itself, one made before stimulation, or epochs, from whose pieces they are assembled.

    Parameters
    ----------
    ecg : str | int | list | None
        The lead that shows the beats, by name, type or index; of several, the clearest is used.
        None takes an ECG channel or, without one, the picked channel in which the heart is
        clearest. An ECG channel is cleaned too if ``picks`` names it. Where the lead is flat or has
        come off, the clearest other channel is used, with a warning; in epochs under 6 s, only a
        flat lead is noticed.
    events : array of int, shape (n_events, 3) | None
        The stimuli of continuous data. What is locked to them, or shared by all epochs, whatever
        their codes, is kept out of the templates and stays in the data.
    window : tuple of float | None
        The seconds after a stimulus that hold the response. By default the whole epoch, or all
        the way to the next event, up to 1 s.
    adapt : bool
        Whether to fit the template to each beat. False subtracts it as it is.
    n_taps : int | "auto"
        The length of each beat's filter, 32 at most; ``"auto"`` is 7. The taps are spaced by the
        width of the QRS, not by samples. The noisier a beat, the less the template is changed to
        fit it.
    memory : float | "auto"
        The time in seconds over which neighbouring beats inform a beat's filter. ``"auto"`` takes
        the time that predicts the beats best. It does not reach from one epoch to the next.
    max_shapes : int
        The most beat shapes to tell apart. A shape needs three beats, and a beat like no other is
        left in the data, with a warning.
    heart_rates : tuple of float
        The slowest and the fastest heart to look for, in beats a minute. Narrow this if a motor
        unit that fires at a mouse's heart rate is mistaken for a heart.
    picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`. Spans under those annotations are neither searched nor cleaned.

    Attributes
    ----------
    templates_ : array, shape (n_channels, n_shapes, n_times)
        By shape, the commonest first. They are zero where no heartbeat stands out of the noise.
    times_ : array, shape (n_times,)
        The templates' times in seconds from the QRS.
    n_beats_ : array, shape (n_shapes,)
        The beats, or pieces, that each template was learnt from.
    clipped_ : array of bool, shape (n_channels,)
        Where the amplifier clipped the beats, which calls for :class:`ECGGate`.
    ecg_name_ : str | int
        The lead.
    ch_names_ : list
        The cleaned channels; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    If the stimuli are locked to the heartbeat, the part of the beat inside ``window`` is not
    removed, since no method can tell it from the response. There is a warning; fit on a recording
    without stimuli to remove it.

    Faint pieces of beats, such as T waves or those at an edge, are missed. Removing only the others
    would put a waveform into the average, so their expected share is added back. Cleaned epochs are
    still tagged as unsafe to test: test the uncleaned ones with ``detect_response(cleaner=...)``.
    Cleaned continuous data can be tested as they are, if the templates come from 40 beats or more.

    Epochs of five beats or more are searched end to end, so their order can change the result a
    little. In shorter ones a template of one shape is assembled from pieces. That needs six clear
    beats, and epochs of at least 32 samples that are longer than the R wave.

    ``score`` is the dB of power removed, without the stimulus-locked average and averaged over
    channels. Each beat's filter sees that beat, so a longer one scores a little higher on noise.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> heart = ma.simulation.simulate_raw(20, ecg=30, sfreq=2000, random_state=0)
    >>> ats = ma.ATS(events=heart.events, verbose=False)
    >>> cleaned = ats.fit_transform(heart.raw)
    >>> ma.metrics.power_reduction(heart.raw.get_data("eeg"), cleaned.get_data("eeg")) > 10
    True
    """

    def __init__(
        self,
        ecg: Picks = None,
        *,
        events: np.ndarray | None = None,
        window: Window | None = None,
        adapt: bool = True,
        n_taps: int | str = "auto",
        memory: float | str = "auto",
        max_shapes: int = MOST_SHAPES,
        heart_rates: tuple[float, float] = HEART_RATES,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.ecg, self.events, self.window = ecg, events, window
        self.adapt, self.n_taps, self.memory = adapt, n_taps, memory
        self.max_shapes, self.heart_rates = max_shapes, heart_rates
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    def stream(self) -> Stream:
        """Start subtracting the fitted templates, as they are, from the beats in live data.

        It finds beats despite drift, mains and brief stimulus artifacts. A beat stays if it is
        under half or over twice its fitted size, if an artifact hides most of its QRS, or if the
        lead is off. The stream knows no stimuli, so if a response resembles the QRS, give a lead
        that the response does not reach.

        Returns
        -------
        stream : Stream
            Its ``process(chunk)`` takes and returns (n_channels, n_times), with all channels of
            the fitted data, at most 0.4 s late: see its ``delay``.
        """
        check_is_fitted(self)
        if not (self._lead_templates.any() and self.templates_.any()):
            warn(
                "The fit found no heartbeat, so the stream passes data unchanged. A faint one "
                "needs an ECG lead as ecg=."
            )
        frame, interval = Frame.of(0, 0, 0, self.sfreq_), np.nan
        if self._known is not None:
            frame, interval = self._known.frame, self._known.interval
        if np.isnan(interval):  # short sweeps show none; the stream soon finds it
            interval = max(frame.length, 60 * self.sfreq_ / max(self.heart_rates))
        rows, ref_rows = (self._fitted_rows(names) for names in (self.ch_names_, self.ref_names_))
        streamer = HeartStreamer.of(
            LiveSearch(self._lead_templates, frame, float(interval), self.sfreq_),
            self.templates_,
            self.n_beats_ / max(self.n_beats_.sum(), 1),
            rows,
            ref_rows,
            self._fitted_names.index(self.ecg_name_),
        )
        return Stream(streamer, self._fitted_names, self.sfreq_)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the templates of the channels that hold the most heartbeat; return the figure."""
        check_is_fitted(self)
        labels = [f"Shape {shape}: {count} beats" for shape, count in enumerate(self.n_beats_)]
        return self._plot_waveforms(self.times_, self.templates_, labels, "Template", show)

    def _most_shapes(self) -> int:
        return check_count("max_shapes", self.max_shapes)

    def _fit(self, recording: Recording, signals: HeartSignals) -> None:  # type: ignore[override]
        self._adaptation(recording.sfreq, np.nan)  # checks the parameters before the long work
        if not self.adapt:
            cause = "adapt=False subtracts the templates as they are"
            warn_of_idle(self, ["n_taps", "memory"], cause, "Use adapt=True")
        heart = self._learn_templates(recording, signals)
        self.templates_, self.times_, self.n_beats_ = self._templates, self._times, np.empty(0, int)
        if heart is None:
            logger.info("ATS: no heartbeat")
            return
        self.n_beats_ = np.bincount(heart.train.kinds, minlength=heart.n_shapes)
        if self.clipped_.any():
            warn(
                "The amplifier clipped the heartbeats, and with them the response. Subtraction "
                "cannot bring that back: use ECGGate, which discards those sweeps."
            )
        if heart.is_locked:
            warn(
                "The stimuli keep step with the heart, so the part of the beat that falls in the "
                "response's window stays in the average. Fit on a recording without stimuli to "
                "remove it."
            )
        logger.info(
            f"ATS: {self.n_beats_.sum()} beats of {heart.n_shapes} shapes in {self.ecg_name_!r}; "
            f"found in {self.templates_.any(axis=(1, 2)).sum()} of {signals.rows.size} channels"
        )

    def _adaptation(self, sfreq: float, interval: float) -> Adaptation:
        n_taps, memory = _AUTO_TAPS, None
        if not is_auto(self.n_taps):
            n_taps = check_count("n_taps", self.n_taps, 1, '"auto" or ')
        if n_taps > _MOST_TAPS:
            raise ValueError(f"n_taps={n_taps} passes the limit of {_MOST_TAPS}. Use fewer.")
        if not is_auto(self.memory):
            meaning = '"auto" or a positive time in seconds'
            seconds = check_positive("memory", self.memory, meaning, infinite=True)
            memory = seconds * sfreq / interval  # in beats
        return Adaptation(n_taps * check_flag("adapt", self.adapt), memory)

    def _subtract(self, signals: HeartSignals, out: np.ndarray, progress: Progress) -> np.ndarray:
        if (heart := self._find_fitted_beats(signals)) is None:
            return np.zeros(signals.rows.size, bool)
        if strays := np.count_nonzero(heart.beats.shapes < 0):
            warn(f"{strays} of {heart.beats.at.size} beats resemble no template, and are left in.")
        gaps = np.diff(heart.beats.at)
        adaptation = self._adaptation(self.sfreq_, np.median(gaps) if gaps.size else 1.0)

        def clean_one(channel: int) -> bool:
            row = signals.rows[channel]
            estimate = heart.estimate(signals.data[:, row], self.templates_[channel], adaptation)
            if estimate is not None:
                np.subtract(signals.data[:, row], estimate.reshape(len(out), -1), out=out[:, row])
            progress(signals.weights.size)
            return estimate is not None

        return np.array(each(clean_one, np.arange(signals.rows.size), signals.n_jobs))
