"""The base of every estimator that returns signals."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._saving.mixins import Savable
from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ..dsp.common.threads import Progress
from ..dsp.filters.rules import DivergenceError
from ..dsp.trouble.hiding import clean_around
from .annotations import Prefixes
from .learning import gather_signals
from .picks import Picks, find_rows, match_rows, pick_rows
from .recording import Recording
from .reporting import Verbose, listed, log_level, progress_bar
from .safeguards.harm import HarmCheck, warn_of_harm
from .safeguards.originals import keep_originals
from .safeguards.projections import ProjectionKeeper
from .splitting.searches import check_running_search
from .tag import add_tag
from .timing import window_samples
from .validate import Window, count_jobs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Cleaner(Savable, TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Takes data to arrays and back. A subclass supplies ``_fit``, ``_clean`` and ``_score``."""

    picks: Picks
    skip_by_annotation: Prefixes
    sfreq: float | None
    tmin: float
    n_jobs: int | None
    verbose: Verbose

    _breaks_null: ClassVar[bool] = False  # True tags the output, which detection then refuses
    _has_delay_lines: ClassVar[bool] = False  # True bridges trouble, since a gap would spread
    _withstands_pops: ClassVar[bool] = False  # True cleans through pops instead of hiding them

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs | {"auto_wrap_output_keys": None})  # see set_output

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn from the data.

        Parameters
        ----------
        X : Raw | Epochs | Evoked | list of Epochs | list of Raw | array
            An array has shape (n_channels, n_times) or (n_epochs, n_channels, n_times). Raw in a
            list are pieces from :func:`split_raw`.
        y : None
            Ignored.
        sample_weight : array, shape (n_times,) or (n_epochs, n_times) | None
            How much each sample teaches. Only the ratios matter, and 0 stops learning.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with log_level(self.verbose):
            self._learn(Recording.of(X, self.sfreq, self.tmin), sample_weight)
        return self

    def transform(self, X: Any, sample_weight: Any = None) -> Any:
        """Give a cleaned copy of the data.

        Parameters
        ----------
        X : Raw | Epochs | Evoked | list of Epochs | list of Raw | array
            Data that hold the fitted channels, which are matched by name.
        sample_weight : array, shape (n_times,) or (n_epochs, n_times) | None
            How much each sample teaches while the filters adapt.

        Returns
        -------
        cleaned : Raw | Epochs | Evoked | array
            Of the same kind as ``X``; a list gives one Epochs or one Raw.
        """
        with log_level(self.verbose):
            recording = self._open(X)
            return self._apply(recording, self._fitted_signals(recording, sample_weight)).inst

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Learn from the data and give a cleaned copy; see ``fit`` and ``transform``."""
        with log_level(self.verbose):
            return self._learn_and_apply(Recording.of(X, self.sfreq, self.tmin), sample_weight)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Rate the cleaning of these data; higher is better. The class says how it rates."""
        with log_level(self.verbose):
            recording = self._open(X)
            with self._explained(recording):
                signals = self._fitted_signals(recording, sample_weight)
                return self._score(replace(recording, data=signals.data), signals)

    def get_noise(self, X: Any, sample_weight: Any = None) -> Any:
        """Give what ``transform`` subtracts, as data of the same kind and shape.

        Channels that are not cleaned are zero.
        """
        with log_level(self.verbose):
            recording, cleaned = self._before_and_after(X, sample_weight)
        changed = np.isfinite(recording.data) & (recording.data != cleaned)
        noise = np.subtract(recording.data, cleaned, out=np.zeros_like(cleaned), where=changed)
        return recording.holding(noise).inst

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the channels that ``transform`` gives: all of the fitted data's, cleaned or not."""
        check_is_fitted(self)
        return np.array([str(name) for name in self._fitted_names], object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Let a Pipeline set its output. A cleaner always gives signals, never a table."""
        return self

    def plot_noise(
        self, X: Any, picks: Picks = None, *, window: Window | None = None, show: bool = True
    ) -> "Figure":
        """Plot the data before and after cleaning, above the noise that is removed.

        Parameters
        ----------
        X : Raw | Epochs | Evoked | array
            The data. Epochs are averaged after cleaning.
        picks : str | list | slice | None
            The channels to show; by default the three that lose the largest share of power.
        window : tuple of float | None
            The times to show, in seconds.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        with log_level(self.verbose):
            recording, cleaned = self._before_and_after(X, None)
        part = window_samples(recording, window)
        before, after = (
            np.ma.masked_invalid(data[..., part]).mean(axis=0) for data in (recording.data, cleaned)
        )
        if picks is None:
            rows = match_rows(recording, self.ch_names_, self._fitted_names)
            rows = rows[np.ma.argsort(after[rows].var(axis=1) / before[rows].var(axis=1))[:3]]
        else:
            rows = find_rows(recording, picks, "picks")
        names = [recording.ch_names[row] for row in rows]
        units = [viz.unit_of(kind) for kind in recording.ch_types(rows)]
        return viz.plot_noise(recording.times[part], before[rows], after[rows], names, units, show)

    def _find_references(self, recording: Recording) -> np.ndarray:
        """Give the rows that are listened to and not cleaned."""
        return np.empty(0, np.int64)

    def _find_sweeps(self, recording: Recording, weights: np.ndarray) -> Sweeps | None:
        """Place the responses, for the methods that learn from them."""
        return None

    def _outside_learning(self, recording: Recording) -> np.ndarray | None:
        """Mark the samples, besides the annotated ones, that nothing is learnt from."""
        return None

    def _fit(self, recording: Recording, signals: Signals) -> None:
        raise NotImplementedError

    def _clean(self, signals: Signals, out: np.ndarray, progress: Progress) -> np.ndarray:
        """Write cleaned primaries to ``out``, mark which, and warn of the others.

        ``out`` may be the data, so this may raise only before its first write.
        """
        raise NotImplementedError

    def _score(self, recording: Recording, signals: Signals) -> float:
        raise NotImplementedError

    def _clean_in_place(self, inst: Any, sample_weight: Any = None) -> Any:
        with log_level(self.verbose):
            return self._learn_and_apply(Recording.for_writing(inst), sample_weight)

    def _learn_and_apply(self, recording: Recording, sample_weight: Any) -> Any:
        signals = self._learn(recording, sample_weight)
        return self._apply(replace(recording, just_fitted=True), signals).inst

    def _learn(self, recording: Recording, sample_weight: Any) -> Signals:
        names, ref_rows = recording.ch_names, self._find_references(recording)
        ref_names = [names[row] for row in ref_rows]
        rows = pick_rows(recording, self.picks, without=ref_names)
        signals = self._signals(recording, rows, ref_rows, sample_weight)
        before = dict(vars(self))
        try:
            self._fit(replace(recording, data=signals.data), signals)
        except BaseException:  # half of a new fit would not agree with the rest of the old one
            self.__dict__ = before
            raise
        self.ch_names_, self.ref_names_ = [names[row] for row in rows], ref_names
        self.sfreq_, self._fitted_names = recording.sfreq, list(names)
        self._types = recording.ch_types(rows)
        return signals

    def _open(self, X: Any) -> Recording:
        return open_as_fitted(self, X)

    def _fitted_signals(self, recording: Recording, sample_weight: Any) -> Signals:
        rows = match_rows(recording, self.ch_names_, self._fitted_names)
        ref_rows = match_rows(recording, self.ref_names_, self._fitted_names)
        return self._signals(recording, rows, ref_rows, sample_weight)

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> Signals:
        return gather_signals(
            recording,
            rows,
            ref_rows,
            sample_weight=sample_weight,
            skip_by_annotation=self.skip_by_annotation,
            find_sweeps=self._find_sweeps,
            outside_learning=self._outside_learning,
            n_jobs=count_jobs(self.n_jobs),
            events=getattr(self, "events", None),
            causal=getattr(self, "causal", False) is True,
            bridge=self._has_delay_lines,
            pops=not self._withstands_pops,
        )

    def _apply(self, recording: Recording, signals: Signals) -> Recording:
        target, name = recording.writable(signals.rows), type(self).__name__
        total = signals.weights.size * signals.rows.size
        harm = HarmCheck(self._judged(recording, signals), recording.sfreq)
        keeper = ProjectionKeeper(recording, signals.rows)
        with keep_originals(recording.data, signals.rows, target.data) as originals:
            with self._explained(recording), progress_bar(total, name) as progress:
                clean = partial(self._clean, signals, progress=progress)
                changed = signals.rows[clean_around(clean, signals, recording.data, target.data)]
            rises = harm.rises(target.data, changed, originals)
            changed = np.setdiff1d(changed, list(rises))
            for row in rises if target is recording else np.setdiff1d(signals.rows, changed):
                target.data[:, row] = originals(row)
        if rises:
            cause = self._explain_harm(signals, max(rises, key=rises.__getitem__))
            warn_of_harm(name, recording, rises, cause)
        if changed.size:
            target.write_back(keeper.restore(target.data, changed, name))
            if self._tags(recording) and target.info is not None:
                add_tag(target.info, name)
        return target

    def _judged(self, recording: Recording, signals: Signals) -> Signals:
        """Give the signals with those spans in which cleaning must add no noise."""
        return signals

    def _explain_harm(self, signals: Signals, row: int) -> str:
        """Give the cause of the noise that would be added to this row, and a remedy."""
        if self.ref_names_ and hasattr(self, "ref"):
            return (
                f"In that band {listed(self.ref_names_)} holds something that the channel lacks. "
                "Filter it out of the reference, or choose another."
            )
        return (
            "What it takes out does not match the noise in that band. If the data hold strong "
            "mains or drift, remove that first."
        )

    def _require_samples(self, signals: Signals) -> None:
        if not signals.weights.any():
            raise ValueError(
                "No sample can be learnt from. Look at the BAD annotations (see "
                "skip_by_annotation), and at zero weights in sample_weight."
            )

    def _tags(self, recording: Recording) -> bool:
        return self._breaks_null

    def _before_and_after(self, X: Any, sample_weight: Any) -> tuple[Recording, np.ndarray]:
        opened = self._open(X)
        recording = Recording.of(opened.inst, opened.sfreq, opened.tmin)  # not to be overwritten
        return recording, self._apply(
            recording, self._fitted_signals(recording, sample_weight)
        ).data

    def _fitted_rows(self, names: list[Any]) -> np.ndarray:
        """Find channels in the fitted data, whose rows a stream's chunks have."""
        return np.array([self._fitted_names.index(name) for name in names], np.int64)

    def _plot_waveforms(self, times: np.ndarray, waveforms: np.ndarray, *options: Any) -> "Figure":
        """Draw waveforms of the fitted channels, with ``viz.plot_waveforms``'s other arguments."""
        ch_types = getattr(self, "_types", None)
        return viz.plot_waveforms(times, waveforms, self.ch_names_, ch_types, *options)

    def _named(self, marks: Any) -> str:
        """List the fitted channels that are marked."""
        return listed([name for name, marked in zip(self.ch_names_, marks, strict=True) if marked])

    @contextmanager
    def _explained(self, recording: Recording) -> Iterator[None]:
        try:
            yield
        except DivergenceError as error:
            time = recording.tmin + error.sample / recording.sfreq
            epoch = f" of epoch {error.epoch}" if recording.has_sweeps else ""
            raise diverged(recording.ch_names[error.row], f"{time:g} s{epoch}") from None

    def __sklearn_clone__(self) -> Any:
        check_running_search(Cleaner)
        return super().__sklearn_clone__()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags


def open_as_fitted(estimator: Any, X: Any) -> Recording:
    """Open data that must have the sample rate at which the estimator was fitted."""
    check_is_fitted(estimator)
    sfreq = estimator.sfreq_ if estimator.sfreq is None else estimator.sfreq
    recording = Recording.of(X, sfreq, estimator.tmin)
    if not np.isclose(recording.sfreq, estimator.sfreq_, rtol=1e-6, atol=0):
        raise ValueError(
            f"The data are sampled at {recording.sfreq:g} Hz, but were fitted at "
            f"{estimator.sfreq_:g} Hz. Resample them, or fit again."
        )
    return recording


def diverged(channel: Any, time: str) -> FloatingPointError:
    """Make the error for a filter that ran away."""
    return FloatingPointError(
        f"The filter of channel {channel!r} diverged at {time}; the data are unchanged. Use a "
        'longer memory or a smaller step, mark that span BAD, or use algorithm="rls".'
    )
