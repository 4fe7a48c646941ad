"""One stored average, whatever file it came from."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ._text import Row, Table

VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = ("micro", "u"), ("milli", "m"), ("nano", "n"), ("volts?", "v"), ("sec(ond)?s?", "s")
FEWEST_SAMPLES = 4


class Trace(NamedTuple):
    """An average in volts, and what the file says of it."""

    level: float  # -inf for a run without sound
    data: np.ndarray
    sfreq: float
    tmin: float
    nave: int | None
    labels: Mapping[str, Any]  # what tells one series from another: freq, ear, ...
    halves: tuple[np.ndarray, ...] = ()
    response_ends: float | None = None  # the time after which the record holds something else
    cursors: Mapping[str, float] | None = None  # times that a person has marked
    batch: str | None = None  # of several subjects or ears in one batch, the first is the default


class Options(NamedTuple):
    """What the user says of a file that does not."""

    volts: float | None
    seconds: float | None
    max_level: float | None


def plain_unit(text: str) -> str:
    """Give a unit's shortest spelling, in lower case."""
    text = text.replace("µ", "u").replace("\u03bc", "u").lower().replace(" ", "")
    for long, short in _SPELLINGS:
        text = re.sub(long, short, text)
    return text


def scale_of(table: Table, row: Row, unit: str, known: Mapping[str, float]) -> float:
    """Give the factor from a stated unit to volts or seconds."""
    if plain_unit(unit) not in known:
        names = "V, mV, uV or nV" if known is VOLTS else "s, ms or us"
        raise table.error(row, f"the unit {unit!r} is unknown. Convert the values to {names}.")
    return known[plain_unit(unit)]


def sample_rate(table: Table, row: Row, period: float) -> float:
    """Give the rate for a period in seconds, without the division's rounding."""
    if not 1e-8 < period < 1:
        raise table.error(row, f"the sampling period is {period:g} s, which cannot be. Mend it.")
    return float(f"{1 / period:.12g}")


def ear_name(text: str) -> str | None:
    """Spell out an ear."""
    text = text.strip().lower()
    return {"r": "right", "l": "left", "b": "both"}.get(text, text) or None


def simple(name: str) -> str:
    """Keep only a name's letters and digits, in lower case."""
    return re.sub(r"[^a-z0-9]", "", name.lower())
