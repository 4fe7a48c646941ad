"""Saving fitted estimators."""

import os
from typing import Any

from sklearn.base import BaseEstimator

from .._saving import FORMAT_VERSION, hdf5

__all__ = ["FORMAT_VERSION", "read_estimator", "save"]


def save(estimator: Any, fname: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save an estimator, or a pipeline of them, for :func:`read_estimator` in any later release.

    The file is HDF5, holds no pickle, and is written whole or not at all. It keeps the permissions
    of a file that it replaces. This needs the ``h5io`` extra.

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
    hdf5.write(estimator, fname, overwrite)


def read_estimator(fname: str | os.PathLike[str]) -> Any:
    """Read what :func:`save` wrote. Nothing in the file is run. This needs the ``h5io`` extra.

    The type and shape of everything that was learnt are checked.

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
    return hdf5.read(fname)
