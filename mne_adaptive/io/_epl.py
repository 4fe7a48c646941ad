"""The level series of the Eaton-Peabody Laboratories: a header, and a column for each level."""

import re

import numpy as np

from .._base.reporting import warn
from ._text import Row, Table, is_number
from ._traces import (
    FEWEST_SAMPLES,
    SECONDS,
    Options,
    Trace,
    ear_name,
    sample_rate,
    scale_of,
    simple,
)

_VALUE = r"\s*:\s*([^\s;]*)"
_SILENCE = re.compile(r"=?-(inf(inity)?|\u221e)", re.IGNORECASE)
# A record holds the response, and then the polarities' difference. Usually they last 17 ms
# together, give or take the rounding of each half to whole samples.
_USUAL_DURATION, _ROUNDING = 0.017, 0.0003
_JUMP = 1.5  # times the sharpest bend elsewhere, which noise hardly ever reaches at one given place


def recognises(table: Table) -> bool:
    """Tell whether the file is of this kind."""
    return any(re.match(r":(RUN-|LEVELS)", row.cells[0], re.IGNORECASE) for row in table.rows[:50])


def read(table: Table, options: Options) -> list[Trace]:
    """Give a trace for each column."""
    starts = (i for i, row in enumerate(table.rows) if simple(row.cells[0]) == "data")
    if (start := next(starts, len(table.rows))) + FEWEST_SAMPLES >= len(table.rows):
        raise table.error(table.rows[-1], "no samples follow :DATA. The file is cut off.")
    header, body = table.rows[: start + 1], table.rows[start + 1 :]
    row, found = _require(table, header, r"^:LEVELS\s*:?(.*)", ":LEVELS")
    listed = _listed(row, found[1])
    levels = [
        -np.inf if _SILENCE.fullmatch(listed.cell(i)) else table.number(listed, i, "a level")
        for i in range(max(len(listed.cells), 1))
    ]
    row, found = _require(table, header, r"SAMPLE\s*\((.*?)\)" + _VALUE, "SAMPLE (usec)")
    period = _value(table, row, found[2], "SAMPLE") * scale_of(table, row, found[1], SECONDS)
    sfreq, freq = sample_rate(table, row, period), None
    if (tone := _find(header, "FREQ" + _VALUE)) and re.match(r"[\d.,]", tone[1][1]):
        freq = round(1e3 * _value(table, tone[0], tone[1][1], "FREQ"), 6) or None
    ear = _find(header, r"\bEAR\s*:\s*(R|L|right|left|both)\b")
    labels = {"freq": freq, "ear": ear_name(ear[1][1]) if ear else None}
    columns = table.numbers(body, range(len(levels)), len(levels)).T * (options.volts or 1e-6)
    ends = (len(body) // 2 - 1) / sfreq if _is_doubled(columns, sfreq) else None
    return [
        Trace(level, data, sfreq, 0.0, nave, labels, (), ends)
        for level, data, nave in zip(levels, columns, _sweeps(table, header, levels), strict=True)
    ]


def _listed(row: Row, text: str) -> Row:
    return Row(row.line, [part for part in re.split(r"[;\s]+", text) if part])


def _sweeps(table: Table, header: list[Row], levels: list[float]) -> list[int | None]:
    """Give each level's own count of sweeps, or else the count that was asked for."""
    if own := _find(header, r"^:Avgs\s*:?(.*)"):
        counts = _listed(own[0], own[1][1]).cells
        if len(counts) == len(levels) and all(re.fullmatch(r"\d{1,9}", n) for n in counts):
            return [int(count) or None for count in counts]
        warn(
            f"{table.name}, line {own[0].line}: :Avgs: does not give one count for each of the "
            f"{len(levels)} levels, so # AVERAGES is used for all. Mend the line."
        )
    if asked := _find(header, "AVERAGES" + _VALUE):
        nave = int(table.number(Row(asked[0].line, [asked[1][1]]), 0, "AVERAGES", True))
        return [nave] * len(levels)
    return [None] * len(levels)


def _is_doubled(columns: np.ndarray, sfreq: float) -> bool:
    """Tell a record of two halves by its usual duration, or by a jump right between them."""
    half, odd = divmod(columns.shape[1], 2)
    if abs(columns.shape[1] / sfreq - _USUAL_DURATION) < _ROUNDING:
        return True
    bends, middle = np.abs(np.diff(columns, 2)).mean(axis=0), [half - 2, half - 1]
    others = np.delete(bends, middle)
    return bool(not odd and others.size and bends[middle].min() > _JUMP * others.max())


def _find(header: list[Row], pattern: str) -> tuple[Row, re.Match[str]] | None:
    matches = ((row, re.search(pattern, "\t".join(row.cells), re.IGNORECASE)) for row in header)
    return next(((row, found) for row, found in matches if found), None)


def _require(table: Table, header: list[Row], pattern: str, name: str) -> tuple[Row, re.Match[str]]:
    if (found := _find(header, pattern)) is None:
        raise table.error(header[-1], f"the header ends without {name}. Export the file again.")
    return found


def _value(table: Table, row: Row, text: str, name: str) -> float:
    """Read a number within a text cell, whose decimal mark a spreadsheet leaves as it was."""
    if not is_number(text):
        raise table.error(row, f"{name} is {text!r}, not a number. Mend it.")
    return float(text.replace(",", "."))
