"""Reading a laboratory's files of auditory brainstem responses."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.reporting import listed, warn
from .._base.validate import check_finite
from . import _arf, _epl, _ihs, _plain, _tdt, _tdt_text
from ._text import read_bytes, read_table
from ._traces import SECONDS, VOLTS, Options, Trace, ear_name, plain_unit
from .series import LevelSeries, gather

FileName = str | os.PathLike[str]
Group = tuple[dict[str, Any], list[Trace]]  # a series' labels and traces

FORMATS = _epl, _tdt, _tdt_text, _ihs, _plain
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
    """Read a level series from files, whose format is recognised by their content.

    The formats are TDT BioSigRZ's ``.arf`` and its CSV and text exports, the Eaton-Peabody
    Laboratories' level sweep, the text export of IHS SmartEP, and a plain table with columns such
    as ``Time (ms)``, ``80 dB (uV)`` and ``70 dB (uV)``. Averages at the same level are its
    replicates. Names, dates and identifiers are not copied.

    Parameters
    ----------
    fname : path-like | list of path-like
        A file, or several that together hold the series.
    freq : float | "click" | None
        The tone's frequency in Hz. This and the next four choose among several series, which
        :func:`list_abr` lists.
    ear : "left" | "right" | None
        The stimulated ear, which a TDT file may name in a group's reference fields.
    channel : int | str | None
        The recording channel, as the file numbers it. In a plain table, whatever else sets columns
        apart, such as ``"ipsi"``; in a TDT file, also any other variable that does, as in
        ``"1 duration=5"``.
    stimulus_rate : float | None
        Stimuli a second.
    subject : int | None
        Which subject, counted from 1 in the order of the files. If only the subject or the ear is
        left open among the groups of one TDT file, the first is read, with a warning.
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
        With the place and the cause, if a file is cut off, damaged or ambiguous.

    Notes
    -----
    Text may be in UTF-8, UTF-16 or a Windows code page, with any line ends, delimiter, decimal mark
    or letter case, and with titles and blank rows. Files over 200 MB are refused. Eaton-Peabody
    files, TDT's CSV and plain tables do not state their length. So a cut goes unnoticed if it lies
    at the end of a row, or within a row's last number where the numbers vary in length.

    **TDT.** The ear is read from a group's reference fields, such as ``Left Ear`` or ``R``. Groups
    that repeat a subject's stimuli with other reference fields or another memo, such as ``pre`` and
    ``post``, count as different subjects. Opposite phases are replicates, records without a
    frequency are clicks, and records of zeros are left out with a warning. The text export is in
    volts, and has no channel. In the CSV, ``O.S. Time`` is the first sample's time in ms. Only the
    ``.arf`` has cursors, which go to ``series.cursors``. Its layout was worked out from files, not
    from TDT's documents; its cursors, and the older BioSigRP's layout, are tested only on made-up
    files.

    **Eaton-Peabody.** Runs without sound go to ``series.silent``. A record of 17 ms, or one that
    jumps in its middle, holds the response and then the difference between the polarities. All of
    it is kept, and ``series.window`` confines measurements of the series to the first half. Pass
    that as ``window=`` when you measure one level's Evoked.

    **IHS SmartEP.** The half buffers go to ``series.halves``. Time zero lies ``Zero Position``
    samples into the record, and leading zeros are dropped.

    **Plain tables.** A column's name may also give the frequency, as in ``8kHz70dB``. Units may
    stand in the names, in a row under them, or in a title. Columns whose names differ by more than
    a level or a replicate's mark are different series. An empty column is skipped with a warning.
    """
    traces = _read_traces(fname, unit, time_unit, max_level)
    wanted = freq, ear_name(ear) if isinstance(ear, str) else ear, channel, stimulus_rate, subject
    return gather(_choose(traces, dict(zip(_LABELS, wanted, strict=True))))


def list_abr(
    fname: FileName | Iterable[FileName],
    *,
    unit: str | None = None,
    time_unit: str | None = None,
    max_level: float | None = None,
) -> list[dict[str, Any]]:
    """List the level series that files hold.

    Parameters
    ----------
    fname : path-like | list of path-like
        A file, or several that are read together.
    unit, time_unit : str | None
        As in :func:`read_abr`.
    max_level : float | None
        As in :func:`read_abr`.

    Returns
    -------
    choices : list of dict
        Each series' ``freq``, ``ear``, ``channel``, ``stimulus_rate`` and ``subject``, in the order
        of the files, so that ``read_abr(fname, **choice)`` reads it. What no series states is None,
        and what only other series state is ``""``.
    """
    return [labels for labels, _ in _group(_read_traces(fname, unit, time_unit, max_level))]


def read_all_series(
    fname: FileName | Iterable[FileName],
    *,
    unit: str | None = None,
    time_unit: str | None = None,
    max_level: float | None = None,
) -> list[tuple[dict[str, Any], LevelSeries]]:
    """Read every series of the files, each with its labels as :func:`list_abr` gives them."""
    groups = _group(_read_traces(fname, unit, time_unit, max_level))
    return [(labels, gather(traces)) for labels, traces in groups]


def _read_traces(
    fname: FileName | Iterable[FileName],
    unit: str | None,
    time_unit: str | None,
    max_level: float | None,
) -> list[Trace]:
    names = list(fname) if isinstance(fname, Iterable) and not isinstance(fname, str) else [fname]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise ValueError(f"fname must be a path, or a list of at least one, got {names!r:.80}.")
    if max_level is not None:
        check_finite("max_level", max_level, "a level in dB")
    scales = _scale("unit", unit, VOLTS), _scale("time_unit", time_unit, SECONDS)
    traces: list[Trace] = []
    seen: set[tuple[Any, ...]] = set()
    for name in names:
        found = _read_file(Path(name).expanduser(), Options(*scales, max_level))
        fresh = [trace for trace in found if _identity(trace) not in seen]
        if len(fresh) < len(found):
            warn(f"{name} repeats averages of an earlier file. They are counted once.")
        traces += fresh
        seen.update(map(_identity, fresh))
    return _with_numbered_subjects(traces)


def _scale(name: str, unit: Any, known: Mapping[str, float]) -> float | None:
    if unit is not None and plain_unit(str(unit)) not in known:
        options = [option.replace("v", "V") for option in known]
        raise ValueError(f"{name} must be one of {listed(options)}, got {unit!r}.")
    return None if unit is None else known[plain_unit(unit)]


def _read_file(file: Path, options: Options) -> list[Trace]:
    raw = read_bytes(file)
    if _arf.recognises(raw, file.suffix):
        return _arf.read(raw, str(file), options)
    table = read_table(raw, str(file))
    for reader in FORMATS:
        if reader.recognises(table):
            return list(reader.read(table, options))
    raise table.error(
        table.rows[0],
        "this is no Eaton-Peabody, IHS SmartEP or TDT BioSigRZ export, and no table with a header "
        "like 'Time (ms), 80 dB (uV), 70 dB (uV)'. Export it in one of these forms.",
    )


def _identity(trace: Trace) -> tuple[Any, ...]:
    return trace.level, trace.nave, frozenset(trace.labels.items()), trace.data.tobytes()


def _with_numbered_subjects(traces: list[Trace]) -> list[Trace]:
    """Replace identifiers by numbers, so that not even an error repeats them."""
    names = [str(trace.labels.get("subject")).lower() for trace in traces]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names), 1)}
    return [
        trace._replace(labels={**trace.labels, "subject": numbers[name]})
        for trace, name in zip(traces, names, strict=True)
    ]


def _group(traces: list[Trace]) -> list[Group]:
    """Sort traces into series, with labels that choose each and no other."""
    # None would choose any value, so a label that only some series lack is given a value.
    lacking = {
        name: ("click" if name == "freq" else "")
        for name in _LABELS
        if any(trace.labels.get(name) is not None for trace in traces)
    }
    groups: dict[tuple[Any, ...], list[Trace]] = {}
    for trace in traces:
        stated = {name: value for name, value in trace.labels.items() if value is not None}
        groups.setdefault(tuple(map((lacking | stated).get, _LABELS)), []).append(trace)
    return [(dict(zip(_LABELS, key, strict=True)), members) for key, members in groups.items()]


def _choose(traces: list[Trace], wanted: dict[str, Any]) -> list[Trace]:
    given = {name: value for name, value in wanted.items() if value is not None}
    groups = _group(traces)
    chosen = [g for g in groups if all(_matches(n, g[0][n], v) for n, v in given.items())]
    chosen = [g for g in chosen if all(g[0][n] == v for n, v in given.items())] or chosen
    if len(chosen) == 1:
        return chosen[0][1]
    pool = [labels for labels, _ in chosen or groups]
    varying = [name for name in _LABELS if len({labels[name] for labels in pool}) > 1]
    shown = [name for name in _LABELS if name in varying or (name in given and not chosen)]
    series = [", ".join(f"{name}={_spelt(labels[name])}" for name in shown) for labels in pool]
    batches = {trace.batch for _, members in chosen for trace in members}
    if len(batches) == 1 and None not in batches and set(varying) <= {"ear", "subject"}:
        warn(
            f"There are several subjects or ears, and only the first is read: {series[0]}. Choose "
            f"it, or one of: {'; '.join(series[1:])}."
        )
        return chosen[0][1]
    problem = (
        "There are several series" if chosen else "No series matches (leave out what a file lacks)"
    )
    raise ValueError(f"{problem}. Choose one of: {'; '.join(series)}. list_abr gives them all.")


def _matches(name: str, found: Any, wanted: Any) -> bool:
    if isinstance(found, float) and isinstance(wanted, float | int | np.number):
        return bool(np.isclose(found, wanted, rtol=1e-4))
    return bool(found == wanted) or (name, found, wanted) == ("freq", None, "click")


def _spelt(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else repr(value)
