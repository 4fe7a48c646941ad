"""Removing the stimulus artifact with a Volterra filter."""

from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .._base.annotations import Prefixes
from .._base.cleaner import Cleaner
from .._base.picks import Picks, find_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, each_with_progress
from .._base.validate import Window, check_flag, is_auto
from ..dsp.artifact import estimation, interpolation
from ..dsp.artifact.estimation import Artifacts, Trials
from ..dsp.artifact.frames import Frames, PerFrame, Summary, repeated
from ..dsp.artifact.placement import Stimuli
from ..dsp.artifact.spike import Search
from ..dsp.artifact.volterra import Structure, VolterraModel, term_orders
from ..dsp.common.threads import Progress, each
from . import _artifact_warnings as tell
from ._idle import warn_of_idle
from ._stimuli import (
    PlacedSignals,
    Waveforms,
    find_stimuli,
    frame_window,
    is_template,
    read_template,
    spike_search,
    template_end,
    window_from,
    window_of,
)
from ._volterra_settings import check_settings, solver

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VolterraCanceller(Cleaner):
    """Subtract the stimulus artifact, and keep the response under its tail (Parsa 1996, ch. 5).

    A nonlinear filter turns a reference artifact into each channel's own. It learns in
    ``adapt_window`` alone, where there is no response yet, and is frozen for the rest of the
    sweep. Without a reference, the spike is found and interpolated, and its ringing smoothed away.
    Use it before any other filter. Its output is tagged as unsafe to test: a residue of the
    artifact would pass for a response, so test with ``detect_response(cleaner=..., control=...)``.

    Parameters
    ----------
    ref : Evoked | Epochs | array | str | int | list | None
        The artifact without the response. This can be a template: a recording of weaker or
        sub-threshold stimuli. Its channels are matched by name, or its only channel serves all.
        Epochs also show how much of it is noise; an array of floats starts where the epochs do, or
        at ``tmin``. It can also be channels away from the nerve, by name, type or index. Either
        kind is averaged. With None, ``order``, ``n_taps``, ``algorithm`` and ``max_lag`` have no
        effect.
    adapt_window : tuple of float | "auto"
        The seconds around the stimulus in which to learn. It should take in the spike and as much
        of the tail as is surely free of response. ``"auto"`` is twice the reference's spike.
        ``(None, None)`` learns from the whole sweep, which distorts the response. Without a
        reference, ``"auto"`` removes only the spike at time zero and its ringing; a window also
        removes every pulse in it, and a tail that is seen there to decay exponentially.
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
        As in :class:`ANC`. If a sweep's window is annotated, the mean artifact of the other sweeps
        is subtracted from it.

    Attributes
    ----------
    artifacts_ : array, shape (n_channels, n_times)
        The mean artifact of the fitted data.
    times_ : array, shape (n_times,)
        Its times in seconds.
    adapt_window_ : tuple of float
        The window in use. With no reference and no window, the times that were changed.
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
    The filter's length, timing and regularisation are chosen by their marginal likelihood. The fit
    allows a larger error where the artifact is large, so that the spike does not outweigh the tail.
    If the estimate after the window outgrows the tail seen within it, it is scaled down until it
    adds no energy. One that ends before the data do is faded out. On Raw, artifacts may overlap, or
    be cut off by an end of the recording.

    Without a reference, the spike is sought from 2.5 ms before time zero on, since triggers are
    often late. With no window, a wave counts as a spike only if it is brief, and either begins with
    the stimulus or is too sharp for a response. If the spike differs between sweeps, each is
    interpolated. Otherwise only the average is, and each sweep keeps its own signal. A window may
    start before zero, and a rise at its end is taken for the start of the response.

    ``score`` is the dB by which the fitted artifact lowers the average of other sweeps, over their
    whole length. It cannot rate ``per_sweep`` or ``adapt``, and a window that holds a response
    fools it: search only among windows that end before the response.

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
        return self._plot_waveforms(self.times_, waveforms, [], "Artifact", show, window)

    def _find_references(self, recording: Recording) -> np.ndarray:
        if self.ref is None or is_template(self.ref):
            return np.empty(0, np.int64)
        return find_rows(recording, self.ref, "ref")

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> PlacedSignals:
        signals = super()._signals(recording, rows, ref_rows, sample_weight)
        last = template_end(self.ref, recording.sfreq, self._array_tmin(recording))
        stimuli = find_stimuli(recording, signals, self.events, last, self.ref is None)
        return signals.extended(PlacedSignals, stimuli=stimuli)

    def _fit(self, recording: Recording, signals: PlacedSignals) -> None:  # type: ignore[override]
        stimuli, sfreq, self._template = signals.stimuli, recording.sfreq, None
        self._settings = check_settings(self, sfreq, max(signals.ref_rows.size, 1))
        check_flag("adapt", self.adapt)
        if not is_auto(self.per_sweep):
            check_flag('per_sweep, if not "auto",', self.per_sweep)
        if is_template(self.ref):
            self._template = read_template(
                self.ref, recording, signals.rows, self._array_tmin(recording)
            )
        templates = self._templates(signals)
        if not is_auto(self.adapt_window):
            part = frame_window(stimuli, self.adapt_window, sfreq)  # type: ignore[arg-type]
        elif self.ref is None:
            part = spike_search(stimuli, None, sfreq).span
        else:
            part = window_from(templates, stimuli)
        self.adapt_window_ = window_of(stimuli, part, sfreq)
        rows, search = self._where(stimuli, sfreq)
        if not stimuli.learnable(signals.weights, rows).any():
            raise ValueError(
                "No sweep's adapt_window can be learnt from. Look at the BAD annotations (see "
                "skip_by_annotation), at zero weights in sample_weight, and at events."
            )
        self._structures: list[Structure | None] = [None] * signals.rows.size

        def summarise(channel: int) -> Summary | None:
            one = self._estimate(signals, channel, templates[channel], rows, search)
            if search and not self._per_sweep:  # cleaning would find the same, and it is small
                signals.found[channel] = one
            return None if one is None else one.summary()

        channels = np.arange(signals.rows.size)
        found = each_with_progress(summarise, channels, signals.n_jobs, "Learning the artifact")
        self._keep(found, templates, stimuli, sfreq)
        if self.ref is None:
            idle = "order", "n_taps", "algorithm", "max_lag"
            warn_of_idle(self, idle, "Without a reference no filter is fitted", "Give ref")
        else:
            tell.warn_of_damage(recording, signals, rows, found, self.ref)
        if self._template is not None:
            tell.warn_of_short_template(recording, signals, found, self._template)
        how = "no reference" if self.ref is None else f"up to {self.n_taps_.max()} taps"
        logger.info(
            f"VolterraCanceller: an artifact in {sum(map(bool, found))} of {len(found)} channels; "
            f"{how}, from {self.adapt_window_[0]:.4g} to {self.adapt_window_[1]:.4g} s"
        )

    @property
    def _spike_only(self) -> bool:
        return self.ref is None and is_auto(self.adapt_window)

    @property
    def _per_sweep(self) -> bool | None:
        return None if is_auto(self.per_sweep) else bool(self.per_sweep)

    def _where(self, stimuli: Stimuli, sfreq: float) -> tuple[np.ndarray, Search | None]:
        """Give the samples of a frame to fit and, without a reference, where to seek the spike."""
        if self.ref is not None:
            return stimuli.rows(frame_window(stimuli, self.adapt_window_, sfreq)), None
        search = spike_search(stimuli, None if self._spike_only else self.adapt_window_, sfreq)
        return search.rows, search

    def _array_tmin(self, recording: Recording) -> float:
        return self.tmin if recording.continuous else recording.tmin

    def _templates(self, signals: PlacedSignals) -> np.ndarray:
        """Give each primary's references on the frames: (n_channels, n_refs, n_times)."""
        stimuli = signals.stimuli
        if self._template is not None:
            return self._template.on(stimuli)[:, None]
        shared = [stimuli.template(signals.data[:, row]) for row in signals.ref_rows]
        shape = signals.rows.size, len(shared), stimuli.length
        return np.broadcast_to(np.reshape(shared, shape[1:]), shape)

    def _estimate(
        self,
        signals: PlacedSignals,
        channel: int,
        templates: np.ndarray,
        rows: np.ndarray,
        search: Search | None,
    ) -> Frames | None:
        if channel in signals.found:
            return signals.found[channel]
        sizes = np.abs(templates).max(axis=1, initial=0.0)
        if search is None and not sizes.any():
            return None
        units = templates / np.where(sizes > 0, sizes, 1.0)[:, None]
        model = VolterraModel(units, *self._settings, solver(self.algorithm))

        def estimate(trials: Trials) -> Artifacts | None:
            if search is not None:
                return interpolation.estimate(trials, search, self._per_sweep)
            return estimation.estimate(trials, model, self._per_sweep, self._structures[channel])

        return signals.stimuli.fit(signals.data[:, signals.rows[channel]], rows, estimate)

    def _keep(
        self, found: list[Summary | None], templates: np.ndarray, stimuli: Stimuli, sfreq: float
    ) -> None:
        """Set the fitted attributes."""
        fits = [one and one.fit for one in found]
        self._structures = [fit and fit.structure for fit in fits]
        self._first = stimuli.first
        self.times_ = (stimuli.first + np.arange(stimuli.length)) / sfreq
        self.artifacts_ = np.array([one.subtracted if one else 0 * self.times_ for one in found])
        self.n_taps_ = np.array([fit.structure.n_taps if fit else 0 for fit in fits])
        self.delay_ = np.array([fit.structure.delay if fit else 0.0 for fit in fits]) / sfreq
        self.kernels_ = []
        for fit, sizes in zip(fits, np.abs(templates).max(axis=2, initial=0.0), strict=True):
            if fit is None or not sizes.size:
                self.kernels_.append(np.empty((sizes.size, 0)))
                continue
            orders = term_orders(fit.structure.n_taps, self.order)
            self.kernels_.append(fit.kernel / np.where(sizes > 0, sizes, 1.0)[:, None] ** orders)
        changed = self.times_[np.flatnonzero(np.any([x.changed for x in found if x], axis=0))]
        self._residue_until = changed.max(initial=-np.inf)
        if self._spike_only and changed.size:
            self.adapt_window_ = float(changed[0]), float(changed[-1])

    def _clean(self, signals: PlacedSignals, out: np.ndarray, progress: Progress) -> np.ndarray:  # type: ignore[override]
        stimuli = signals.stimuli
        rows, search = self._where(stimuli, self.sfreq_)
        templates = self._templates(signals)
        fitted = Waveforms(self.artifacts_, self._first).on(stimuli)

        def find(channel: int) -> PerFrame | None:
            progress(signals.weights.size)
            if self.adapt:
                return self._estimate(signals, channel, templates[channel], rows, search)
            primary = signals.data[:, signals.rows[channel]]
            if stimuli.power_ratio(primary, rows, fitted[channel]) > 1:
                return repeated(fitted[channel])
            return None

        def subtract(channel: int, artifacts: PerFrame | None) -> bool:
            if artifacts is None:
                return False
            before = signals.data[:, signals.rows[channel]]
            after = stimuli.subtracted(before, artifacts)
            if search and self.adapt and self._per_sweep is not False:
                always = bool(self._per_sweep)
                crowded[channel] = interpolation.interpolate_sweeps(
                    before, after, stimuli, rows, search, always
                )
            if search and self._spike_only:
                later[channel] = interpolation.pulse_left(before, after, stimuli, search)
            out[:, signals.rows[channel]] = after
            return True

        channels, later = np.arange(signals.rows.size), np.zeros(signals.rows.size, int)
        crowded = np.zeros(channels.size, bool)
        if search:  # nothing can fail, so no channel's artifacts need be held
            changed = np.array(each(lambda i: subtract(i, find(i)), channels, signals.n_jobs))
        else:  # a rule may diverge
            found = each(find, channels, signals.n_jobs)
            changed = np.array(each(lambda i: subtract(i, found[i]), channels, signals.n_jobs))
        # A spike often reaches only some of the channels, and then nothing is amiss.
        if (idle := ~changed & (signals.missing < 1)).any() and not (search and changed.any()):
            tell.warn_of_no_artifact(self, self._named(idle))
        if crowded.any():
            tell.warn_of_crowding(self._named(crowded))
        if later.any():
            time = (stimuli.first + later[later > 0].min()) / self.sfreq_
            tell.warn_of_later_pulse(self._named(later > 0), time)
        return changed

    def _score(self, recording: Recording, signals: PlacedSignals) -> float:  # type: ignore[override]
        stimuli = signals.stimuli
        pairs = zip(signals.rows, Waveforms(self.artifacts_, self._first).on(stimuli), strict=True)
        ratios = [stimuli.sweep_power_ratio(signals.data[:, row], x) for row, x in pairs]
        return float(np.mean([10 * np.log10(ratio) for ratio in ratios]))
