"""Telling the user: warnings, MNE's log level, and progress bars."""

import inspect
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import mne

Verbose = bool | str | int | None

_PATIENCE = 2.0  # seconds before a progress bar appears
_STEPS = 100


def warn(message: str) -> None:
    """Warn from the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (
        "mne_adaptive",
        "sklearn",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def log_level(verbose: Verbose) -> AbstractContextManager[Any]:
    """Set MNE's log level for a while; None leaves it as it is."""
    return nullcontext() if verbose is None else mne.use_log_level(verbose)


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back warnings and MNE's log, for runs on data that are not the user's own."""
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")
        yield


def listed(names: Sequence[Any], most: int = 5) -> str:
    """Name the first few of some channels."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest


@contextmanager
def progress_bar(total: float, message: str) -> Iterator[Callable[[float], None]]:
    """Give a function that any thread may call with the work it has done since."""
    lock, start, done, bar = threading.Lock(), time.monotonic(), 0.0, None

    def advance(amount: float) -> None:
        nonlocal done, bar
        with lock:
            done += amount
            if bar is None and time.monotonic() - start >= _PATIENCE:
                bar = mne.utils.ProgressBar(_STEPS, mesg=message)
            if bar is not None:
                bar.update(min(round(_STEPS * done / total), _STEPS))

    yield advance
