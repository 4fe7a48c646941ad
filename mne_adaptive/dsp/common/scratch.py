"""Working arrays that grow with the recording, and go to disk where memory may not hold them."""

import mmap
import shutil
import tempfile
from contextlib import suppress
from typing import Any

import numpy as np

_SMALL = 2**22  # bytes, for which a file is not worth opening
_LARGE = 2**28  # bytes; the mains of five minutes in 64 channels at 1 kHz stays under it


def large_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Give zeros: in a temporary file if they are many."""
    return _zeros(shape, dtype, _LARGE)


def zeros_beside(data: np.ndarray, shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Give zeros: in a temporary file if ``data`` are memory-mapped."""
    return _zeros(shape, dtype, _SMALL if _is_mapped(data) else np.inf)


def working_copy(data: np.ndarray) -> np.ndarray:
    """Copy data, to where ``zeros_beside`` would put them."""
    if not _is_mapped(data):
        return data.copy()
    copy = zeros_beside(data, data.shape, data.dtype)
    copy[...] = data
    return copy


def _zeros(shape: tuple[int, ...], dtype: Any, most_in_memory: float) -> np.ndarray:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size > most_in_memory:
        # The file has no name, and goes with the array.
        with suppress(OSError), tempfile.TemporaryFile() as file:
            if shutil.disk_usage(tempfile.gettempdir()).free > size:
                return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
    return np.zeros(shape, dtype)


def _is_mapped(data: Any) -> bool:
    while isinstance(data, np.ndarray):
        data = data.base
    return isinstance(data, mmap.mmap)
