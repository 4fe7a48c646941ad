"""Telling the user: warnings, MNE's log level, and progress bars."""

import inspect
import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import mne
import numpy as np

from ..dsp.common.threads import each

Verbose = bool | str | int | None
_Result = TypeVar("_Result")

_PATIENCE = 2.0  # seconds before a progress bar appears
_STEPS = 100
_is_silent = ContextVar("is_silent", default=False)
_collected = ContextVar[list[str] | None]("collected", default=None)


def warn(message: str) -> None:
    """Warn from the user's own line."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (
        "mne_adaptive",
        "sklearn",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's messages to ``warn``, so that a worker can hand them back."""
    token = _collected.set(messages := list[str]())
    try:
        yield messages
    finally:
        _collected.reset(token)


def log_level(verbose: Verbose) -> AbstractContextManager[Any]:
    """Set MNE's log level for a while; None leaves it as it is."""
    return nullcontext() if verbose is None else mne.use_log_level(verbose)


class _Silence(logging.Filter):
    """A filter of warnings and of the log, which acts only in the threads that ask for it.

    ``warnings.catch_warnings`` and MNE's log level would change the whole process, and threads
    that restore them out of turn would leave every later warning off.
    """

    def filter(self, record: logging.LogRecord) -> bool:
        compiling = record.module == "jit"  # the user waits for that, whatever the data
        return compiling or record.levelno >= logging.ERROR or not _is_silent.get()

    def match(self, message: str) -> bool:
        """Stand in for the regular expression of a warnings filter."""
        return _is_silent.get()

    @property
    def pattern(self) -> str:
        """That expression, which scikit-learn hands on to its workers."""
        return "" if _is_silent.get() else "(?!)"


_SILENCE = _Silence()


@contextmanager
def silenced() -> Iterator[None]:
    """Hold back this thread's warnings and log, for runs on data that are not the user's own."""
    mne.utils.logger.addFilter(_SILENCE)
    entry, filters = ("ignore", _SILENCE, Warning, None, 0), cast(list[Any], warnings.filters)
    filters.insert(0, entry)
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)
        with suppress(ValueError):  # the filters may have been reset meanwhile
            filters.remove(entry)


def counted(count: int, noun: str) -> str:
    """Give a number of things, as in "1 shape" and "2 shapes"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[Any], most: int = 5) -> str:
    """Name the first few of some channels."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest


@contextmanager
def progress_bar(total: float, message: str) -> Iterator[Callable[[float], None]]:
    """Give a function that any thread may call with the work it has done since."""
    lock, start, done, bar = threading.Lock(), time.monotonic(), 0.0, None
    patience = float("inf") if _is_silent.get() else _PATIENCE

    def advance(amount: float) -> None:
        nonlocal done, bar
        with lock:
            done += amount
            if bar is None and time.monotonic() - start >= patience:
                bar = mne.utils.ProgressBar(_STEPS, mesg=message)
            if bar is not None:
                bar.update(min(round(_STEPS * done / total), _STEPS))

    yield advance


def each_with_progress(
    work: Callable[[int], _Result], channels: np.ndarray, n_jobs: int, message: str
) -> list[_Result]:
    """Do some work for each of these channels, on threads, with a progress bar if it is long."""
    with progress_bar(channels.size, message) as progress:

        def work_and_tell(channel: int) -> _Result:
            result = work(channel)
            progress(1)
            return result

        return each(work_and_tell, channels, n_jobs)
