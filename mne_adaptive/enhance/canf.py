"""The constrained adaptive notch filter."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.annotations import Prefixes
from .._base.cleaner import Cleaner
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose, warn
from .._base.stream import Stream
from .._base.validate import (
    check_band,
    check_count,
    check_flag,
    check_level,
    check_option,
    check_positive,
    is_auto,
)
from ..cancel._idle import warn_of_idle
from ..dsp.common.signals import Signals
from ..dsp.common.sinusoids import Stretch
from ..dsp.common.threads import Progress, each
from ..dsp.narrowband import canf, notch, risk
from ..dsp.narrowband.streaming import NotchStreamer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COMPONENTS = 32
_THESIS_SFREQ = 25_000.0  # Hz, at which the pole radii in for_abr hold


@dataclass(frozen=True)
class _LineSignals(Signals):
    """Signals with the lines found in them, which a fit and its transform share."""

    found: list[canf.LineEstimate] = field(default_factory=list)


class CANF(Cleaner):
    """Find sinusoids with constrained adaptive notches, and keep or remove them (Agarwal 1991).

    The default runs no notch: it fits steady sinusoids by least squares, which is as precise as the
    noise allows (the Cramér-Rao bound), and keeps them without phase shift. The notches run when
    given ``freqs`` or a ``memory``, and with ``refine=False`` or ``zero_phase=False``; both
    together give the thesis's filter. Its output is tagged as unsafe to test: give
    :func:`detect_response` the original sweeps, and this estimator as ``cleaner=``.

    Parameters
    ----------
    n_components : int
        The number of sinusoids, 32 at most.
    freqs : list of float | None
        A starting frequency for each, in Hz. None searches everywhere.
    mode : "enhance" | "notch"
        Whether the sinusoids are kept or removed.
    structure : "mc2" | "mc1" | "cascade" | "direct"
        ``"direct"`` is one filter for all sinusoids, and ``"cascade"`` a section for each. In
        ``"mc1"``, each section first adapts, then filters the data again with its final weights,
        and passes that on to the next. ``"mc2"`` adapts twice before it does so. This,
        ``recursion``, ``debias`` and ``step_size`` act only where the notches run.
    recursion : "p" | "2p"
        One parameter for each sinusoid, which holds the zeros on the unit circle, or two.
    debias : float | tuple of float
        The notches' sharpness: the poles' radius over the zeros', under 1. A pair moves from its
        first value to its second in a few hundred samples, so that a wide notch finds the line and
        a narrow one holds it.
    filter_debias : float | "auto"
        The same for the filters that give the output; their half width is ``1 - filter_debias``
        radians a sample. ``"auto"`` keeps only the lines that stand out of their background, each
        in the band that leaves the least error. With tracking or ``zero_phase=False`` it is the
        last ``debias``.
    step_size : float
        The share of each Gauss-Newton step that is taken.
    memory : float | "auto"
        The time in seconds over which frequencies are tracked. ``"auto"`` and ``np.inf`` take them
        as steady; the band then covers a slow drift. Tracked frequencies are not refined.
    refine : bool
        Whether to end with the least-squares frequencies.
    zero_phase : bool
        False gives the causal notches' own output, with its transient and its phase shift, and
        allows :meth:`stream`.
    band : tuple of float | None
        The edges in Hz of a Butterworth band-pass that comes first, without phase shift.
    adapt : bool
        True finds the frequencies anew in each ``transform``. False keeps the fitted ones.
    picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`.

    Attributes
    ----------
    freqs_ : array, shape (n_channels, n_components)
        The frequencies in Hz, rising; the medians of tracked ones. Epochs share them.
    track_ : array, shape (n_channels, n_components, n_points)
        The notches' frequencies as they adapt, in Hz; for epochs, their median. It is flat
        where no notch runs.
    times_ : array, shape (n_points,)
        The track's times in seconds.
    ch_names_ : list
        The filtered channels; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    ``freqs_`` always holds frequencies, also of noise. A transient response has no line, so the
    default passes it unchanged, with a warning; :meth:`for_abr` filters it regardless.

    ``score`` estimates (by Stein's lemma) the lines' power minus the power of their error, as a
    share of the data's power; it is 0 if no line is found. It takes the smooth part of the spectrum
    for noise, a transient response too, and any rhythm for a line.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> data = ma.simulation.tones(512, [0.06, 0.19], snr=1, random_state=0)[None]
    >>> ma.CANF(2, sfreq=1000, verbose=False).fit(data).freqs_.round()
    array([[ 60., 190.]])
    """

    _breaks_null = True

    def __init__(
        self,
        n_components: int = 1,
        *,
        freqs: Any = None,
        mode: str = "enhance",
        structure: str = "mc2",
        recursion: str = "p",
        debias: float | tuple[float, float] = (0.8, 0.97),
        filter_debias: float | str = "auto",
        step_size: float = 1.0,
        memory: float | str = "auto",
        refine: bool = True,
        zero_phase: bool = True,
        band: tuple[float, float] | None = None,
        adapt: bool = True,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.n_components, self.freqs, self.mode = n_components, freqs, mode
        self.structure, self.recursion, self.step_size = structure, recursion, step_size
        self.debias, self.filter_debias, self.memory = debias, filter_debias, memory
        self.refine, self.zero_phase, self.band, self.adapt = refine, zero_phase, band, adapt
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    @classmethod
    def for_abr(cls, sfreq: float, **params: Any) -> Self:
        """Make the ABR enhancer of Agarwal's section 7.2, but without phase shift.

        It keeps two bands that start at 500 and 1000 Hz. They make noise look like an ABR too, and
        move its waves: detect and measure on the unfiltered data.

        Parameters
        ----------
        sfreq : float
            The data's sample rate in Hz, to which the notches' widths are scaled.
        **params
            Parameters to change. ``zero_phase=False`` filters as the thesis does.

        Returns
        -------
        canf : CANF
            The estimator.
        """
        rate_ratio = _THESIS_SFREQ / check_positive("sfreq", sfreq, "the data's sample rate in Hz")
        preset = {"freqs": (500.0, 1000.0), "band": (300.0, 1500.0), "structure": "mc1"}
        notches = {"debias": 0.96**rate_ratio, "filter_debias": 0.97**rate_ratio, "step_size": 0.3}
        return (
            cls(2, refine=False, sfreq=sfreq).set_params(**preset, **notches).set_params(**params)
        )

    def stream(self) -> Stream:
        """Start filtering live data, from the frequencies at which the fit ended.

        With a ``memory`` the notches follow a glide. They always filter with their current weights.
        The stream has no delay, and cannot apply ``band``.

        Returns
        -------
        stream : Stream
            Its ``process(chunk)`` takes and returns (n_channels, n_times), with all channels of
            the fitted data.
        """
        check_is_fitted(self)
        if self._settings.zero_phase or self._settings.band is not None:
            raise ValueError(
                "A stream cannot see the future. Fit with zero_phase=False and band=None."
            )
        freqs = self.track_[..., -1] if self._settings.tracks and self.adapt else self.freqs_
        streamer = NotchStreamer(
            self._settings,
            2 * np.pi * freqs / self.sfreq_,
            bool(self.adapt),
            self.mode == "enhance",
            self._fitted_rows(self.ch_names_),
        )
        return Stream(streamer, self._fitted_names, self.sfreq_)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the first channels' frequency tracks and ``freqs_``; return the figure."""
        check_is_fitted(self)
        return viz.plot_tracks(self.times_, self.track_, self.freqs_, self.ch_names_, show)

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> _LineSignals:
        signals = super()._signals(recording, rows, ref_rows, sample_weight)
        if np.diff(signals.spans).max() < canf.SHORTEST:
            raise ValueError(f"CANF needs {canf.SHORTEST} samples in a row. Give longer data.")
        return signals.extended(_LineSignals)

    def _fit(self, recording: Recording, signals: _LineSignals) -> None:  # type: ignore[override]
        self._settings = self._check_settings(recording.sfreq)
        hertz = recording.sfreq / (2 * np.pi)
        self._require_samples(signals)
        if self._settings.is_least_squares:
            warn_of_idle(
                self,
                ("structure", "recursion", "debias", "step_size"),
                "CANF fits steady lines by least squares and runs no notch",
                "Give refine=False or a memory",
            )
        found = self._find(signals, None)
        self.freqs_ = hertz * np.array([one.freqs for one in found])
        self.track_ = hertz * np.array([one.track for one in found])
        start, stop = max(signals.spans, key=lambda span: span[1] - span[0])
        self.times_ = recording.times[start + notch.track_samples(stop - start)]
        logger.info(f"CANF: {self.freqs_[0].round(2)} Hz in the first channel")

    def _check_settings(self, sfreq: float) -> canf.Settings:
        count = check_count("n_components", self.n_components)
        if count > _MOST_COMPONENTS:
            raise ValueError(f"n_components={count} passes the limit of {_MOST_COMPONENTS}.")
        starts = np.full(count, np.nan)
        if self.freqs is not None:
            meaning = f"{count} frequencies, one for each component, under {sfreq / 2:g} Hz"
            given = [check_positive("freqs", f, meaning) for f in np.ravel(self.freqs).tolist()]
            if len(given) != count or max(given) >= sfreq / 2:
                raise ValueError(f"freqs must be {meaning}, got {self.freqs!r}.")
            starts = 2 * np.pi * np.array(given) / sfreq
        radii = [check_level("debias", value) for value in np.ravel(self.debias).tolist()]
        if len(radii) not in (1, 2):
            raise ValueError(f"debias must be one value or a pair, got {self.debias!r}.")
        memory = np.inf
        if not is_auto(self.memory):
            meaning = '"auto" or a positive time in seconds'
            memory = sfreq * check_positive("memory", self.memory, meaning, infinite=True)
        recursion = notch.Recursion(
            check_option("recursion", self.recursion, ("p", "2p")) == "p",
            (radii[0], radii[-1]),
            check_positive("step_size", self.step_size, "a positive share"),
            float(np.exp(-1 / max(memory, 2))),
        )
        check_option("mode", self.mode, ("enhance", "notch"))
        check_flag("adapt", self.adapt)
        edges = None if self.band is None else check_band("band", self.band, sfreq)
        return canf.Settings(
            starts,
            check_option("structure", self.structure, notch.STRUCTURES),
            recursion,
            None
            if is_auto(self.filter_debias)
            else check_level("filter_debias", self.filter_debias),
            check_flag("refine", self.refine),
            check_flag("zero_phase", self.zero_phase),
            edges and (2 * edges[0] / sfreq, 2 * edges[1] / sfreq),
        )

    def _find(self, signals: _LineSignals, fixed: np.ndarray | None) -> list[canf.LineEstimate]:
        def find_one(channel: int) -> canf.LineEstimate:
            known = None if fixed is None or np.isnan(fixed[channel]).any() else fixed[channel]
            return self._settings.find(_stretches(signals, channel), known)

        if fixed is not None or not signals.found:
            signals.found[:] = each(find_one, np.arange(signals.rows.size), signals.n_jobs)
        return signals.found

    def _clean(self, signals: _LineSignals, out: np.ndarray, progress: Progress) -> np.ndarray:  # type: ignore[override]
        found = self._find(signals, None if self.adapt else 2 * np.pi * self.freqs_ / self.sfreq_)
        changed = np.array([one.lines is not None for one in found])
        if (idle := ~changed & (signals.missing < 1)).any():
            warn(
                f"CANF found no line in {self._named(idle)}, so those data pass unchanged. A line "
                "whose frequency changes needs a memory in seconds. To keep fixed bands "
                "regardless, give filter_debias, or use CANF.for_abr."
            )
        for channel in np.flatnonzero(changed).tolist():
            row, stretches = signals.rows[channel], _stretches(signals, channel)
            for span, stretch, lines in zip(
                signals.spans, stretches, found[channel].lines or [], strict=True
            ):
                x = signals.data[:, row, slice(*span)]
                lines = lines - Stretch.of(lines, stretch.weights).levels
                new = stretch.levels + lines if self.mode == "enhance" else x - lines
                out[:, row, slice(*span)] = np.where(np.isfinite(x), new, x)
            progress(signals.weights.size)
        return changed

    def _score(self, recording: Recording, signals: Signals) -> float:
        def score_one(channel: int) -> float:
            freqs = 2 * np.pi * self.freqs_[channel] / self.sfreq_
            fixed = None if self.adapt or np.isnan(freqs).any() else freqs
            plain = _stretches(signals, channel)
            probes = [risk.noise_probe(one) for one in plain]
            probed = [one._replace(x=one.x + b) for one, b in zip(plain, probes, strict=True)]
            if (lines := self._settings.find(plain, fixed).lines) is None:
                return 0.0
            # A line at the edge of standing out may not do so with the probe.
            moved = self._settings.find(probed, fixed).lines or lines
            return risk.share_recovered(
                [
                    risk.energies(one.x, before, probe, after - before, one.weights)
                    for one, probe, before, after in zip(plain, probes, lines, moved, strict=True)
                ]
            )

        return float(np.mean(each(score_one, np.arange(signals.rows.size), signals.n_jobs)))


def _stretches(signals: Signals, channel: int) -> list[Stretch]:
    x = signals.data[:, signals.rows[channel]]
    return [Stretch.of(x[:, a:b], signals.weights[:, a:b]) for a, b in signals.spans]
