"""What the records of TDT's BioSig mean, whichever of its three formats held them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.reporting import listed, warn
from ._traces import Options, Trace, ear_name, simple

# Labs name their variables: the usual name, and then what else may mean the same.
_FREQ = "freq(uency)?", "(?!mod|mask|noise).*freq.*"
_LEVEL = "level", "(?!mask|noise).*(level|intens).*|(lev|lvl|spl|db|dbspl)[ab12]?"
_ATTENUATION = ("(?!mask|noise).*atten.*|att[ab12]?",)
# Records that differ only in polarity, calibration or a counter are replicates.
_HARMLESS = re.compile(r"phase|polar|calib|index|trial|rep(s?$|eat|lic|etitions?$)|^run")
_EAR = re.compile(r"(left|right|l|r)[ _-]*(?:ear|e)?", re.IGNORECASE)
_EAR_WORD = re.compile(r"(?<![a-z])(left|right)(?:[ _-]*ear)?(?![a-z])", re.IGNORECASE)


class Group(NamedTuple):
    """A run of records, and what the user typed about it."""

    batch: str  # see Trace
    number: int
    subject: str = ""
    references: tuple[str, ...] = ()
    memo: str = ""


class Record(NamedTuple):
    """An average in volts, with its stimulus variables by their simple names, in Hz and dB."""

    place: str  # for errors: the file, and the line or the record
    group: Group
    variables: Mapping[str, float]
    channel: float | None
    data: np.ndarray
    sfreq: float
    tmin: float
    nave: int | None
    cursors: Mapping[str, float] | None = None


def in_hertz(value: float, unit: str) -> float:
    """Convert a variable in kHz, and leave any other as it is."""
    return round(1e3 * value, 6) if simple(unit) == "khz" else value


def as_traces(name: str, records: Sequence[Record], options: Options) -> list[Trace]:
    """Find each record's level and series."""
    filled = [record for record in records if record.data.any()] or list(records)
    if empty := [record for record in records if not record.data.any()]:
        fate = "are left out" if len(filled) < len(records) else "are all that there is"
        warn(
            f"{empty[0].place}: the record holds only zeros, as after a stopped run. Such records "
            f"({len(empty)} of {len(records)}) {fate}."
        )
    names = _gathered((record.group, key) for record in filled for key in record.variables)
    kinds = [frozenset(names[record.group]) for record in filled]
    traces: dict[int, Trace] = {}
    others: dict[int, dict[str, float]] = {}
    attenuated = False
    for kind in dict.fromkeys(kinds):  # clicks and tones, say, have variables of their own
        members = {i: record for i, record in enumerate(filled) if kinds[i] == kind}
        alike = list(members.values())
        freq = _variable(alike, _FREQ)
        levels, by_attenuation = _levels(alike, freq, options)
        attenuated |= by_attenuation
        known = freq, _variable(alike, _LEVEL)
        for (i, record), level in zip(members.items(), levels, strict=True):
            traces[i] = _trace(record, level, record.variables.get(freq) or None)
            others[i] = {
                key: value
                for key, value in record.variables.items()
                if not (key in known or _HARMLESS.search(key) or re.fullmatch(*_ATTENUATION, key))
            }
    if attenuated and options.max_level is None:
        warn(
            f"{name} gives only attenuations, so its levels count down from 0 dB. Give "
            "max_level=, the level in dB without attenuation, for calibrated ones."
        )
    order = range(len(filled))
    noted = _apart_by_notes([traces[i] for i in order], [record.group for record in filled])
    return _apart_by_variables(noted, [others[i] for i in order])


def _gathered(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, set[Any]]:
    """Give the values that occur with each key."""
    values = defaultdict(set)
    for key, value in pairs:
        values[key].add(value)
    return values


def _variable(records: Sequence[Record], patterns: Sequence[str]) -> str:
    """Find a variable's name; of several that fit alike, the first that varies."""
    values = _gathered(pair for record in records for pair in record.variables.items())
    for pattern in patterns:
        if names := [name for name in values if re.fullmatch(pattern, name)]:
            return min(names, key=lambda name: len(values[name]) == 1)
    return ""


def _levels(records: Sequence[Record], freq: str, options: Options) -> tuple[list[float], bool]:
    """Give the levels, and whether they come from the attenuation, since only that was set."""
    level, cut = _variable(records, _LEVEL), _variable(records, _ATTENUATION)
    levels = {record.variables.get(level) for record in records}
    cuts = _gathered(((r.group, r.variables.get(freq)), r.variables.get(cut)) for r in records)
    swept = any(len(values) > 1 for values in cuts.values())
    attenuated = levels == {None} or (swept and (len(levels) == 1 or not any(levels)))
    name = cut if attenuated else level
    for record in records:
        if name not in record.variables:
            raise ValueError(
                f"{record.place}: the level is missing from the variables "
                f"{listed(list(record.variables)) or '(none)'}. Each record needs a 'Level', or "
                "else an 'Atten-A': export the file as CSV, and fill it in."
            )
    values = [record.variables[name] for record in records]
    return [(options.max_level or 0.0) - x for x in values] if attenuated else values, attenuated


def _trace(record: Record, level: float, freq: float | None) -> Trace:
    labels = {
        "freq": freq,
        "ear": _ear(record.group),
        "channel": record.channel,
        "subject": record.group.subject or None,
    }
    stored = record.data, record.sfreq, record.tmin, record.nave
    return Trace(level, *stored, labels, cursors=record.cursors, batch=record.group.batch)


def _ear(group: Group) -> str | None:
    """Find the ear in the references. A memo may say 'left ear plugged', so it must say no more."""
    whole = [_EAR.fullmatch(text) for text in (*group.references, group.memo)]
    within = [found for text in group.references for found in _EAR_WORD.finditer(text)]
    ears = {ear_name(found[1]) for found in (*whole, *within) if found}
    return ears.pop() if len(ears) == 1 else None


def _stimulus(trace: Trace) -> tuple[Any, ...]:
    return trace.level, *trace.labels.values()


def _apart_by_notes(traces: list[Trace], groups: list[Group]) -> list[Trace]:
    """Count a subject twice if it has the same stimulus under other notes, as 'pre' and 'post'."""
    texts = [(*group.references, group.memo) for group in groups]
    notes = [
        tuple(simple(_EAR_WORD.sub("", text)) for text in some if not _EAR.fullmatch(text))
        for some in texts
    ]
    found = _gathered(zip(map(_stimulus, traces), notes, strict=True))
    twice = {trace.labels["subject"] for trace in traces if len(found[_stimulus(trace)]) > 1}
    return [
        trace._replace(labels={**trace.labels, "subject": (trace.labels["subject"], note)})
        if trace.labels["subject"] in twice
        else trace
        for trace, note in zip(traces, notes, strict=True)
    ]


def _apart_by_variables(traces: list[Trace], others: list[dict[str, float]]) -> list[Trace]:
    """Name in the channel whatever else differs between records that would be replicates."""
    pairs = list(zip(traces, others, strict=True))
    found = _gathered(((_stimulus(t), key), x) for t, other in pairs for key, x in other.items())
    varying = {key for (_, key), values in found.items() if len(values) > 1}
    result = []
    for trace, other in pairs:
        channel = trace.labels["channel"]
        if words := [f"{key}={value:g}" for key, value in other.items() if key in varying]:
            channel = " ".join(words if channel is None else [str(channel), *words])
        result.append(trace._replace(labels={**trace.labels, "channel": channel}))
    return result
