"""From a recording to the search for its heartbeats, which cleaners and measurements share."""

from typing import Any

import numpy as np

from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ..dsp.ecg.beat_search import DetectedBeats, LeadSearch
from ..dsp.ecg.beats import Layout
from ..dsp.ecg.lead_off import Substitution
from .picks import Picks, find_rows, rows_of_type
from .recording import Recording
from .reporting import warn
from .sweeps import find_sweeps, usual_interval
from .validate import Window, check_positive

HEART_RATES = 30.0, 700.0  # beats a minute
MOST_SHAPES = 8
_LOWEST_SFREQ = 50.0  # Hz, at which an adult's QRS has about five samples


def lead_rows(recording: Recording, ecg: Picks) -> np.ndarray:
    """Give the named leads or, for None, the good channels of type ECG, if there are any."""
    if ecg is not None:
        return find_rows(recording, ecg, "ecg")
    return rows_of_type(recording.info, "ecg")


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
    per_second = rates[0] / 60, rates[1] / 60
    return LeadSearch(signals.data, layout, per_second, most_shapes, signals.ref_rows)


def choose_lead(
    search: LeadSearch, names: list[Any], leads: np.ndarray, others: np.ndarray
) -> tuple[int, DetectedBeats | None]:
    """Give the clearest lead and its beats or, if no lead shows any, the clearest other row's."""
    others = np.setdiff1d(others, leads)
    row, detected = search.best(leads if leads.size else others)
    if detected is not None or not leads.size or not others.size:
        return row, detected
    other, detected = search.best(others)
    if detected is None or detected.is_periodic:
        return row, None
    warn(
        f"The lead {names[row]!r} shows no heartbeat, so the beats are taken from "
        f"{names[other]!r}. If the lead was off, mark it as bad or leave ecg= out."
    )
    return other, detected


def warn_of_lead_off(search: LeadSearch, names: list[Any], lead: int, done: Substitution) -> None:
    """Say for how long the lead showed no beats, and what was done about it."""
    if not done.stretches.size or (done.row is None and lead not in search.dedicated):
        return  # a faint heart comes and goes in a channel that is not there for it
    layout = search.layout
    epoch, sample = divmod(int(done.stretches[0, 0]), layout.n_times)
    first = f"at {sample / layout.sfreq:.1f} s" if layout.continuous else f"in epoch {epoch}"
    remedy = (
        "No other channel shows them, so any beats there are missed."
        if done.row is None
        else f"The beats there are taken from {names[done.row]!r}."
    )
    warn(
        f"The lead {names[lead]!r} shows no heartbeat for "
        f"{np.diff(done.stretches).sum() / layout.sfreq:.3g} s, first {first}: it may have come "
        f"off. {remedy}"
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
