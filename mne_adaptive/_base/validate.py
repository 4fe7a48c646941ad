"""Checks of parameters, whose errors name the fix."""

from collections.abc import Iterable
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
from joblib import effective_n_jobs

Window = tuple[float | None, float | None]


def count_jobs(n_jobs: Any) -> int:
    """Give the number of threads: 1 for None, and all cores for -1."""
    if isinstance(n_jobs, Integral) and int(n_jobs) < 0:
        return int(effective_n_jobs(int(n_jobs)))
    return check_count(
        "n_jobs", 1 if n_jobs is None else n_jobs, other="None, -1 for all cores, or "
    )


def check_count(name: str, value: Any, least: int = 1, other: str = "") -> int:
    """Give a whole number of at least ``least``; ``other`` names what else is allowed."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be {other}a whole number from {least} up, got {value!r}.")
    return int(value)


def check_positive(name: str, value: Any, meaning: str, infinite: bool = False) -> float:
    """Give a number above zero; ``meaning`` says what it stands for."""
    if not _is_number(value) or not value > 0 or (np.isinf(value) and not infinite):
        raise ValueError(f"{name} must be {meaning}, got {value!r}.")
    return float(value)


def check_finite(name: str, value: Any, meaning: str) -> float:
    """Give any finite number."""
    if not _is_number(value) or not np.isfinite(value):
        raise ValueError(f"{name} must be {meaning}, got {value!r}.")
    return float(value)


def check_level(name: str, value: Any) -> float:
    """Give a number between 0 and 1, such as a test's level."""
    if not _is_number(value) or not 0 < value < 1:
        raise ValueError(f"{name} must be between 0 and 1, got {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Give True or False, which a string such as "False" is not."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_option(name: str, value: Any, options: Iterable[str]) -> str:
    """Give one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}.")
    return value


def check_window(name: str, window: Any) -> Window:
    """Give a rising pair of times, either of which may be None."""
    is_pair = isinstance(window, tuple | list | np.ndarray) and np.shape(window) == (2,)
    if not is_pair or not all(
        end is None or (_is_number(end) and np.isfinite(end)) for end in window
    ):
        raise ValueError(f"{name} must be a pair (start, stop) of seconds or None, got {window!r}.")
    start, stop = window
    if start is not None and stop is not None and start > stop:
        raise ValueError(f"{name} must start before it stops, got {window!r}.")
    return start, stop


def check_band(name: str, band: Any, sfreq: float) -> tuple[float, float]:
    """Give a rising pair of frequencies between zero and the Nyquist frequency."""
    meaning = f"a rising pair of frequencies between 0 and {sfreq / 2:g} Hz"
    edges = [check_positive(name, edge, meaning) for edge in np.ravel(band).tolist()]
    if len(edges) != 2 or not edges[0] < edges[1] < sfreq / 2:
        raise ValueError(f"{name} must be {meaning}, got {band!r}.")
    return edges[0], edges[1]


def check_random_state(random_state: Any) -> np.random.Generator:
    """Give a generator for a seed, a generator of either kind, or None."""
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_count("random_state", random_state, 0, "None, a NumPy generator, or ")
    return np.random.default_rng(random_state)


def is_auto(value: Any) -> bool:
    """Tell whether a parameter is left to be chosen from the data."""
    return isinstance(value, str) and value == "auto"


def import_extra(name: str, purpose: str) -> ModuleType:
    """Import an optional package, whose extra has the same name."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs {name}. Install the extra: pip install "mne-adaptive[{name}]"'
        ) from error


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
