"""The CSV export of Tucker-Davis Technologies' BioSigRZ: a row for each average."""

import re

import numpy as np

from ._tdt_records import Group, Record, as_traces
from ._text import Row, Table
from ._traces import FEWEST_SAMPLES, VOLTS, Options, Trace, sample_rate, scale_of, simple

_DATA = re.compile(r"data\s*\((.*?)\)", re.IGNORECASE)
_VARIABLES = {"freq": "Freq(Hz)", "level": "Level(dB)", "attena": "Atten-A(dB)"}
_NOTES = "subid", "ref1", "ref2", "memo"


def recognises(table: Table) -> bool:
    """Tell whether the file is of this kind."""
    return any(map(_is_header, table.rows[:50]))


def read(table: Table, options: Options) -> list[Trace]:
    """Give a trace for each row."""
    start = next(i for i, row in enumerate(table.rows) if _is_header(row))
    header = table.rows[start]
    body = [row for row in table.rows[start + 1 :] if row.cells != header.cells]
    columns = {simple(cell): i for i, cell in reversed(list(enumerate(header.cells)))}
    units = [found[1] for cell in header.cells if (found := _DATA.match(cell))]
    zeros = [
        i for i, cell in enumerate(header.cells) if re.fullmatch(r"0([.,]0*)?(e\+0+)?", cell, re.I)
    ]
    if not body or not units or not zeros:
        raise table.error(
            header,
            "the columns 'Data(uv)...', '0', '1', ... or the rows are missing. Export again.",
        )
    columns["0"] = zeros[0]
    if "sampper" not in columns:
        raise table.error(header, "there is no 'Samp. Per.' column. Export the file with it.")
    volts = scale_of(table, header, units[0], VOLTS)
    records = []
    for row in body:
        data = _samples(table, row, columns, len(header.cells)) * volts
        period = table.number(row, columns["sampper"], "'Samp. Per.'")
        values = {key: _optional(table, row, columns, name) for key, name in _VARIABLES.items()}
        subject, *references, memo = (row.cell(columns.get(name)) for name in _NOTES)
        records.append(
            Record(
                f"{table.name}, line {row.line}",
                Group(subject.lower(), 0, subject, tuple(references), memo),
                {key: value for key, value in values.items() if value is not None},
                _optional(table, row, columns, "Chan", True),
                data,
                sample_rate(table, row, 1e-6 * period),
                1e-3 * (_optional(table, row, columns, "O.S. Time") or 0.0),
                int(_optional(table, row, columns, "No. Avgs", True) or 0) or None,
            )
        )
    return as_traces(table.name, records, options)


def _is_header(row: Row) -> bool:
    return len({"sampper", "nosamps", "noavgs", "datauv"} & set(map(simple, row.cells))) > 1


def _optional(
    table: Table, row: Row, columns: dict[str, int], name: str, is_count: bool = False
) -> float | None:
    if not row.cell(column := columns.get(simple(name))):
        return None
    value = table.number(row, column, repr(name), is_count)
    return int(value) if is_count else value


def _samples(table: Table, row: Row, columns: dict[str, int], width: int) -> np.ndarray:
    first = columns["0"]
    count = int(_optional(table, row, columns, "No. Samps.", True) or width - first)
    if len(row.cells) - first != count or count < FEWEST_SAMPLES:
        raise table.error(
            row,
            f"{max(len(row.cells) - first, 0)} samples, where {count} belong. The row is cut off, "
            "or its cells have moved; export the file again.",
        )
    table.check_end(row.cells[first:], row)
    return np.array([table.number(row, first + i, f"sample {i}") for i in range(count)])
