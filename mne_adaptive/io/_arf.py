"""The binary record file of TDT's BioSig: groups of records, each with its cursors.

No count or offset is trusted. Every read is checked against the end of its group, and groups
cannot overlap, so time and memory keep in proportion to the file's size.
"""

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from .._base.reporting import warn
from ._tdt_records import Group, Record, as_traces, in_hertz
from ._traces import FEWEST_SAMPLES, Options, Trace, simple

_HEAD = struct.Struct("<2xhH200i8004x")  # the numbers of groups and records; the groups' offsets
_CURSOR = struct.Struct("<f4x20s8x")  # the time in ms, and the name
_N_CURSORS = _N_VARIABLES = 10
# Far beyond any recording, yet bytes that are read out of place hardly ever fall within them.
_PERIODS = 0.5, 1e4  # us
_LATEST_ONSET = 1e4  # ms
_LARGEST_SAMPLE = 1e3  # V
_DURATION_TOLERANCE = 0.1  # the stated duration may be the one that was asked for


class _Layout(NamedTuple):
    group: struct.Struct
    record: struct.Struct


def _layout(stamp: int) -> _Layout:
    """Lay out the headers around time stamps of so many bytes."""
    # Records; subject, two references, memo; the variables' names and units.
    group = f"<4xH16s16s16s50s{2 * stamp}x200x150s50s106x"
    # Channel, samples, onset, duration, period, sweeps; the variables' values; the cursors.
    record = f"<4x{stamp}x4xBxHfff10xH2x{2 * stamp}x{_N_VARIABLES}f{_N_CURSORS * _CURSOR.size}s"
    return _Layout(struct.Struct(group), struct.Struct(record))


_RZ, _RP = _layout(8), _layout(4)  # BioSigRZ, and the older BioSigRP


def recognises(raw: bytes, suffix: str) -> bool:
    """Tell whether the file is of this kind. It starts with two small numbers, as no text does."""
    starts_so = len(raw) > 3 and raw[0] < ord("\t") and raw[1] == raw[3] == 0 and raw[2] > 0
    return starts_so or (suffix.lower() == ".arf" and bytes(8) in raw[: _HEAD.size])


def read(raw: bytes, name: str, options: Options) -> list[Trace]:
    """Give a trace for each record."""
    try:
        records, doubts = _records(raw, name, _RZ)
    except ValueError as error:
        try:
            records, doubts = _records(raw, name, _RP)
        except ValueError:
            raise error from None
    if doubts:
        warn(f"{doubts[0]}, so the file may be damaged. Compare it with what BioSig shows.")
    return as_traces(name, records, options)


def _damaged(place: str, cause: str) -> ValueError:
    return ValueError(
        f"{place}: {cause}. The .arf file is cut off or damaged; copy it again, or export it from "
        "BioSig as CSV."
    )


def _unpack(layout: struct.Struct, raw: memoryview, start: int, place: str) -> tuple[Any, ...]:
    if start + layout.size > len(raw):
        raise _damaged(place, "there is no room for its header")
    return layout.unpack_from(raw, start)


def _records(raw: bytes, name: str, layout: _Layout) -> tuple[list[Record], list[str]]:
    """Give the records, and what is odd about them."""
    view = memoryview(raw)
    n_groups, n_records, *offsets = _unpack(_HEAD, view, 0, name)
    if not 0 <= n_groups <= len(offsets):
        raise _damaged(name, f"it counts {n_groups} groups")
    offsets = offsets[:n_groups]
    records: list[Record] = []
    doubts: list[str] = []
    unread = len(raw) - _HEAD.size
    for number, start in enumerate(offsets, 1):
        place = f"{name}, group {number}"
        if start < _HEAD.size or offsets.count(start) > 1:
            raise _damaged(place, f"it cannot start at byte {start}")
        room = view[start : min((other for other in offsets if other > start), default=None)]
        count, *texts, names, units = _unpack(layout.group, room, 0, place)
        subject, *references, memo = map(_text, texts)
        group = Group(name, number, subject, tuple(references), memo)
        variables = list(zip(_texts(names), _texts(units), strict=True))
        used = layout.group.size
        for index in range(1, count + 1):
            where = f"{place}, record {index}"
            records.append(_record(room[used:], layout, where, group, variables, doubts))
            used += layout.record.size + 4 * records[-1].data.size
        unread -= used
    if not any(record.data.any() for record in records):
        raise ValueError(f"{name} holds no records, or only zeros. Leave it out.")
    if n_records > len(records) and unread > layout.record.size:
        doubts.append(f"{name} counts {n_records} records, but its groups hold {len(records)}")
    return records, doubts


def _record(
    room: memoryview,
    layout: _Layout,
    place: str,
    group: Group,
    names: list[tuple[str, str]],
    doubts: list[str],
) -> Record:
    fields = _unpack(layout.record, room, 0, place)
    channel, size, onset, duration, period, nave, *values, cursors = fields
    if layout.record.size + 4 * size > len(room):
        raise _damaged(place, f"there is no room for its {size} samples")
    with np.errstate(invalid="ignore"):  # damage can make signalling NaNs
        data = np.frombuffer(room, "<f4", size, layout.record.size).astype(float)
    if not data.any():  # the rest of its header may be unset too
        return Record(place, group, {}, channel, data, math.nan, 0.0, None)
    variables = {
        simple(name): in_hertz(_as_typed(value), unit)
        for (name, unit), value in zip(names, values, strict=True)
        if simple(name)
    }
    for is_sound, cause in (
        (size >= FEWEST_SAMPLES, f"it has {size} samples"),
        (_PERIODS[0] < period < _PERIODS[1], f"its sampling period is {period:g} us"),
        (abs(onset) < _LATEST_ONSET, f"its onset is at {onset:g} ms"),
        (np.all(np.abs(data) < _LARGEST_SAMPLE), "some of its samples are no voltages"),
        (all(map(math.isfinite, variables.values())), "one of its variables is not a number"),
    ):
        if not is_sound:
            raise _damaged(place, cause)
    if not math.isclose(duration, 1e-3 * size * period, rel_tol=_DURATION_TOLERANCE):
        doubts.append(f"{place}: {size} samples of {period:g} us do not last {duration:g} ms")
    sfreq, tmin = float(f"{1e6 / _as_typed(period):.12g}"), 1e-3 * _as_typed(onset)
    marks = _cursors(cursors)
    return Record(place, group, variables, channel, data, sfreq, tmin, nave or None, marks)


def _cursors(raw: bytes) -> dict[str, float]:
    """Give the times in seconds of the cursors that are set. The others are at 0 or -1."""
    cursors: dict[str, float] = {}
    for number, (time, label) in enumerate(_CURSOR.iter_unpack(raw), 1):
        if 0 < time < math.inf:
            name = _text(label) or str(number)
            cursors[f"{name} ({number})" if name in cursors else name] = 1e-3 * _as_typed(time)
    return cursors


def _as_typed(value: float) -> float:
    """Round a float32 as BioSig's exports do, so that 40.959999 is 40.96."""
    return float(f"{value:.6g}")


def _text(raw: bytes) -> str:
    """Read up to the first zero byte, after which older text may linger."""
    return raw.partition(b"\0")[0].decode("cp1252", "replace").strip()


def _texts(raw: bytes) -> list[str]:
    size = len(raw) // _N_VARIABLES
    return [_text(raw[start : start + size]) for start in range(0, len(raw), size)]
