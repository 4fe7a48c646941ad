"""The text export of Intelligent Hearing Systems' SmartEP: a group of columns for each average."""

import re
from itertools import pairwise

import numpy as np

from ._text import Row, Table
from ._traces import (
    FEWEST_SAMPLES,
    VOLTS,
    Options,
    Trace,
    ear_name,
    sample_rate,
    scale_of,
    simple,
)

_RECORD_LENGTH = 1024  # of the records that have the stimulus in their middle
_SCALED = re.compile(r"(average|buffer\s*[12])\s*\((.*)\)", re.IGNORECASE)
_REQUIRED = "Intensity", "Smp. Period", "Zero Position"


def recognises(table: Table) -> bool:
    """Tell whether the file is of this kind."""
    names = {simple(row.cells[0]) for row in table.rows[:80]}
    return len(names & {"datapnt", "smpperiod", "zeroposition", "stimrate", "intensity"}) > 1


def read(table: Table, options: Options) -> list[Trace]:
    """Give a trace for each group of columns."""
    names = [simple(row.cells[0]) for row in table.rows]
    start = names.index("datapnt") if "datapnt" in names else len(names)
    if start + FEWEST_SAMPLES >= len(names):
        raise table.error(table.rows[-1], "no samples follow 'Data Pnt'. The file is cut off.")
    fields, header = dict(zip(names[:start], table.rows, strict=False)), table.rows[start]
    if missing := [name for name in _REQUIRED if simple(name) not in fields]:
        raise table.error(header, f"no row above gives {missing[0]!r}. Export the file again.")
    scaled = {i: found for i, cell in enumerate(header.cells) if (found := _SCALED.match(cell))}
    body = table.rows[start + 1 :]
    values = table.numbers(body, scaled, len(header.cells))
    for count, row in enumerate(body, 1):
        if table.number(row, 0, "Data Pnt", True) != count:
            raise table.error(row, f"point {count} belongs here. Rows are missing or repeated.")
    columns = {
        i: column * scale_of(table, header, scaled[i][2], VOLTS)
        for i, column in zip(scaled, values.T, strict=True)
    }
    starts = [i for i, cell in enumerate(fields["intensity"].cells) if i and cell]
    averages = [i for i, found in scaled.items() if found[1].lower() == "average"]
    if not averages or len(averages) != len(starts):
        raise table.error(
            header,
            f"{len(averages)} columns are named 'Average(uV)', for {len(starts)} intensities. "
            "Export the file again, with its values in microvolts.",
        )
    traces = []
    for average, (first, stop) in zip(
        averages, pairwise([*starts, len(header.cells)]), strict=True
    ):
        halves = [column for i, column in columns.items() if average < i < stop]
        traces.append(_trace(table, fields, first, [columns[average], *halves]))
    return traces


def _trace(table: Table, fields: dict[str, Row], column: int, parts: list[np.ndarray]) -> Trace:
    def number(name: str, is_count: bool = False) -> float:
        row = fields.get(simple(name))
        return 0.0 if row is None else table.number(row, column, repr(name), is_count)

    def text(name: str) -> str:
        return fields[name].cell(column) if name in fields else ""

    sfreq = sample_rate(table, fields["smpperiod"], 1e-6 * number("Smp. Period"))
    zero, size = int(number("Zero Position", True)), parts[0].size
    if zero >= size or (2 * zero >= _RECORD_LENGTH > size):
        raise table.error(table.rows[-1], f"the file is cut off after {size} points.")
    padding = min(int(np.argmax(np.any(parts, axis=0))), zero)
    labels = {
        "freq": number("Stim. Freq.") or None,
        "ear": ear_name(text("ear")),
        "channel": int(number("Channel", True)) if text("channel") else None,
        "stimulus_rate": number("Stim. Rate") or None,
        "subject": text("identifier") or None,
    }
    data, *halves = (part[padding:] for part in parts)
    both = len(halves) == 2 and all(half.any() for half in halves)
    nave, tmin = int(number("Sweeps", True)) or None, (padding - zero) / sfreq
    return Trace(number("Intensity"), data, sfreq, tmin, nave, labels, tuple(halves) * both)
