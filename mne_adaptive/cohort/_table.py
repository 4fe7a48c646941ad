"""Reading back an exported table, and telling which of its cells a person has edited.

Each row's last cell repeats the row's values as text, which spreadsheets leave alone. An edit is a
difference from that text, and not from today's measurement, which a later release may change.
"""

import csv
import io
import math
import os
import re
from collections.abc import Mapping
from decimal import Decimal
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode

from .._base.reporting import listed, warn
from ..io._text import decode, is_number, read_bytes

EXPORTED, CORRECTED, THRESHOLD = "as_exported", "corrected", "threshold"
_HEADER_BYTES = 4096
_DIGITS = 12  # of the exported text: a person's value comes back as they typed it
_SAME = 1e-6  # relative; single precision, or a unit's conversion, changes less
_FEWEST_CELLS = 3  # that show how a column was rounded
_COARSEST = 1e-4  # seconds; raters agree on a peak to about this
_MILLISECONDS = 30  # times the norm: halfway, as a ratio, between seconds and milliseconds
_EMPTY = "", "nan", "na", "n/a", "#n/a", "<na>", "none", "null", "-", "absent"
_INFINITE = re.compile(r"=?([+-]?)(?:inf|infinity|∞)")
_NO_RESPONSE = "nr", "no response"
_LOUDEST = 200  # dB; some programs write a large number for infinity


class Row(NamedTuple):
    """A row of the table, with the values in it that are a person's."""

    place: str  # for messages
    cells: dict[str, str]  # by the column's name in lower case
    exported: dict[str, str]  # empty in a table that was typed by hand
    values: dict[str, float]  # by column: dB or seconds, and NaN for an absent wave
    edited: set[str]  # those of them that are new since the export


def latency_column(wave: str) -> str:
    """Name the column of a wave's latency."""
    return f"latency_{wave}"


def exported_text(checksum: str, values: Mapping[str, float]) -> str:
    """Write a row's last cell, without any character at which a table might be split."""
    numbers = {name: f"{value:.{_DIGITS}g}" for name, value in values.items()}
    return urlencode({"data": checksum} | numbers)


def is_exported(path: Path) -> bool:
    """Tell whether a file is such a table, in any encoding."""
    with path.open("rb") as file:
        return EXPORTED.encode() in file.read(_HEADER_BYTES).replace(b"\0", b"")


def number(text: str) -> float:
    """Read a number with either decimal mark; anything else is NaN."""
    return float(text.replace(",", ".")) if is_number(text) else math.nan


def read_rows(table: Any, norms: Mapping[str, float]) -> list[Row]:
    """Read a file or DataFrame; ``norms`` gives each wave's usual latency."""
    rows = _rows_of(table)
    usual = {latency_column(wave).casefold(): at for wave, at in norms.items()}
    columns = [name for name in rows[0].cells if name.startswith(latency_column(""))]
    if unknown := [name for name in columns if name not in usual]:
        raise ValueError(
            f"The corrections have the column {unknown[0]!r}, but the norms' waves are "
            f"{listed(list(norms), 7)}. Pass the norms that the table was made with, and keep its "
            "columns' names."
        )
    _read_latencies(rows, {name: usual[name] for name in columns})
    if THRESHOLD in rows[0].cells:
        _read_thresholds(rows)
    return rows


