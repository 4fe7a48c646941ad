"""The file itself: HDF5 through h5io, with a checksum."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._base.validate import import_extra
from .._base.writing import replacing
from . import FORMAT_VERSION
from .fields import MismatchError
from .tree import Decoder, encode

_LARGEST = 2_000_000_000  # bytes
_BEST_COMPRESSION = 1100  # gzip shrinks nothing over 1032 times
_TITLE = "mne_adaptive"
_PLAIN_KINDS = "dict", "list", "ndarray", "unicode", "int"


def write(estimator: BaseEstimator, fname: Any, overwrite: bool) -> None:
    """Write an estimator whole or not at all."""
    h5io = import_extra("h5io", "save")
    arrays: list[np.ndarray] = []
    try:
        tree = json.dumps(encode(estimator, arrays))
    except MismatchError as error:
        raise ValueError(
            f"The estimator's fitted attributes were changed after the fit ({error}), so the file "
            "could not be read. Fit it again."
        ) from None
    if len(tree) + sum(array.nbytes for array in arrays) > _LARGEST - 1000:
        raise ValueError(
            f"The estimator passes the limit of {_LARGEST / 1e9:g} GB. Average its template."
        )
    contents = {"version": FORMAT_VERSION, "tree": tree, "arrays": arrays}
    with replacing(fname, overwrite) as partial:
        contents["sha256"] = checksum(tree, arrays)
        h5io.write_hdf5(partial, contents, title=_TITLE, overwrite=True)


def read(fname: Any) -> Any:
    """Read an estimator of this format version or an earlier one."""
    h5io, file = import_extra("h5io", "read_estimator"), Path(fname).expanduser()
    with file.open("rb"):  # a missing or forbidden file keeps its own error
        pass
    try:
        version = _inspect(file)
        if version <= FORMAT_VERSION:
            return _rebuild(h5io.read_hdf5(file, title=_TITLE), version)
    except Exception as error:  # damage shows as errors of nearly every type
        raise ValueError(
            f"{file} is damaged, or was not written by mne_adaptive.save ({error}). Use another "
            "copy, or fit and save the estimator again."
        ) from error
    raise ValueError(
        f"{file} has format version {version}, from a newer mne_adaptive; this one reads up to "
        f"{FORMAT_VERSION}. Upgrade the package."
    )


def checksum(tree: str, arrays: list[np.ndarray]) -> str:
    """Give the SHA-256 of the tree, and of each array's type and bytes."""
    digest = hashlib.sha256(tree.encode())
    for array in arrays:
        digest.update(array.dtype.str.encode() + array.tobytes())
    return digest.hexdigest()


def _rebuild(contents: dict[str, Any], version: int) -> BaseEstimator:
    if version < 1:
        raise ValueError(f"there is no format version {version}")
    if checksum(contents["tree"], contents["arrays"]) != contents["sha256"]:
        raise ValueError("its checksum does not match")
    found = Decoder(contents["arrays"], version).decode(json.loads(contents["tree"]))
    if not isinstance(found, BaseEstimator):
        raise ValueError(f"it holds a value of type {type(found).__name__}, not an estimator")
    return found


def _inspect(file: Path) -> int:
    """Give the format's version, and refuse all but plain data that lie within the file.

    h5io can rebuild pickles and classes. HDF5 can point to other files and to plugins, and can
    declare arrays that it does not store.
    """
    h5py = import_extra("h5py", "read_estimator")
    room = limit = min(_LARGEST, _BEST_COMPRESSION * file.stat().st_size)

    def child(group: Any, name: str) -> Any:
        nonlocal room
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"it lacks {name!r}, or links to it")
        if isinstance(node := group[name], h5py.Dataset):
            settings = node.id.get_create_plist()
            filters = {settings.get_filter(i)[0] for i in range(settings.get_nfilters())}
            elsewhere = node.is_virtual or settings.get_external_count()
            if elsewhere or filters - {h5py.h5z.FILTER_DEFLATE} or node.dtype.kind not in "biufc":
                raise ValueError(f"{name!r} is not a plain array")
            room -= max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize
            if room < 0:
                raise ValueError(f"it unpacks to over {limit / 1e9:.2g} GB")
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
