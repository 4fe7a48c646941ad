"""Adaptive noise cancellation."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.adaptive import AdaptiveCleaner
from .._base.annotations import Prefixes
from .._base.picks import Picks, find_rows, rows_of_type
from .._base.recording import Recording
from .._base.reporting import Verbose, counted, listed, warn
from .._base.stream import Stream
from .._base.sweeps import after_stimuli, without_locked_average
from .._base.timing import delay_samples, samples_outside
from .._base.validate import Window
from ..dsp.canceller.models import PastModel, ReferenceModel
from ..dsp.canceller.streaming import Streamer
from ..dsp.common.signals import Signals
from ..dsp.common.threads import Progress
from ..dsp.detection.statistics import MIN_SWEEPS, locked_p_value
from ..dsp.filters.regressors import tap_lags

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CROSSTALK_LEVEL = 1e-3  # the chance of a false warning, over all references


class ANC(AdaptiveCleaner):
    """Subtract from each channel the noise that reference channels predict.

    Each channel gets a filter on every reference (Parsa 1996, ch. 3), which can follow a
    coupling that drifts. A reference is an extra channel that picks up the noise. Whatever else it
    picks up is removed too, including a response.

    Parameters
    ----------
    ref : str | int | list
        The references, by name, type (such as ``"eog"``) or index. They are not changed.
        ``"prestimulus"`` makes each channel's own past its reference (Madhavan 1985, section
        5.3); the filters then learn from, and draw on, only the samples outside the responses.
    algorithm : str | object
        The update rule: a name, or an object from :mod:`mne_adaptive.algorithms`.
    n_taps : int | "auto"
        The length of each filter in samples. Offline the lags run from
        ``-((n_taps - 1) // 2)`` to ``n_taps // 2``, where positive is the past; causally they
        run from 0. Taps times references may be 1024 at most.
    memory : float | "auto"
        The tracking time in seconds, counted over the samples that are learnt from.
        ``np.inf`` forgets nothing. ``"auto"``, here and for ``n_taps``, takes the simplest
        filter that predicts held-out blocks about as well as any.
    adapt : bool
        Whether the filters go on learning during ``transform``. False keeps the fitted ones.
    causal : bool
        True uses the past only, and allows :meth:`stream`. False averages a forward and a
        backward pass, so that tracking has no lag.
    adapt_window : tuple of float | None
        Learn only at these times around each stimulus, in seconds. All samples are cleaned.
    ref_delay : float | None
        For ``ref="prestimulus"``, the lag of the nearest tap in seconds, which is also how far
        past the stimulus can be cleaned. On Epochs it defaults to all the time after the stimulus,
        and they must start more than this long before it. Raw needs it and ``events``; samples
        whose taps would reach a response are left unchanged.
    events : array of int, shape (n_events, 3) | None
        The stimuli of continuous data: for ``adapt_window``, ``ref_delay``, ``score``, and the
        check that no reference holds a response.
    picks : str | list | slice | None
        The channels to clean. The default is the good data and EMG channels.
    skip_by_annotation : str | list of str | None
        Nothing is learnt under annotations that start with these, in either case.
    sfreq : float | None
        The sample rate of an array, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.
    n_jobs : int | None
        The number of threads among which the channels are shared; -1 is one a core.
    verbose : bool | str | int | None
        MNE's log level during a call.

    Attributes
    ----------
    filters_ : array, shape (n_channels, n_refs, n_taps)
        The least-squares filters of the fitted data, in channel units per reference unit.
    lags_ : array, shape (n_taps,)
        The lag of each tap in seconds, rising.
    n_taps_ : int
        The filter length in use; with ``"prestimulus"``, the longest of any channel.
    memory_ : float
        The tracking time in use, in seconds; likewise the shortest.
    ch_names_, ref_names_ : list
        The cleaned channels and the references; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    The data need no high-pass filter first. Where slow drift outweighs what the references leave,
    the filters learn above it. Each channel keeps its own drift, and gets none of the references'.
    Below the cutoff, which ``fit`` logs, the coupling is taken to be constant, and nothing is
    subtracted where a reference's own drift takes over. Causal filters leave more noise near the
    cutoff.

    Offline, each pass first warms up on its own end of the data, so there is no start-up transient.
    Short epochs and causal filters start from the fitted filters.

    ``score`` is the dB of power removed, averaged over channels. Each block of samples is cleaned
    by filters that did not adapt on it. Drift and the stimulus-locked average are set aside.
    So the score cannot see a response being subtracted through a reference that holds it.
    ``fit`` warns of that where it knows the stimuli: on Epochs, or with ``events``.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> raw = ma.simulation.simulate_raw(duration=5, random_state=0).raw
    >>> anc = ma.ANC(ref="ref").fit(raw)
    >>> anc.score(raw) > 10
    True
    """

    def __init__(
        self,
        ref: Picks,
        *,
        algorithm: Any = "rls",
        n_taps: int | str = "auto",
        memory: float | str = "auto",
        adapt: bool = True,
        causal: bool = False,
        adapt_window: Window | None = None,
        ref_delay: float | None = None,
        events: np.ndarray | None = None,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.ref = ref
        self.algorithm = algorithm
        self.n_taps = n_taps
        self.memory = memory
        self.adapt = adapt
        self.causal = causal
        self.adapt_window = adapt_window
        self.ref_delay = ref_delay
        self.events = events
        self.picks = picks
        self.skip_by_annotation = skip_by_annotation
        self.sfreq = sfreq
        self.tmin = tmin
        self.n_jobs = n_jobs
        self.verbose = verbose

    def stream(self) -> Stream:
        """Start cleaning live data from the fitted state.

        The result does not depend on the sizes of the chunks, and a stream can be pickled. It warns
        if it adds noise, as when the coupling or the units change faster than it can follow.

        Returns
        -------
        stream : Stream
            Its ``process(chunk)`` takes and returns (n_channels, n_times), with all channels of
            the fitted data. It knows no events or annotations: pass it ``sample_weight``.
        """
        check_is_fitted(self)
        if isinstance(self._model, PastModel):
            raise ValueError(
                'A stream knows no stimuli, which ref="prestimulus" needs. Use transform.'
            )
        canceller = self._model.canceller
        rows, ref_rows = (
            self._stream_rows(x, canceller) for x in (self.ch_names_, self.ref_names_)
        )
        if self.adapt_window is not None:
            warn("A stream knows no stimuli, so it ignores adapt_window. Pass it sample_weight.")
        if not canceller.coupled.any():
            warn(
                f"The fit found nothing to remove with {listed(self.ref_names_)}. The stream "
                "passes data unchanged while it watches for noise."
            )
        return Stream(Streamer(canceller, rows, ref_rows), self._fitted_names, self.sfreq_)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the fitted filters, a panel for each reference.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        check_is_fitted(self)
        sources = self.ref_names_ or ["its own past"]
        return viz.plot_filters(self.lags_, self.filters_, self.ch_names_, sources, show)

    @property
    def _is_prestimulus(self) -> bool:
        return isinstance(self.ref, str) and self.ref == "prestimulus"

    def _find_references(self, recording: Recording) -> np.ndarray:
        if self._is_prestimulus:
            return super()._find_references(recording)
        if self.ref_delay is not None:
            raise ValueError('ref_delay serves ref="prestimulus" alone. Leave it out.')
        return find_rows(recording, self.ref, "ref")

    def _outside_learning(self, recording: Recording) -> np.ndarray | None:
        if self._is_prestimulus:
            length = (self._delay(recording) - 1) / recording.sfreq
            window = (0.0, length if recording.continuous else None)
            return ~samples_outside(recording, window, self.events, "The response's window")
        if self.adapt_window is None:
            return None
        return samples_outside(recording, self.adapt_window, self.events, "adapt_window")

    def _judged(self, recording: Recording, signals: Signals) -> Signals:
        """Judge a pre-stimulus reference where it acts: a rhythm's return would pass for noise."""
        if not self._is_prestimulus or recording.continuous:
            return signals
        onset = int(np.argmax(recording.times >= -0.5 / recording.sfreq))
        stop = min(onset + self._delay(recording), recording.times.size)
        return replace(signals, spans=[(onset, stop)])

    def _delay(self, recording: Recording) -> int:
        """Give the delay of a pre-stimulus reference in samples, if the data allow one."""
        if self.adapt_window is not None:
            raise ValueError('ref="prestimulus" learns between responses. Leave adapt_window out.')
        if recording.continuous and (self.events is None or self.ref_delay is None):
            raise ValueError('On continuous data ref="prestimulus" needs events= and ref_delay=.')
        n_after = int(np.sum(recording.times >= -0.5 / recording.sfreq))
        delay = n_after
        if self.ref_delay is not None:
            delay = delay_samples(recording, self.ref_delay, "ref_delay")
        if not recording.continuous and not 0 < delay < recording.times.size - n_after:
            raise ValueError(
                f'ref="prestimulus" needs more time before the stimulus than its delay of '
                f"{delay / recording.sfreq:g} s, but the epochs run from {recording.tmin:g} to "
                f"{recording.times[-1]:g} s. Cut them from earlier, or give a shorter ref_delay."
            )
        return delay

    def _fit(self, recording: Recording, signals: Signals) -> None:
        n_refs, delay = max(signals.ref_rows.size, 1), 0
        given = [name for name in ("adapt_window", "ref_delay") if getattr(self, name) is not None]
        advice = "".join(f"{name} (in seconds), " for name in given) + "and NaN in a reference"
        with self._fitting(recording.sfreq, n_refs, advice) as recipe:
            if self._is_prestimulus:
                delay = self._delay(recording)
                model: PastModel | ReferenceModel = PastModel.fit(
                    signals, np.full(signals.rows.size, delay), recipe
                )
            else:
                model = ReferenceModel(recipe.fit(signals))
        n_found = sum(canceller.coupled.sum() for canceller in model.cancellers)
        if n_found:
            self._warn_of_crosstalk(recording, signals.ref_rows)
            _point_to_eog_canceller(recording, signals.ref_rows)
        if n_found and isinstance(model, ReferenceModel) and model.canceller.tracks_the_signal:
            warn(
                "The filter adapts faster than the references change, so it will follow the "
                f"signal too, and erase some of it. Give {self._slower_tracking()}; score shows "
                "what is gained."
            )
        longest = max((canceller.framing for canceller in model.cancellers), key=lambda f: f.n_taps)
        self._model, self.n_taps_ = model, longest.n_taps
        self.memory_ = min(c.rule.memory for c in model.cancellers) / recording.sfreq
        self.lags_ = (delay + tap_lags(self.n_taps_, longest.past_only)[::-1]) / recording.sfreq
        self.filters_ = np.zeros((signals.rows.size, n_refs, self.n_taps_))
        filters = [taps for canceller in model.cancellers for taps in canceller.filters]
        for row, taps in enumerate(filters):
            self.filters_[row, :, : taps.shape[1]] = taps
        logger.info(
            f"ANC: {counted(n_refs, 'reference')} with {counted(self.n_taps_, 'tap')}, memory "
            f"{self.memory_:.3g} s; noise found in {n_found} of "
            f"{counted(signals.rows.size, 'channel')}"
        )
        if (drift := model.cancellers[0].drift) is not None and drift.cutoff:
            logger.info(f"ANC: drift found; learning above {drift.cutoff * recording.sfreq:.2g} Hz")

    def _clean(self, signals: Signals, out: np.ndarray, progress: Progress) -> np.ndarray:
        def warn_of(idle: np.ndarray) -> None:
            source = f"with the references {listed(self.ref_names_)}"
            advice = "Check that they hear the noise; if these are not the fitted data, fit again."
            if not self.ref_names_:
                source = f"from {self._named(idle)} by prediction from earlier samples"
                advice = "Only rhythmic noise stays predictable for as long as a response lasts."
            elif not any(levels.variance.any() for levels in signals.ref_levels):
                advice = "They are flat: choose others."
            warn(f"ANC found nothing to remove {source}, so the data pass unchanged. {advice}")

        return self._model.clean(signals, out, progress, warn_of)

    def _score(self, recording: Recording, signals: Signals) -> float:
        noise = replace(signals, data=without_locked_average(recording, self.events))
        return self._model.reduction(noise, signals.unannotated)

    def _warn_of_crosstalk(self, recording: Recording, ref_rows: np.ndarray) -> None:
        names = []
        for row in ref_rows:
            sweeps = after_stimuli(recording, row, self.events)
            testable = min(sweeps.shape) >= MIN_SWEEPS
            if testable and locked_p_value(sweeps) < _CROSSTALK_LEVEL / ref_rows.size:
                names.append(recording.ch_names[row])
        if names:
            warn(
                f"The reference {listed(names)} holds a stimulus-locked response, which ANC will "
                "subtract from the other channels. If that is an artifact, all is well. If it is "
                "crosstalk from the response, this needs a crosstalk-resistant method (MVDR, "
                "ECRANC) or a reference further from the source."
            )


def _point_to_eog_canceller(recording: Recording, ref_rows: np.ndarray) -> None:
    """Log a hint if the references are EOG leads, which hear the brain too."""
    if np.isin(ref_rows, rows_of_type(recording.info, "eog")).any():
        logger.info(
            "ANC: an EOG lead hears the brain too, so some EEG goes with the blinks. "
            "EOGCanceller, or inst.adaptive.remove_eog(), keeps it."
        )
