"""Giving each correction in a table to the series that it was made for."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import PureWindowsPath
from typing import Any

import mne
import numpy as np

from .._base.reporting import listed, warn
from ._files import LABELS, Source
from ._table import THRESHOLD, Row, latency_column, number

_SAME_LEVEL = 0.5  # dB: a level may have been rounded


@dataclass
class Corrections:
    """What a person has decided about one series."""

    threshold: float | None = None
    marked: dict[float, dict[str, float]] = field(default_factory=dict)  # as follow_waves takes it

    def columns(self, level: float) -> list[str]:
        """Name the table's columns that hold their values at a level."""
        waves = map(latency_column, self.marked.get(level, {}))
        return [THRESHOLD] * (self.threshold is not None) + list(waves)


def checksum(evoked: mne.Evoked) -> str:
    """Know an average again by where it rises, whatever its file's name, format or unit."""
    return f"{zlib.crc32(np.packbits(np.diff(evoked.data[0]) > 0).tobytes()):08x}"


def assign(
    rows: list[Row], sources: Sequence[Source], waves: list[str], delay: float
) -> list[Corrections]:
    """Give each series' corrections; ``delay`` is the earphone's, in this run."""
    averages: dict[str, list[tuple[int, float]]] = {}
    for i, source in enumerate(sources):
        for level, evoked in source.series.items():
            averages.setdefault(checksum(evoked), []).append((i, level))
    claims: list[list[tuple[tuple[bool, int], Row, float | None]]] = [[] for _ in sources]
    lost = []
    for row in rows:
        found = averages.get(row.exported["data"], []) if row.exported else _by_name(row, sources)
        # Copies of a file have the same averages, so the labels and the path decide among them.
        fits = [(_fit(row, sources[i]), i, level) for i, level in found]
        best = max((fit for fit, _, _ in fits), default=None)
        chosen = [(i, level) for fit, i, level in fits if fit == best]
        if not row.exported and len(chosen) > 1:
            raise ValueError(
                f"{row.place} fits {len(chosen)} series. Tell them apart by the file's folder, or "
                f"by the columns {listed(LABELS)}."
            )
        if len({i for i, _ in chosen}) < len(chosen):  # one average at several levels
            chosen = [pair for pair in chosen if _is_at(pair[1], row.exported["level"])]
        for i, at in chosen:
            claims[i].append((best or (False, 0), row, at))
        if row.values and not chosen:
            lost.append(row)
    if lost:
        warn(
            f"The corrections in {len(lost)} rows, for "
            f"{listed(list(dict.fromkeys(row.cells['file'] for row in lost)))}, were not applied: "
            f"these files were not read, or hold other averages now. The first is {lost[0].place}. "
            "Keep that table, since the new one lacks them."
        )
    corrections = []
    for source, claimed in zip(sources, claims, strict=True):
        best = max((fit for fit, row, _ in claimed if row.exported), default=None)
        own = [(row, at) for fit, row, at in claimed if fit == best or not row.exported]
        corrections.append(Corrections(_threshold(own), _marks(own, source, waves, delay)))
    return corrections


def _by_name(row: Row, sources: Sequence[Source]) -> list[tuple[int, Any]]:
    """Find the series and level of a row that was typed by hand."""
    if not row.values:
        return []
    parts, found = len(PureWindowsPath(row.cells["file"]).parts), list[tuple[int, Any]]()
    for i, source in enumerate(sources):
        same_labels, shared = _fit(row, source)
        if same_labels and shared >= max(min(parts, source.file.count("/") + 1), 1):
            levels = [at for at in source.series if _is_at(at, row.cells.get("level", ""))]
            if not levels and row.values.keys() != {THRESHOLD}:
                raise ValueError(
                    f"{row.place}: a latency needs one of the series' levels in the column "
                    f"'level': {listed(list(source.series), 30)}."
                )
            found.append((i, levels[0] if levels else None))
    return found


def _is_at(level: float, text: str) -> bool:
    return abs(number(text) - level) <= _SAME_LEVEL


def _fit(row: Row, source: Source) -> tuple[bool, int]:
    """Tell whether the labels agree, and how many of the path's last parts do."""
    same = all(_is_label(row.cells.get(name, ""), source.labels[name]) for name in LABELS)
    theirs = PureWindowsPath(row.cells["file"].casefold()).parts  # it splits at either slash
    pairs = zip(reversed(theirs), reversed(source.path.parts), strict=False)
    return same, [*(one == other.casefold() for one, other in pairs), False].index(False)


def _is_label(text: str, label: Any) -> bool:
    if text.casefold() in ("", "nan", "none", "<na>"):
        return True
    if isinstance(label, int | float):
        return math.isclose(number(text), label, rel_tol=1e-3)
    return text.casefold() == str(label or "click").casefold()


def _threshold(rows: list[tuple[Row, Any]]) -> float | None:
    """Give the series' threshold, which may have been edited in any one of its rows."""
    values = []
    for row, level in rows:
        if THRESHOLD in row.values:
            shift = level - float(row.exported["level"]) if row.exported else 0.0  # of max_level
            values.append((row, row.values[THRESHOLD] + round(shift, 6)))
    known = [row for row, _ in rows if math.isfinite(number(row.exported.get(THRESHOLD, "")))]
    cleared = [row for row in known if row.cells.get(THRESHOLD) in ("", "nan", "None", "<NA>")]
    if cleared and not any(THRESHOLD in row.edited for row, _ in values):
        raise ValueError(
            f"{cleared[0].place}: the threshold was emptied. Give a level in dB, or inf if no "
            "level responds."
        )
    return _agreed(values, THRESHOLD) if values else None


def _marks(
    rows: list[tuple[Row, Any]], source: Source, waves: list[str], delay: float
) -> dict[float, dict[str, float]]:
    values: dict[float, dict[str, list[tuple[Row, float]]]] = {}
    for wave in waves:
        name = latency_column(wave).casefold()
        for row, level in (pair for pair in rows if name in pair[0].values):
            latency = row.values[name] + (float(row.exported.get("delay", delay)) - delay)
            start, stop = source.series[level].times[[0, -1]] - delay
            if source.series.window and source.series.window[1]:
                stop = source.series.window[1] - delay
            if latency <= max(start, -delay) or latency >= stop:
                raise ValueError(
                    f"{row.place}: wave {wave} at {1e3 * latency:g} ms lies outside the response, "
                    f"which ends at {1e3 * stop:.3g} ms. Mend it, or empty the cell if the wave is "
                    "absent."
                )
            values.setdefault(level, {}).setdefault(wave, []).append((row, latency))
    marked = {}
    for level, given in values.items():
        marked[level] = {wave: _agreed(given[wave], latency_column(wave)) for wave in given}
        present = [wave for wave in given if not math.isnan(marked[level][wave])]
        for early, late in pairwise(present):
            if marked[level][early] >= marked[level][late]:
                raise ValueError(
                    f"{given[late][0][0].place}: wave {late} does not come after wave {early}. "
                    "Mend one of them."
                )
    return marked


def _agreed(values: list[tuple[Row, float]], name: str) -> float:
    """Give the one value of several rows. A new edit overrules those of earlier rounds."""
    (first, value), *others = [x for x in values if name.casefold() in x[0].edited] or values
    for row, other in others:
        if not np.isclose(other, value, rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"{row.place}: {name} was corrected to {other:g}, but to {value:g} in "
                f"{first.place.rsplit(', ', 1)[-1]} for the same series. Make them agree."
            )
    return value
