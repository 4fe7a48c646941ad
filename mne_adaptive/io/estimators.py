"""Saving fitted estimators in HDF5, through h5io."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._base.validate import import_extra
from .._base.writing import replacing
from ._state import decode, encode

FORMAT_VERSION = 1
_LARGEST = 2_000_000_000  # bytes
_TITLE = "mne_adaptive"
_PLAIN_KINDS = "dict", "list", "ndarray", "unicode", "int"


def save(estimator: Any, fname: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save an estimator, or a pipeline of them, for :func:`read_estimator` in any later release.

    The file is HDF5, holds no pickle, and is written whole or not at all. This needs the ``h5io``
    extra.

    Parameters
    ----------
    estimator : estimator
        Fitted or not. An MNE object among its parameters keeps its samples, times, channel names
        and types, and loses the rest of its info.
    fname : path-like
        The file, by custom ending in ``.h5``.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    if not isinstance(estimator, BaseEstimator):
        raise TypeError(
            f"save takes an estimator and then a file name, got {type(estimator).__name__}. "
            "Results have to_csv, and MNE objects their own save."
        )
    h5io = import_extra("h5io", "save")
    arrays: list[np.ndarray] = []
    tree = json.dumps(encode(estimator, arrays))
    if len(tree) + sum(array.nbytes for array in arrays) > _LARGEST - 1000:
        raise ValueError(
            f"The estimator passes the limit of {_LARGEST / 1e9:g} GB. Average its template."
        )
    contents = {"version": FORMAT_VERSION, "tree": tree, "arrays": arrays}
    with replacing(fname, overwrite) as partial:
        h5io.write_hdf5(partial, contents | {"sha256": _digest(tree, arrays)}, title=_TITLE)


def read_estimator(fname: str | os.PathLike[str]) -> Any:
    """Read what :func:`save` wrote. Nothing in the file is run. This needs the ``h5io`` extra.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    estimator : estimator
        As it was saved.

    Raises
    ------
    ValueError
        If the file is damaged, is of another kind, or comes from a newer version.
    """
    h5io, file = import_extra("h5io", "read_estimator"), Path(fname).expanduser()
    with file.open("rb"):  # a missing or forbidden file keeps its own error
        pass
    try:
        version = _inspect(file)
        if version <= FORMAT_VERSION:
            contents = h5io.read_hdf5(file, title=_TITLE)
            if _digest(contents["tree"], contents["arrays"]) != contents["sha256"]:
                raise ValueError("its checksum does not match")
            return decode(json.loads(contents["tree"]), contents["arrays"])
    except Exception as error:  # damage shows as errors of nearly every type
        raise ValueError(
            f"{file} is damaged, or was not written by mne_adaptive.save ({error}). Use another "
            "copy, or fit and save the estimator again."
        ) from error
    raise ValueError(
        f"{file} has format version {version}, from a newer mne_adaptive; this one reads up to "
        f"{FORMAT_VERSION}. Upgrade the package."
    )


def _digest(tree: str, arrays: list[np.ndarray]) -> str:
    digest = hashlib.sha256(tree.encode())
    for array in arrays:
        digest.update(array.dtype.str.encode() + array.tobytes())
    return digest.hexdigest()


def _inspect(file: Path) -> int:
    """Give the format's version, and refuse all but plain data that lie within the file.

    h5io can rebuild pickles and classes, and HDF5 can point to other files and to plugins.
    """
    h5py, room = import_extra("h5py", "read_estimator"), _LARGEST

    def child(group: Any, name: str) -> Any:
        nonlocal room
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"it lacks {name!r}, or links to it")
        if isinstance(node := group[name], h5py.Dataset):
            settings, room = node.id.get_create_plist(), room - node.nbytes
            filters = {settings.get_filter(i)[0] for i in range(settings.get_nfilters())}
            elsewhere = node.is_virtual or settings.get_external_count()
            if elsewhere or filters - {h5py.h5z.FILTER_DEFLATE} or node.dtype.kind not in "biufc":
                raise ValueError(f"{name!r} is not a plain array")
            if room < 0:
                raise ValueError(f"it unpacks to over {_LARGEST / 1e9:g} GB")
        return node

    with h5py.File(file, "r") as opened:
        pending = [child(opened, _TITLE)]
        if (version := int(child(pending[0], "key_version")[0])) > FORMAT_VERSION:
            return version
        while pending:
            if (kind := (node := pending.pop()).attrs["TITLE"]) not in _PLAIN_KINDS:
                raise ValueError(f"it holds an object of the kind {kind!r}")
            if isinstance(node, h5py.Group):
                if node.name.count("/") > 2:
                    raise ValueError("its groups are nested too deeply")
                pending += [child(node, name) for name in node]
    return version
