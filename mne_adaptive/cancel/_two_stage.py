"""The base of the CRANC family: a first stage that learns where there is no response."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.annotations import annotated_samples, spans_between_joins
from .._base.picks import match_rows
from .._base.recording import Recording
from .._base.reporting import counted
from .._base.safeguards.harm import adds_noise
from .._base.sweeps import find_sweeps
from .._base.timing import samples_outside
from .._base.validate import Window
from ..dsp.canceller.subsampling import condensed
from ..dsp.common import fir
from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ..dsp.common.threads import each
from ..dsp.crosstalk import two_stage
from ..dsp.crosstalk.steering import Crosstalk
from ..dsp.filters.regressors import tap_lags
from ._crosstalk import CrosstalkCleaner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNIT_MISMATCH = 1e2  # in size; a wrong unit gives a factor of 1000 at least


class FirstStage(NamedTuple):
    """What the first stage makes of one primary, and what else its second stage may learn from."""

    error: np.ndarray  # (n_epochs, n_times): the primary less the estimate
    estimate: np.ndarray  # of the noise
    sweeps: Sweeps
    filters: np.ndarray  # (n_refs, n_lags), with lag 0 in the middle
    crosstalk: Crosstalk | None


class TwoStageCleaner(CrosstalkCleaner):
    """A subclass supplies ``_fit_second``."""

    adapt_window: Window | None
    noise: Any

    _learns_from_averages: ClassVar[bool] = True

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the first stage's filters, a panel for each reference, and return the figure."""
        check_is_fitted(self)
        return viz.plot_filters(self.lags_, self.filters_, self.ch_names_, self.ref_names_, show)

    def _outside_learning(self, recording: Recording) -> np.ndarray | None:
        if recording.continuous and self.events is None:
            self._require_sweeps(None)
        if self.adapt_window is not None:
            return samples_outside(recording, self.adapt_window, self.events, "adapt_window")
        shape = recording.data.shape[::2]
        sweeps = find_sweeps(recording, self.window, self.events, np.ones(shape))
        assert sweeps is not None
        outside = sweeps.covered(shape)
        if not recording.continuous:
            outside[:, recording.times >= -0.5 / recording.sfreq] = True
        return outside

    def _fit(self, recording: Recording, signals: Signals) -> None:
        signals = condensed(signals) if self._learns_from_averages else signals
        sweeps = self._require_sweeps(signals.sweeps)
        source = signals if self.noise is None else self._noise_signals(recording, signals)
        if not source.weights.any():
            raise ValueError(
                f"{type(self).__name__} needs a response-free interval, and these data have none. "
                "Cut the epochs from before the stimulus, name one with adapt_window, give a "
                "recording without stimuli as noise=, or use MVDR."
            )
        advice = "NaN in a reference, and a short response-free interval (see adapt_window)"
        with self._fitting(recording.sfreq, signals.ref_rows.size, advice) as recipe:
            canceller = recipe.fit(source)
        fits = self._fit_crosstalk(signals, 0, self._crosstalk_taps())
        first = fir.centred(canceller.filters, -((canceller.framing.n_taps - 1) // 2))
        with self._explained(recording):
            split = two_stage.first_stage(canceller, signals)

        def fit_one(channel: int) -> tuple[np.ndarray, float]:
            error, estimate = split(signals.rows[channel])
            whole = sweeps.whole(error)
            stage = FirstStage(error, estimate, whole, first[channel], fits[channel])
            taps = self._fit_second(stage) if whole.enough else np.zeros((1, 1))
            return taps, -two_stage.offset_change(error, estimate, taps, signals)

        stages, shifts = zip(*each(fit_one, np.arange(len(fits)), signals.n_jobs), strict=True)
        self._warn_if_alike(recording, signals, fits)
        measurable = self._check_measurable(recording, signals)
        self._warn_about(
            recording,
            signals,
            np.array([fit is None for fit in fits]) & canceller.coupled & measurable,
            "No response stands out in {}, so the second stage has little to learn from, and a "
            "faint response may stay distorted. Record more sweeps, or narrow the window.",
        )
        depth = max(map(len, stages))
        filters = [np.pad(taps, ((0, depth - len(taps)), (0, 0))) for taps in stages]
        model = two_stage.TwoStageModel(canceller, filters, np.array(shifts))
        self._check_distortion(recording, signals, model)
        self._model, self._crosstalk = model, fits
        self.filters_, self.restore_filters_ = canceller.filters, fir.stacked(filters)
        self.n_taps_ = canceller.framing.n_taps
        self.memory_ = canceller.rule.memory / recording.sfreq
        self.lags_ = tap_lags(self.n_taps_, False)[::-1] / recording.sfreq
        logger.info(
            f"{type(self).__name__}: {counted(signals.ref_rows.size, 'reference')} with "
            f"{counted(self.n_taps_, 'tap')}, and up to {self.restore_filters_.shape[2]} in the "
            "second stage"
        )

    def _explain_harm(self, signals: Signals, row: int) -> str:
        assert isinstance(self._model, two_stage.TwoStageModel)
        _, estimate = two_stage.first_stage(self._model.canceller, signals)(row)
        before = signals.data[:, row]
        if not adds_noise(signals, self.sfreq_, before, before - estimate):
            return (
                "In restoring the response, the second stage amplifies what noise is left. Use "
                "MVDR, or a reference further from the response's source."
            )
        source = "the response-free interval" if self.noise is None else "the recording in noise="
        return (
            f"The first stage learns from {source} alone, and the noise elsewhere is different, as "
            "when people blink only after the stimulus. Use MVDR, which learns from all samples, "
            "or give noise= a recording that holds such noise."
        )

    def _crosstalk_taps(self) -> int | None:
        """Give the length of the crosstalk filter; None fits a gain, for the warnings alone."""
        return None

    def _fit_second(self, stage: FirstStage) -> np.ndarray:
        """Give one primary's second stage, of shape (n_sweeps, an odd number of taps)."""
        raise NotImplementedError

    def _noise_signals(self, recording: Recording, signals: Signals) -> Signals:
        noise, names = Recording.of(self.noise, recording.sfreq), recording.ch_names
        if not np.isclose(noise.sfreq, recording.sfreq, rtol=1e-6, atol=0):
            raise ValueError(f"noise must be sampled at {recording.sfreq:g} Hz too. Resample it.")
        rows, ref_rows = (
            match_rows(noise, [names[row] for row in group], names)
            for group in (signals.rows, signals.ref_rows)
        )
        bad = annotated_samples(noise, self.skip_by_annotation, (*rows, *ref_rows))
        weights = np.ones(noise.data.shape[::2]) if bad is None else 1.0 - bad
        spans = spans_between_joins(noise)
        source = Signals(noise.data, rows, ref_rows, weights, spans, noise.continuous, bad)
        theirs, ours = (np.nanstd(x.data[:, x.ref_rows], axis=2).max() for x in (source, signals))
        if min(theirs, ours) > 0 and not 1 / _UNIT_MISMATCH < theirs / ours < _UNIT_MISMATCH:
            raise ValueError(
                f"noise is {theirs / ours:.2g} times the data's size. Give both in one unit."
            )
        return source
