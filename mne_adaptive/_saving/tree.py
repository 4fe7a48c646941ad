"""Estimators as JSON and plain arrays, and back, without running anything that a file names.

A value that JSON lacks becomes ``{tag: contents}``. An object is ``{"object": [kind, fields]}``,
and only the kinds in the table can be rebuilt.
"""

from importlib import import_module
from inspect import isfunction
from typing import Any

import mne
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from . import instances, objects, routing, version1
from .fields import MismatchError
from .kinds import KINDS

# NumPy pads every string to the longest, so a little text can ask for much memory.
_MOST_TEXT = 10**8  # bytes, in all arrays of strings
_LONGEST_EMPTY_AXIS = 2**24  # an empty array takes no room in a file, whatever its other axes


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Describe a value, and append its arrays to the list."""

    def inner(part: Any) -> Any:
        return encode(part, arrays)

    cls = type(value)
    if value is None or cls in (bool, int, float, str):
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
    if cls in (list, tuple):
        return {cls.__name__: list(map(inner, value))}
    if cls is dict:
        return {"dict": [[inner(key), inner(part)] for key, part in value.items()]}
    if isinstance(value, slice | range):
        return {cls.__name__: inner([value.start, value.stop, value.step])}
    if isinstance(value, mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw):
        return {"mne": inner(instances.describe(value))}
    if cls is Pipeline:
        return {"pipeline": inner(value.steps)}
    if isfunction(value) and value is _cleaning_score():
        return {"cleaning_score": None}
    kind = objects.find_kind(cls)
    if kind is None or not KINDS[kind].in_files:
        raise TypeError(
            f"{cls.__name__} cannot be saved. A file holds estimators of mne_adaptive, pipelines "
            "of them, and plain parameters: give a seed for a generator, and save a search's "
            "best_estimator_ if its scorer, splitter or ranges are objects."
        )
    if isinstance(value, BaseEstimator):
        objects.check(value)  # or the file could not be read
    fields = routing.describe(objects.read_fields(value))
    if "scorer_" in fields:  # a search, whose scorer is made anew from its name
        fields = {key: part for key, part in fields.items() if key[0] != "_"} | {"scorer_": None}
    return {"object": [kind, inner(fields)]}


class Decoder:
    """Rebuilds what ``encode`` described, in little more memory than the arrays take."""

    def __init__(self, arrays: list[np.ndarray], version: int) -> None:
        self._unused, self._version = dict(enumerate(arrays)), version
        self._room_for_text = _MOST_TEXT

    def decode(self, node: Any) -> Any:
        """Rebuild one value."""
        if not isinstance(node, dict):
            _require(not isinstance(node, list), "a list without its tag")
            return node
        ((tag, contents),) = node.items()
        if tag in ("list", "tuple", "dict"):
            _require(isinstance(contents, list), f"a malformed {tag}")
        match tag:
            case "list":
                return [self.decode(part) for part in contents]
            case "tuple":
                return tuple(self.decode(part) for part in contents)
            case "dict":
                return {self.decode(key): self.decode(part) for key, part in contents}
            case "array":
                return self._array(*contents)
            case "cleaning_score":
                return _cleaning_score()
            case "object":
                return self._object(contents[0], self.decode(contents[1]))
        parts = self.decode(contents)
        if tag == "mne":
            return instances.restore(parts)
        _require(isinstance(parts, list | tuple), f"a malformed {tag}")
        match tag:
            case "items":
                return self._items(*parts)
            case "masked":
                _require([type(part) for part in parts] == [np.ndarray] * 2, "a malformed mask")
                return np.ma.MaskedArray(*parts)
            case "slice":
                return slice(*parts)
            case "range":
                return range(*parts)
            case "pipeline":
                return _pipeline(parts)
        raise MismatchError(f"it has the unknown tag {tag!r}")

    def _array(self, index: int, shape: list[int] | None) -> Any:
        _require(index in self._unused, "an array that is missing, or used twice")
        flat = self._unused.pop(index)
        flat = flat.astype(flat.dtype.newbyteorder("="), copy=False)
        return flat.reshape(())[()] if shape is None else _reshaped(flat, shape)

    def _items(self, items: Any, shape: tuple[int, ...], are_objects: bool) -> np.ndarray:
        _require(isinstance(items, list), "an array whose items are not listed")
        flat = np.fromiter(items, object, len(items))
        if not are_objects:
            _require(all(isinstance(item, str) for item in items), "strings that are not text")
            self._room_for_text -= 4 * len(items) * max(map(len, items), default=0)
            _require(self._room_for_text >= 0, f"over {_MOST_TEXT / 1e6:g} MB of strings")
            flat = flat.astype(str)
        return _reshaped(flat, shape)

    def _object(self, kind: str, fields: Any) -> Any:
        named = isinstance(fields, dict) and all(isinstance(name, str) for name in fields)
        _require(named, "an object whose fields have no names")
        if self._version == 1:
            kind, fields = version1.translate(kind, fields)
        built = objects.build(kind, fields)
        _require(KINDS[kind].in_files, f"an object of the kind {kind!r}")
        if isinstance(built, BaseEstimator):
            objects.check(built)
            routing.restore(built)
        if "scorer_" in fields:
            built.scorer_ = built._get_scorers()[0]
        return built


def _cleaning_score() -> Any:
    """Give the one function that a file can name."""
    return import_module("mne_adaptive").cleaning_score


def _reshaped(flat: np.ndarray, shape: Any) -> np.ndarray:
    array = flat.reshape(shape)
    _require(array.size or max(array.shape) <= _LONGEST_EMPTY_AXIS, "a huge, empty array")
    return array


def _pipeline(steps: Any) -> Pipeline:
    for name, step in steps:
        is_step = step is None or isinstance(step, BaseEstimator | str)
        _require(isinstance(name, str) and is_step, "a pipeline whose steps are not estimators")
    return Pipeline(steps)


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise MismatchError(f"it holds {fault}")