def _rows_of(table: Any) -> list[Row]:
    if isinstance(table, str | os.PathLike):
        name, lines = str(table), _lines_of(Path(table).expanduser())
    elif hasattr(table, "itertuples"):
        frame = table.reset_index(drop=not set(table.index.names) - {None, *table.columns})
        labels = (f"row {label!r}" for label in table.index)
        name, lines = "corrections", [("", list(frame.columns))]
        lines += zip(labels, map(list, frame.itertuples(index=False)), strict=True)
    else:
        raise TypeError(
            "corrections must be the path of a CSV or TSV file, or a DataFrame, got "
            f"{type(table).__name__}. Edit what to_csv or to_data_frame gives."
        )
    header, *body = [(place, [_tidy(cell) for cell in cells]) for place, cells in lines]
    names, rows = [_column(cell) for cell in header[1]], []
    _check_columns(name, names)
    for place, cells in body:
        named = dict(zip_longest(names, cells[: len(names)], fillvalue=""))
        if _is_data(named):
            rows.append(row := Row(f"{name}, {place}", named, {}, {}, set()))
            row.exported.update(_exported(row) if EXPORTED in names else {})
    if not rows:
        raise ValueError(f"{name} has no rows. Pass corrections=None if there is nothing to mend.")
    return rows


def _lines_of(path: Path) -> list[tuple[str, list[Any]]]:
    """Split a file from its header on, by the delimiter that sets the column "file" apart."""
    text = decode(read_bytes(path), str(path)).rstrip("\x1a")
    for delimiter in ",;\t|":
        stream = io.StringIO(text, newline=None)
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(f"line {reader.line_num}", cells) for cells in reader]
        except csv.Error:
            continue
        for start, (_, cells) in enumerate(lines):
            if len(cells) > 1 and "file" in (_column(_tidy(cell)) for cell in cells):
                return lines[start:]
    raise ValueError(
        f"{path} has no header with the column 'file'. Save the exported table as CSV, with its "
        "first row."
    )


def _is_data(cells: dict[str, str]) -> bool:
    """Tell a row from a blank line, a note, units, and the header of a table that was appended."""
    if _column(cells["file"]) == "file":
        return False
    values = [cell for name, cell in cells.items() if _is_editable(name)]
    if EXPORTED in cells:
        return "=" in cells[EXPORTED] or any(map(is_number, values))
    return any(values)


def _is_editable(column: str) -> bool:
    return column == THRESHOLD or column.startswith(latency_column(""))


def _tidy(cell: Any) -> str:
    return str(cell).replace("\u2212", "-").strip(" \t\n\xa0\ufeff\u200b").strip("'")


def _column(name: str) -> str:
    return name.casefold().lstrip("# ").replace(" ", "_")


def _check_columns(name: str, names: list[str]) -> None:
    was_exported = {EXPORTED, CORRECTED, "flag"} & set(names)
    for needed in ("file", EXPORTED, CORRECTED) if was_exported else ("file",):
        if needed not in names:
            raise ValueError(
                f"{name} lacks the column {needed!r}, which is needed to tell whose values are "
                "whose. Keep it in the table; it may be hidden."
            )
    if not any(map(_is_editable, names)):
        raise ValueError(
            f"{name} has no column {THRESHOLD!r}, and none like {latency_column('I')!r}. Keep the "
            "names of the exported table's columns."
        )
    read = [x for x in names if x == CORRECTED or _is_editable(x)]
    if twice := [column for column in read if read.count(column) > 1]:
        raise ValueError(f"{name} has two columns named {twice[0]!r}. Rename or delete one.")


def _exported(row: Row) -> dict[str, str]:
    """Read the last cell, and check that it belongs to its row."""
    pairs = parse_qsl(row.cells[EXPORTED].replace(",", "."))
    found = {name.casefold(): value.casefold() for name, value in pairs}
    numbers = [value for name, value in found.items() if name != "data"]
    whole = all(is_number(value) or value in ("nan", "inf", "-inf") for value in numbers)
    if not whole or not {"data", THRESHOLD, "delay", "level"} <= found.keys():
        raise ValueError(
            f"{row.place}: the cell of {EXPORTED!r} is missing, changed or cut off. Restore it "
            "from the exported table, or delete the row."
        )
    if abs(number(row.cells.get("level", "")) - float(found["level"])) > 0.5:
        raise ValueError(
            f"{row.place}: the level is {row.cells['level']}, but was {found['level']}. Leave the "
            "levels as they are, and sort all columns together."
        )
    return found


