"""What a stored field may hold.

A size is a number, ``ANY``, ``ODD`` or a name. A name stands for one size throughout an object.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np

ANY, ODD = "any", "odd"
Size = int | str


class MismatchError(ValueError):
    """A value is not what the table says it is."""


@dataclass(frozen=True)
class Place:
    """Where a value lies in an estimator, and the named sizes that are known there."""

    path: str
    sizes: dict[str, int]
    check_object: Callable[[Any, tuple[str, ...], "Place"], None]

    def at(self, step: str) -> "Place":
        """Go down to an attribute or item."""
        return Place(self.path + step, self.sizes, self.check_object)

    def require(self, holds: Any, complaint: str) -> None:
        """Refuse the value unless the condition holds."""
        if not holds:
            raise MismatchError(f"{self.path} {complaint}")

    def match(self, found: int, size: Size, what: str) -> None:
        """Hold a length to a size. The first use of a name sets it."""
        if size == ODD:
            self.require(found % 2, f"has {what} {found}, which is not odd")
        elif size != ANY:
            wanted = size if isinstance(size, int) else self.sizes.setdefault(size, found)
            self.require(found == wanted, f"has {what} {found} in place of {wanted}")


class Field(Protocol):
    """The type and shape of a value."""

    def check(self, value: Any, place: Place) -> None:
        """Raise a MismatchError unless the value fits."""


@dataclass(frozen=True)
class Kind:
    """A class that can be stored. An estimator's parameters are stored besides its fields."""

    fields: Mapping[str, Field] = field(default_factory=dict)
    where: str | None = None  # of an internal class, today; a public one is found by its name
    rules: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)  # between the fields
    optional: tuple[str, ...] = ()  # the fields that may be absent
    in_files: bool = True  # False for what only pickles hold


class Instance:
    """A value of one of some types."""

    def __init__(self, *types: type) -> None:
        self.types = types

    def check(self, value: Any, place: Place) -> None:
        """Check the type."""
        wanted = " or ".join(kind.__name__ for kind in self.types)
        place.require(isinstance(value, self.types), f"is {_a(value)}, not a {wanted}")


class Choice:
    """One of a few names or numbers."""

    def __init__(self, *options: str | int) -> None:
        self.options = options

    def check(self, value: Any, place: Place) -> None:
        """Check the value."""
        known = isinstance(value, str | Integral) and value in self.options
        place.require(known, f"is none of {self.options}")


@dataclass(frozen=True)
class Number:
    """A real number within limits, ends included. NaN lies within none."""

    low: float = -np.finfo(float).max
    high: float = np.finfo(float).max

    def check(self, value: Any, place: Place) -> None:
        """Check the type and the limits."""
        place.require(isinstance(value, Real), f"is {_a(value)}, not a number")
        place.require(self.low <= value <= self.high, f"is {value}, which is out of range")


@dataclass(frozen=True)
class Whole:
    """A whole number within limits, which may be one of the named sizes."""

    low: int = 0
    high: int = np.iinfo(np.int64).max
    size: Size = ANY

    def check(self, value: Any, place: Place) -> None:
        """Check the type, the limits and the size."""
        place.require(isinstance(value, Integral), f"is {_a(value)}, not a whole number")
        Number(self.low, self.high).check(value, place)
        place.match(int(value), self.size, "the value")


class Array:
    """An array of a type and shape, whose values may have limits."""

    def __init__(self, dtype: type, *shape: Size, within: Number | Whole | None = None) -> None:
        self.dtype, self.shape, self.within = dtype, shape, within

    def check(self, value: Any, place: Place) -> None:
        """Check the type, the shape and the limits."""
        place.require(type(value) is np.ndarray, f"is {_a(value)}, not an array")
        wanted = self.dtype.__name__
        place.require(np.issubdtype(value.dtype, self.dtype), f"holds {value.dtype}, not {wanted}")
        place.require(
            value.ndim == len(self.shape), f"has {value.ndim} axes, not {len(self.shape)}"
        )
        for axis, (found, size) in enumerate(zip(value.shape, self.shape, strict=True)):
            place.match(found, size, f"along axis {axis} the length")
        if self.within is not None and value.size:
            for extreme in (value.min(), value.max()):
                self.within.check(extreme, place.at("[...]"))


@dataclass(frozen=True)
class Maybe:
    """A value, or None."""

    item: Field

    def check(self, value: Any, place: Place) -> None:
        """Check the value, if there is one."""
        if value is not None:
            self.item.check(value, place)


@dataclass(frozen=True)
class Many:
    """A list, or a tuple, of like values."""

    item: Field
    length: Size = ANY
    container: type = list

    def check(self, value: Any, place: Place) -> None:
        """Check the length and every item."""
        Instance(self.container).check(value, place)
        place.match(len(value), self.length, "the length")
        for i, item in enumerate(value):
            self.item.check(item, place.at(f"[{i}]"))


class Row:
    """A tuple with its own field for each position."""

    def __init__(self, *items: Field) -> None:
        self.items = items

    def check(self, value: Any, place: Place) -> None:
        """Check the length and every item."""
        Instance(tuple).check(value, place)
        place.match(len(value), len(self.items), "the length")
        for i, (wanted, item) in enumerate(zip(self.items, value, strict=True)):
            wanted.check(item, place.at(f"[{i}]"))


@dataclass(frozen=True)
class ByChannel:
    """A dict from the positions of some channels to like values."""

    item: Field

    def check(self, value: Any, place: Place) -> None:
        """Check every key and value."""
        Instance(dict).check(value, place)
        for key, item in value.items():
            Whole(0, place.sizes["n_channels"] - 1).check(key, place.at("'s key"))
            self.item.check(item, place.at(f"[{key}]"))


class Part:
    """An object of one of some kinds.

    It shares its owner's ``n_channels`` and ``n_refs``, unless other sizes are given for them.
    """

    def __init__(self, *kinds: str, **sizes: int) -> None:
        self.kinds, self.sizes = kinds, sizes

    def check(self, value: Any, place: Place) -> None:
        """Check the kind and all its fields."""
        shared = {name: n for name, n in place.sizes.items() if name in ("n_channels", "n_refs")}
        inner = Place(place.path, shared | self.sizes, place.check_object)
        place.check_object(value, self.kinds, inner)


def _a(value: Any) -> str:
    return "None" if value is None else f"of type {type(value).__name__}"
