"""Putting estimators and results into an MNE Report."""

from collections.abc import Iterable, Mapping
from html import escape
from itertools import islice
from typing import Any

import mne
import numpy as np

from ._base.reporting import progress_bar
from ._base.result import Result
from .cohort.result import Cohort
from .measure._resampling import steps_of

_MOST_ROWS = 100


def add_to_report(
    report: "mne.Report",
    item: Any,
    *,
    title: str | None = None,
    tags: str | tuple[str, ...] = ("adaptive",),
) -> "mne.Report":
    """Add a section with an item's summary, figure and table to a report.

    Names and comments are shown as text, whatever they hold.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    item : estimator | result
        Anything of this package that has ``plot()``. Of a fitted pipeline or search, each step that
        has one is shown. A :class:`Cohort` gets a further section for each file, with its series.
    title : str | None
        The section's title; by default the name of the item's class.
    tags : str | tuple of str
        The report's tags for the section.

    Returns
    -------
    report : mne.Report
        The same report.

    Examples
    --------
    >>> import mne
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(50, random_state=0).epochs
    >>> len(ma.add_to_report(mne.Report(), ma.ANC("ref").fit(epochs)))
    2
    """
    import matplotlib.pyplot as plt

    if not isinstance(report, mne.Report):
        raise TypeError("add_to_report takes an mne.Report first, and then what to add.")
    parts = [part for part in steps_of(item) if _is_ours(part) and hasattr(part, "plot")]
    if not parts:
        raise TypeError(
            f"{type(item).__name__} is no estimator or result of mne_adaptive. For MNE's own "
            "objects, use the report's methods, such as add_evokeds."
        )
    figures = [part.plot(show=False) for part in parts]  # before the report is changed
    options: dict[str, Any] = {
        "section": type(item).__name__ if title is None else title,
        "tags": tags,
    }
    for part, figure in zip(parts, figures, strict=True):
        report.add_figure(figure, type(part).__name__, **options)
        plt.close(figure)
        summary = f"<p><code>{escape(repr(part))}</code></p>"
        report.add_html(summary + _tables(part), "Details", **options)
        if isinstance(part, Cohort):
            _add_stacks(report, part, **options)
    return report


def _tables(item: Any) -> str:
    if not isinstance(item, Cohort):
        return _table(item._columns(), _MOST_ROWS) if isinstance(item, Result) else ""
    series = {
        "series": list(item.tracks),
        "threshold (dB)": [tracks.threshold for tracks in item.tracks.values()],
        "flags": [_by_level(flags) for flags in item.flags.values()],
        "corrected": [_corrected(item, name) for name in item.tracks],
    }
    notes = [(name, f"Failed. {error}") for name, error in item.errors.items()]
    notes += [(name, text) for name, texts in item.warnings.items() for text in texts]
    notes += [(name, "Skipped, since it holds no ABR.") for name in item.skipped]
    files = {"file": [name for name, _ in notes], "note": [text for _, text in notes]}
    return _table(series) + (_table(files) if notes else "")


def _add_stacks(report: "mne.Report", cohort: Cohort, section: str, tags: Any) -> None:
    """Add each series' averages, and tag the flagged ones so that a reader can pick them out."""
    import matplotlib.pyplot as plt

    tags = (tags,) if isinstance(tags, str) else tuple(tags)
    with progress_bar(len(cohort.tracks), "Drawing") as advance:
        for name, tracks in cohort.tracks.items():
            flags, corrected = _by_level(cohort.flags[name]), _corrected(cohort, name)
            notes = {"Look at": flags, "Corrected:": corrected}
            report.add_figure(
                figure := tracks.plot(show=False),
                name,
                caption=" ".join(f"{word} {text}." for word, text in notes.items() if text) or None,
                section=f"{section}: {cohort.labels[name]['file']}",
                tags=(*tags, "flagged") if flags else tags,
            )
            plt.close(figure)
            advance(1)


def _by_level(texts: Mapping[float, str]) -> str:
    levels: dict[str, list[str]] = {}
    for level, text in texts.items():
        levels.setdefault(text, []).append(f"{level:g}")
    return "; ".join(f"{', '.join(some)} dB: {text}" for text, some in levels.items() if text)


def _corrected(cohort: Cohort, name: str) -> str:
    cells = [
        column if column == "threshold" else f"{column} at {level:g} dB"
        for level, columns in cohort.corrected[name].items()
        for column in columns
    ]
    return ", ".join(dict.fromkeys(cells))


def _is_ours(item: Any) -> bool:
    return any(kind.__module__.startswith("mne_adaptive.") for kind in type(item).__mro__)


def _table(columns: Mapping[str, Any], most: int | None = None) -> str:
    def row(cells: Iterable[Any], tag: str) -> str:
        texts = (f"{x:.4g}" if isinstance(x, float | np.floating) else str(x) for x in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    rows = [row(cells, "td") for cells in islice(zip(*columns.values(), strict=True), most)]
    count = len(next(iter(columns.values())))
    note = f"<p>The first {most} of {count} rows.</p>" if count > len(rows) else ""
    return (
        '<div style="max-height: 24em; overflow: auto"><table class="table table-sm table-striped">'
        f"<thead>{row(columns, 'th')}</thead><tbody>{''.join(rows)}</tbody></table></div>{note}"
    )
