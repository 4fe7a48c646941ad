"""The delay and difference array processor."""

from typing import Any

import numpy as np

from .._base.annotations import Prefixes
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose
from .._base.validate import Window, check_positive
from ..dsp.canceller.subsampling import condensed
from ..dsp.common import fir
from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ..dsp.crosstalk import propagation, steering
from ..dsp.crosstalk.spectra import Spectra, for_each_primary
from ._crosstalk import BlockingCleaner

_CLOSEST = 0.25  # samples between the two delays, under which they count as one


class DDAP(BlockingCleaner):
    """Tell response from noise by their speeds along three sensors (Parsa 1996, app. II).

    Both must pass the evenly spaced sensors unchanged in shape and size. The noise's delay comes
    from the cross-spectra, and the response's from the sweeps' average once subtracting delayed
    neighbours has removed the noise. The thesis's inverse filter would add up the sensors' own
    noise without bound, so the response is recovered as by :class:`GSC` with the delay that was
    found.

    Parameters
    ----------
    ref : list
        The next two sensors in the row, the nearer first.
    spacing : float | None
        The distance between neighbours in metres, for the velocities.
    window, events, max_lag
        As in :class:`MVDR`. The delay is that between neighbours, of the noise too.
    algorithm, n_taps, memory, picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`.

    Attributes
    ----------
    delay_, noise_delay_ : array, shape (n_channels,)
        The seconds that the response and the noise take from one sensor to the next. The
        response's is NaN where none was found, and that channel passes unchanged.
    velocity_, noise_velocity_ : array, shape (n_channels,)
        In m/s, positive towards the references; NaN without ``spacing``.
    crosstalk_, lags_, n_taps_, ch_names_, ref_names_, sfreq_
        As in :class:`MVDR`, whose ``score`` it shares. Its output too is tagged as unsafe to test.
    """

    def __init__(
        self,
        ref: Picks,
        *,
        spacing: float | None = None,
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
        self.spacing = spacing
        self.max_lag = max_lag

    def _fit(self, recording: Recording, signals: Signals) -> None:
        if signals.ref_rows.size != 2:
            raise ValueError(
                f"DDAP needs the next two sensors as ref, got {signals.ref_rows.size}. For any "
                "other number use MVDR."
            )
        signals, spacing = condensed(signals), np.nan
        if self.spacing is not None:
            spacing = check_positive("spacing", self.spacing, "None or a distance in metres")
        max_lag = max(self._lag_samples(signals, recording.sfreq, self.max_lag), 1)

        def find_lags(spectra: Spectra) -> tuple[float, float]:
            of_noise, of_response = propagation.find_delays(spectra, max_lag)
            return of_noise, of_response if steering.holds_response(spectra) else np.nan

        found = for_each_primary(find_lags, signals, self._require_sweeps(signals.sweeps))
        lags = np.array([pair or (np.nan, np.nan) for pair in found]).T
        faint, alike = np.isnan(lags[1]), np.abs(lags[1] - lags[0]) < _CLOSEST
        message = "DDAP finds no delay for {}: its response is too faint. Record more sweeps."
        self._warn_about(
            recording, signals, faint & self._check_measurable(recording, signals), message
        )
        message = (
            "The response in {} travels as the noise does, so DDAP cannot part them. Use sensors "
            "further apart, or MVDR, which also goes by their sizes."
        )
        self._warn_about(recording, signals, alike, message)
        crosstalk = [fir.delay_filters(lag * np.array([1, 2])) for lag in np.nan_to_num(lags[1])]
        self._fit_beams(recording, signals, crosstalk, 1.0 - (faint | alike))
        self.noise_delay_, self.delay_ = lags / recording.sfreq
        with np.errstate(divide="ignore"):
            self.noise_velocity_, self.velocity_ = spacing * recording.sfreq / lags

    def _explain_leak(self, sweeps: Sweeps) -> str:
        return (
            "It does not pass the three sensors at one size and speed. Give the nearer reference "
            f"first, {'raise max_lag, ' * (self.max_lag is not None)}or use MVDR."
        )
