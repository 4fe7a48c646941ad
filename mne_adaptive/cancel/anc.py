"""Adaptive noise cancellation."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import algorithms, viz
from .._base.cleaner import Cleaner
from .._base.picks import Picks, find_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, warn
from .._base.stream import Stream
from .._base.sweeps import after_stimuli, without_locked_average
from .._base.timing import Prefixes, annotated_samples, samples_outside
from .._base.validate import Window, check_count, check_flag, check_positive, is_auto
from ..dsp import cancelling, fitting, scoring
from ..dsp.detection import MIN_SWEEPS, locked_p_value
from ..dsp.passes import Progress
from ..dsp.regressors import tap_lags
from ..dsp.rules import Rule
from ..dsp.signals import Signals
from ..dsp.streaming import Streamer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CROSSTALK_LEVEL = 1e-3


class ANC(Cleaner):
    """Subtract from each channel the noise that reference channels predict.

    Each channel gets a filter on every reference (Parsa 1996, ch. 3), which can follow a
    coupling that drifts. Whatever the references hear is removed, a response included.

    Parameters
    ----------
    ref : str | int | list
        The references, by name, type (such as ``"eog"``) or index. They are not changed.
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
        False keeps the fitted least-squares filters.
    causal : bool
        True uses the past only, and allows :meth:`stream`. False averages a forward and a
        backward pass, so that tracking has no lag.
    adapt_window : tuple of float | None
        Learn only at these times around each stimulus, in seconds. All samples are cleaned.
    events : array of int, shape (n_events, 3) | None
        The stimuli of continuous data: for ``adapt_window``, ``score``, and the check that
        no reference holds a response.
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
        The filter length in use.
    memory_ : float
        The tracking time in use, in seconds.
    ch_names_, ref_names_ : list
        The cleaned channels and the references; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    ``score`` is the dB of power removed, averaged over channels. Each block of samples is
    cleaned by filters that did not adapt on it, and the stimulus-locked average is set aside.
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
        self.events = events
        self.picks = picks
        self.skip_by_annotation = skip_by_annotation
        self.sfreq = sfreq
        self.tmin = tmin
        self.n_jobs = n_jobs
        self.verbose = verbose

    def stream(self) -> Stream:
        """Start cleaning live data from the fitted state.

        Returns
        -------
        stream : Stream
            Its ``process(chunk)`` takes and returns (n_channels, n_times), with all channels of
            the fitted data. It knows no events or annotations: pass it ``sample_weight``.
        """
        check_is_fitted(self)
        if not self._canceller.framing.causal:
            raise ValueError("A stream cannot see the future. Fit with causal=True.")
        if not self._canceller.coupled.any():
            warn(
                f"The fit found nothing to remove with {listed(self.ref_names_)}. The stream "
                "passes data unchanged while it watches for noise."
            )
        names = self._fitted_names
        rows, ref_rows = (
            np.array([names.index(name) for name in group], np.int64)
            for group in (self.ch_names_, self.ref_names_)
        )
        return Stream(Streamer(self._canceller, rows, ref_rows), names, self.sfreq_)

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
        return viz.plot_filters(self.lags_, self.filters_, self.ch_names_, self.ref_names_, show)

    def _find_references(self, recording: Recording) -> np.ndarray:
        return find_rows(recording, self.ref, "ref")

    def _outside_learning(self, recording: Recording) -> np.ndarray | None:
        if self.adapt_window is None:
            return None
        return samples_outside(recording, self.adapt_window, self.events, "adapt_window")

    def _fit(self, recording: Recording, signals: Signals) -> None:
        causal, n_taps = check_flag("causal", self.causal), self._check_taps(signals.ref_rows.size)
        memory, make_rule = self._check_pace(recording.sfreq)
        try:
            canceller = fitting.fit(signals, n_taps, memory, causal, make_rule)
        except fitting.TooFewSamplesError as error:
            raise ValueError(
                f"Only {error.n_samples} samples can be learnt from, too few for "
                f"{error.n_weights} filter weights. Use more data or fewer taps, or look at what "
                "leaves samples out: BAD annotations (see skip_by_annotation), adapt_window, "
                "zero weights in sample_weight, and NaN in a reference."
            ) from None
        if canceller.coupled.any():
            self._warn_of_crosstalk(recording, signals.ref_rows)
        self._canceller, self.filters_ = canceller, canceller.filters
        self.n_taps_, self.memory_ = (
            canceller.framing.n_taps,
            canceller.rule.memory / recording.sfreq,
        )
        self.lags_ = tap_lags(self.n_taps_, causal)[::-1] / recording.sfreq
        logger.info(
            f"ANC: {self.n_taps_} taps on each of {signals.ref_rows.size} references, memory "
            f"{self.memory_:.3g} s; noise found in {canceller.coupled.sum()} of "
            f"{signals.rows.size} channels"
        )

    def _clean(self, signals: Signals, out: np.ndarray, n_jobs: int, progress: Progress) -> bool:
        frames = cancelling.frame(self._canceller, signals)
        if not scoring.helps(self._canceller, signals, frames):
            flat = not any(levels.variance.any() for levels in signals.ref_levels)
            advice = "Check that they hear the noise; if these are not the fitted data, fit again."
            warn(
                f"ANC found nothing to remove with the references {listed(self.ref_names_)}, so "
                f"the data pass unchanged. {'They are flat: choose others.' if flat else advice}"
            )
            return False
        cancelling.cancel(self._canceller, signals, frames, out, n_jobs, progress)
        return True

    def _score(self, recording: Recording, signals: Signals) -> float:
        noise = replace(signals, data=without_locked_average(recording, self.events))
        bad = annotated_samples(recording, self.skip_by_annotation)
        counted = np.ones(signals.weights.shape, bool) if bad is None else ~bad
        return scoring.held_out_reduction(self._canceller, noise, counted)

    def _check_taps(self, n_refs: int) -> int | None:
        n_taps = (
            None if is_auto(self.n_taps) else check_count("n_taps", self.n_taps, 1, '"auto" or ')
        )
        if (n_taps or 1) * n_refs > fitting.MAX_WEIGHTS:
            raise ValueError(
                f"n_taps={self.n_taps!r} on {n_refs} references passes the limit of "
                f"{fitting.MAX_WEIGHTS} filter weights. Use fewer taps or references, or "
                "resample the data to a lower rate."
            )
        return n_taps

    def _check_pace(self, sfreq: float) -> tuple[float | None, fitting.MakeRule]:
        """Give the memory in samples, or None to choose it, and what makes the rule from it."""
        algorithm = algorithms._resolve(self.algorithm)
        memory = None if algorithm._chooses_memory() else np.inf
        if not is_auto(self.memory):
            if own := algorithm._own_pace():
                raise ValueError(f'Give memory or {own}, not both: leave memory="auto".')
            meaning = '"auto" or a positive time in seconds'
            memory = sfreq * check_positive("memory", self.memory, meaning, infinite=True)
        if not check_flag("adapt", self.adapt):
            return np.inf, lambda memory, n_weights: Rule()

        def make_rule(memory: float, n_weights: int) -> Rule:
            if memory < max(n_weights, 2):
                raise ValueError(
                    f"memory={self.memory!r} s is too short to learn {n_weights} filter weights. "
                    f"Give at least {max(n_weights, 2) / sfreq:g} s, or fewer taps."
                )
            return algorithm._rule(memory, n_weights)

        return memory, make_rule

    def _warn_of_crosstalk(self, recording: Recording, ref_rows: np.ndarray) -> None:
        names = [
            recording.ch_names[row]
            for row in ref_rows
            if min((sweeps := after_stimuli(recording, row, self.events)).shape) >= MIN_SWEEPS
            and locked_p_value(sweeps) < _CROSSTALK_LEVEL / ref_rows.size
        ]
        if names:
            warn(
                f"The reference {listed(names)} holds a stimulus-locked response, which ANC will "
                "subtract from the other channels. If that is an artifact, all is well. If it is "
                "crosstalk from the response, this needs a crosstalk-resistant method (CRANC, "
                "MVDR) or a reference further from the source."
            )
