"""Raw, Epochs and Evoked among an estimator's parameters, as plain values."""

from typing import Any

import mne
import numpy as np

from .._base.recording import Recording
from .fields import MismatchError


def describe(inst: Any) -> dict[str, Any]:
    """Keep what an estimator uses of a template: nothing about the person or the day."""
    recording, info = Recording.of(inst), inst.info
    described = {
        "data": recording.data,
        "tmin": recording.tmin,
        "info": [list(info["ch_names"]), float(info["sfreq"]), inst.get_channel_types()],
        "bads": list(info["bads"]),
    }
    if isinstance(inst, mne.Evoked):
        return described | {"nave": inst.nave, "comment": inst.comment}
    if recording.has_sweeps:
        return described | {"events": recording.inst.events, "event_id": dict(inst.event_id)}
    marks = inst.annotations
    onsets, labels = marks.onset - inst.first_time, list(map(str, marks.description))
    return described | {"first_samp": inst.first_samp, "marks": [onsets, marks.duration, labels]}


def restore(parts: dict[str, Any]) -> Any:
    """Rebuild what ``describe`` kept."""
    _check_sizes(parts)
    info, data, tmin = mne.create_info(*parts["info"]), parts["data"], parts["tmin"]
    info["bads"] = parts["bads"]
    if "marks" in parts:
        raw = mne.io.RawArray(data[0], info, parts["first_samp"], verbose="error")
        return raw.set_annotations(mne.Annotations(*parts["marks"]))
    if "nave" in parts:
        inst = mne.EvokedArray(
            data[0], info, tmin, parts["comment"], parts["nave"], verbose="error"
        )
    else:
        events = parts["events"], tmin, parts["event_id"]
        inst = mne.EpochsArray(data, info, *events, on_missing="ignore", verbose="error")
    return inst if inst.times[0] == tmin else inst.shift_time(tmin, relative=False)


def _check_sizes(parts: dict[str, Any]) -> None:
    """Refuse counts and ranges in place of lists and arrays, which MNE would expand."""
    (names, _, types), data = parts["info"], parts["data"]
    onsets, durations, labels = parts.get("marks", (data, data, []))
    arrays = data, onsets, durations, parts.get("events", data)
    if not (
        all(isinstance(part, list) for part in (names, types, labels, parts["bads"]))
        and all(isinstance(part, np.ndarray) for part in arrays)
        and isinstance(parts.get("event_id", {}), dict)
        and data.ndim == 3
        and data.shape[1] == len(names)
    ):
        raise MismatchError("it holds an MNE object whose parts do not fit together")
