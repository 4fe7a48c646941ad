"""Estimators as JSON and plain arrays, and back, without running anything that a file names.

A value that JSON lacks becomes ``{kind: contents}``. Only the package's own classes can be rebuilt,
by filling in their fields. Their names are thus part of the format.
"""

import dataclasses
import inspect
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import mne
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from .._base.recording import Recording

_PACKAGE = "mne_adaptive."
_CONTAINERS: dict[str, type] = {"list": list, "tuple": tuple}


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Describe a value, and append its arrays to the list."""

    def inner(part: Any) -> Any:
        return encode(part, arrays)

    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if np.ma.isMA(value):
        return {"masked": inner([np.array(value.data), np.ma.getmaskarray(value)])}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return {"items": inner([value.ravel().tolist(), value.shape, value.dtype.kind == "O"])}
    if isinstance(value, np.str_):
        return str(value)
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        arrays.append(np.ravel(value))
        return {"array": [len(arrays) - 1, value.shape if isinstance(value, np.ndarray) else None]}
    if kind in (list, tuple):
        return {kind.__name__: list(map(inner, value))}
    if kind is dict:
        return {"dict": [[inner(key), inner(part)] for key, part in value.items()]}
    if isinstance(value, slice | range):
        return {kind.__name__: inner([value.start, value.stop, value.step])}
    if isinstance(value, mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw):
        return {"mne": inner(_describe(value))}
    if kind is Pipeline:
        return {"pipeline": inner(value.steps)}
    name = f"{kind.__module__}.{kind.__qualname__}".removeprefix(_PACKAGE)
    if _find_class(name) is not kind:
        raise TypeError(
            f"{kind.__name__} cannot be saved. A file holds estimators of mne_adaptive, pipelines "
            "of them, and plain parameters: give a seed for a generator, and save a search's "
            "best_estimator_ if its scorer, splitter or ranges are objects."
        )
    fields = value._asdict() if hasattr(value, "_asdict") else dict(vars(value))
    if "scorer_" in fields:  # a search, whose scorer is made anew from its name
        fields = {key: part for key, part in fields.items() if key[0] != "_"} | {"scorer_": None}
    return {"object": [name, inner(fields)]}


def decode(node: Any, arrays: list[np.ndarray]) -> Any:
    """Rebuild what ``encode`` described."""
    if not isinstance(node, dict):
        return node
    ((kind, contents),) = node.items()
    if kind in _CONTAINERS:
        return _CONTAINERS[kind](decode(part, arrays) for part in contents)
    if kind == "dict":
        return {decode(key, arrays): decode(part, arrays) for key, part in contents}
    if kind == "array":
        flat, shape = arrays[contents[0]], contents[1]
        return flat[0] if shape is None else flat.reshape(shape)
    if kind == "object":
        return _build(contents[0], decode(contents[1], arrays))
    parts = decode(contents, arrays)
    if kind == "items":
        items = np.fromiter(parts[0], object, len(parts[0]))
        return (items if parts[2] else items.astype(str)).reshape(parts[1])
    makers: dict[str, Any] = {"masked": np.ma.MaskedArray, "slice": slice, "range": range}
    if kind in makers:
        return makers[kind](*parts)
    return {"mne": _restore, "pipeline": Pipeline}[kind](parts)


@cache
def _own_modules() -> set[str]:
    root = Path(__file__).parents[1]
    return {".".join(file.relative_to(root).with_suffix("").parts) for file in root.rglob("*.py")}


def _find_class(name: str) -> type | None:
    module, _, short = name.rpartition(".")
    if module not in _own_modules():
        return None
    found = getattr(import_module(_PACKAGE + module), short, None)
    if not isinstance(found, type) or found.__module__ != _PACKAGE + module:
        return None
    is_record = dataclasses.is_dataclass(found) or issubclass(found, tuple)
    return found if is_record or issubclass(found, BaseEstimator) else None


def _build(name: str, fields: dict[str, Any]) -> Any:
    if (kind := _find_class(name)) is None:
        raise ValueError(f"it names the unknown class {name!r}")
    if issubclass(kind, tuple):
        return kind(**fields)
    built: Any = object.__new__(kind)
    parameters = inspect.signature(kind).parameters.values()  # some may be newer than the file
    vars(built).update({p.name: p.default for p in parameters if p.default is not p.empty} | fields)
    if "scorer_" in fields:
        from sklearn.metrics import check_scoring  # slow to import

        built.scorer_ = check_scoring(built.estimator, built.scoring)
    return built


def _describe(inst: Any) -> dict[str, Any]:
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


def _restore(parts: dict[str, Any]) -> Any:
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
