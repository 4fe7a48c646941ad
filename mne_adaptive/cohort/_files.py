"""Finding a cohort's files, and reading each series that they hold."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .._base.reporting import Verbose, collected_warnings
from ..io import _arf
from ..io._text import read_bytes, read_table
from ..io.abr import FORMATS, read_all_series
from ..io.series import LevelSeries
from ..study import attempt_all
from ._table import is_exported

LABELS = "subject", "freq", "ear", "channel", "stimulus_rate"
_Reading = tuple[list[tuple[dict[str, Any], LevelSeries]], list[str]]  # the series, the warnings


class Source(NamedTuple):
    """A series, and where it came from."""

    file: str  # its name in the table
    path: Path  # with a * for what differs, if there is a file for each level
    labels: dict[str, Any]
    series: LevelSeries


@dataclass
class Files:
    """What came of reading. The dicts go by the files' names in the table."""

    sources: list[Source] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)


def read_files(fnames: Any, options: dict[str, Any], n_jobs: int | None, verbose: Verbose) -> Files:
    """Read every series; ``options`` are those of ``read_abr``."""
    named, root = _find(fnames)
    files, readings = Files(), dict[Path, _Reading]()

    def name(path: Path) -> str:
        return (path if root is None else path.relative_to(root)).as_posix()

    def read(groups: dict[Path, list[Path]]) -> dict[Path, str]:
        work = partial(_read, options=options)
        outcomes = attempt_all(work, list(groups.values()), n_jobs, verbose, "Reading")
        pairs = list(zip(groups, outcomes, strict=True))
        readings.update({path: result for path, (result, failure, _) in pairs if not failure})
        return {path: failure[0] for path, (_, failure, _) in pairs if failure}

    errors = read({path: [path] for path in named})
    usual = set(map(_without_numbers, readings))
    for path in [path for path in errors if not named[path] and _is_unrelated(path, usual)]:
        files.skipped.append(name(path))
        del errors[path]
    groups = _join_levels(readings)
    for path in (path for members in groups.values() for path in members):
        del readings[path]
    errors |= read(groups)
    files.errors = {name(path): error for path, error in errors.items()}
    order = {path: i for i, path in enumerate(named)}
    for path in sorted(readings, key=lambda path: order[groups.get(path, [path])[0]]):
        found, warnings = readings[path]
        files.sources += [Source(name(path), path, _plain(labels), s) for labels, s in found]
        if warnings:
            files.warnings[name(path)] = warnings
    return files


def _find(fnames: Any) -> tuple[dict[Path, bool], Path | None]:
    """Tell of each file whether the user named it, and give the folder that holds them all."""
    many = isinstance(fnames, Iterable) and not isinstance(fnames, str)
    items = list(fnames) if many else [fnames]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise ValueError(
            "fnames must be a file, a folder or a pattern such as 'data/*.arf', or a list of at "
            f"least one, got {items!r:.80}. For a series in memory, use track_waves."
        )
    files: dict[Path, bool] = {}
    folders = []
    for item in items:
        given = Path(os.path.abspath(Path(item).expanduser()))  # links keep their own names
        matches = [] if given.exists() else glob.glob(str(given), recursive=True)
        for path in sorted(map(Path, matches), key=_natural) or [given]:
            folders.append(path if path.is_dir() else path.parent)
            for file in _walk(path) if path.is_dir() else [path]:
                files[file] = files.get(file, False) or file == given
    if not any(file.exists() for file in files):
        raise FileNotFoundError(f"There is no file at {str(items[0])!r}. Check the path.")
    try:
        return files, Path(os.path.commonpath(folders))
    except ValueError:  # they lie on several drives
        return files, None


def _walk(folder: Path) -> Iterator[Path]:
    """Give the files in and below a folder, but for hidden ones and spreadsheets' lock files."""
    for path in sorted(folder.rglob("*"), key=_natural):
        hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        if not hidden and (path.is_file() or not path.exists()):  # a broken link must be reported
            yield path


def _natural(path: Path) -> list[list[Any]]:
    """Sort mouse2 before mouse10."""
    parts = (re.split(r"(\d+)", part.casefold()) for part in path.parts)
    return [[int(text) if i % 2 else text for i, text in enumerate(part)] for part in parts]


def _read(paths: list[Path], options: dict[str, Any]) -> _Reading:
    if is_exported(paths[0]):
        raise ValueError(f"{paths[0]} is a table of results. Pass it as corrections=.")
    with collected_warnings() as warnings:
        return read_all_series(paths, **options), warnings


def _plain(labels: dict[str, Any]) -> dict[str, Any]:
    """Give None for whatever a file does not state, and for a click's frequency."""
    return {name: None if labels[name] in ("", "click") else labels[name] for name in LABELS}


def _without_numbers(path: Path) -> str:
    return re.sub(r"\d+", "0", path.name.casefold())


def _is_unrelated(path: Path, usual: set[str]) -> bool:
    """Tell notes and figures from a recording that is damaged, perhaps beyond recognition."""
    try:
        return is_exported(path) or not (_without_numbers(path) in usual or _is_abr(path))
    except OSError:
        return False


def _is_abr(path: Path) -> bool:
    try:
        if _arf.recognises(raw := read_bytes(path), path.suffix):
            return True
        table = read_table(raw, str(path))
    except ValueError:
        return False
    return any(reader.recognises(table) for reader in FORMATS)


def _join_levels(readings: dict[Path, _Reading]) -> dict[Path, list[Path]]:
    """Group the files of a folder that hold one level each of the same series.

    Their names must differ in the level alone, lest two animals become one. SmartEP's exports may
    have any names, since they state their subject.
    """
    levels = {path: {at for _, s in found for at in s} for path, (found, _) in readings.items()}
    alike: dict[tuple[Path, str], list[Path]] = {}
    for path in (path for path in readings if len(levels[path]) == 1):
        alike.setdefault((path.parent, _pattern(path, *levels[path]).casefold()), []).append(path)
    groups: dict[Path, list[Path]] = {}
    for first, *others in alike.values():
        labels, series = readings[first][0][0]
        if others:
            groups[first.with_name(_pattern(first, *levels[first]))] = [first, *others]
        elif labels["stimulus_rate"] or any(series.halves.values()):  # only SmartEP has these
            groups.setdefault(first.with_name("*"), []).append(first)
    return {
        pattern: members
        for pattern, members in groups.items()
        if len(set().union(*(levels[path] for path in members))) > 1
    }


def _pattern(path: Path, level: float) -> str:
    """Put a * for the level in a file's name: before "dB", or else where it last stands."""
    number = f"{abs(level):g}".replace(".", "[.,_p]")
    text = rf"{'(?:-|m|minus)?' * (level < 0)}(?<!\d)0*{number}(?:\.0+)?(?!\d)"
    for ending in ("(?=[ _-]?db)", ""):
        if found := list(re.finditer(text + ending, path.name, re.IGNORECASE)):
            return f"{path.name[: found[-1].start()]}*{path.name[found[-1].end() :]}"
    return path.name
