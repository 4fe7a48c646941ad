"""Room for working arrays that may not fit in memory beside a long recording."""

import math
import shutil
import tempfile
from contextlib import suppress

import numpy as np

_MOST_BYTES = 2**28  # in memory; five minutes of 64 channels at 1 kHz stay under it


def scratch_array(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Give an unfilled array. A large one lies in a private file, which goes when it does."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    with suppress(OSError):
        if _MOST_BYTES < n_bytes < shutil.disk_usage(tempfile.gettempdir()).free:
            with tempfile.TemporaryFile() as file:
                return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
    return np.empty(shape, dtype)
