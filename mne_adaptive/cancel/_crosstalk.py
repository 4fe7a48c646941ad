"""The base of the cleaners whose references may hold the response."""

from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.adaptive import AdaptiveCleaner
from .._base.annotations import Prefixes
from .._base.picks import Picks, find_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, counted, listed, warn
from .._base.sweeps import find_sweeps
from .._base.validate import Window, check_positive
from ..dsp.canceller.scoring import averaging_score
from ..dsp.common import fir
from ..dsp.common.signals import Signals, pool
from ..dsp.common.sweeps import MIN_SWEEPS, Sweeps
from ..dsp.common.threads import Progress, each
from ..dsp.crosstalk import steering
from ..dsp.crosstalk.blocking import BlockingModel, fit_beam
from ..dsp.crosstalk.distortion_check import lost_share
from ..dsp.crosstalk.spectra import for_each_primary
from ..dsp.crosstalk.two_stage import TwoStageModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LITTLE_KEPT = 0.2  # of the response, by plain ANC; making up for that amplifies noise five times
_DISTORTED, _BADLY_DISTORTED = 0.03, 0.1  # shares of the response's energy: warn, and fall back
_MOST_LAGS = 64  # samples, unless the user gives more


class CrosstalkCleaner(AdaptiveCleaner):
    """Finds the sweeps, measures the crosstalk in them, and says when that cannot be trusted."""

    adapt, causal, _breaks_null = True, False, True
    _model: BlockingModel | TwoStageModel

    def __init__(
        self,
        ref: Picks,
        window: Window | None,
        events: np.ndarray | None,
        algorithm: Any,
        n_taps: int | str,
        memory: float | str,
        picks: Picks,
        skip_by_annotation: Prefixes,
        sfreq: float | None,
        tmin: float,
        n_jobs: int | None,
        verbose: Verbose,
    ) -> None:
        self.ref, self.window, self.events = ref, window, events
        self.algorithm, self.n_taps, self.memory = algorithm, n_taps, memory
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    def _find_references(self, recording: Recording) -> np.ndarray:
        return find_rows(recording, self.ref, "ref")

    def _find_sweeps(self, recording: Recording, weights: np.ndarray) -> Sweeps | None:
        return find_sweeps(recording, self.window, self.events, weights)

    def _require_sweeps(self, sweeps: Sweeps | None) -> Sweeps:
        name = type(self).__name__
        if sweeps is None:
            raise ValueError(f"On continuous data {name} needs events=, the array of the stimuli.")
        if (count := np.count_nonzero(sweeps.usable)) < MIN_SWEEPS:
            raise ValueError(
                f"Too few sweeps: {name} needs at least {MIN_SWEEPS} to tell a response from its "
                f"noise, and got {count} outside BAD spans (see skip_by_annotation). Record more, "
                "keep window clear of BAD spans, or pass Epochs in place of their average."
            )
        return sweeps

    def _check_measurable(self, recording: Recording, signals: Signals) -> np.ndarray:
        """Mark the primaries with enough whole sweeps to fit a crosstalk, and warn of the rest."""
        sweeps = self._require_sweeps(signals.sweeps)
        usable = sweeps.select(sweeps.usable)
        marks = np.full(signals.rows.size, usable.enough)
        cause = "its event types. Record more, or give the types one code."
        if usable.enough and (signals.missing.any() or signals.ref_missing.any()):
            whole = usable.whole(*(signals.data[:, row] for row in signals.ref_rows))
            marks &= whole.enough and [whole.whole(signals.data[:, r]).enough for r in signals.rows]
            cause = "the NaN within window. Move window past blanked samples."
            if not whole.enough:
                cause = "the NaN in the references. Move window past them, or choose another ref."
        message = f"No crosstalk can be fitted for {{}}: it has too few sweeps, given {cause}"
        self._warn_about(recording, signals, ~marks, message)
        return marks

    def _fit_crosstalk(
        self, signals: Signals, max_lag: int, n_taps: int | None = None
    ) -> list[steering.Crosstalk | None]:
        fit = partial(steering.fit_crosstalk, max_lag=max_lag, n_taps=n_taps)
        return for_each_primary(fit, signals, self._require_sweeps(signals.sweeps))

    def _lag_samples(self, signals: Signals, sfreq: float, max_lag: Any) -> int:
        length = self._require_sweeps(signals.sweeps).length
        if max_lag is None:
            return min(length // 4, _MOST_LAGS)
        meaning = "None, 0 or a positive time in seconds"
        lag = 0 if max_lag == 0 else np.ceil(check_positive("max_lag", max_lag, meaning) * sfreq)
        if lag > length / 2:
            raise ValueError(f"max_lag={max_lag!r} s passes half of the window. Shorten it.")
        return int(lag)

    def _warn_about(self, recording: Recording, signals: Signals, marks: Any, message: str) -> None:
        """Warn if any primary is marked, with their names in place of ``{}``."""
        alive = pool(signals.levels)[1] > 0  # flat and missing channels have their own warning
        if (rows := signals.rows[np.asarray(marks, bool) & alive]).size:
            warn(message.format(listed([recording.ch_names[row] for row in rows])))

    def _check_distortion(
        self, recording: Recording, signals: Signals, model: BlockingModel | TwoStageModel
    ) -> np.ndarray:
        """Clean the fitted sweeps, and warn where some of the response went with the noise."""
        lost = np.zeros(signals.rows.size)
        if (sweeps := signals.sweeps) is None:
            return lost
        with self._explained(recording):
            out, changed = _cleaned(signals, model)
        lost[changed] = each(
            lambda row: lost_share(signals.data[:, row], out[:, row], sweeps),
            signals.rows[changed],
            signals.n_jobs,
        )
        message = (
            f"{type(self).__name__} bends the response in {{}}: up to "
            f"{lost.max():.0%} of its energy is removed with the noise. "
            f"{self._explain_distortion(sweeps)}"
        )
        self._warn_about(recording, signals, lost > _DISTORTED, message)
        return lost

    def _explain_distortion(self, sweeps: Sweeps) -> str:
        """Give the cause of a bent response, and what the user can change in this call."""
        raise NotImplementedError

    def _warn_if_alike(
        self, recording: Recording, signals: Signals, fits: list[steering.Crosstalk | None]
    ) -> np.ndarray:
        """Mark the primaries whose response travels much as their noise does, and warn of them."""
        alike = np.array([fit is not None and fit.kept < _LITTLE_KEPT for fit in fits])
        self._warn_about(
            recording,
            signals,
            alike,
            "The crosstalk of {} is near 1: its response reaches the references much as the noise "
            "does. So less noise can be removed, and the result tends towards the plain average "
            "or is distorted. Choose a reference further from the response's source.",
        )
        return alike

    def _clean(self, signals: Signals, out: np.ndarray, progress: Progress) -> np.ndarray:
        def warn_of(idle: np.ndarray) -> None:
            causes = np.array([self._explain_idle(signals, i) for i in range(idle.size)])
            for cause in np.unique(causes[idle]):
                names = self._named(idle & (causes == cause))
                warn(f"{type(self).__name__} lets {names} pass unchanged: {cause}")

        return self._model.clean(signals, out, progress, warn_of)

    def _explain_idle(self, signals: Signals, channel: int) -> str:
        """Say why nothing is removed from a primary."""
        refs, model = listed(self.ref_names_), self._model
        if not any(levels.variance.any() for levels in signals.ref_levels):
            return f"the references {refs} are flat. Choose others."
        if not any(levels.variance[:, channel].any() for levels in signals.levels):
            return "it is flat. Mark it as bad."
        fitted = model if isinstance(model, TwoStageModel) else model.beams[channel]
        if fitted is None:
            return "the fit could not separate its response from the noise; see fit's warning."
        if fitted.canceller.coupled.any():
            return "its noise does not follow the references as in the fitted data. Fit again."
        if isinstance(model, TwoStageModel):
            return (
                f"where the first stage learns, the references {refs} share no noise with it. "
                "Choose others, or use MVDR if the noise comes only after the stimulus."
            )
        return (
            f"with the response taken out, the references {refs} share no noise with it. Choose "
            "others, which hear more of the noise and less of the response."
        )

    def _score(self, recording: Recording, signals: Signals) -> float:
        sweeps, out = self._require_sweeps(signals.sweeps), _cleaned(signals, self._model)[0]
        scores = [
            averaging_score(signals.data[:, row], out[:, row], sweeps) for row in signals.rows
        ]
        return float(np.mean(scores))


class BlockingCleaner(CrosstalkCleaner):
    """Takes the response out of the references, and cancels with what is left."""

    _falls_back: ClassVar[bool] = True  # to the plain sweeps, where distortion is severe

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the crosstalk into each reference, and return the figure."""
        check_is_fitted(self)
        return viz.plot_filters(
            self.lags_, self.crosstalk_, self.ch_names_, self.ref_names_, show, "To"
        )

    def _explain_distortion(self, sweeps: Sweeps) -> str:
        fallback = f"Past {_BADLY_DISTORTED:.0%} a channel passes unchanged. " * self._falls_back
        return fallback + self._explain_leak(sweeps)

    def _explain_leak(self, sweeps: Sweeps) -> str:
        """Say why some of the response stays in the blocked references, and what to change."""
        raise NotImplementedError

    def _explain_harm(self, signals: Signals, row: int) -> str:
        return (
            "With the response taken out, the references hold more noise of their own in that band "
            "than of the channel's. Choose ones further from the response's source."
            if (self.algorithm, self.n_taps, self.memory) == ("rls", "auto", "auto")
            else super()._explain_harm(signals, row)
        )

    def _fit_beams(
        self, recording: Recording, signals: Signals, crosstalk: list[np.ndarray], shares: Any
    ) -> None:
        """Fit the primaries whose share of the noise estimate is above zero."""
        with self._fitting(recording.sfreq, signals.ref_rows.size, "and NaN") as recipe:

            def fit_one(channel: int) -> Any:
                if shares[channel] == 0 or signals.missing[channel] == 1:
                    return None
                beam = fit_beam(signals, channel, crosstalk[channel], recipe)
                return beam._replace(share=float(shares[channel]))

            beams = each(fit_one, np.arange(len(shares)), signals.n_jobs)
        lost = self._check_distortion(recording, signals, BlockingModel(beams))
        sound = (lost <= _BADLY_DISTORTED) | (not self._falls_back)
        self._model = BlockingModel(
            [beam if ok else None for beam, ok in zip(beams, sound, strict=True)]
        )
        cancellers = [beam.canceller for beam in self._model.beams if beam]
        self.n_taps_ = max((canceller.framing.n_taps for canceller in cancellers), default=0)
        self.crosstalk_ = fir.stacked(crosstalk)
        n_lags = self.crosstalk_.shape[2]
        self.lags_ = (np.arange(n_lags) - n_lags // 2) / recording.sfreq
        logger.info(
            f"{type(self).__name__}: {counted(signals.ref_rows.size, 'reference')} with up to "
            f"{counted(self.n_taps_, 'tap')}, for {len(cancellers)} of "
            f"{counted(len(shares), 'channel')}"
        )


def _cleaned(
    signals: Signals, model: BlockingModel | TwoStageModel
) -> tuple[np.ndarray, np.ndarray]:
    """Give a cleaned copy of the data, and mark the primaries that were changed."""
    out = signals.data.copy()
    return out, model.clean(signals, out, lambda count: None, lambda idle: None)
