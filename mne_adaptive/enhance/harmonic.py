"""Enhancing a response that follows a pitch."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from mne.utils import logger
from scipy import ndimage
from sklearn.utils.validation import check_is_fitted

from .. import algorithms, viz
from .._base.annotations import Prefixes
from .._base.cleaner import Cleaner
from .._base.picks import Picks, match_rows
from .._base.pitch import read_comb, require_cycles
from .._base.recording import Recording
from .._base.reporting import Verbose, warn
from .._base.timing import response_samples
from .._base.validate import Window, check_count, check_finite, check_level, check_option, is_auto
from ..cancel._idle import warn_of_idle
from ..dsp.canceller.fitting import MAX_WEIGHTS
from ..dsp.common.threads import Progress, each
from ..dsp.narrowband import harmonics, risk
from ..dsp.narrowband.comb import Channel, CombedSignals
from ..dsp.narrowband.harmonics import Comb

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each method's filter against the template, and its canceller of the LQ noise reference.
_METHODS: dict[str, tuple[Any, Any]] = {
    "shrinkage": (None, None),
    "wiener": (algorithms.Wiener(), None),
    "steepest_descent": (algorithms.SteepestDescent(), None),
    "lms": (None, algorithms.LMS(0.04)),
    "nlms": (None, algorithms.NLMS(0.1)),
    "cascade": (algorithms.SteepestDescent(), algorithms.LMS(0.04)),
}
_FILTER_PERIODS, _CANCELLER_TAPS = 3.125, 7  # the thesis has 100 taps at 32 samples a period
_PEAKS, _PEAKS_NEEDED, _TOLERANCE = 6, 3, 0.5  # of the autocorrelation gate


class _GateResult(NamedTuple):
    detected: bool
    p_value: float
    ratios: np.ndarray
    correlation: np.ndarray | None


class HarmonicEnhancer(Cleaner):
    """Keep the harmonics of a pitch, if they are there: the steady part of a speech ABR.

    The default estimates each harmonic's envelope, and shrinks it by the noise beside it. The
    other methods are those of Fallatah and Dajani (2012). Any of them turns noise into a periodic
    wave, so a test (the ``gate``) first looks for the response. The output is tagged as unsafe to
    test: use ``detect_response(cleaner=...)``.

    Parameters
    ----------
    f0 : float | array, shape (n_times,) or (2, n_points)
        The pitch in Hz: steady, one for each sample, or a row of times in seconds and a row of
        pitches. NaN or 0 is unvoiced. Add the response's latency to a stimulus's times.
    method : "shrinkage" | "wiener" | "steepest_descent" | "lms" | "nlms" | "cascade"
        ``"wiener"`` and ``"steepest_descent"`` fit a filter against ``template``. ``"lms"`` and
        ``"nlms"`` cancel what lies between the harmonics. ``"cascade"`` is steepest descent,
        then LMS.
    template : Evoked | array, shape (n_channels, n_times) or (n_times,) | None
        A clean response with the data's times, such as a grand average.
    gate : "f_test" | "autocorrelation" | None
        ``"f_test"`` compares the harmonics with the noise beside them, up to 0.45 of the pitch
        away. ``"autocorrelation"`` wants three peaks in six periods of a steady pitch, and a course
        like that of the fitted data; it has no set rate of false alarms. None enhances whatever
        comes.
    alpha : float
        The F-test's rate of false alarms in each channel.
    window : tuple of float | None
        The seconds that the response lasts; by default all from time zero on. The output is flat
        outside it, and where there is no pitch.
    onset : float
        The seconds at the window's start that are not learnt from: they hold the onset response. In
        the output, the steady harmonics replace it.
    n_harmonics : int | "auto"
        ``"auto"`` is 16, or as many as the sample rate allows.
    n_taps : int | "auto"
        The length of the filter against the template, by default 3⅛ periods; for ``"lms"`` and
        ``"nlms"``, of the canceller, by default 7. At most 1024.
    picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`.

    Attributes
    ----------
    detected_ : array of bool, shape (n_channels,)
        Whether the gate found a response in the fitted data; without a gate, the F-test.
    p_values_ : array, shape (n_channels,)
        The F-test's p-values, each for its channel alone.
    f_ratios_ : array, shape (n_channels, n_harmonics)
        Each harmonic's power over that of its neighbours.
    ch_names_ : list
        The enhanced channels; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    The default shifts each harmonic down to 0 Hz and expands it in cosines. The slowest hold the
    response and the others noise. Their ratio gives the F-test, and a Wiener gain.

    Epochs are tested, and their gains chosen, on their average; split the polarities first. Mains
    on a harmonic of a steady pitch counts as a response. The template methods draw the response
    towards the template's latency.

    ``score`` is the response's power less that of its error, as a share of the average's; 0 if the
    gate finds none. It is estimated by Stein's lemma over all samples, whatever the ``window``.
    Mains on a harmonic fools it.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_adaptive as ma
    >>> truth = ma.simulation.speech_abr(np.arange(960) / 3202, onset=0, random_state=0)[None]
    >>> data = truth + np.random.default_rng(0).standard_normal(960)
    >>> enhancer = ma.HarmonicEnhancer(100, sfreq=3202, verbose=False)
    >>> ma.metrics.m_index(data, enhancer.fit_transform(data), truth) > 25, enhancer.detected_
    (True, array([ True]))
    """

    _breaks_null = True

    def __init__(
        self,
        f0: Any,
        *,
        method: str = "shrinkage",
        template: Any = None,
        gate: str | None = "f_test",
        alpha: float = 0.05,
        window: Window | None = None,
        onset: float = 0.0198,
        n_harmonics: int | str = "auto",
        n_taps: int | str = "auto",
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.f0, self.method, self.template = f0, method, template
        self.gate, self.alpha, self.window, self.onset = gate, alpha, window, onset
        self.n_harmonics, self.n_taps = n_harmonics, n_taps
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot how far each harmonic of the fitted data stands out; return the figure."""
        check_is_fitted(self)
        return viz.plot_harmonics(self.f_ratios_, self.p_values_, self.ch_names_, show)

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> CombedSignals:
        signals = super()._signals(recording, rows, ref_rows, sample_weight)
        self._require_samples(signals)
        part = response_samples(recording, self.window)
        if (onset := check_finite("onset", self.onset, "a time in seconds")) < 0:
            raise ValueError(f"onset must not be negative, got {onset!r}.")
        comb = read_comb(recording, self.f0, self.n_harmonics, part)
        learns = (signals.weights > 0) & comb.voiced
        learns[:, : part.start + round(onset * recording.sfreq)] = False
        combed = signals.extended(CombedSignals, comb=comb, learns=learns)
        require_cycles(comb.part(combed.main), learns[:, combed.main].any(axis=0))
        return combed

    def _fit(self, recording: Recording, signals: CombedSignals) -> None:  # type: ignore[override]
        fitter, _ = _METHODS[check_option("method", self.method, _METHODS)]
        check_level("alpha", self.alpha)
        if self.gate is not None:
            check_option("gate", self.gate, ("f_test", "autocorrelation"))
        if self.gate == "autocorrelation" and not signals.comb.is_steady:
            raise ValueError('The autocorrelation gate needs a steady pitch. Use gate="f_test".')
        n_taps = round(_FILTER_PERIODS / np.nanmedian(signals.comb.pitch))
        if not is_auto(self.n_taps):
            n_taps = check_count("n_taps", self.n_taps, 1, '"auto" or ')
            if n_taps > MAX_WEIGHTS and self.method != "shrinkage":
                self._report_too_many_taps(signals)
        self._warn_of_idle_parameters()
        self._canceller_taps = _CANCELLER_TAPS if fitter or is_auto(self.n_taps) else n_taps
        self._filters = None
        if fitter is not None:
            templates = self._templates(recording, signals.rows)[:, signals.main]
            self._filters = [
                _fit_filter(fitter, signals.channel(i), template, n_taps)
                for i, template in enumerate(templates)
            ]
        elif self.template is not None:
            raise ValueError(f'method="{self.method}" takes no template. Try method="wiener".')
        results = [self._run_gate(signals.channel(i), None) for i in range(signals.rows.size)]
        self.detected_ = np.array([result.detected for result in results])
        self.p_values_ = np.array([result.p_value for result in results])
        self.f_ratios_ = np.array([result.ratios for result in results])
        self._correlations = [result.correlation for result in results]
        found = f"{self.detected_.sum()} of {self.detected_.size} channels"
        logger.info(f"HarmonicEnhancer: a response in {found}; least p {self.p_values_.min():.2g}")

    def _warn_of_idle_parameters(self) -> None:
        if self.method == "shrinkage":
            warn_of_idle(self, ["n_taps"], 'method="shrinkage" uses no taps', "Change method")
        if self.gate == "autocorrelation":
            cause = "The autocorrelation gate has no set rate of false alarms"
            warn_of_idle(self, ["alpha"], cause, 'Use gate="f_test"')

    def _report_too_many_taps(self, signals: CombedSignals) -> None:
        """Refuse them if a filter is about to be fitted; else the fit can do without them."""
        fitter, _ = _METHODS[self.method]
        problem = f"n_taps={self.n_taps} passes the limit of {MAX_WEIGHTS} filter weights"
        if fitter and any(signals.channel(i).mean.any() for i in range(signals.rows.size)):
            raise ValueError(f"{problem}. Use fewer taps, or resample the data to a lower rate.")
        warn(f"{problem}, so no response can be enhanced. Use fewer taps.")

    def _templates(self, recording: Recording, rows: np.ndarray) -> np.ndarray:
        if self.template is None:
            raise ValueError(f'method="{self.method}" needs template=, a clean response.')
        given = self.template if hasattr(self.template, "info") else np.atleast_2d(self.template)
        template = Recording.of(given, recording.sfreq, recording.tmin)
        if not template.has_times_of(recording) or not np.isfinite(template.data).all():
            raise ValueError("template must be finite, with the data's times. Crop or resample it.")
        waves, names = template.data.mean(axis=0), [recording.ch_names[row] for row in rows]
        if len(waves) > 1:
            waves = waves[match_rows(template, names, recording.ch_names)]
        return np.broadcast_to(waves, (rows.size, waves.shape[1]))

    def _run_gate(self, channel: Channel, fitted: np.ndarray | None) -> _GateResult:
        evidence, correlation = channel.evidence, None
        detected = evidence.p_value <= self.alpha
        if self.gate == "autocorrelation":
            period = 1 / np.nanmax(channel.comb.pitch)
            correlation = channel.autocorrelation(int((_PEAKS + 0.5) * period))
            detected = harmonics.count_pitch_peaks(correlation, period) >= _PEAKS_NEEDED
            if fitted is not None:
                detected &= bool(np.abs(correlation - fitted).max() <= _TOLERANCE * fitted[0])
        return _GateResult(detected, evidence.p_value, evidence.ratios, correlation)

    def _passes(self, channel: Channel, i: int) -> bool:
        passes = self.gate is None or self._run_gate(channel, self._correlations[i]).detected
        return bool(passes and channel.mean.any())

    def _clean(self, signals: CombedSignals, out: np.ndarray, progress: Progress) -> np.ndarray:  # type: ignore[override]
        spans = [slice(*span) for span in signals.spans]

        def enhance(i: int) -> np.ndarray | None:
            main = signals.channel(i)
            progress(signals.weights.size)
            if not self._passes(main, i):
                return None
            parts = (main if at == signals.main else signals.channel(i, at) for at in spans)
            return np.hstack([part.restored(self._enhance(part, i)) for part in parts])

        # An LMS filter may diverge, so nothing is written until all are done.
        results = each(enhance, np.arange(signals.rows.size), signals.n_jobs)
        changed = np.array([result is not None for result in results])
        if (idle := ~changed & (signals.missing < 1)).any():
            warn(
                f"HarmonicEnhancer found no response at this pitch in {self._named(idle)}, so "
                "those data pass unchanged."
            )
        for row, result in zip(signals.rows, results, strict=True):
            if result is not None:
                out[:, row] = result
        return changed

    def _enhance(self, channel: Channel, i: int) -> np.ndarray:
        if self.method == "shrinkage":
            return channel.shrunk()
        x, canceller = channel.stretch.x, _METHODS[self.method][1]
        if self._filters is not None:
            x = ndimage.convolve1d(x, self._filters[i], mode="constant")
        if canceller is not None:
            noise = (x - channel.by_gap_pattern(x, Comb.projection)) * channel.comb.voiced
            x = np.array(
                [
                    _cancel(canceller, *sweep, self._canceller_taps)
                    for sweep in zip(noise, x, channel.learns, strict=True)
                ]
            )
        return np.asarray(x * channel.comb.voiced)

    def _score(self, recording: Recording, signals: CombedSignals) -> float:  # type: ignore[override]
        def score_one(i: int) -> float:
            if not self._passes(signals.channel(i), i):
                return 0.0
            enhance, spans = partial(self._enhance, i=i), (slice(*span) for span in signals.spans)
            return risk.share_recovered(
                [signals.channel(i, at).energies(enhance, signals.weights[:, at]) for at in spans]
            )

        return float(np.mean(each(score_one, np.arange(signals.rows.size), signals.n_jobs)))


def _fit_filter(fitter: Any, channel: Channel, template: np.ndarray, n_taps: int) -> np.ndarray:
    """Fit taps that reach both ways, centred as ``convolve1d`` takes them."""
    if not channel.mean.any():
        return np.ones(1)
    delay, learns = n_taps // 2, channel.shared
    wanted, weights = (np.pad(x, (delay, 0)) for x in (template - template[learns].mean(), learns))
    run = fitter.run(np.pad(channel.mean, (0, delay)), wanted, n_taps, sample_weight=weights)
    return np.asarray(run.filters)


def _cancel(rule: Any, noise: np.ndarray, x: np.ndarray, learns: np.ndarray, n_taps: int) -> Any:
    """Run twice, so that the second pass starts converged."""
    if not learns.any():
        return x
    first = rule.run(noise, x, n_taps, sample_weight=learns)
    return rule.run(noise, x, n_taps, sample_weight=learns, initial=first.filters).error
