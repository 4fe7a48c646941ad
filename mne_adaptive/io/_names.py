"""What the name of a plain table's column says: its level, its unit, and its series."""

import re

from ._text import Row, Table
from ._traces import VOLTS, ear_name, plain_unit

_NUMBER = re.compile(r"(?<![a-z\d.])(?:level|l|x|db)?([+-]?\d+(?:[.,]\d+)?)\s*(db|k?hz|k\b)?")
# Before a number that has a unit, unless L or X marks it as the level; and after a frequency.
_JOINT = re.compile(
    r"(?<=[a-z])(?<!(?<![a-z])[lx])(?=\d+(?:[.,]\d+)?(?:db|k?hz))|(?:(?<=hz)|(?<=\dk))(?=\d)"
)
BRACKETS = re.compile(r"[(\[]\s*(?:in )?([^)\]]*?)\s*[)\]]")
_UNIT = re.compile(r"(?<![a-z])(?:(?:micro|milli|nano)\s*|[mun])?(?:volts?|v)(?![a-z])")
# Words that tell no series from another: the level's scale, and marks of replicates.
_FILLER = re.compile(
    r"(db)?(pe?spl|spl|n?hl|sl)?|level|in|amplitude|abr|ear|click|(rep(licate)?|run|trial|r)?\d+"
    r"|rep(licate)?|run|trial|[abc]"
)
_EARS = "left", "right", "l", "r"


def read_name(
    table: Table, header: Row, name: str, note: str
) -> tuple[float, str, dict[str, object]]:
    """Give the level, the unit and the labels. Words that mean nothing known become the channel."""
    text = _spaced(name, header)
    text = re.sub(r"(?<![a-z\d])(\d+)_(\d)(?=\s*db)", r"\1.\2", text)
    unit, text = _take_unit(text.replace("_", " "))
    numbers = [(float(value.replace(",", ".")), kind) for value, kind in _NUMBER.findall(text)]
    levels = [value for value, kind in numbers if kind == "db"]
    levels = levels or [value for value, kind in numbers if not kind]
    if len(levels) != 1 or "atten" in text:
        raise table.error(header, f"the column {name!r} names no one level. Name it like '80 dB'.")
    tones = [
        value * (1 if kind == "hz" else 1e3) for value, kind in numbers if kind[:1] in ("h", "k")
    ]
    words = re.findall(r"[a-z\d]+", _NUMBER.sub(" ", text))
    words = [word for word in words if not _FILLER.fullmatch(word)]
    noted = re.findall(r"[a-z\d]+", note.lower())
    words += noted * (not all(map(_FILLER.fullmatch, noted)))
    ear = next((word for word in words if word in _EARS), "")
    channel = " ".join(word for word in words if word != ear) or None
    return (
        levels[0],
        unit,
        {"freq": tones[0] if tones else None, "ear": ear_name(ear), "channel": channel},
    )


def _spaced(name: str, header: Row) -> str:
    """Part what is run together, as in '8kHz80dB' and 'click-80dB'."""
    text = name.lower().replace("\u2013", "-")
    text = re.sub(r"(?<![a-z])(d(?= b\b)|k(?= hz)) ", r"\1", text)

    def dash(found: re.Match[str]) -> str:  # beside '8kHz10dB', that of '8kHz-10dB' is a minus
        undashed = re.compile(re.escape(text[: found.start()]) + r"\d")
        return " -" if any(undashed.match(cell.lower()) for cell in header.cells) else " "

    return _JOINT.sub(" ", re.sub(r"(?<=[a-z])-(?=\d)", dash, text))


def title_unit(title: str) -> str:
    """Give the one unit that a title names, unless it belongs to a number there."""
    title = title.lower()
    found = (
        unit for unit in _UNIT.finditer(title) if not re.search(r"\d\s*$", title[: unit.start()])
    )
    units = {plain_unit(unit[0]) for unit in found} & (VOLTS.keys() - {"v"})
    return units.pop() if len(units) == 1 else ""


def _take_unit(text: str) -> tuple[str, str]:
    """Split off what stands in brackets as a unit, known or not, or else a known unit."""
    text = re.sub(r"[(\[]\s*n\s*=\s*\d+\s*[)\]]", " ", text)
    brackets = [found for found in BRACKETS.finditer(text) if _UNIT.search(found[1])]
    loose = [found for found in _UNIT.finditer(text) if not text[: found.start()].endswith("wave ")]
    for found in BRACKETS.finditer(text) if not loose else ():
        if found[1].isalpha() and not _FILLER.fullmatch(found[1]) and found[1] not in _EARS:
            brackets.append(found)
    if not (unit := next(iter(brackets + loose), None)):
        return "", text
    return unit[1] if brackets else unit[0], f"{text[: unit.start()]} {text[unit.end() :]}"
