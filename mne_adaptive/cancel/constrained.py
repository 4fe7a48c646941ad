"""The constrained crosstalk-resistant canceller."""

from typing import Any

import numpy as np

from .._base.annotations import Prefixes
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose
from .._base.validate import Window, check_count
from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ..dsp.crosstalk import two_stage
from ._two_stage import FirstStage, TwoStageCleaner

_MOST_TAPS = 16


class ConstrainedCRANC(TwoStageCleaner):
    """:class:`CRANC` whose second stage follows from a short crosstalk filter (Parsa 1996, app. I).

    With first stage W and crosstalk G, the second stage is the recursion ``GW / (1 - GW)``, so a
    few numbers stand for a filter of hundreds of taps. It is solved in its stable form, with a
    gain of 100 at most. G is fitted by the criterion of :class:`MVDR`, because the sensors' own
    noise biases the thesis's gradient steps (its section 4.3.2).

    Parameters
    ----------
    n_crosstalk_taps : int
        The length of G from lag 0, 16 at most.
    ref, window, events, adapt_window, noise
        As in :class:`CRANC`.
    algorithm, n_taps, memory, picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        Likewise.

    Attributes
    ----------
    crosstalk_ : array, shape (n_channels, n_refs, n_crosstalk_taps)
        G, from each channel's response to that in each reference; zero where none was found.
    restore_filters_, filters_, lags_, n_taps_, memory_, ch_names_, ref_names_, sfreq_
        As in :class:`CRANC`.
    """

    def __init__(
        self,
        ref: Picks,
        *,
        n_crosstalk_taps: int = 4,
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
        self.n_crosstalk_taps = n_crosstalk_taps
        self.adapt_window = adapt_window
        self.noise = noise

    def _fit(self, recording: Recording, signals: Signals) -> None:
        super()._fit(recording, signals)
        n_taps = self._crosstalk_taps()
        unknown = np.zeros((signals.ref_rows.size, n_taps))
        found = [
            unknown if fit is None else fit.filters[:, n_taps - 1 :] for fit in self._crosstalk
        ]
        self.crosstalk_ = np.array(found)

    def _crosstalk_taps(self) -> int:
        if (n_taps := check_count("n_crosstalk_taps", self.n_crosstalk_taps)) > _MOST_TAPS:
            raise ValueError(f"n_crosstalk_taps={n_taps} passes the limit of {_MOST_TAPS}.")
        return n_taps

    def _explain_distortion(self, sweeps: Sweeps) -> str:
        longer = "Raise n_crosstalk_taps, or use" if self.n_crosstalk_taps < _MOST_TAPS else "Use"
        return (
            f"Its crosstalk is not a causal filter of {self.n_crosstalk_taps} taps. {longer} MVDR, "
            "which also fits a reference that leads."
        )

    def _fit_second(self, stage: FirstStage) -> np.ndarray:
        if stage.crosstalk is None:
            return np.zeros((1, 1))
        return two_stage.recursion(stage.filters, stage.crosstalk.filters)
