"""Keeping the samples that cleaning in place overwrites."""

import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

Originals = Callable[[int], np.ndarray]  # gives a row as it was, (n_epochs, n_times)

_MOST_BYTES = 2**25  # that are kept in memory; a larger copy might not fit beside the data


@contextmanager
def keep_originals(data: np.ndarray, rows: np.ndarray, out: np.ndarray) -> Iterator[Originals]:
    """Keep these rows of the data readable while ``out`` is written, though it be the data."""
    if out is not data:
        yield lambda row: data[:, row]
        return
    with ExitStack() as stack:
        is_large = rows.size * data[:, 0].nbytes > _MOST_BYTES
        on_disk = _in_temporary_file(data, rows, stack) if is_large else None
        yield on_disk or {row: data[:, row].copy() for row in rows}.__getitem__


def _in_temporary_file(data: np.ndarray, rows: np.ndarray, stack: ExitStack) -> Originals | None:
    """Write the rows to a private file that goes when it is closed; None if there is no room."""
    shape, places = data[:, 0].shape, {}
    try:
        if shutil.disk_usage(tempfile.gettempdir()).free < rows.size * data[:, 0].nbytes:
            return None
        file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        for row in rows:
            places[row] = file.tell()
            file.write(np.ascontiguousarray(data[:, row]).data)
        file.flush()
    except OSError:
        with suppress(OSError):
            stack.close()
        return None

    def read(row: int) -> np.ndarray:
        file.seek(places[row])
        return np.frombuffer(file.read(data[:, 0].nbytes)).reshape(shape)

    return read
