"""The crosstalk-resistant canceller, and the two forms that differ only in their second stage."""

from typing import Any

import numpy as np

from .._base.annotations import Prefixes
from .._base.picks import Picks
from .._base.reporting import Verbose
from .._base.validate import Window, check_count, is_auto
from ..dsp.canceller.fitting import MAX_WEIGHTS
from ..dsp.common.sweeps import Sweeps
from ..dsp.crosstalk import two_stage
from ._two_stage import FirstStage, TwoStageCleaner

_MOST_SWEEPS = 100
_STEADY_SWEEPS = 25  # sweeps over which MCRANC takes the response to be steady


class CRANC(TwoStageCleaner):
    """Cancel noise, then restore what that took of the response (Parsa 1996, section 4.1).

    CRANC stands for crosstalk-resistant adaptive noise canceller. Its first stage is :class:`ANC`,
    learnt where there is no response and frozen during it. The second is a filter that undoes the
    distortion of the response. It learns from single sweeps, so it works only where the response
    stands above the sensors' own noise in each. Otherwise use :class:`ECRANC` or :class:`MVDR`.

    Parameters
    ----------
    ref : str | int | list
        The references, by name, type or index. They are not changed.
    n_restore_taps : int | "auto"
        The length of the second stage's filter. ``"auto"`` takes the length with the least expected
        error on new sweeps.
    window, events
        As in :class:`MVDR`. The second stage learns in the window.
    adapt_window : tuple of float | None
        The times, free of response, at which the first stage learns. The default is all before
        the stimulus, or on continuous data all outside ``window``.
    noise : Raw | Epochs | array | None
        A recording of the same channels without stimuli, from which the first stage learns
        instead.
    memory : float | "auto"
        A finite one refreshes the first stage before each stimulus (section 4.5.4). Each epoch
        starts from the fitted filters.
    algorithm, n_taps, picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`, for the first stage.

    Attributes
    ----------
    restore_filters_ : array, shape (n_channels, n_sweeps, n_lags)
        The second stage's filters on the sweep itself and on any earlier ones, with lag 0 in
        the middle.
    filters_, lags_, n_taps_, memory_, ch_names_, ref_names_, sfreq_
        As in :class:`ANC`, for the first stage.

    Notes
    -----
    As with :class:`MVDR`, whose ``score`` it shares, the output is tagged as unsafe to test.
    """

    _learns_from_averages = False

    def __init__(
        self,
        ref: Picks,
        *,
        n_restore_taps: int | str = "auto",
        window: Window | None = None,
        events: np.ndarray | None = None,
        adapt_window: Window | None = None,
        noise: Any = None,
        algorithm: Any = "rls",
        n_taps: int | str = "auto",
        memory: float | str = "auto",
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        super().__init__(
            ref,
            window,
            events,
            algorithm,
            n_taps,
            memory,
            picks,
            skip_by_annotation,
            sfreq,
            tmin,
            n_jobs,
            verbose,
        )
        self.n_restore_taps = n_restore_taps
        self.adapt_window = adapt_window
        self.noise = noise

    def _fit_second(self, stage: FirstStage) -> np.ndarray:
        error, estimate, sweeps = stage[:3]
        return two_stage.fit_second(error, estimate, sweeps, self._restore_taps(sweeps), 1)

    def _explain_distortion(self, sweeps: Sweeps) -> str:
        if not is_auto(self.n_restore_taps):
            return 'The second stage restores too little. Try n_restore_taps="auto", or MVDR.'
        if self._learns_from_averages:
            return (
                "No one filter restores all that follows the stimulus. Narrow window to one "
                "source's response, clear of any artifact, or use MVDR."
            )
        return (
            "The second stage restores only what stands above the noise of the few sweeps that it "
            "draws on. Use ECRANC or MVDR, with window clear of any stimulus artifact."
        )

    def _restore_taps(self, sweeps: Sweeps) -> int | None:
        if is_auto(self.n_restore_taps):
            return None
        n_taps = check_count("n_restore_taps", self.n_restore_taps, 1, '"auto" or ')
        if n_taps > (most := min(sweeps.length, MAX_WEIGHTS)):
            raise ValueError(f"n_restore_taps={n_taps} passes the limit of {most} for this window.")
        return n_taps


class ECRANC(CRANC):
    """:class:`CRANC` with its second stage learnt on averages (Parsa 1996, section 4.4).

    Averaging lowers the sensors' own noise, which would bias that stage, so it suits faint
    responses. The average of the sweeps that ``transform`` gives is the thesis's estimate: the
    first stage's average through ``1 + W2``, where W2 is the second stage's filter. Unlike in the
    thesis, each frequency counts by the inverse of its noise when W2 is fitted. The parameters and
    attributes are those of :class:`CRANC`.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> simulated = ma.simulation.simulate_epochs(crosstalk=0.5, random_state=0)
    >>> evoked = ma.ECRANC("ref", verbose=False).fit_transform(simulated.epochs).average()
    >>> ma.metrics.distortion_index(evoked, simulated.response) < 0.2
    True
    """

    _learns_from_averages = True

    def _fit_second(self, stage: FirstStage) -> np.ndarray:
        error, estimate, sweeps = stage[:3]
        n_sweeps = np.bincount(sweeps.groups).max()
        return two_stage.fit_second(error, estimate, sweeps, self._restore_taps(sweeps), n_sweeps)


class MCRANC(CRANC):
    """:class:`CRANC` with earlier sweeps as further references (Parsa 1996, section 4.4).

    It is defined across sweeps: each output draws on those before it of the same event type,
    so their order matters and their noise is no longer independent. The first sweeps, which
    have too few before them, draw on later ones.

    When the latency changes, it follows that better than the average of :class:`ECRANC`, as in the
    thesis. ECRANC's single sweeps follow it too, but hold more noise.

    Parameters
    ----------
    n_sweeps : int
        The thesis's M: the sweep itself and those before it, 100 at most. With more sweeps the
        response is distorted less, but its changes are blurred more.
    ref, n_restore_taps, window, events, adapt_window, noise
        As in :class:`CRANC`, whose attributes it shares.
    algorithm, n_taps, memory, picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        Likewise.
    """

    def __init__(
        self,
        ref: Picks,
        *,
        n_sweeps: int = 5,
        n_restore_taps: int | str = "auto",
        window: Window | None = None,
        events: np.ndarray | None = None,
        adapt_window: Window | None = None,
        noise: Any = None,
        algorithm: Any = "rls",
        n_taps: int | str = "auto",
        memory: float | str = "auto",
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        super().__init__(
            ref,
            window=window,
            events=events,
            adapt_window=adapt_window,
            noise=noise,
            algorithm=algorithm,
            n_taps=n_taps,
            memory=memory,
            picks=picks,
            skip_by_annotation=skip_by_annotation,
            sfreq=sfreq,
            tmin=tmin,
            n_jobs=n_jobs,
            verbose=verbose,
            n_restore_taps=n_restore_taps,
        )
        self.n_sweeps = n_sweeps

    def _fit_second(self, stage: FirstStage) -> np.ndarray:
        error, estimate, sweeps = stage[:3]
        count, fewest = check_count("n_sweeps", self.n_sweeps), np.bincount(sweeps.groups).min()
        if count > min(fewest, _MOST_SWEEPS):
            raise ValueError(
                f"n_sweeps={count} passes the limit of {_MOST_SWEEPS}, or the {fewest} sweeps of "
                "the rarest event type. Lower it; ECRANC draws on all sweeps."
            )
        runs, n_taps = sweeps.in_runs(max(_STEADY_SWEEPS, count)), self._restore_taps(sweeps)
        taps = two_stage.fit_second(error, estimate, runs, n_taps, count)
        return taps.repeat(count, 0) / count  # the filter acts on the mean of the sweeps
