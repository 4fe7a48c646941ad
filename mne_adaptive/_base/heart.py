"""The base of the cleaners that act at heartbeats, and the choice of the lead that shows them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp.beats import Layout
from ..dsp.clipping import clips_beats
from ..dsp.leads import LeadSearch, Sighting
from ..dsp.models import each
from ..dsp.passes import Progress
from ..dsp.signals import Signals
from ..dsp.sweeps import Sweeps
from ..dsp.templates import Heart
from .cleaner import Cleaner
from .picks import Picks, find_rows, rows_of_type
from .recording import Recording
from .reporting import warn
from .sweeps import find_sweeps, usual_interval
from .validate import Window, check_positive

HEART_RATES = 30.0, 700.0  # beats a minute
MOST_SHAPES = 8
_LOWEST_SFREQ = 50.0
_BEATS_FOR_A_TEST = 40


@dataclass(frozen=True)
class HeartSignals(Signals):
    """Signals with the search for their beats, which a fit and its transform share."""

    search: LeadSearch = None  # type: ignore[assignment]


def lead_rows(recording: Recording, ecg: Picks) -> np.ndarray:
    """Give the named leads or, for None, the good channels of type ECG, if there are any."""
    if ecg is not None:
        return find_rows(recording, ecg, "ecg")
    return np.empty(0, np.int64) if recording.info is None else rows_of_type(recording.info, "ecg")


def lead_search(
    recording: Recording, signals: Signals, heart_rates: Any, most_shapes: int
) -> LeadSearch:
    """Check that heartbeats can be sought in a recording, and prepare the search."""
    if not (recording.continuous or recording.has_sweeps):
        raise TypeError("An average shows no single heartbeats. Pass the Raw or its Epochs.")
    if recording.sfreq < _LOWEST_SFREQ:
        raise ValueError(
            f"At {recording.sfreq:g} Hz a QRS complex cannot be seen. Use data sampled at "
            f"{_LOWEST_SFREQ:g} Hz or more, and give an array's sfreq in Hz."
        )
    meaning = "a pair (slowest, fastest) of beats a minute, from 10 to 1200"
    rates = [
        check_positive("heart_rates", rate, meaning) for rate in np.ravel(heart_rates).tolist()
    ]
    if len(rates) != 2 or not 10 <= rates[0] < rates[1] <= 1200:
        raise ValueError(f"heart_rates must be {meaning}, got {heart_rates!r}.")
    layout = Layout.of(
        recording.sfreq,
        signals.weights,
        signals.spans,
        signals.annotated,
        signals.sweeps,
        signals.continuous,
    )
    return LeadSearch(
        signals.data, layout, (rates[0] / 60, rates[1] / 60), most_shapes, signals.ref_rows.size > 0
    )


def response_windows(
    recording: Recording, window: Window | None, events: Any, weights: np.ndarray
) -> Sweeps | None:
    """Place the responses. By default all that is locked to a stimulus counts as one."""
    if window is None and not recording.continuous:
        window = None, None
    elif window is None and events is not None:
        window = 0.0, (usual_interval(recording, events) - 1) / recording.sfreq
    elif window is not None and recording.continuous and events is None:
        raise ValueError("On continuous data window needs events=, the array of the stimuli.")
    return find_sweeps(recording, window, events, weights, shortest=1)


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
        return leads[
            [name not in picks and row not in picks for name, row in zip(names, leads, strict=True)]
        ]

    def _find_sweeps(self, recording: Recording, weights: np.ndarray) -> Sweeps | None:
        return response_windows(recording, self.window, self.events, weights)

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> HeartSignals:
        signals = super()._signals(recording, rows, ref_rows, sample_weight)
        search = lead_search(recording, signals, self.heart_rates, self._most_shapes())
        return signals.extended(HeartSignals, search=search)

    def _learn_templates(self, recording: Recording, signals: HeartSignals) -> Heart | None:
        """Find the beats, and learn what they look like in the lead and in each channel."""
        self._known = seen = self._sight(recording, signals)
        self._templates, self._times = np.zeros((signals.rows.size, 0, 0)), np.empty(0)
        self.clipped_ = np.zeros(signals.rows.size, bool)
        if seen is None:
            return None
        heart = Heart(signals.search.layout, seen.beats, seen.frame, len(seen.portraits))
        rows = np.append(signals.rows, self._lead_row(signals))
        templates = each(lambda row: heart.learn(signals.data[:, row]), rows, signals.n_jobs)
        self._templates, self._lead_templates = np.array(templates[:-1]), templates[-1]
        self._times = np.arange(-seen.frame.before, seen.frame.after + 1) / recording.sfreq
        self.clipped_[:] = [
            clips_beats(signals.data[:, row], seen.beats, seen.frame) for row in signals.rows
        ]
        return heart

    def _heart(self, signals: HeartSignals) -> Heart | None:
        """Find the fitted shapes in these data."""
        if self._known is None or not self._lead_templates.any():
            return None
        beats = signals.search.again(self._lead_row(signals), self._known, self._lead_templates)
        return Heart(signals.search.layout, beats, self._known.frame, len(self._lead_templates))

    def _subtract(self, signals: HeartSignals, out: np.ndarray, progress: Progress) -> np.ndarray:
        """Write the cleaned channels to ``out``, and mark which."""
        raise NotImplementedError

    def _clean(self, signals: HeartSignals, out: np.ndarray, progress: Progress) -> np.ndarray:  # type: ignore[override]
        changed = self._subtract(signals, out, progress)
        if (idle := ~changed & (signals.missing < 1)).any():
            self._warn_of_no_heart(idle)
        return changed

    def _sight(self, recording: Recording, signals: HeartSignals) -> Sighting | None:
        """Choose the lead, and give its beats."""
        self._require_samples(signals)
        leads = lead_rows(recording, self.ecg)
        row, seen = signals.search.best(leads if leads.size else signals.rows)
        self.ecg_name_ = recording.ch_names[row]
        self._lead = int(np.flatnonzero(np.append(signals.ref_rows, signals.rows) == row)[0])
        if seen and not leads.size and signals.sweeps is None and seen.keeps_time:
            warn(
                f"The spikes in {self.ecg_name_!r} are as regular as a stimulator's, so they are "
                "not taken for heartbeats. Give events= to set the responses aside or, if this "
                "is a paced heart, name its channel as ecg=."
            )
            return None
        return seen

    def _lead_row(self, signals: Signals) -> int:
        return int(np.append(signals.ref_rows, signals.rows)[self._lead])

    def _score(self, recording: Recording, signals: HeartSignals) -> float:  # type: ignore[override]
        layout, out = signals.search.layout, signals.data.copy()
        self._subtract(signals, out, lambda count: None)
        before, after = (
            np.array([layout.unlocked_power(data[:, row]) for row in signals.rows])
            for data in (signals.data, out)
        )
        alive = before > 0
        floor = 1e-20 * before[alive]
        return float(
            np.sum(10 * np.log10(before[alive] / (after[alive] + floor))) / max(alive.sum(), 1)
        )

    def _warn_of_no_heart(self, idle: np.ndarray) -> None:
        warn(
            f"{type(self).__name__} found no heartbeat in {self._named(idle)} (with "
            f"{self.ecg_name_!r} as the lead), so those data pass unchanged. A faint one needs an "
            "ECG lead as ecg=; if these are not the fitted data, fit again."
        )
