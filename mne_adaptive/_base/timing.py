"""Times to samples: windows, events and per-sample weights."""

from typing import Any

import numpy as np

from .recording import Recording
from .reporting import warn
from .validate import Window, check_positive, check_window


def window_samples(recording: Recording, window: Window | None, name: str = "window") -> slice:
    """Round a window to the samples of an epoch, both ends included."""
    n_times = recording.data.shape[2]
    start, stop = (None, None) if window is None else check_window(name, window)
    first = 0 if start is None else round((start - recording.tmin) * recording.sfreq)
    last = n_times - 1 if stop is None else round((stop - recording.tmin) * recording.sfreq)
    if not -1 <= first <= last <= n_times or first == n_times or last == -1:
        raise ValueError(
            f"{name}={window!r} reaches outside the data, which run from {recording.tmin:g} to "
            f"{recording.times[-1]:g} s. Give it in seconds; None stands for either end."
        )
    return slice(max(first, 0), min(last + 1, n_times))


def response_samples(recording: Recording, window: Window | None) -> slice:
    """Round a response's window to samples; by default it is all from time zero on."""
    after = max(0.0, recording.tmin) if recording.times[-1] > 0 else None
    return window_samples(recording, (after, None) if window is None else window)


def delay_samples(recording: Recording, delay: Any, name: str) -> int:
    """Round a delay to at least one sample, and to fewer than a segment has."""
    samples = round(check_positive(name, delay, "a positive time in seconds") * recording.sfreq)
    if not 1 <= samples < recording.data.shape[2]:
        raise ValueError(
            f"{name}={delay!r} s must be from one sample ({1 / recording.sfreq:g} s) to less than "
            f"the data's length ({recording.data.shape[2] / recording.sfreq:g} s)."
        )
    return samples


def samples_outside(recording: Recording, window: Window, events: Any, name: str) -> np.ndarray:
    """Mark the samples that lie in no stimulus's window."""
    outside = np.ones(recording.data.shape[::2], bool)
    if not recording.continuous or (events is None and recording.info is None):
        outside[:, window_samples(recording, window, name)] = False
        return outside
    start, stop = check_window(name, window)
    if events is None or start is None or stop is None:
        raise ValueError(
            f"On continuous data {name} needs both its ends, and events= to place it: pass the "
            "array from mne.find_events or mne.events_from_annotations."
        )
    first, last = round(start * recording.sfreq), round(stop * recording.sfreq)
    if max(-first, last) >= outside.size:
        raise ValueError(f"{name}={window!r} is longer than the data. Give it in seconds.")
    for onset in event_samples(recording, events)[0]:
        outside[0, max(onset + first, 0) : max(onset + last + 1, 0)] = False
    return outside


def event_samples(recording: Recording, events: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the index into the data, and the code, of each event that lies within them."""
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or events.dtype.kind not in "iu":
        raise ValueError(
            "events must be whole numbers of shape (n_events, 3), as mne.find_events gives, got "
            f"{events.dtype} of shape {events.shape}."
        )
    onsets = recording.locate(events[:, 0].astype(np.int64))
    inside = onsets >= 0
    if not inside.any():
        last = recording.first_samp + recording.data.shape[2] - 1
        raise ValueError(
            f"No event lies within the data's samples {recording.first_samp} to {last}. Events "
            "count from the start of the acquisition, so they include raw.first_samp. In a search "
            "every fold needs some: crop the Raw to the stimuli, or use fewer folds."
        )
    return onsets[inside], events[inside, 2]


def sample_weights(recording: Recording, sample_weight: Any) -> np.ndarray:
    """Spread the user's weights over (n_epochs, n_times), with 1 as the largest."""
    shape = recording.data.shape[::2]
    if sample_weight is None:
        return np.ones(shape)
    weights = check_weights(sample_weight, shape)
    return weights / (weights.max() or 1.0)


def check_weights(sample_weight: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Give a weight for each sample, from weights by time, by epoch, or by both."""
    weights = np.asarray(sample_weight, float)
    if weights.shape == shape[:1] != shape[1:]:
        weights = weights[:, None]
    elif weights.shape == shape[:1] and np.unique(weights).size > 1:
        warn(
            f"There are {shape[0]} epochs of as many samples, and sample_weight is read as one "
            "weight for each time. Give sample_weight[:, None] to weigh the epochs, or "
            "sample_weight[None] to weigh the times."
        )
    if weights.shape not in (shape, shape[1:], (shape[0], 1), (1, shape[1])):
        raise ValueError(
            f"sample_weight must have shape {shape[1:]}, one for each time, or {shape}, one for "
            f"each epoch and time, got {weights.shape}."
        )
    if not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError("sample_weight must be finite and not negative; 0 stops learning.")
    return np.array(np.broadcast_to(weights, shape), order="C")
