"""Choosing the steps that a recording needs (Parsa 1996, section 7.3)."""

from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._base.picks import Picks, find_rows, pick_rows, rows_of_type
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, log_level, silenced
from .._base.sweeps import after_stimuli, find_sweeps
from .._base.timing import event_samples
from .._base.validate import Window, check_window
from ..cancel.anc import ANC
from ..cancel.ats import ATS
from ..cancel.cranc import ECRANC
from ..cancel.eog import EOGCanceller
from ..cancel.mains import MainsCanceller
from ..cancel.mvdr import MVDR
from ..cancel.volterra import VolterraCanceller
from ..dsp.detection.statistics import MIN_SWEEPS, locked_p_value
from .scoring import Rating, rate

# In dB. The first is so low since those steps act only on what they have detected, and since the
# noise that a later step removes can hide what they gain. A filter gains a little by chance.
_LEAST_GAIN, _LEAST_FILTER_GAIN = 0.005, 0.1
_LEAST_KEPT = 0.9  # of the probe
_SPIKE_LEFT = 0.5  # of its height in the held-out average
_CROSSTALK_LEVEL = 0.01  # wrongly suspecting crosstalk costs little: MVDR then does as ANC would


def suggest_pipeline(
    inst: Any,
    *,
    events: np.ndarray | None = None,
    ref: Picks = None,
    window: Window | None = None,
    picks: Picks = None,
    sfreq: float | None = None,
    tmin: float = 0.0,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Pipeline:
    """Find out which cleaning a recording needs, and give those steps in the right order.

    It tries the mains, the heartbeat, a stimulus artifact, blinks, and the noise that references
    record. Each step is fitted on one half of the data, and kept if it helps on the other half
    without costing the response. The log says what was found, and why each was kept or left out.

    Parameters
    ----------
    inst : Raw | Epochs | array
        The recording, which is not changed.
    events : array of int, shape (n_events, 3) | None
        The stimuli of continuous data. The steps are given them, and so keep the response.
    ref : str | int | list | None
        Channels that record the noise, by name, type or index. None takes any MEG references. The
        earlier steps clean them too.
    window : tuple of float | None
        The seconds after a stimulus that hold the response; by default all of them.
    picks : str | list | slice | None
        The channels to clean. The default is the good data and EMG channels.
    sfreq : float | None
        The sample rate of an array, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.
    n_jobs : int | None
        The number of threads of each step; -1 is one a core.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    pipeline : sklearn.pipeline.Pipeline
        Unfitted, with steps named ``"mains"``, ``"heartbeat"``, ``"artifact"``, ``"blinks"`` and
        ``"reference"``. If none is needed, its one step is ``"passthrough"``.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(80, random_state=0).epochs
    >>> ma.suggest_pipeline(epochs, ref="ref", verbose=False).steps[-1][0]
    'reference'
    """
    with log_level(verbose):
        recording = Recording.of(inst, sfreq, tmin)
        if not (recording.continuous or recording.has_sweeps):
            raise TypeError(
                "An average cannot be split to test a step. Pass the Raw or its Epochs."
            )
        if recording.continuous and events is not None:
            _require_sweeps(event_samples(recording, events)[0].size)
        elif recording.has_sweeps:
            _require_sweeps(len(recording.data))
        if window is not None:
            check_window("window", window)
        refs = _reference_rows(recording, ref)
        primaries = pick_rows(recording, picks, without=[recording.ch_names[row] for row in refs])
        shared: dict[str, Any] = {"events": events if recording.continuous else None}
        if recording.info is None:
            shared |= {"sfreq": sfreq, "tmin": tmin}
        trial = _Trial(
            _halves(recording, shared["events"]), shared | {"n_jobs": n_jobs}, window, primaries
        )
        _try_steps(trial, recording, refs, picks)
    return Pipeline(trial.steps or [("passthrough", "passthrough")])


@dataclass
class _Trial:
    """Two halves of a recording, as the steps that were kept so far leave them."""

    halves: list[Any]
    shared: dict[str, Any]  # the parameters of every step
    window: Window | None
    primaries: np.ndarray
    steps: list[tuple[str, Any]] = field(default_factory=list)

    def consider(self, name: str, candidates: list[Any], least: float = _LEAST_GAIN) -> bool:
        """Keep the best of some estimators, if it helps on the held-out half."""
        tried = [one for estimator in candidates if (one := self._rated(name, estimator))]
        sound = [one for one in tried if one[1].score > least and one[1].gain > _LEAST_KEPT]
        best = max(sound, key=lambda one: one[1].score, default=None)
        for one in tried:
            fitted, rating, _ = one
            reason = f"{rating.score:+.2f} dB on held-out data, {rating.gain:.0%} of a probe kept"
            if rating.score == 0:
                reason = "it found nothing to remove"
            _log(name, fitted, one is best, _found(fitted) * (rating.score != 0) + reason)
        if best is not None:
            self._keep(name, best[0], [best[2], best[1].cleaned])
        return best is not None

    def consider_artifact(self, estimator: VolterraCanceller) -> None:
        """Keep the removal of a spike, which the score would take for a lost response."""
        if (fitted := self._fitted("artifact", estimator)) is None:
            return
        with silenced():
            cleaned = estimator.transform(self.halves[1])
        before, after = (self._spike(x, estimator) for x in (self.halves[1], cleaned))
        left = float(np.min(after[before > 0] / before[before > 0], initial=1.0))
        reason = "it found no spike"
        if left < 1:
            start, stop = 1e3 * np.array(estimator.adapt_window_)
            reason = f"a spike from {start:.1f} to {stop:.1f} ms falls to {left:.0%}"
        _log("artifact", estimator, left < _SPIKE_LEFT, reason)
        if left < _SPIKE_LEFT:
            self._keep("artifact", estimator, [fitted, cleaned])

    def _spike(self, inst: Any, fitted: VolterraCanceller) -> np.ndarray:
        """Give each primary's median range over the sweeps, within the fitted window."""
        recording = Recording.of(inst)
        weights, events = np.ones(recording.data.shape[::2]), self.shared["events"]
        sweeps = find_sweeps(recording, fitted.adapt_window_, events, weights, shortest=1)
        assert sweeps is not None
        cuts = (np.nan_to_num(sweeps.cut(recording.data[:, row])) for row in self.primaries)
        return np.array([np.median(np.ptp(cut, axis=1)) for cut in cuts])

    def _fitted(self, name: str, estimator: Any) -> Any:
        """Fit on the first half, and give that half cleaned; None if the data do not allow it."""
        try:
            with silenced():
                return estimator.set_params(**self.shared).fit_transform(self.halves[0])
        except (ValueError, FloatingPointError) as error:
            _log(name, estimator, False, f"it cannot be fitted. {error}".rstrip("."))
            return None

    def _rated(self, name: str, estimator: Any) -> tuple[Any, Rating, Any] | None:
        if (cleaned := self._fitted(name, estimator)) is None:
            return None
        with silenced():
            rating = rate(estimator, self.halves[1], self.window, None, self.primaries)
        return estimator, rating, cleaned

    def _keep(self, name: str, fitted: Any, halves: list[Any]) -> None:
        self.steps.append((name, clone(fitted)))
        self.halves = halves


def _try_steps(trial: _Trial, recording: Recording, refs: np.ndarray, picks: Picks) -> None:
    def named(rows: np.ndarray) -> list[Any]:
        return [recording.ch_names[row] for row in rows]

    def with_references(without: str | None = None) -> Picks:
        """Pick the references too, but not the leads that a step listens to."""
        rows = (
            refs if without is None else np.setdiff1d(refs, rows_of_type(recording.info, without))
        )
        return named(np.union1d(trial.primaries, rows)) if rows.size else picks

    has_stimuli = recording.has_sweeps or trial.shared["events"] is not None
    trial.consider("mains", [MainsCanceller(picks=with_references())])
    trial.consider("heartbeat", [ATS(picks=with_references("ecg"))])
    if has_stimuli:
        trial.consider_artifact(VolterraCanceller(picks=with_references()))
    if trial.consider("blinks", [EOGCanceller(picks=with_references("eog"))]):
        refs = np.setdiff1d(
            refs, rows_of_type(recording.info, "eog")
        )  # what is left in them is mostly brain
    if not refs.size:
        return
    candidates: list[Any] = [ANC(named(refs), picks=picks)]
    if has_stimuli and (hearing := _hear_the_response(trial, refs)):
        logger.info(f"reference: {listed(named(np.array(hearing)))} holds a response, so not ANC.")
        candidates = [
            kind(named(refs), window=trial.window, picks=picks) for kind in (MVDR, ECRANC)
        ]
    trial.consider("reference", candidates, _LEAST_FILTER_GAIN)


def _hear_the_response(trial: _Trial, refs: np.ndarray) -> list[int]:
    """Give the references that hold something locked to the stimuli."""
    halves, found = [Recording.of(half) for half in trial.halves], []
    for row in refs.tolist():
        sweeps = np.vstack(
            _same_length([after_stimuli(x, row, trial.shared["events"]) for x in halves])
        )
        if (
            min(sweeps.shape) >= MIN_SWEEPS
            and locked_p_value(sweeps) < _CROSSTALK_LEVEL / refs.size
        ):
            found.append(row)
    return found


def _same_length(parts: list[np.ndarray]) -> list[np.ndarray]:
    return [part[:, : min(part.shape[1] for part in parts)] for part in parts]


def _halves(recording: Recording, events: Any) -> list[Any]:
    """Cut the recording in two, as MNE objects, since events must still find their samples."""
    inst = recording.inst
    if recording.info is None:
        info = mne.create_info(recording.data.shape[1], recording.sfreq, "eeg")
        if recording.continuous:
            inst = mne.io.RawArray(recording.data[0], info, verbose=False)
        else:
            inst = mne.EpochsArray(recording.data, info, tmin=recording.tmin, verbose=False)
    if recording.has_sweeps:
        return [inst[: len(inst) // 2], inst[len(inst) // 2 :]]
    middle = inst.times[inst.n_times // 2]
    if events is not None:  # so that each half has as many sweeps
        onsets = np.sort(event_samples(recording, events)[0])
        middle = inst.times[max(onsets[onsets.size // 2] - 1, 1)]
    return [inst.copy().crop(0.0, middle, include_tmax=False), inst.copy().crop(middle)]


def _require_sweeps(count: int) -> None:
    if count < 2 * MIN_SWEEPS:
        raise ValueError(
            f"suggest_pipeline needs {2 * MIN_SWEEPS} sweeps to test its steps on, and got "
            f"{count}. Record more, or pass the Raw without events."
        )


def _reference_rows(recording: Recording, ref: Picks) -> np.ndarray:
    return (
        rows_of_type(recording.info, "ref_meg") if ref is None else find_rows(recording, ref, "ref")
    )


def _found(fitted: Any) -> str:
    """Say what a step found in its half of the data."""
    if isinstance(fitted, MainsCanceller):
        return f"mains at {fitted.freq_:.2f} Hz; "
    if isinstance(fitted, ATS):
        return f"beats in {fitted.ecg_name_!r}; "
    if isinstance(fitted, EOGCanceller):
        seen = {"blink": f"{fitted.n_blinks_} blinks", "saccade": "saccades"}
        return " and ".join(seen[k] for k in seen if k in fitted.sources_) + " in one half; "
    return ""


def _log(name: str, estimator: Any, kept: bool, reason: str) -> None:
    logger.info(
        f"{name}: {type(estimator).__name__} is {'kept' if kept else 'left out'}: {reason}."
    )
