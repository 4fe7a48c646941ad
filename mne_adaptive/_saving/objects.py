"""Taking objects apart, rebuilding them and checking them, all by the table of kinds."""

import inspect
from functools import reduce
from importlib import import_module
from typing import Any

from sklearn.base import BaseEstimator

from .fields import MismatchError, Place
from .kinds import KINDS

_PACKAGE = "mne_adaptive"
_BY_CLASS_NAME: dict[str, list[str]] = {}
for _kind, _entry in KINDS.items():
    _BY_CLASS_NAME.setdefault((_entry.where or _kind).rpartition(".")[2], []).append(_kind)


def find_class(kind: str) -> type:
    """Give the class that a kind stands for."""
    if kind not in KINDS:
        raise MismatchError(f"it names the unknown class {kind!r}")
    module, _, name = (KINDS[kind].where or "").rpartition(".")
    if name:
        return getattr(import_module(f"{_PACKAGE}.{module}"), name)
    return reduce(getattr, kind.split("."), import_module(_PACKAGE))  # type: ignore[return-value]


def find_kind(cls: type) -> str | None:
    """Give the kind of exactly this class, or None if it has none."""
    if not cls.__module__.startswith(f"{_PACKAGE}."):
        return None
    candidates = _BY_CLASS_NAME.get(cls.__name__, ())  # so that no other family is imported
    return next((kind for kind in candidates if find_class(kind) is cls), None)


def read_fields(value: Any) -> dict[str, Any]:
    """Give an object's fields by name, an estimator's parameters included."""
    return dict(value._asdict() if isinstance(value, tuple) else vars(value))  # type: ignore[attr-defined]


def build(kind: str, fields: dict[str, Any]) -> Any:
    """Make an object from its fields, without running its constructor."""
    cls = find_class(kind)
    if issubclass(cls, tuple):
        return cls(**fields)
    built: Any = object.__new__(cls)
    vars(built).update(fields if KINDS[kind].where else defaults(cls) | fields)
    return built


def defaults(cls: type) -> dict[str, Any]:
    """Give a public class's default parameters, since some may be newer than what was stored."""
    parameters = inspect.signature(cls).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def check(value: Any) -> None:
    """Raise a MismatchError unless the object's fields are what the table says.

    The kernels index without checks, so no size may reach them unchecked.
    """
    kind = find_kind(type(value))
    assert kind is not None
    _check_object(value, (kind,), Place(kind, {}, _check_object))


def _check_object(value: Any, kinds: tuple[str, ...], place: Place) -> None:
    if not kinds:  # any estimator, which is checked where it is built
        place.require(isinstance(value, BaseEstimator), "is not an estimator")
        return
    kind = find_kind(type(value)) or ""
    place.require(kind in kinds, f"is not of the kind {' or '.join(kinds)}")
    entry, fields = KINDS[kind], read_fields(value)
    if entry.where:
        extra = fields.keys() - entry.fields.keys()
    else:  # users may add attributes of their own, which must not hide the class's
        parameters = (
            list(inspect.signature(type(value)).parameters)
            if isinstance(value, BaseEstimator)
            else []
        )
        lacking = [name for name in parameters if name not in fields]
        place.require(not lacking, f"lacks the parameters {lacking}")
        declared = {*parameters, *getattr(value, "__dataclass_fields__", ())}
        extra = {name for name in fields.keys() - declared if hasattr(type(value), name)}
    place.require(not extra, f"has the unknown fields {sorted(extra)}")
    if not entry.where and not fields.keys() & entry.fields.keys():
        return  # unfitted
    for name, field in entry.fields.items():
        if name in fields:
            field.check(fields[name], place.at(f".{name}"))
        else:
            place.require(name in entry.optional, f"lacks the field {name}")
    for meaning, rule in entry.rules.items():
        place.require(rule(value), f"does not have {meaning}")
