"""The minimum-variance distortionless canceller."""

from typing import Any

import numpy as np

from .._base.annotations import Prefixes
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose
from .._base.validate import Window
from ..dsp.canceller.subsampling import condensed
from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ._crosstalk import BlockingCleaner

# Standard errors of the amplitude, as shares of it. Between them the cancelling is faded out.
_TRUSTED, _USELESS = 0.3, 1.0


class MVDR(BlockingCleaner):
    """Cancel noise with references that hold the response too, and leave the response whole.

    MVDR stands for minimum variance, distortionless response. From the sweeps it fits the
    crosstalk, which is how the response reaches the references: a gain for each reference, and a
    delay or a short filter where the data support one. Of all filters that pass such a response
    unchanged, it then takes the one that leaves the least noise. It needs no time before the
    stimulus.

    Where the response is too faint to fit the crosstalk, or travels as the noise does, the
    result falls back towards the plain average, with a warning. The same happens where the fitted
    crosstalk would distort the response. The output is tagged as unsafe to test: give
    :func:`detect_response` the uncleaned sweeps, and this estimator as ``cleaner=``.

    Parameters
    ----------
    ref : str | int | list
        The references, by name, type or index. They are not changed.
    window : tuple of float | None
        The times in seconds that hold the response and no stimulus artifact. A tight one helps
        with a faint response. The default is all from time zero on, or on continuous data half
        of the way to the next stimulus. All samples are cleaned.
    events : array of int, shape (n_events, 3) | None
        The stimuli of continuous data. Each type of event may have its own waveform, but all
        share the crosstalk. Types with under four sweeps are cleaned, but not learnt from.
    max_lag : float | None
        The longest delay of the response between sensors, in seconds; 0 fits gains alone. The
        default is a quarter of the window, and 64 samples at most.
    algorithm, n_taps, memory, picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`.

    Attributes
    ----------
    crosstalk_ : array, shape (n_channels, n_refs, n_lags)
        The filter from each channel's response to that in each reference.
    lags_ : array, shape (n_lags,)
        In seconds; positive where the reference is later.
    amplitude_error_ : array, shape (n_channels,)
        The standard error that the fitted crosstalk gives the response's amplitude, as a share
        of it. It is infinite where no response was found. It reads too low when the response fills
        only a few frequencies of the window.
    n_taps_ : int
        The longest noise filter in use.
    ch_names_, ref_names_, sfreq_
        As in :class:`ANC`.

    Notes
    -----
    ``score`` compares the cleaned average with each plain sweep that was left out of it. It is 0
    for the plain average and about 1 for a perfect one, and falls if the response is erased.
    Each frequency counts by the inverse of its noise. Score sweeps that were not fitted. It is
    noisy, the more so the shorter the window.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> simulated = ma.simulation.simulate_epochs(1000, crosstalk=0.5, random_state=0)
    >>> evoked = ma.MVDR("ref", verbose=False).fit_transform(simulated.epochs).average()
    >>> ma.metrics.distortion_index(evoked, simulated.response) < 0.1
    True
    """

    def __init__(
        self,
        ref: Picks,
        *,
        window: Window | None = None,
        events: np.ndarray | None = None,
        max_lag: float | None = None,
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
        self.max_lag = max_lag

    def _fit(self, recording: Recording, signals: Signals) -> None:
        self._check_taps(signals.ref_rows.size)
        signals = condensed(signals)
        fits = self._fit_crosstalk(
            signals, self._lag_samples(signals, recording.sfreq, self.max_lag)
        )
        errors = np.array([np.inf if fit is None else fit.error for fit in fits])
        measurable = self._check_measurable(recording, signals)
        alike = self._warn_if_alike(recording, signals, fits)
        self._warn_about(
            recording,
            signals,
            (errors > _TRUSTED) & measurable & ~alike,
            "The response in {} is too faint to fit its crosstalk well, so MVDR falls back towards "
            "the plain average there; see amplitude_error_. Record more sweeps, narrow the window, "
            "or give the crosstalk to GSC.",
        )
        shares = 1 - np.clip((errors - _TRUSTED) / (_USELESS - _TRUSTED), 0, 1) ** 2
        unknown = np.zeros((signals.ref_rows.size, 1))
        crosstalk = [unknown if fit is None else fit.filters for fit in fits]
        self._fit_beams(recording, signals, crosstalk, shares)
        self.amplitude_error_ = errors

    def _explain_leak(self, sweeps: Sweeps) -> str:
        return (
            "No single crosstalk filter suits all that follows the stimulus. Narrow window to one "
            "source's response, clear of any artifact."
            + " Raise max_lag if the response takes longer between sensors."
            * (self.max_lag is not None)
            + " Fit the event types separately if their crosstalk differs."
            * bool(sweeps.groups.any())
        )
