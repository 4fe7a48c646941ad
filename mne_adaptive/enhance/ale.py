"""The adaptive line enhancer."""

from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.adaptive import AdaptiveCleaner
from .._base.annotations import Prefixes
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose, warn
from .._base.stream import Stream
from .._base.timing import delay_samples
from .._base.validate import is_auto
from ..dsp.canceller.line_enhancer import LineModel, LineStreamer, choose_delay
from ..dsp.common.signals import Signals
from ..dsp.common.threads import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ALE(AdaptiveCleaner):
    """Keep the narrow-band part of each channel: what its own past predicts after a delay.

    This is the adaptive line enhancer. A steady tone, which is a line in the spectrum, stays
    predictable over the delay, and broadband noise does not. No reference and no frequency need be
    known. ``get_noise`` gives the rest, which is the data without the lines.

    It keeps any rhythm, mains and alpha included, and drops a transient response. Its output is
    tagged as unsafe to test: give :func:`detect_response` the original sweeps, and this estimator
    as ``cleaner=``.

    Parameters
    ----------
    delay : float | "auto"
        The lag of the nearest tap in seconds. ``"auto"`` is the lag from which each channel's
        background is uncorrelated (the decorrelation delay), and any filter has stopped ringing.
    algorithm : str | object
        The update rule: a name, or an object from :mod:`mne_adaptive.algorithms`.
    n_taps : int | "auto"
        The filter's length in samples, 1024 at most. More taps give narrower bands.
    memory : float | "auto"
        The tracking time in seconds. ``"auto"``, here and for ``n_taps``, takes for each
        channel the filter that best predicts held-out blocks.
    adapt : bool
        False keeps the fitted least-squares filters.
    causal : bool
        True uses the past only, and allows :meth:`stream`; the first samples, which have no
        past, pass unchanged. False averages the predictions from the past and the future.
    picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`.

    Attributes
    ----------
    delay_, memory_ : array, shape (n_channels,)
        The delay and the tracking time in use, in seconds.
    n_taps_ : array, shape (n_channels,)
        The filter length in use.
    filters_ : list of array
        Each channel's least-squares predictor, from its delay back.
    ch_names_ : list
        The enhanced channels; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    A line comes out smaller than it went in, by ``1 / (1 + 2 / (n_taps * snr))`` in white noise,
    where ``snr`` is its power over the noise's. Measure amplitudes on the uncleaned data.

    ``score`` is the dB of held-out power that is predicted, averaged over channels. Coloured
    noise fools it into favouring a short ``delay``, so do not search over that.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_adaptive as ma
    >>> tone = np.sin(2 * np.pi * 40 * np.arange(10_000) / 1000)
    >>> data = tone + np.random.default_rng(0).standard_normal((1, 10_000))
    >>> enhanced = ma.ALE(sfreq=1000, verbose=False).fit_transform(data)
    >>> ma.metrics.m_index(data, enhanced, tone) > 10
    True
    """

    _breaks_null = True

    def __init__(
        self,
        *,
        delay: float | str = "auto",
        algorithm: Any = "rls",
        n_taps: int | str = "auto",
        memory: float | str = "auto",
        adapt: bool = True,
        causal: bool = False,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.delay = delay
        self.algorithm = algorithm
        self.n_taps = n_taps
        self.memory = memory
        self.adapt = adapt
        self.causal = causal
        self.picks = picks
        self.skip_by_annotation = skip_by_annotation
        self.sfreq = sfreq
        self.tmin = tmin
        self.n_jobs = n_jobs
        self.verbose = verbose

    def stream(self) -> Stream:
        """Start enhancing live data from the fitted state.

        Returns
        -------
        stream : Stream
            Its ``process(chunk)`` takes and returns (n_channels, n_times), with all channels of
            the fitted data.
        """
        check_is_fitted(self)
        rows = self._stream_rows(self.ch_names_, self._model.cancellers[0])
        if idle := self._named([not c.coupled.any() for c in self._model.cancellers]):
            warn(
                f"The fit found no line in {idle}. Those data pass unchanged while the "
                "stream watches for one."
            )
        return Stream(LineStreamer(self._model, rows), self._fitted_names, self.sfreq_)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot each fitted filter's gain over frequency, whose peaks are the lines.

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
        return viz.plot_gains(self.filters_, self.sfreq_, self.ch_names_, show)

    def _fit(self, recording: Recording, signals: Signals) -> None:
        with self._fitting(recording.sfreq, 1, "NaN, and the delay") as recipe:
            if is_auto(self.delay):
                delays = [choose_delay(signals, channel) for channel in range(signals.rows.size)]
            else:
                delays = [delay_samples(recording, self.delay, "delay")] * signals.rows.size
            self._model = LineModel.fit(signals, np.array(delays), recipe)
        cancellers = self._model.cancellers
        self.delay_ = self._model.delays / recording.sfreq
        self.n_taps_ = np.array([canceller.framing.n_taps for canceller in cancellers])
        self.memory_ = (
            np.array([canceller.rule.memory for canceller in cancellers]) / recording.sfreq
        )
        self.filters_ = [canceller.filters[0, 0] for canceller in cancellers]
        found = sum(canceller.coupled.any() for canceller in cancellers)
        logger.info(
            f"ALE: up to {self.n_taps_.max()} taps; lines in {found} of {len(delays)} channels"
        )

    def _clean(self, signals: Signals, out: np.ndarray, progress: Progress) -> np.ndarray:
        def warn_of(idle: np.ndarray) -> None:
            warn(
                f"ALE found no line in {self._named(idle)}, so those data pass unchanged. A faint "
                "one needs more n_taps; if these are not the fitted data, fit again."
            )

        return self._model.clean(signals, out, progress, warn_of)

    def _explain_harm(self, signals: Signals, row: int) -> str:
        if self.algorithm != "rls" or not is_auto(self.memory):
            return super()._explain_harm(signals, row)
        return (
            "Its prediction spills into a band that is nearly empty, as after a steep filter. "
            "Enhance before you filter, or give a longer delay."
        )

    def _score(self, recording: Recording, signals: Signals) -> float:
        return self._model.reduction(signals, signals.unannotated)
