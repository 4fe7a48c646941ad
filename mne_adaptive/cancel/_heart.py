"""The base of the cleaners that act at heartbeats."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.cleaner import Cleaner
from .._base.heart import (
    MOST_SHAPES,
    choose_lead,
    lead_rows,
    lead_search,
    response_windows,
    warn_of_lead_off,
)
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import each_with_progress, warn
from .._base.validate import Window
from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ..dsp.common.threads import Progress
from ..dsp.ecg.beat_search import DetectedBeats, LeadSearch
from ..dsp.ecg.beats import Beats
from ..dsp.ecg.clipping import clips_beats
from ..dsp.ecg.lead_off import Substitution, complete_beats
from ..dsp.ecg.templates import BeatModel

_BEATS_FOR_A_TEST = 40  # with fewer, a template holds enough noise to bias a detection test


@dataclass(frozen=True)
class HeartSignals(Signals):
    """Signals with the search for their beats, which a fit and its transform share."""

    search: LeadSearch = None  # type: ignore[assignment]
    ch_names: list[Any] = field(default_factory=list)


class HeartCleaner(Cleaner):
    """Finds the lead and its beats. A subclass decides what to do at them."""

    ecg: Picks
    heart_rates: Any
    window: Window | None
    events: np.ndarray | None

    def _tags(self, recording: Recording) -> bool:
        """Tag sweeps, where a beat's fate depends on its place, and templates of few beats.

        Those take a share of the noise out of the sweeps, but none out of their average.
        """
        few = self._known is not None and self._known.beats.at.size < _BEATS_FOR_A_TEST
        return few or not recording.continuous

    def _most_shapes(self) -> int:
        return MOST_SHAPES

    def _find_references(self, recording: Recording) -> np.ndarray:
        """Spare the leads, unless one is all there is or is picked by name or index."""
        leads = lead_rows(recording, self.ecg)
        if recording.data.shape[1] == 1:
            return leads[:0]
        if self.picks is None or isinstance(self.picks, slice):
            return leads
        names = [recording.ch_names[row] for row in leads]
        picks = np.array(self.picks, dtype=object).reshape(-1).tolist()
        picked = [name in picks or row in picks for name, row in zip(names, leads, strict=True)]
        return leads[~np.array(picked, bool)]

    def _find_sweeps(self, recording: Recording, weights: np.ndarray) -> Sweeps | None:
        sweeps = response_windows(recording, self.window, self.events, weights)
        # One response for all: an average set aside for each event code would mark its trials.
        return None if sweeps is None else sweeps._replace(groups=0 * sweeps.groups)

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> HeartSignals:
        signals = super()._signals(recording, rows, ref_rows, sample_weight)
        search = lead_search(recording, signals, self.heart_rates, self._most_shapes())
        return signals.extended(HeartSignals, search=search, ch_names=recording.ch_names)

    def _learn_templates(self, recording: Recording, signals: HeartSignals) -> BeatModel | None:
        """Find the beats, and learn what they look like in the lead and in each channel."""
        self._known = detected = self._detect_beats(recording, signals)
        self._templates, self._times = np.zeros((signals.rows.size, 0, 0)), np.empty(0)
        self._lead_templates = np.zeros((0, 0))
        self.clipped_ = np.zeros(signals.rows.size, bool)
        if detected is None:
            return None
        own = BeatModel(
            signals.search.layout, detected.beats, detected.frame, len(detected.mean_qrs)
        )
        self._lead_templates = own.learn(signals.data[:, self._lead_row(signals)])
        heart = replace(own, beats=self._completed(signals, detected.beats, {}).beats)
        self._known = detected = detected._replace(beats=heart.beats)
        self._templates = np.array(
            each_with_progress(
                lambda row: heart.learn(signals.data[:, row]),
                signals.rows,
                signals.n_jobs,
                "Learning the heartbeat",
            )
        )
        self._times = np.arange(-detected.frame.before, detected.frame.after + 1) / recording.sfreq
        self.clipped_[:] = [
            clips_beats(signals.data[:, row], detected.beats, detected.frame)
            for row in signals.rows
        ]
        return heart

    def _find_fitted_beats(self, signals: HeartSignals) -> BeatModel | None:
        """Find the fitted shapes in these data."""
        if self._known is None or not self._lead_templates.any():
            return None
        search, lead = signals.search, self._lead_row(signals)
        beats = search.find_known(lead, self._known, self._lead_templates)
        fitted = dict(zip(signals.rows.tolist(), self._templates, strict=True))
        done = self._completed(signals, beats, fitted)
        if done.row is not None or beats.at.size:  # else the warning is that nothing was found
            warn_of_lead_off(search, signals.ch_names, lead, done)
        return BeatModel(search.layout, done.beats, self._known.frame, len(self._lead_templates))

    def _completed(
        self, signals: HeartSignals, beats: Beats, fitted: dict[int, np.ndarray]
    ) -> Substitution:
        assert self._known is not None
        rows, lead = np.append(signals.ref_rows, signals.rows), self._lead_row(signals)
        return complete_beats(signals.search, lead, beats, self._known, rows, fitted)

    def _subtract(self, signals: HeartSignals, out: np.ndarray, progress: Progress) -> np.ndarray:
        """Write the cleaned channels to ``out``, and mark which."""
        raise NotImplementedError

    def _clean(self, signals: HeartSignals, out: np.ndarray, progress: Progress) -> np.ndarray:  # type: ignore[override]
        changed = self._subtract(signals, out, progress)
        if (idle := ~changed & (signals.missing < 1)).any():
            self._warn_of_no_heart(idle)
        return changed

    def _detect_beats(self, recording: Recording, signals: HeartSignals) -> DetectedBeats | None:
        """Choose the lead, and give its beats."""
        self._require_samples(signals)
        leads = lead_rows(recording, self.ecg)
        row, detected = choose_lead(signals.search, recording.ch_names, leads, signals.rows)
        self.ecg_name_ = recording.ch_names[row]
        self._lead = int(np.flatnonzero(np.append(signals.ref_rows, signals.rows) == row)[0])
        if detected and not leads.size and signals.sweeps is None and detected.is_periodic:
            warn(
                f"The spikes in {self.ecg_name_!r} are as regular as a stimulator's, so they are "
                "not taken for heartbeats. Give events= to set the responses aside or, if this "
                "is a paced heart, name its channel as ecg=."
            )
            return None
        return detected

    def _lead_row(self, signals: Signals) -> int:
        return int(np.append(signals.ref_rows, signals.rows)[self._lead])

    def _score(self, recording: Recording, signals: HeartSignals) -> float:  # type: ignore[override]
        layout, out = signals.search.layout, signals.data.copy()
        self._subtract(signals, out, lambda count: None)
        before, after = (
            np.array([layout.residual_energy(data[:, row]) for row in signals.rows])
            for data in (signals.data, out)
        )
        alive = before > 0
        floor = 1e-20 * before[alive]
        removed_db = 10 * np.log10(before[alive] / (after[alive] + floor))
        return float(np.sum(removed_db) / max(alive.sum(), 1))

    def _warn_of_no_heart(self, idle: np.ndarray) -> None:
        warn(
            f"{type(self).__name__} found no heartbeat in {self._named(idle)} (with "
            f"{self.ecg_name_!r} as the lead), so those data pass unchanged. A faint one needs an "
            "ECG lead as ecg=; if these are not the fitted data, fit again."
        )
