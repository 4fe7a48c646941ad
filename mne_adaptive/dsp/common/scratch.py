"""Working arrays as large as a recording, which lie on disk if the recording does."""

import mmap
import shutil
import tempfile
from contextlib import suppress
from typing import Any

import numpy as np

_SMALL = 2**22  # bytes, for which a file is not worth opening


def zeros_beside(data: np.ndarray, shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """Give zeros: in a temporary file if ``data`` are memory-mapped and there is room."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size > _SMALL and _is_mapped(data):
        # The file has no name, and goes with the array.
        with suppress(OSError), tempfile.TemporaryFile() as file:
            if shutil.disk_usage(tempfile.gettempdir()).free > size:
                return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
    return np.zeros(shape, dtype)


def working_copy(data: np.ndarray) -> np.ndarray:
    """Copy data, to where ``zeros_beside`` would put them."""
    if not _is_mapped(data):
        return data.copy()
    copy = zeros_beside(data, data.shape, data.dtype)
    copy[...] = data
    return copy


def _is_mapped(data: Any) -> bool:
    while isinstance(data, np.ndarray):
        data = data.base
    return isinstance(data, mmap.mmap)
