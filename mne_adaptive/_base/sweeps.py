"""The sweeps of a recording, whether it is cut into epochs or runs on past its events."""

from typing import Any

import numpy as np

from .recording import Recording
from .timing import event_samples

_LONGEST_RESPONSE = 1.0  # seconds


def read_sweeps(inst: Any, sfreq: float | None, tmin: float, name: str) -> Recording:
    """Open an input that must hold single sweeps."""
    recording = Recording.of(inst, sfreq, tmin)
    if not recording.has_sweeps:
        raise TypeError(
            f"{name} needs single sweeps: Epochs, or an array of shape (n_epochs, n_channels, "
            "n_times). Cut Raw with mne.Epochs; an Evoked has lost its sweeps."
        )
    return recording


def after_stimuli(recording: Recording, row: int, events: Any) -> np.ndarray:
    """Give what follows each stimulus in one channel; no rows if the stimuli are unknown."""
    if recording.continuous:
        return recording.data[0, row, _following(recording, events)[0]]
    after = recording.times >= 0
    return recording.data[:, row, np.argmax(after) if after.sum() > 2 else 0 :]


def without_locked_average(recording: Recording, events: Any) -> np.ndarray:
    """Copy the data, less the average that follows each type of event."""
    data = recording.data.copy()
    samples, codes = _following(recording, events) if recording.continuous else (None, None)
    codes = recording.event_codes if codes is None else codes
    for code in np.unique(codes):
        members = codes == code
        if members.sum() < 2:
            continue
        for row in range(data.shape[1]):
            place = (members, row) if samples is None else (0, row, samples[members])
            average = np.ma.masked_invalid(data[place]).mean(axis=0)
            data[place] -= (average - average.mean()).filled(0.0)
    return data


def _following(recording: Recording, events: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the samples from each event up to about the next, and the events' codes."""
    if events is None:
        return np.empty((0, 0), int), np.empty(0, int)
    onsets, codes = event_samples(recording, events)
    onsets, first = np.unique(onsets, return_index=True)
    interval = np.median(np.diff(onsets)) if onsets.size > 1 else 1
    length = max(1, int(min(interval, _LONGEST_RESPONSE * recording.sfreq)))
    whole = onsets + length <= recording.data.shape[2]
    return onsets[whole, None] + np.arange(length), codes[first][whole]
