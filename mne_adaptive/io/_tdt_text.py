"""The text export of TDT's BioSig: for each record some named lines, then a sample a line."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.reporting import warn
from ._tdt_records import Group, Record, as_traces, in_hertz
from ._text import Row, Table, find_decimal
from ._traces import FEWEST_SAMPLES, SECONDS, Options, Trace, sample_rate, scale_of, simple

_NAMED = re.compile(r"([a-z][^:=]*?)\s*([:=])\s*(.*)", re.IGNORECASE)
_QUANTITY = re.compile(r"(.*?)\s*([a-z%/ ]*)", re.IGNORECASE)
_CLOCK = 5.12e-6  # s; the processors' sampling periods are multiples of it
_ROUNDING = 0.005  # a duration may be off by a sample in 200
_LARGEST_RESPONSE = 0.01  # V; larger numbers are in another unit
_CUT_EXPONENT = 1e3  # a number that has lost its exponent is at least this much too large


@dataclass
class _Block:
    """A group's header, or a record. Named rows hold only what follows the name."""

    start: Row
    is_group: bool
    fields: dict[str, Row] = field(default_factory=dict)
    variables: dict[str, Row] = field(default_factory=dict)
    samples: list[Row] = field(default_factory=list)

    def text(self, name: str) -> str:
        return self.fields[name].cells[0] if name in self.fields else ""


def recognises(table: Table) -> bool:
    """Tell whether the file is of this kind."""
    starts = "abrgroupheader", "recordnumber", "aquduration"
    lines = (simple("".join(row.cells)) for row in table.rows[:50])
    return any(re.match(rf"({'|'.join(starts)})(\d|$)", line) for line in lines)


def read(table: Table, options: Options) -> list[Trace]:
    """Give a trace for each record."""
    rows = [Row(row.line, [text]) for row in table.rows if (text := _as_written(row))]
    table = replace(table, rows=rows, decimal=find_decimal(rows))
    group, records, promised = Group(table.name, 0), [], 0
    for block in _blocks(table):
        if block.is_group:
            references = block.text("reference1"), block.text("reference2")
            notes = block.text("subjectid"), references, block.text("memo")
            group = Group(table.name, group.number + 1, *notes)
            promised += _count(table, block, "Records") or 0
        else:
            records.append(_record(table, block, group, options))
    if not records:
        raise table.error(rows[-1], "no record follows the header. The file is cut off.")
    if len(records) < promised:
        warn(
            f"{table.name} holds {len(records)} of the {promised} records that it announces. "
            "Unless the others were left out on purpose, export it again."
        )
    return as_traces(table.name, records, options)


def _as_written(row: Row) -> str:
    """Undo a spreadsheet's cells. Only a comma between digits is a decimal mark."""
    return " ".join(re.sub(r'[;|"]|(?<!\d),|,(?!\d)', " ", ",".join(row.cells)).split())


def _blocks(table: Table) -> list[_Block]:
    blocks: list[_Block] = []
    for row in table.rows:
        text = row.cells[0]
        if is_group := simple(text) == "abrgroupheader":
            blocks.append(_Block(row, is_group))
        elif named := _NAMED.fullmatch(text):
            name, value = simple(named[1]), Row(row.line, [named[3]])
            if name == "recordnumber":
                blocks.append(_Block(row, is_group))
            elif blocks:
                known = blocks[-1].fields if named[2] == ":" else blocks[-1].variables
                if name == "nopoints" and (name in known or blocks[-1].is_group):
                    raise table.error(row, "'Record Number' is missing above. Export it again.")
                known.setdefault(name, value)
        elif blocks and not re.fullmatch("[-=]{3,}", text):
            blocks[-1].samples.append(row)
    return blocks


def _count(table: Table, block: _Block, name: str) -> int | None:
    row = block.fields.get(simple(name))
    return None if row is None else int(table.number(row, 0, repr(name), True))


def _quantity(table: Table, row: Row, name: str) -> tuple[float, str]:
    found = _QUANTITY.fullmatch(row.cells[0])
    number, unit = found.groups() if found and found[1] else (row.cells[0], "")
    return table.number(Row(row.line, [number]), 0, repr(name)), unit


def _seconds(table: Table, block: _Block, name: str) -> float:
    if (row := block.fields.get(simple(name))) is None:
        return 0.0
    value, unit = _quantity(table, row, name)
    return value * scale_of(table, row, unit or "ms", SECONDS)


def _record(table: Table, block: _Block, group: Group, options: Options) -> Record:
    size, duration = _count(table, block, "No. Points"), _seconds(table, block, "Aqu. Duration")
    if size is None or "aquduration" not in block.fields:
        raise table.error(
            block.start, "the record lacks 'No. Points' or 'Aqu. Duration'. Export the file again."
        )
    data = _samples(table, block, size)
    if np.abs(data).max() > _LARGEST_RESPONSE:
        if options.volts is None:
            raise table.error(
                block.samples[int(np.abs(data).argmax())],
                "the sample is too large for a response in volts. Mend it, or give unit=.",
            )
        data *= options.volts
    period = duration / size  # the duration is rounded, so the clock's own period is truer
    if abs((ticks := np.round(period / _CLOCK) * _CLOCK) - period) < _ROUNDING * period:
        period = float(ticks)
    return Record(
        f"{table.name}, line {block.start.line}",
        group,
        {name: in_hertz(*_quantity(table, row, name)) for name, row in block.variables.items()},
        _count(table, block, "Channel"),
        data,
        sample_rate(table, block.fields["aquduration"], period),
        _seconds(table, block, "Onset Delay"),
        _count(table, block, "No. Averages") or None,
    )


def _samples(table: Table, block: _Block, size: int) -> np.ndarray:
    rows = block.samples
    while len(rows) > size and re.match("[a-z]{3}", rows[-1].cells[0], re.IGNORECASE):  # a footer
        rows.pop()
    data = np.array([table.number(row, 0, "the sample") for row in rows])
    if len(rows) != size or size < FEWEST_SAMPLES:
        raise table.error(
            rows[-1] if rows else block.start,
            f"the record ends with {len(rows)} samples, where {size} belong. The file is cut off, "
            "or lines are missing or repeated; export it again.",
        )
    is_last = table.ends_abruptly and rows[-1] is table.rows[-1]
    if is_last and abs(data[-1]) > _CUT_EXPONENT * np.abs(data[:-1]).max():
        raise table.error(rows[-1], "the file is cut off within a number. Export it again.")
    return data
