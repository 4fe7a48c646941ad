"""The sweeps of a recording, whether it is cut into epochs or runs on past its events."""

from typing import Any

import numpy as np

from ..dsp.common.sweeps import Sweeps
from ..dsp.detection.averaging import SMALLEST_GROUP, group
from .alternation import alternating_labels
from .annotations import spans_between_joins
from .recording import Recording
from .reporting import listed, warn
from .timing import event_samples, response_samples
from .validate import Window, check_option, check_window

_LONGEST_RESPONSE = 1.0  # seconds
_SHORTEST_WINDOW = 16  # samples


def read_sweeps(inst: Any, sfreq: float | None, tmin: float, name: str) -> Recording:
    """Open an input that must hold single sweeps."""
    recording = Recording.of(inst, sfreq, tmin)
    if not recording.has_sweeps:
        raise TypeError(
            f"{name} needs single sweeps: Epochs, or an array of shape (n_epochs, n_channels, "
            "n_times). Cut Raw with mne.Epochs; an Evoked has lost its sweeps."
        )
    return recording


def warn_of_unusable(usable: np.ndarray, names: list[Any], where: str) -> None:
    """Report the sweeps that are left out. ``usable`` is (n_channels, n_epochs)."""
    if usable.all():
        return
    spoilt = [name for name, kept in zip(names, usable, strict=True) if not kept.all()]
    places = np.flatnonzero(~usable.all(axis=0))
    warn(
        f"{places.size} sweeps are flat or hold NaN, or are far quieter than the rest, in "
        f"{listed(spoilt)} (epochs {listed(places.tolist())}), and are left out of {where} there. "
        "Check whether the electrode was off or railed, and drop them."
    )


def warn_of_one_sided_noise(names: list[Any]) -> None:
    """Say that weights gain little in these channels, and what would help."""
    warn(
        f"The noise in {listed(names)} points one way, as blinks and heartbeats do, and the quiet "
        "sweeps between them may share a slow wave. The slowest waves are therefore averaged with "
        "little or no weighting. To gain more, remove blinks or the heartbeat (ATS) first."
    )


def polarity_labels(recording: Recording, polarity: Any, signed: bool = False) -> np.ndarray:
    """Label each sweep by its stimulus polarity, or else by its event type.

    ``signed`` says that it matters which of the two polarities comes first.
    """
    n_epochs = len(recording.data)
    if isinstance(polarity, str):
        check_option("polarity", polarity, ("events", "alternating"))
        if polarity == "events":
            return recording.event_codes
        if recording.info is None:
            return np.arange(n_epochs) % 2
        return alternating_labels(recording.inst, signed)
    if polarity is not None and np.shape(polarity) != (n_epochs,):
        raise ValueError(
            f'polarity must be "events", "alternating", or one label for each of the {n_epochs} '
            f"sweeps, got shape {np.shape(polarity)}."
        )
    return recording.event_codes if polarity is None else np.asarray(polarity)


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


def usual_interval(recording: Recording, events: Any) -> int:
    """Count the samples from one event to the next, up to the longest that a response lasts."""
    onsets = np.unique(event_samples(recording, events)[0])
    interval = np.median(np.diff(onsets)) if onsets.size > 1 else 1
    return max(1, int(min(interval, _LONGEST_RESPONSE * recording.sfreq)))


def _following(recording: Recording, events: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the samples from each event up to about the next, and the events' codes."""
    if events is None:
        return np.empty((0, 0), int), np.empty(0, int)
    onsets, codes = event_samples(recording, events)
    onsets, first = np.unique(onsets, return_index=True)
    length = usual_interval(recording, events)
    whole = onsets + length <= recording.data.shape[2]
    return onsets[whole, None] + np.arange(length), codes[first][whole]


def find_sweeps(
    recording: Recording,
    window: Window | None,
    events: Any,
    weights: np.ndarray,
    shortest: int = _SHORTEST_WINDOW,
) -> Sweeps | None:
    """Place the response's window in each epoch, or after each event; None without events.

    The default is all from time zero on, or half of the way to the next event. A sweep is
    usable if no weight in its window is zero.
    """
    n_epochs, _, n_times = recording.data.shape
    if not recording.continuous:
        part = response_samples(recording, window)
        epochs, codes = np.arange(n_epochs), recording.event_codes
        starts, length = np.full(n_epochs, part.start), part.stop - part.start
    elif events is None:
        return None
    else:
        onsets, codes = event_samples(recording, events)
        first, last = 0, usual_interval(recording, events) // 2
        if window is not None:
            ends = zip(check_window("window", window), (first, last), strict=True)
            first, last = (
                old if end is None else round(end * recording.sfreq) for end, old in ends
            )
        starts, where = np.unique(onsets + first, return_index=True)
        length, whole = last - first + 1, np.zeros(starts.size, bool)
        for start, stop in spans_between_joins(recording):
            whole |= (starts >= start) & (starts + length <= stop)
        starts, codes, epochs = starts[whole], codes[where][whole], np.zeros(whole.sum(), int)
    if not shortest <= length <= n_times or not starts.size:
        raise ValueError(
            f"The response's window has {length} samples. It needs at least {shortest}, "
            "and must fit into the data. Give another window, in seconds."
        )
    # A type too rare to show its own average must not take on another's.
    kinds, counts = np.unique(codes, return_inverse=True, return_counts=True)[1:]
    common = (counts[kinds] >= SMALLEST_GROUP) | (counts.max() < SMALLEST_GROUP)
    sweeps = Sweeps(epochs, starts, length, group(codes, False)[0], common)
    return sweeps._replace(usable=common & (sweeps.cut(weights).min(axis=1) > 0))
