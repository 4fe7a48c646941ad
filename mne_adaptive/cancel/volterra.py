"""Removing the stimulus artifact with a Volterra filter."""

from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import algorithms, viz
from .._base.annotations import Prefixes
from .._base.cleaner import Cleaner
from .._base.picks import Picks, find_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, warn
from .._base.validate import Window, check_count, check_flag, check_positive, is_auto
from ..dsp.artifact import estimation, waveform
from ..dsp.artifact.decay import TailModel
from ..dsp.artifact.placement import Stimuli
from ..dsp.artifact.volterra import (
    MAX_TERMS,
    Solver,
    Structure,
    VolterraModel,
    count_terms,
    term_orders,
)
from ..dsp.common.threads import Progress, each
from ..dsp.ecg.clipping import clips_pulses
from ._stimuli import (
    PlacedSignals,
    Waveforms,
    find_stimuli,
    frame_window,
    is_template,
    read_template,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AUTO_LAG = 0.0005  # seconds, and at least two samples
_RECYCLED = 50_000  # the samples that an update rule is shown, by repeating the window
_RECYCLED_EXACT = 2_500  # the lattice solves least squares, and needs far fewer
_NEGLIGIBLE = 0.05  # of the average's standard error
# A tail still lasts if it passes so many standard errors, and this share of the artifact's range.
_LASTING_ERRORS, _LASTING_SHARE = 5, 0.005

_Found = tuple[estimation.Artifacts, np.ndarray] | None


class VolterraCanceller(Cleaner):
    """Subtract the stimulus artifact, and keep the response under its tail (Parsa 1996, ch. 5).

    A nonlinear filter turns a reference artifact into each channel's own. It learns in
    ``adapt_window`` alone, where there is no response yet, and is frozen for the rest of the
    sweep. Use it before any other filter. Its output is tagged: a residue of the artifact would
    pass for a response, so test with ``detect_response(cleaner=..., control=...)``.

    Parameters
    ----------
    ref : Evoked | Epochs | array | str | int | list | None
        A template from weaker or sub-threshold stimuli, whose channels are matched by name, or
        whose only channel serves all; an array of floats starts where the epochs do, or at
        ``tmin``. Or channels off the nerve,
        by name, type or index. Either is averaged, and must hold no response. None needs
        no reference: it takes the spike as it is, and fits decaying exponentials to the tail.
    adapt_window : tuple of float | "auto"
        The seconds after the stimulus in which to learn. It should take in the spike and as much
        of the tail as is surely free of response. ``"auto"`` is twice the reference's spike.
        ``(None, None)`` is unsegmented adaptation, which distorts the response.
    order : int
        The highest power, from 1 (a linear filter) to 3.
    n_taps : int | "auto"
        The filter's length in samples. ``"auto"`` takes the length that the data support best.
        The products of taps may number 1024 at most.
    algorithm : str | object
        The update rule: a name, or an object from :mod:`mne_adaptive.algorithms`. It is shown
        the window over and over. The gradient rules converge far more slowly than least squares.
    per_sweep : bool | "auto"
        False fits the average, and True each sweep alone. ``"auto"`` fits the average and the
        ways in which the sweeps differ by more than noise: drift, current, polarity, timing.
    max_lag : float | "auto"
        How far the reference may be moved in time, in seconds and to a fraction of a sample.
        ``"auto"`` is 0.5 ms, and at least two samples.
    adapt : bool
        True learns the kernels anew in each ``transform``, with the fitted length and timing.
        False subtracts the fitted artifact.
    events : array of int, shape (n_events, 3) | None
        The stimuli, which Raw needs.
    picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`. A sweep whose window is annotated loses the others' mean artifact.

    Attributes
    ----------
    artifacts_ : array, shape (n_channels, n_times)
        The mean artifact of the fitted data.
    times_ : array, shape (n_times,)
        Its times in seconds.
    adapt_window_ : tuple of float
        The window in use.
    n_taps_, delay_ : array, shape (n_channels,)
        The filter's length, and the seconds by which the reference is delayed for its middle
        tap. Both are 0 where no filter was fitted.
    kernels_ : list of array
        For each channel, (n_refs, n_terms): the weights of the taps by rising lag, then of their
        products ``(0, 0), (0, 1), ...``, in the data's units.
    ch_names_, ref_names_ : list
        The cleaned channels and the reference channels; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    The filter's length, timing and regularisation are chosen by their marginal likelihood. After
    the window, an estimate that outgrows the tail seen in it is turned down until it adds nothing.

    ``score`` is the dB by which the fitted artifact lowers the average of other sweeps, within
    ``adapt_window``. It cannot see the tail, and a window that holds a response fools it.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> strong = ma.simulation.simulate_epochs(100, snr=10, artifact=300, random_state=0)
    >>> setup = {"response": None, "artifact": 300, "current": 0.5}
    >>> weak = ma.simulation.simulate_epochs(400, random_state=1, **setup)
    >>> canceller = ma.VolterraCanceller(weak.epochs, adapt_window=(0, 0.004), verbose=False)
    >>> evoked = canceller.fit_transform(strong.epochs).average()
    >>> ma.metrics.distortion_index(evoked, strong.response) < 0.2
    True
    """

    _breaks_null = True

    def __init__(
        self,
        ref: Any = None,
        *,
        adapt_window: Window | str = "auto",
        order: int = 2,
        n_taps: int | str = "auto",
        algorithm: Any = "rls",
        per_sweep: bool | str = "auto",
        max_lag: float | str = "auto",
        adapt: bool = True,
        events: np.ndarray | None = None,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.ref, self.adapt_window, self.events = ref, adapt_window, events
        self.order, self.n_taps, self.algorithm = order, n_taps, algorithm
        self.per_sweep, self.max_lag, self.adapt = per_sweep, max_lag, adapt
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the largest fitted artifacts and ``adapt_window``; return the figure."""
        check_is_fitted(self)
        waveforms, window = self.artifacts_[:, None], self.adapt_window_
        return viz.plot_waveforms(
            self.times_, waveforms, self.ch_names_, [], "Artifact", show, window
        )

    def _find_references(self, recording: Recording) -> np.ndarray:
        if self.ref is None or is_template(self.ref):
            return np.empty(0, np.int64)
        return find_rows(recording, self.ref, "ref")

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> PlacedSignals:
        signals, last = super()._signals(recording, rows, ref_rows, sample_weight), None
        if is_template(self.ref):
            times = getattr(self.ref, "times", None)
            end = (
                self._array_tmin(recording) + (self.ref.shape[-1] - 1) / recording.sfreq
                if times is None
                else times[-1]
            )
            last = round(end * recording.sfreq)
        return signals.extended(
            PlacedSignals, stimuli=find_stimuli(recording, signals, self.events, last)
        )

    def _fit(self, recording: Recording, signals: PlacedSignals) -> None:  # type: ignore[override]
        stimuli, sfreq, self._template = signals.stimuli, recording.sfreq, None
        self._settings = self._check_settings(sfreq, max(signals.ref_rows.size, 1))
        if is_template(self.ref):
            self._template = read_template(
                self.ref, recording, signals.rows, self._array_tmin(recording)
            )
        templates = self._templates(signals)
        self.adapt_window_ = self._choose_window(stimuli, templates, sfreq)
        rows = stimuli.rows(frame_window(stimuli, self.adapt_window_, sfreq))
        if not stimuli.learnable(stimuli.cut(signals.weights), rows).any():
            raise ValueError(
                "No sweep's adapt_window can be learnt from. Look at the BAD annotations (see "
                "skip_by_annotation), at zero weights in sample_weight, and at events."
            )
        self._structures: list[Structure | None] = [None] * signals.rows.size
        found = each(
            lambda channel: self._estimate(signals, channel, templates[channel], rows),
            np.arange(signals.rows.size),
            signals.n_jobs,
        )
        self._keep(found, templates, stimuli, sfreq)
        self._warn_of_damage(recording, signals, rows)
        self._warn_of_short_template(recording, signals, found)
        logger.info(
            f"VolterraCanceller: an artifact in {sum(map(bool, found))} of {len(found)} channels; "
            f"up to {self.n_taps_.max()} taps, learnt in {self.adapt_window_} s"
        )

    def _array_tmin(self, recording: Recording) -> float:
        return self.tmin if recording.continuous else recording.tmin

    def _check_settings(self, sfreq: float, n_refs: int) -> tuple[int, int | None, int]:
        order, n_taps = check_count("order", self.order), None
        if order > 3:
            raise ValueError(f"order must be 1, 2 or 3, got {order}.")
        if not is_auto(self.n_taps):
            n_taps = check_count("n_taps", self.n_taps, 1, '"auto" or ')
        if (n_terms := n_refs * count_terms(n_taps or 1, order)) > MAX_TERMS:
            raise ValueError(
                f"n_taps={self.n_taps!r} at order {order} gives {n_terms} terms, past the limit of "
                f"{MAX_TERMS}. Use fewer taps or references, or a lower order."
            )
        check_flag("adapt", self.adapt)
        if not is_auto(self.per_sweep):
            check_flag('per_sweep, if not "auto",', self.per_sweep)
        max_lag = max(2, round(_AUTO_LAG * sfreq)) if is_auto(self.max_lag) else 0
        if not is_auto(self.max_lag) and self.max_lag != 0:
            meaning = '"auto", 0 or a positive time in seconds, up to 0.1'
            if check_positive("max_lag", self.max_lag, meaning) > 0.1:
                raise ValueError(f"max_lag must be {meaning}, got {self.max_lag!r}.")
            max_lag = int(np.ceil(float(self.max_lag) * sfreq))
        return order, n_taps, max_lag

    def _templates(self, signals: PlacedSignals) -> np.ndarray:
        """Give each primary's references on the frames: (n_channels, n_refs, n_times)."""
        stimuli = signals.stimuli
        if self._template is not None:
            return self._template.on(stimuli)[:, None]
        shared = [stimuli.template(signals.data[:, row]) for row in signals.ref_rows]
        shape = signals.rows.size, len(shared), stimuli.length
        return np.broadcast_to(np.reshape(shared, shape[1:]), shape)

    def _choose_window(self, stimuli: Stimuli, templates: np.ndarray, sfreq: float) -> Window:
        if not is_auto(self.adapt_window):
            window = frame_window(stimuli, self.adapt_window, sfreq)  # type: ignore[arg-type]
            return (stimuli.first + window.start) / sfreq, (stimuli.first + window.stop - 1) / sfreq
        if self.ref is None:
            raise ValueError(
                "Without a reference, the artifact cannot be told from the response. Give "
                "adapt_window=(0, stop), the seconds up to where the response may begin."
            )
        stops = [
            waveform.twice_the_spike(template, stimuli.n_before)
            for template in templates.reshape(-1, stimuli.length)
            if template.any()
        ]
        stop = int(np.clip(np.median(stops or [0]), stimuli.n_before + 5, stimuli.length - 1))
        return max(stimuli.first, 0) / sfreq, (stimuli.first + stop) / sfreq

    def _estimate(
        self, signals: PlacedSignals, channel: int, templates: np.ndarray, rows: np.ndarray
    ) -> _Found:
        stimuli, sizes = signals.stimuli, np.abs(templates).max(axis=1, initial=0.0)
        if self.ref is not None and not sizes.any():
            return None
        per_sweep = None if is_auto(self.per_sweep) else bool(self.per_sweep)
        units = templates / np.where(sizes > 0, sizes, 1.0)[:, None]
        volterra = VolterraModel(units, *self._settings, _solver(self.algorithm))

        def estimate(trials: estimation.Trials) -> estimation.Artifacts | None:
            model = TailModel(max(stimuli.n_before - rows[0], 0)) if self.ref is None else volterra
            return estimation.estimate(trials, model, per_sweep, self._structures[channel])

        return stimuli.fit(signals.data[:, signals.rows[channel]], rows, estimate)

    def _keep(
        self, found: list[_Found], templates: np.ndarray, stimuli: Stimuli, sfreq: float
    ) -> None:
        """Set the fitted attributes."""
        fits = [one and one[0].fit for one in found]
        self._structures = [fit and fit.structure for fit in fits]
        self._first = stimuli.first
        self.times_ = (stimuli.first + np.arange(stimuli.length)) / sfreq
        self.artifacts_ = np.array(
            [one[1].mean(axis=0) if one else 0 * self.times_ for one in found]
        )
        self.n_taps_ = np.array([fit.structure.n_taps if fit else 0 for fit in fits])
        self.delay_ = np.array([fit.structure.delay if fit else 0.0 for fit in fits]) / sfreq
        self.kernels_ = []
        for fit, sizes in zip(fits, np.abs(templates).max(axis=2, initial=0.0), strict=True):
            if fit is None or not sizes.size:
                self.kernels_.append(np.empty((sizes.size, 0)))
                continue
            orders = term_orders(fit.structure.n_taps, self.order)
            self.kernels_.append(fit.kernel / np.where(sizes > 0, sizes, 1.0)[:, None] ** orders)
        subtracted = [
            np.abs(one[1]).mean(axis=0) > _NEGLIGIBLE * one[0].error for one in found if one
        ]
        self._residue_until = (
            self.times_[np.any(subtracted, axis=0)].max() if subtracted else -np.inf
        )

    def _warn_of_damage(
        self, recording: Recording, signals: PlacedSignals, rows: np.ndarray
    ) -> None:
        stimuli, clipped, early = signals.stimuli, [], []
        for row, structure in zip(signals.rows, self._structures, strict=True):
            if structure is not None:
                cuts = stimuli.cut(signals.data[:, row])
                cuts = cuts[stimuli.learnable(cuts, rows)][:, rows]
                if clips_pulses(cuts):
                    clipped.append(recording.ch_names[row])
                early.append(waveform.starts_early(cuts, stimuli.n_before - rows[0]))
        if clipped:
            warn(
                f"The amplifier clipped the artifact in {listed(clipped)}. Its recovery need not "
                "follow the reference, so the tail may be wrong. Lower the gain, or start "
                "adapt_window after the clipped samples."
            )
        if any(early) or (early and recording.is_filtered):
            warn(
                "The data seem to have been filtered, or their events to be late: "
                + ("the artifact begins before time zero." if any(early) else "their info says so.")
                + " A filter spreads the spike into the response. Remove the artifact first, and "
                "filter afterwards; an amplifier's own filter is harmless if ref shares it."
            )

    def _warn_of_short_template(
        self, recording: Recording, signals: PlacedSignals, found: list[_Found]
    ) -> None:
        if self._template is None:
            return
        size = self._template.data.shape[1]
        end = self._template.first + size - signals.stimuli.first
        if end >= signals.stimuli.length - 1 and not signals.stimuli.continuous:
            return
        last = slice(max(end - size // 5, 0), max(end - size // 10, 1))  # before it is faded out
        cut_off = []
        for row, one in zip(signals.rows, found, strict=True):
            if one:
                average, error = one[0].average, one[0].error
                least = max(_LASTING_ERRORS * error, _LASTING_SHARE * np.ptp(average))
                if abs(average[last].mean()) > least:
                    cut_off.append(recording.ch_names[row])
        if cut_off:
            warn(
                f"The template ends while the artifact in {listed(cut_off)} still lasts, so the "
                "rest of its tail stays in the data. Give a longer one."
            )

    def _clean(self, signals: PlacedSignals, out: np.ndarray, progress: Progress) -> np.ndarray:  # type: ignore[override]
        stimuli = signals.stimuli
        rows = stimuli.rows(frame_window(stimuli, self.adapt_window_, self.sfreq_))
        templates = self._templates(signals)
        fitted = Waveforms(self.artifacts_, self._first).on(stimuli)

        def find(channel: int) -> np.ndarray | None:
            progress(signals.weights.size)
            if self.adapt:
                found = self._estimate(signals, channel, templates[channel], rows)
                return None if found is None else found[1]
            primary = signals.data[:, signals.rows[channel]]
            if stimuli.power_ratio(primary, rows, fitted[channel]) > 1:
                return np.broadcast_to(fitted[channel], (stimuli.onsets.size, stimuli.length))
            return None

        found = each(find, np.arange(signals.rows.size), signals.n_jobs)  # a rule may diverge
        changed = np.array([one is not None for one in found])
        if (idle := ~changed & (signals.missing < 1)).any():
            warn(
                "VolterraCanceller found no artifact that it can predict in "
                f"{self._named(idle)}, so those data pass unchanged. Check that adapt_window "
                "covers the spike, and that ref shows it at the same time (see max_lag)."
            )
        for row, one in zip(signals.rows, found, strict=True):
            if one is not None:
                out[:, row] = stimuli.subtracted(signals.data[:, row], one)
        return changed

    def _score(self, recording: Recording, signals: PlacedSignals) -> float:  # type: ignore[override]
        stimuli = signals.stimuli
        rows = stimuli.rows(frame_window(stimuli, self.adapt_window_, self.sfreq_))
        pairs = zip(signals.rows, Waveforms(self.artifacts_, self._first).on(stimuli), strict=True)
        ratios = [stimuli.power_ratio(signals.data[:, row], rows, x) for row, x in pairs]
        return float(np.mean([10 * np.log10(ratio) for ratio in ratios]))


def _solver(algorithm: Any) -> Solver | None:
    """Give what runs an update rule over some rows until it has converged, or had its time."""
    rule = algorithms._resolve(algorithm)
    if isinstance(rule, algorithms.RLS | algorithms.Wiener) and not rule._rate_parameter():
        return None  # it would reach the least-squares solution

    def solve(rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        exact = isinstance(rule, algorithms.Lattice)
        repeats = ceil((_RECYCLED_EXACT if exact else _RECYCLED) / len(rows))
        samples = np.tile(np.arange(len(rows)), repeats)
        memory = None if exact or rule._rate_parameter() else 2.0 * rows.size
        return rule.run(rows[samples].T, targets[samples], 1, memory=memory).filters[:, 0]

    return solve
