"""A plain table: a time column, and a column for each level."""

import re
from collections.abc import Mapping

import numpy as np

from ._text import Row, Table, is_number
from ._traces import (
    FEWEST_SAMPLES,
    SECONDS,
    VOLTS,
    Options,
    Trace,
    ear_name,
    plain_unit,
    sample_rate,
    scale_of,
    simple,
)

_TIME = re.compile(r"(?:times?|latency|t)(?![a-z])|time(?=[mu]?s)|(?=[(\[]?[mu]?s(?:ec)?[)\]]?$)")
_LEVEL = re.compile(r"(?:^|(?<=[\s_(\[=:]))(?:level|l|x)?([+-]?\d+(?:[.,]\d+)?)\s*(db|k?hz)?")
_BRACKETS = re.compile(r"[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]")
_FILLERS = re.compile(r"(db)?(pe?spl|spl|n?hl|sl)?|level|l|in|amplitude|abr|rep(licate)?|run|ear")
_EARS = "left", "right"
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
    values = table.numbers(body, [time, *columns], len(header.cells))
    name = _TIME.sub("", header.cells[time].lower().lstrip("# "), 1).strip(" _,/:")
    stated = _BRACKETS.sub(r"\1", units.cell(time) or name).removeprefix("in ")
    seconds = _scale(table, header, stated, SECONDS, options.seconds, "the time's", "time_unit")
    sfreq, tmin = _clock(table, body, values[:, 0] * seconds)
    titles = " ".join(cell for row in table.rows if row.line < header.line for cell in row.cells)
    overall = {word for word in map(plain_unit, _words(titles)) if word in VOLTS and word != "v"}
    traces = []
    for column, data in zip(columns, values.T[1:], strict=True):
        level, unit, labels = _read_name(table, header, header.cells[column])
        unit = unit or _BRACKETS.sub(r"\1", units.cell(column))
        unit = unit or (min(overall) if len(overall) == 1 and not options.volts else "")
        volts = _scale(table, header, unit, VOLTS, options.volts, "the amplitudes'", "unit")
        traces.append(Trace(level, data * volts, sfreq, tmin, None, labels))
    return traces


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", text.lower())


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
    return _time_column(row) is None and sum(map(is_number, row.cells)) > len(row.cells) / 2


def _holds_trace(header: Row, body: list[Row], column: int, before_time: bool) -> bool:
    """Tell a level's column from an empty one, a row counter, and notes."""
    name = header.cells[column]
    if before_time and re.fullmatch(r"|index|sample|point|row|no|id|n|unnamed0", simple(name)):
        return False
    return bool(re.search(r"\d", name)) or any(is_number(row.cell(column)) for row in body)


def _read_name(table: Table, header: Row, name: str) -> tuple[float, str, dict[str, object]]:
    """Give the level, the unit and the labels in a column's name."""
    text = re.sub(r"(?<=[a-z)\]])\.\d+$", "", name.lower())  # how pandas tells twins apart
    numbers = [(float(value.replace(",", ".")), unit) for value, unit in _LEVEL.findall(text)]
    tones = [value * (1e3 if unit == "khz" else 1) for value, unit in numbers if "hz" in unit]
    levels = [value for value, unit in numbers if unit == "db"]
    levels = levels or [value for value, unit in numbers if not unit]
    if len(levels) != 1:
        raise table.error(header, f"the column {name!r} names no one level. Name it like '80 dB'.")
    words = [word for word in _words(_LEVEL.sub(" ", text)) if not _FILLERS.fullmatch(word)]
    ear = next((word for word in words if word in _EARS), "")
    units = [word for word in words if plain_unit(word) in VOLTS]
    units += [word for word in _words(" ".join(_BRACKETS.findall(text))) if word in words]
    unit = next((word for word in units if word not in _EARS), "")
    return levels[0], unit, {"freq": tones[0] if tones else None, "ear": ear_name(ear)}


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
