"""Reading a laboratory's files of auditory brainstem responses."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.reporting import listed, warn
from .._base.validate import check_finite
from . import _epl, _ihs, _plain, _tdt
from ._text import read_table
from ._traces import SECONDS, VOLTS, Options, Trace, ear_name, plain_unit
from .series import LevelSeries, gather

FileName = str | os.PathLike[str]

_FORMATS = _epl, _tdt, _ihs, _plain
_LABELS = "freq", "ear", "channel", "stimulus_rate", "subject"


def read_abr(
    fname: FileName | Iterable[FileName],
    *,
    freq: float | str | None = None,
    ear: str | None = None,
    channel: int | str | None = None,
    stimulus_rate: float | None = None,
    subject: int | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    max_level: float | None = None,
) -> LevelSeries:
    """Read a level series from text files, whose format is recognised by their content.

    The formats are the Eaton-Peabody Laboratories' level sweep, the text export of IHS SmartEP,
    the CSV export of TDT BioSigRZ, and a plain table with columns such as ``Time (ms)``,
    ``80 dB (uV)`` and ``70 dB (uV)``. Averages at the same level are its replicates. Names, dates
    and identifiers are not copied.

    Parameters
    ----------
    fname : path-like | list of path-like
        A file, or several that together hold the series.
    freq : float | "click" | None
        The tone's frequency in Hz. This and the next four choose among several series; the error
        without them lists what there is.
    ear : "left" | "right" | None
        The stimulated ear.
    channel : int | str | None
        The recording channel, as the file numbers it. In a plain table, whatever else sets columns
        apart, such as ``"ipsi"``.
    stimulus_rate : float | None
        Stimuli a second.
    subject : int | None
        Which subject, counted from 1 in the order of the files.
    unit : "V" | "mV" | "uV" | "nV" | None
        The amplitudes' unit, for a file that states none. Eaton-Peabody files are taken to be in
        microvolts; a plain table without a unit is refused.
    time_unit : "s" | "ms" | "us" | None
        The times' unit, for a plain table that states none.
    max_level : float | None
        The level in dB without attenuation, for a TDT file that gives only attenuations.

    Returns
    -------
    series : LevelSeries
        A mapping from level to Evoked, which keeps the replicates.

    Raises
    ------
    ValueError
        With the line and the cause, if a file is cut off, damaged or ambiguous.
    """
    names = list(fname) if isinstance(fname, Iterable) and not isinstance(fname, str) else [fname]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise ValueError(f"fname must be a path, or a list of at least one, got {names!r:.80}.")
    if max_level is not None:
        check_finite("max_level", max_level, "a level in dB")
    scales = _scale("unit", unit, VOLTS), _scale("time_unit", time_unit, SECONDS)
    traces: list[Trace] = []
    for name in names:
        found = _read_file(Path(name).expanduser(), Options(*scales, max_level))
        fresh = [trace for trace in found if not any(_is_copy(trace, old) for old in traces)]
        if len(fresh) < len(found):
            warn(f"{name} repeats averages of an earlier file. They are counted once.")
        traces += fresh
    wanted = freq, ear_name(ear) if isinstance(ear, str) else ear, channel, stimulus_rate, subject
    return gather(_choose(_with_numbered_subjects(traces), dict(zip(_LABELS, wanted, strict=True))))


def _scale(name: str, unit: Any, known: Mapping[str, float]) -> float | None:
    if unit is not None and plain_unit(str(unit)) not in known:
        options = [option.replace("v", "V") for option in known]
        raise ValueError(f"{name} must be one of {listed(options)}, got {unit!r}.")
    return None if unit is None else known[plain_unit(unit)]


def _read_file(file: Path, options: Options) -> list[Trace]:
    table = read_table(file)
    for reader in _FORMATS:
        if reader.recognises(table):
            return list(reader.read(table, options))
    raise table.error(
        table.rows[0],
        "this is no Eaton-Peabody, IHS SmartEP or TDT BioSigRZ export, and no table with a header "
        "like 'Time (ms), 80 dB (uV), 70 dB (uV)'. Export it in one of these forms.",
    )


def _is_copy(trace: Trace, other: Trace) -> bool:
    same = (trace.level, trace.nave, trace.labels) == (other.level, other.nave, other.labels)
    return same and np.array_equal(trace.data, other.data)


def _with_numbered_subjects(traces: list[Trace]) -> list[Trace]:
    """Replace identifiers by numbers, so that not even an error repeats them."""
    names = [str(trace.labels.get("subject")).lower() for trace in traces]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names), 1)}
    return [
        trace._replace(labels={**trace.labels, "subject": numbers[name]})
        for trace, name in zip(traces, names, strict=True)
    ]


def _choose(traces: list[Trace], wanted: dict[str, Any]) -> list[Trace]:
    given = {name: value for name, value in wanted.items() if value is not None}
    chosen = [t for t in traces if all(_matches(_label(t, n), v) for n, v in given.items())]
    if len({tuple(_label(trace, name) for name in _LABELS) for trace in chosen}) == 1:
        return chosen
    pool = chosen or traces
    varying = [name for name in _LABELS if len({_label(trace, name) for trace in pool}) > 1]
    shown = [name for name in _LABELS if name in varying or (name in given and not chosen)]
    series = dict.fromkeys(
        ", ".join(f"{name}={_spelt(_label(trace, name))}" for name in shown) for trace in pool
    )
    problem = (
        "There are several series" if chosen else "No series matches (leave out what a file lacks)"
    )
    raise ValueError(f"{problem}. Choose one of: {'; '.join(series)}.")


def _label(trace: Trace, name: str) -> Any:
    value = trace.labels.get(name)
    return "click" if name == "freq" and value is None else value


def _matches(found: Any, wanted: Any) -> bool:
    if isinstance(found, float) and isinstance(wanted, float | int | np.number):
        return bool(np.isclose(found, wanted, rtol=1e-5))
    return bool(found == wanted)


def _spelt(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else repr(value)
