"""Pickles that carry the format's version, and the ``save`` method."""

import os
from collections.abc import Callable
from typing import Any, SupportsIndex

from . import FORMAT_VERSION, objects, version1
from .kinds import KINDS

_VERSION, _KIND = "_format_version", "__mne_adaptive_kind__"


class VersionedPickle:
    """Pickles by the table of kinds, so that later releases can move and change what it holds."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if (kind := objects.find_kind(type(self))) is None:  # a user's subclass
            return super().__reduce_ex__(protocol)
        return blank, (kind,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return _convert_private(vars(self), _pack) | {_VERSION: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_VERSION, 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This pickle has format version {version}, from a newer mne_adaptive; this one "
                f"reads up to {FORMAT_VERSION}. Upgrade the package."
            )
        kind = next(filter(None, map(objects.find_kind, type(self).__mro__)), None)
        state = _convert_private(state, _unpack if version > 1 else _translate)
        if kind is not None:
            state = version1.upgrade(kind, state) if version == 1 else state
            state = objects.defaults(objects.find_class(kind)) | state
        vars(self).update(state)


class Savable(VersionedPickle):
    """An estimator that can write itself to a file."""

    def save(self, fname: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Save the estimator, for :func:`read_estimator` in any later release.

        Parameters
        ----------
        fname : path-like
            The file, by custom ending in ``.h5``. Writing it needs the ``h5io`` extra.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        from .hdf5 import write  # it needs _base, which needs this class

        write(self, fname, overwrite)


def blank(kind: str) -> Any:
    """Make an object that has no fields yet. Pickles name this function, so it must not move."""
    return object.__new__(objects.find_class(kind))


def _convert_private(state: dict[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    """Convert the private attributes, which alone hold internal objects."""
    return {name: convert(value) if name[0] == "_" else value for name, value in state.items()}


def _within(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Convert the items of a plain container, and leave any other value as it is."""
    if type(value) in (list, tuple):
        return type(value)(map(convert, value))
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return value


def _pack(value: Any) -> Any:
    """Turn internal objects into dicts that name their kinds."""
    kind = objects.find_kind(type(value))
    if kind is None or not KINDS[kind].where or isinstance(value, VersionedPickle):
        return _within(value, _pack)
    return _within(objects.read_fields(value), _pack) | {_KIND: kind}


def _unpack(value: Any) -> Any:
    value = _within(value, _unpack)
    if type(value) is dict and _KIND in value:
        return objects.build(value.pop(_KIND), value)
    return value


def _translate(value: Any) -> Any:
    """Turn the stand-ins that a pickle of version 1 loads into today's objects."""
    if not isinstance(value, version1.StandIn):
        return _within(value, _translate)
    fields = _within(value.fields(), _translate)
    return objects.build(*version1.translate(value.path, fields))