def _read_latencies(rows: list[Row], usual: dict[str, float]) -> None:
    typed = {name: [_seconds(row, name, usual[name]) for row in rows] for name in usual}
    before = {name: [float(row.exported.get(name, "nan")) for row in rows] for name in usual}
    kept = {
        name: [x for x, old in zip(typed[name], before[name], strict=True) if _rounds(old, x)]
        for name in usual
    }
    coarsest = 0.0
    for name in usual:
        # Alone, 0.002 might be 0.0016 rounded. The column's other cells show if it was typed.
        shown = kept[name] if len(kept[name]) >= _FEWEST_CELLS else [*chain(*kept.values())]
        finest = min(map(_last_place, shown), default=0.0)
        digits = max((len(x.as_tuple().digits) for x in shown), default=_DIGITS)
        for row, value, old in zip(rows, typed[name], before[name], strict=True):
            step = max(finest, 10.0 ** (value.adjusted() + 1 - digits)) if value else finest
            if rounded := _rounds(old, value, step):
                coarsest = max(coarsest, min(step, _last_place(value)))
            same = rounded or (value.is_nan() and math.isnan(old))
            _note(row, name, old if same else float(value), not same)
    if coarsest > 1.5 * _COARSEST:
        warn(
            f"The corrections' latencies were rounded to {1e3 * coarsest:g} ms, which hides "
            "smaller edits. Let the spreadsheet show five decimals or more before you save."
        )


def _seconds(row: Row, name: str, usual: float) -> Decimal:
    """Read a latency with the digits that it was written with."""
    text = row.cells[name].casefold()
    if text in _EMPTY:
        return Decimal("nan")
    digits = re.sub(r"\s*m?s$", "", text)
    if not math.isfinite(value := number(digits)):
        raise ValueError(
            f"{row.place}: {name} is {row.cells[name]!r}. Give a time in seconds or milliseconds, "
            "or empty the cell if the wave is absent."
        )
    return Decimal(digits.replace(",", ".")).scaleb(-3 if value > _MILLISECONDS * usual else 0)


def _read_thresholds(rows: list[Row]) -> None:
    for row in rows:
        text, old = row.cells[THRESHOLD].casefold(), float(row.exported.get(THRESHOLD, "nan"))
        value = number(digits := re.sub(r"\s*db.*", "", text))
        if infinite := _INFINITE.fullmatch(text):
            value = float(f"{infinite[1]}inf")
        elif text in _NO_RESPONSE:
            value = math.inf
        elif not abs(value) <= _LOUDEST:
            # Spreadsheets know no infinity: they leave an error, a large number or nothing.
            if text not in _EMPTY and not math.isinf(old):
                raise ValueError(
                    f"{row.place}: the threshold is {row.cells[THRESHOLD]!r}. Give a level in dB, "
                    "or inf if no level responds."
                )
            if not math.isfinite(old):
                _note(row, THRESHOLD, old, False)
            continue
        same = value == old or (is_number(digits) and _rounds(old, _decimal(digits), 1.0))
        _note(row, THRESHOLD, old if same else value, not same)


def _note(row: Row, name: str, value: float, edited: bool) -> None:
    """Keep a value that is new, or that an earlier round has named as a person's."""
    if edited:
        row.edited.add(name)
    named = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", row.cells.get(CORRECTED, "").casefold())
    if edited or (named and not (name == THRESHOLD and math.isnan(value))):
        row.values[name] = value


def _decimal(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))


def _last_place(value: Decimal) -> float:
    return 10.0 ** int(value.as_tuple().exponent)


def _rounds(old: float, new: Decimal, step: float = math.inf) -> bool:
    """Tell whether a number is the old one, rounded to its own last digit and at most a step."""
    if new.is_nan() or not math.isfinite(old):
        return False
    return abs(float(new) - old) <= min(step, _last_place(new)) / 2 + _SAME * abs(old)
