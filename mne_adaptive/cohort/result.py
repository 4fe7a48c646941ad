"""The thresholds and waves of many series."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._base.reporting import counted, listed
from .._base.result import Result
from .._base.validate import check_option
from ..measure.waves import WaveTracks
from ._table import CORRECTED, EXPORTED, THRESHOLD, exported_text, latency_column

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Cohort(Result):
    """The outcome of :func:`measure_abr`. Its table has a row for each series and level.

    The first five dicts are keyed by the series' names, such as ``"m1.arf, 8000 Hz"``.

    Attributes
    ----------
    tracks : dict
        Each series' :class:`WaveTracks`, with its ``threshold``.
    labels : dict
        Its ``file``, ``freq`` and ``ear``, and its ``subject``, ``channel`` or ``stimulus_rate``
        if some file holds several. What a file does not state is None.
    flags : dict
        By level, why a person should look; mostly empty.
    corrected : dict
        By level, the table's columns whose values are a person's.
    checksums : dict
        By level, a checksum of the average, by which rows of corrections are matched to it.
    earphone_delay : float
        The seconds that were taken off the latencies.
    errors : dict
        The cause, for each file or series that failed.
    warnings : dict
        What reading or measuring warned of, as a list for each file.
    skipped : list of str
        The files in the folders that hold no ABR.
    """

    tracks: dict[str, WaveTracks]
    labels: dict[str, dict[str, Any]]
    flags: dict[str, dict[float, str]]
    corrected: dict[str, dict[float, list[str]]]
    checksums: dict[str, dict[float, str]]
    earphone_delay: float
    errors: dict[str, str]
    warnings: dict[str, list[str]]
    skipped: list[str]

    def __repr__(self) -> str:
        files = len({labels["file"] for labels in self.labels.values()})
        parts = [f"{len(self.tracks)} series from {counted(files, 'file')}"]
        for word, notes in (("flagged", self.flags), ("corrected", self.corrected)):
            if count := sum(any(by_level.values()) for by_level in notes.values()):
                parts.append(f"{count} {word}")
        for word, names in (("failed", list(self.errors)), ("skipped", self.skipped)):
            if names:
                parts.append(f"{word} {listed(names, 3)}")
        return f"<Cohort | {'; '.join(parts)}>"

    def plot(self, wave: str | None = None, *, show: bool = True) -> "Figure":
        """Plot the audiogram beside a wave's growth, by default wave I's; return the figure."""
        first = next(iter(self.tracks.values()))
        top = first[max(first)]
        wave = next(iter(top.latency)) if wave is None else check_option("wave", wave, top.latency)
        curves = [
            viz.Growth(
                series_name(self.labels[name] | {"freq": None}),
                self.labels[name]["freq"],
                tracks.threshold,
                np.array(list(tracks)),
                np.array([found.amplitude[wave] for found in tracks.values()]),
            )
            for name, tracks in self.tracks.items()
        ]
        return viz.plot_cohort(curves, wave, viz.unit_of(top.ch_type), show)

    def _columns(self) -> dict[str, Any]:
        rows = [row for name in self.tracks for row in self._rows(name)]
        return {column: [row[column] for row in rows] for column in rows[0]}

    def _rows(self, name: str) -> Iterator[dict[str, Any]]:
        tracks = self.tracks[name]
        labels = {
            key: (np.nan if key in ("freq", "stimulus_rate") else "") if value is None else value
            for key, value in self.labels[name].items()
        }
        for level, found in tracks.items():
            latencies = {latency_column(wave): at for wave, at in found.latency.items()}
            values = {"level": level, THRESHOLD: tracks.threshold} | latencies
            # The cell ends with what every row must have, so that one that is cut off shows it.
            exported = latencies | values | {"delay": self.earphone_delay}
            yield (
                labels
                | values
                | {f"amplitude_{wave}": size for wave, size in found.amplitude.items()}
                | {"flag": self.flags[name][level]}
                | {CORRECTED: " ".join(self.corrected[name][level])}
                | {EXPORTED: exported_text(self.checksums[name][level], exported)}
            )


def series_name(labels: dict[str, Any]) -> str:
    """Name a series by its file and labels."""
    forms = {"file": "{}", "freq": "{:g} Hz", "ear": "{} ear", "stimulus_rate": "{:g}/s"}
    stated = {name: value for name, value in labels.items() if value is not None}
    return ", ".join(forms.get(name, name + " {}").format(value) for name, value in stated.items())
