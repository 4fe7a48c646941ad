"""Clipping, gating and discarding the heartbeat."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .._base.annotations import Prefixes
from .._base.heart import HEART_RATES
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose, warn
from .._base.validate import Window, check_option, check_positive, check_window, is_auto
from ..dsp.common.threads import Progress, each
from ..dsp.ecg import gating
from ._heart import HeartCleaner, HeartSignals
from ._idle import warn_of_idle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("auto", "gate", "clip", "annotate", "discard", "volterra")
_LABEL = "BAD_ecg"
_AUTO_THRESHOLD = 3  # standard deviations, which Gaussian background seldom passes


class ECGGate(HeartCleaner):
    """Blank, limit or drop the heartbeats (Parsa 1996, sections 6.1 and 6.2.3).

    These are the methods for beats that the amplifier clipped. Otherwise :class:`ATS` removes
    more, and loses none of the response.

    Parameters
    ----------
    ecg : str | int | list | None
        The lead, as in :class:`ATS`.
    method : str
        ``"gate"`` puts the baseline in place of each beat. ``"clip"`` limits each beat to
        ``threshold``. ``"annotate"`` changes no sample of a Raw, and marks each beat
        ``BAD_ecg``, so that ``mne.Epochs`` leaves it out. ``"discard"`` does that too on Raw, and
        drops the sweeps of Epochs or an array that hold a beat, with ``BAD_ecg`` in the drop log.
        ``"volterra"`` subtracts what a third-order filter predicts from an unclipped lead.
        ``"auto"`` discards if the beats are clipped, with a warning, and gates otherwise.
    beat_window : tuple of float | "auto"
        The seconds around each QRS to gate, mark or discard by. ``"auto"`` covers the QRS.
    threshold : float | "auto"
        Where ``"clip"`` clips, in the data's units from the baseline. ``"auto"`` is three standard
        deviations of each channel between the beats.
    events, window, heart_rates, picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ATS`.

    Attributes
    ----------
    method_ : str
        The method in use.
    clipped_ : array of bool, shape (n_channels,)
        Where the amplifier clipped the beats.
    beat_window_ : tuple of float
        The window in use; NaN if no heartbeat was found.
    thresholds_ : array, shape (n_channels,)
        The levels at which ``"clip"`` clips.
    ecg_name_, ch_names_, sfreq_
        As in :class:`ATS`.

    Notes
    -----
    Gating and clipping take the response out along with the beat, so an average shrinks by the
    share of time that they cover. Discarding keeps its size, and costs the share of sweeps that
    :func:`mne_adaptive.theory.ecg_probability` gives. Data whose samples were changed are tagged as
    unsafe to test, since a gate leaves stretches without noise: test the uncleaned sweeps with
    ``detect_response(cleaner=...)``.

    ``score`` is the dB by which the error falls, where the truth is taken to be the data less the
    fitted mean beats. So any other signal that a gate removes lowers the score. Marked and
    discarded beats count as gated.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(400, ecg=30, window=(0, 0.1), random_state=0).epochs
    >>> kept = ma.ECGGate(method="discard", verbose=False).fit_transform(epochs)
    >>> 250 < len(kept) < 350
    True
    """

    def __init__(
        self,
        ecg: Picks = None,
        *,
        method: str = "auto",
        beat_window: Window | str = "auto",
        threshold: float | str = "auto",
        events: np.ndarray | None = None,
        window: Window | None = None,
        heart_rates: tuple[float, float] = HEART_RATES,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.ecg, self.method = ecg, method
        self.beat_window, self.threshold = beat_window, threshold
        self.events, self.window, self.heart_rates = events, window, heart_rates
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the mean beat of the channels that hold the most, and ``beat_window``."""
        check_is_fitted(self)
        beats, window = self._templates[:, :1], self.beat_window_
        return self._plot_waveforms(self._times, beats, [], "Mean beat", show, window)

    def _tags(self, recording: Recording) -> bool:
        """Tag continuous data too: a gate leaves a level without noise, which tests trust."""
        return True

    def _fit(self, recording: Recording, signals: HeartSignals) -> None:  # type: ignore[override]
        self.method_ = check_option("method", self.method, METHODS)
        if self.method == "volterra" and not signals.ref_rows.size:
            raise ValueError(
                'method="volterra" needs an unclipped lead of its own. Name it as ecg=.'
            )
        window = (
            None if is_auto(self.beat_window) else check_window("beat_window", self.beat_window)
        )
        if window is not None and not all(end is not None and abs(end) <= 1 for end in window):
            raise ValueError(
                f"beat_window must be two times within 1 s of the QRS, got {window!r}."
            )
        self.thresholds_ = np.full(signals.rows.size, np.nan)
        if not is_auto(self.threshold):
            self.thresholds_[:] = check_positive(
                "threshold", self.threshold, '"auto" or a positive level'
            )
        heart = self._learn_templates(recording, signals)
        self.beat_window_: Window = np.nan, np.nan
        if self.method == "auto":
            can_discard = recording.info is not None and self.clipped_.any()
            self.method_ = "discard" if can_discard else "gate"
            if self.clipped_.any():
                warn(
                    f"The amplifier clipped the heartbeats, so ECGGate will {self.method_} them. "
                    'With an unclipped lead, method="volterra" keeps the sweeps.'
                )
        self._check_kind(recording)
        if self.method_ != "clip":
            cause = f"The method {self.method_!r} clips nothing"
            warn_of_idle(self, ["threshold"], cause, 'Use method="clip"')
        if self.method_ == "volterra":
            cause = "The method 'volterra' cleans the whole beat"
            warn_of_idle(self, ["beat_window"], cause, 'Use method="gate"')
        if heart is not None:
            reach = gating.qrs_reach(
                np.vstack([self._templates[:, 0], self._lead_templates[:1]]), heart.frame
            )
            self.beat_window_ = window or (-reach[0] / recording.sfreq, reach[1] / recording.sfreq)
            if is_auto(self.threshold):
                gates = gating.Gates(heart.layout, heart.beats, *self._lags(recording.sfreq))
                self.thresholds_[:] = [
                    _AUTO_THRESHOLD * gates.background(signals.data[:, row]) for row in signals.rows
                ]
        logger.info(f"ECGGate: method {self.method_!r}, with beats in {self.ecg_name_!r}")

    def _check_kind(self, recording: Recording) -> None:
        is_raw = isinstance(recording.inst, mne.io.BaseRaw)
        if self.method_ == "annotate" and not is_raw:
            raise ValueError('Only Raw can be annotated. On sweeps use method="discard".')
        if self.method_ == "discard" and not (is_raw or recording.has_sweeps):
            raise ValueError('A continuous array has no sweeps to discard. Use method="gate".')

    def _lags(self, sfreq: float) -> tuple[int, int]:
        first, last = (round(float(end or 0.0) * sfreq) for end in self.beat_window_)
        return first, last

    def _gates(self, signals: HeartSignals) -> gating.Gates | None:
        heart = self._find_fitted_beats(signals)
        if heart is None or not heart.beats.at.size or not self._templates.any():
            return None
        return gating.Gates(heart.layout, heart.beats, *self._lags(self.sfreq_))

    def _apply(self, recording: Recording, signals: HeartSignals) -> Recording:  # type: ignore[override]
        if self.method_ not in ("annotate", "discard"):
            return super()._apply(recording, signals)
        self._check_kind(recording)
        gates, target = self._gates(signals), recording.writable(np.empty(0, np.int64))
        if gates is None:
            self._warn_of_no_heart(np.ones(signals.rows.size, bool))
            return target
        if recording.continuous:
            target.annotate(gates.spans, _LABEL)
            return target
        touched = np.asarray(gates.covered.reshape(len(recording.data), -1).any(axis=1))
        if touched.all():
            raise ValueError(
                "Every sweep holds a heartbeat, so none would be left. Use shorter epochs or "
                "beat_window, or ATS."
            )
        logger.info(f"ECGGate: {touched.sum()} of {touched.size} sweeps hold a beat")
        return target.without(touched, _LABEL)

    def _before_and_after(self, X: Any, sample_weight: Any) -> tuple[Recording, np.ndarray]:
        check_is_fitted(self)
        if self.method_ in ("annotate", "discard"):
            raise ValueError(f"The method {self.method_!r} subtracts nothing. Use plot().")
        return super()._before_and_after(X, sample_weight)

    def _subtract(self, signals: HeartSignals, out: np.ndarray, progress: Progress) -> np.ndarray:
        if (gates := self._gates(signals)) is None:
            return np.zeros(signals.rows.size, bool)
        assert self._known is not None
        frame, lead = self._known.frame, signals.data[:, self._lead_row(signals)]
        nonlinear = (
            gating.NonlinearCanceller.of(gates.layout, lead, frame)
            if self.method_ == "volterra"
            else None
        )

        def clean_one(channel: int) -> bool:
            row = signals.rows[channel]
            x, present = signals.data[:, row], self._templates[channel].any()
            if present and nonlinear is not None:
                out[:, row] = nonlinear.cleaned(x)
            elif present and self.method_ == "clip":
                whole = gating.Gates(gates.layout, gates.beats, -frame.before, frame.after)
                out[:, row] = whole.limited(x, gates.baseline(x), self.thresholds_[channel])
            elif present:
                out[:, row] = gates.limited(x, gates.baseline(x), 0.0)
            progress(signals.weights.size)
            return bool(present)

        return np.array(each(clean_one, np.arange(signals.rows.size), signals.n_jobs))

    def _score(self, recording: Recording, signals: HeartSignals) -> float:  # type: ignore[override]
        if (heart := self._find_fitted_beats(signals)) is None or not heart.beats.at.size:
            return 0.0
        out, gains = signals.data.copy(), np.zeros(signals.rows.size)
        self._subtract(signals, out, lambda count: None)
        for channel, row in enumerate(signals.rows):
            removed, weights = heart.layout.flatten(signals.data[:, row] - out[:, row])
            beats = heart.train.add(np.zeros(removed.size), self._templates[channel])
            if before := weights @ beats**2:
                gains[channel] = 10 * np.log10(before / (weights @ (beats - removed) ** 2))
        return float(gains.mean())
