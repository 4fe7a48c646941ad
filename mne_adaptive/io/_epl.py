"""The level series of the Eaton-Peabody Laboratories: a header, and a column for each level."""

import re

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
# The usual record of twice this length holds the response, and then the polarities' difference.
_RESPONSE_LENGTH = 0.0085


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
    listed = Row(row.line, [part for part in re.split(r"[;\s]+", found[1]) if part])
    levels = [table.number(listed, i, "a level") for i in range(max(len(listed.cells), 1))]
    row, found = _require(table, header, r"SAMPLE\s*\((.*?)\)" + _VALUE, "SAMPLE (usec)")
    period = _value(table, row, found[2], "SAMPLE") * scale_of(table, row, found[1], SECONDS)
    sfreq, nave, freq = sample_rate(table, row, period), None, None
    if counted := _find(header, "AVERAGES" + _VALUE):
        nave = int(table.number(Row(counted[0].line, [counted[1][1]]), 0, "AVERAGES", True))
    if (tone := _find(header, "FREQ" + _VALUE)) and re.match(r"[\d.,]", tone[1][1]):
        freq = round(1e3 * _value(table, tone[0], tone[1][1], "FREQ"), 6) or None
    ear = _find(header, r"\bEAR\s*:\s*(R|L|right|left|both)\b")
    labels = {"freq": freq, "ear": ear_name(ear[1][1]) if ear else None}
    columns = table.numbers(body, range(len(levels)), len(levels)).T * (options.volts or 1e-6)
    doubled = len(body) == round(2 * _RESPONSE_LENGTH * sfreq)
    ends = _RESPONSE_LENGTH - 1 / sfreq if doubled else None
    pairs = zip(levels, columns, strict=True)
    return [Trace(level, data, sfreq, 0.0, nave, labels, (), ends) for level, data in pairs]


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
