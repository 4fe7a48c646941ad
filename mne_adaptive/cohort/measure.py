"""Thresholds and waves of all the ABR files of a study."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mne.utils import logger

from .._base.reporting import Verbose, collected_warnings, listed, log_level, warn
from .._base.validate import Window, check_finite
from ..io.abr import FileName
from ..io.series import LevelSeries
from ..measure.norms import read_norms
from ..measure.waves import WaveTracks, follow_waves
from ..study import attempt_all
from ._corrections import Corrections, assign, checksum
from ._files import LABELS, Source, read_files
from ._flags import find_flags
from ._table import read_rows
from .result import Cohort, series_name


def measure_abr(
    fnames: FileName | Iterable[FileName],
    *,
    norms: Any,
    corrections: Any = None,
    earphone_delay: float = 0.0,
    h_freq: float | str | None = "auto",
    window: Window | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    max_level: float | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Cohort:
    """Find the threshold and the waves of every series in many ABR files.

    A file that fails is reported, and the rest go on.

    Parameters
    ----------
    fnames : path-like | list of path-like
        Files that :func:`read_abr` reads, folders, or patterns such as ``"data/*.arf"``. Folders
        are searched with their subfolders, and what is no ABR is skipped. Files of one level each
        make one series if they share a folder, and their names differ only in the level;
        SmartEP's may have any names.
    norms : str | dict | WaveNorms
        Where waves are expected, such as ``"mouse"`` or ``"human"``, as in :func:`find_waves`.
    corrections : path-like | DataFrame | None
        An earlier result's table, in which thresholds or latencies were edited. Those are kept,
        and the other waves and levels follow them. An emptied latency means that the wave is
        absent. In a table typed by hand, with ``file`` and some other columns, every value counts.
    earphone_delay, h_freq, window
        As in :func:`find_waves`.
    unit, time_unit, max_level
        As in :func:`read_abr`.
    n_jobs : int | None
        The files that are worked on at once; -1 for all cores.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    cohort : Cohort
        With ``to_csv()``, ``to_data_frame()`` and ``plot()``. The table has a row for each
        ``file``, ``freq``, ``ear`` and ``level``, in Hz, dB, seconds and volts.

    Raises
    ------
    ValueError
        If nothing could be measured, or with the row if a correction is unclear.

    Notes
    -----
    An edit is a value that differs from the row's ``as_exported`` by more than the column's
    rounding. That column also holds a checksum, by which the row's average is found again. So the
    table may be sorted, cut, given more columns, and saved with any delimiter, decimal mark or
    encoding, and it still applies after the recordings are renamed or this package is upgraded. A
    correction whose average is not found gives a warning.

    A table that is typed by hand needs ``file``, the columns that tell that file's series apart,
    and either ``threshold``, or ``level`` and latencies.
    """
    with log_level(verbose):
        waves, pattern = read_norms(norms)
        delay = check_finite("earphone_delay", earphone_delay, "a time in seconds")
        usual = dict(zip(waves, pattern.latencies, strict=True))
        rows = [] if corrections is None else read_rows(corrections, usual)
        reading = {"unit": unit, "time_unit": time_unit, "max_level": max_level}
        files = read_files(fnames, reading, n_jobs, verbose)
        decided = assign(rows, files.sources, waves, delay)
        options = {"norms": norms, "earphone_delay": delay, "h_freq": h_freq, "window": window}
        jobs = [(source.series, own) for source, own in zip(files.sources, decided, strict=True)]
        outcomes = attempt_all(partial(_measure, **options), jobs, n_jobs, verbose, "Measuring")

        cohort = Cohort({}, {}, {}, {}, {}, delay, files.errors, files.warnings, files.skipped)
        shown = _telling_labels(files.sources)
        for source, own, (result, failure, _) in zip(files.sources, decided, outcomes, strict=True):
            labels = {"file": source.file} | {key: source.labels[key] for key in shown}
            name = series_name(labels)
            if failure:
                cohort.errors[name] = failure[0]
                continue
            cohort.tracks[name], cohort.flags[name], warnings = result
            cohort.labels[name] = labels
            cohort.corrected[name] = {level: own.columns(level) for level in source.series}
            cohort.checksums[name] = {at: checksum(found) for at, found in source.series.items()}
            if warnings:
                cohort.warnings.setdefault(source.file, []).extend(warnings)
        _tell(cohort)
    return cohort


def _measure(
    job: tuple[LevelSeries, Corrections], **options: Any
) -> tuple[WaveTracks, dict[float, str], list[str]]:
    series, own = job
    threshold = "auto" if own.threshold is None else own.threshold
    with collected_warnings() as warnings:
        tracks, tests = follow_waves(series, threshold=threshold, marked=own.marked, **options)
    if len(series) == 1 and own.threshold is None:
        tracks = replace(tracks, threshold=np.nan)
    return tracks, find_flags(tracks, tests, read_norms(options["norms"])[1], own), warnings


def _telling_labels(sources: list[Source]) -> list[str]:
    """Give the frequency, the ear, and whatever else sets the series of some file apart."""
    files = {source.file for source in sources}
    return [
        name
        for name in LABELS
        if name in ("freq", "ear")
        or len({(source.file, source.labels[name]) for source in sources}) > len(files)
    ]


def _tell(cohort: Cohort) -> None:
    """Warn once of all failures, and once of all warnings, whichever worker met them."""
    errors, first = list(cohort.errors), next(iter(cohort.errors.values()), "")
    if not cohort.tracks:
        raise ValueError(
            f"Nothing could be measured: {listed(errors)} failed. The first: {first}"
            if errors
            else f"No ABR was found in {listed(cohort.skipped)}. read_abr says what a file lacks."
        )
    if errors:
        warn(
            f"{listed(errors)} failed and is left out; see the result's errors. The first: {first}"
        )
    if cohort.warnings:
        warn(
            f"{listed(list(cohort.warnings))} gave warnings; see the result's warnings. The first: "
            f"{next(iter(cohort.warnings.values()))[0]}"
        )
    logger.info(repr(cohort))
