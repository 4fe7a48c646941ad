"""A plain table: a time column, and a column for each level."""

import re
from collections.abc import Mapping

import numpy as np

from .._base.reporting import listed, warn
from ._names import BRACKETS, read_name, title_unit
from ._text import Row, Table, is_number
from ._traces import (
    FEWEST_SAMPLES,
    SECONDS,
    VOLTS,
    Options,
    Trace,
    plain_unit,
    sample_rate,
    scale_of,
    simple,
)

_TIME = re.compile(r"(?:times?|latency|t)(?![a-z])|time(?=[mu]?s)|(?=[(\[]?[mu]?s(?:ec)?[)\]]?$)")
_NO_VALUE = re.compile(r"|nan|#?n/?a|null|none", re.IGNORECASE)
_UNEVEN = 0.3  # of a step: what rounding may do to a time


def recognises(table: Table) -> bool:
    """Tell whether the file is of this kind."""
    return any(_time_column(row) is not None for row in table.rows[:50])


def read(table: Table, options: Options) -> list[Trace]:
    """Give a trace for each column but the time's."""
    rows = [row for row in table.rows if not _is_comment(row)]
    first = next((i for i, row in enumerate(rows) if _is_data(row) and _headers(rows[:i])), None)
    if first is None:
        raise table.error(rows[-1], "no rows of numbers follow the header. Export the file again.")
    start = _headers(rows[:first])[-1]
    header, body = rows[start], rows[first:]
    units = rows[start + 1] if first > start + 1 else Row(header.line, [])
    if first > start + 2 or any(map(is_number, units.cells)):
        raise table.error(rows[first - 1], "this row is neither units nor numbers. Mend it.")
    while not any(map(is_number, body[-1].cells)) and len(body[-1].cells[0]) > 2:  # a footer
        body.pop()
    if len(body) < FEWEST_SAMPLES:
        raise table.error(body[-1], "the table has hardly any rows. The file is cut off.")
    time = _time_column(header) or 0
    others = [i for i in range(len(header.cells)) if i != time]
    columns = [i for i in others if _holds_trace(header, body, i, i < time)]
    empty = [i for i in others if all(_NO_VALUE.fullmatch(row.cell(i)) for row in body)]
    skipped = [header.cells[i] for i in columns if i in empty]
    if not (columns := [i for i in columns if i not in empty]):
        raise table.error(header, "no column holds an average. Export the file again.")
    width = max(time, *columns) + 1  # later columns hold notes or nothing, so rows may lack them
    if width < len(header.cells):
        body = [
            Row(row.line, row.cells[:width]) if len(row.cells) <= len(header.cells) else row
            for row in body
        ]
    values = table.numbers(body, [time, *columns], width)
    name = _TIME.sub("", header.cells[time].lower().lstrip("# "), 1).strip(" _,/:")
    stated = BRACKETS.sub(r"\1", units.cell(time) or name).removeprefix("in ")
    seconds = _scale(table, header, stated, SECONDS, options.seconds, "the time's", "time_unit")
    sfreq, tmin = _clock(table, body, values[:, 0] * seconds)
    above = [row for row in table.rows if row.line < header.line]
    overall = "" if options.volts else title_unit(" ".join(x for row in above for x in row.cells))
    # A row that is empty over or under the time's name says more of each column.
    notes = [row for row in (*above[-1:], units) if not row.cell(time) and len(row.cells) > 2]
    traces = []
    for column, data in zip(columns, values.T[1:], strict=True):
        name = re.sub(r"\.[1-9]$", "", header.cells[column])  # how pandas tells twins apart
        name = name if name in header.cells else header.cells[column]
        stated = BRACKETS.sub(r"\1", units.cell(column))
        more = [
            row.cell(column) for row in notes if plain_unit(stated) not in VOLTS or row is not units
        ]
        level, unit, labels = read_name(table, header, name, " ".join(more))
        unit = unit or (stated if not more else "") or overall
        volts = _scale(table, header, unit, VOLTS, options.volts, "the amplitudes'", "unit")
        traces.append(Trace(level, data * volts, sfreq, tmin, None, labels))
    if skipped:
        warn(f"{table.name}: empty columns are left out: {listed(skipped)}.")
    return traces


def _time_column(row: Row) -> int | None:
    names = [cell.lower().lstrip("# ") for cell in row.cells]
    named = [i for i, name in enumerate(names) if _TIME.match(name) and not is_number(name)]
    has_level = any(re.search(r"\d", name) for i, name in enumerate(names) if i not in named)
    return named[0] if named and has_level else None


def _headers(rows: list[Row]) -> list[int]:
    return [i for i, row in enumerate(rows) if _time_column(row) is not None]


def _is_comment(row: Row) -> bool:
    """Tell a comment from a header after a hash, and from a spreadsheet's error."""
    return row.cells[0].startswith("#") and _time_column(row) is None and not _is_data(row)


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if not _NO_VALUE.fullmatch(cell)]
    is_mostly_numbers = sum(map(is_number, filled)) > max(len(filled) / 2, 1)
    return is_mostly_numbers and _time_column(row) is None


def _holds_trace(header: Row, body: list[Row], column: int, before_time: bool) -> bool:
    """Tell a level's column from an empty one, a row counter, and notes."""
    name = header.cells[column]
    if before_time and re.fullmatch(r"|index|sample|point|row|no|id|n|unnamed0", simple(name)):
        return False
    return bool(re.search(r"\d", name)) or any(is_number(row.cell(column)) for row in body)


def _scale(
    table: Table,
    header: Row,
    stated: str,
    known: Mapping[str, float],
    given: float | None,
    whose: str,
    parameter: str,
) -> float:
    if not stated and given is None:
        example = "'80 dB (uV)', or pass unit='uV'"
        example = example if known is VOLTS else "'Time (ms)', or pass time_unit='ms'"
        raise table.error(header, f"{whose} unit is not stated. Name the column like {example}.")
    scale = scale_of(table, header, stated, known) if stated else given or 1.0
    if given not in (None, scale):
        raise table.error(
            header, f"{whose} unit is {stated!r}, against {parameter}=. Leave it out."
        )
    return scale


def _clock(table: Table, body: list[Row], times: np.ndarray) -> tuple[float, float]:
    """Give the sample rate and the first time, from times that may have been rounded."""
    steps, places = np.diff(times), np.arange(times.size)
    usual = np.median(steps)
    wrong = np.abs(steps - usual) > 2 * _UNEVEN * usual
    step, start = np.polyfit(places, times, 1)
    if not wrong.any():
        wrong = np.abs(times - start - step * places)[1:] > _UNEVEN * step
    if usual <= 0 or wrong.any():
        raise table.error(
            body[int(np.argmax(wrong)) + 1],
            "the times do not rise in even steps. Rows are missing, repeated or out of order, or "
            "the times have too few digits.",
        )
    sfreq = float(f"{sample_rate(table, body[0], step):.9g}")
    on_grid = abs(start * sfreq - round(start * sfreq)) < 0.05
    return sfreq, round(start * sfreq) / sfreq if on_grid else float(start)
