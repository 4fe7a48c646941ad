"""Putting estimators and results into an MNE Report."""

from collections.abc import Iterable, Mapping
from html import escape
from itertools import islice
from typing import Any

import mne
import numpy as np

from ._base.result import Result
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
        has one is shown.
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
    options = {"section": type(item).__name__ if title is None else title, "tags": tags}
    for part, figure in zip(parts, figures, strict=True):
        report.add_figure(figure, type(part).__name__, **options)
        plt.close(figure)
        table = _table(part._columns()) if isinstance(part, Result) else ""
        report.add_html(f"<p><code>{escape(repr(part))}</code></p>{table}", "Details", **options)
    return report


def _is_ours(item: Any) -> bool:
    return any(kind.__module__.startswith("mne_adaptive.") for kind in type(item).__mro__)


def _table(columns: Mapping[str, Any]) -> str:
    def row(cells: Iterable[Any], tag: str) -> str:
        texts = (f"{x:.4g}" if isinstance(x, float | np.floating) else str(x) for x in cells)
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    rows = [row(cells, "td") for cells in islice(zip(*columns.values(), strict=True), _MOST_ROWS)]
    count = len(next(iter(columns.values())))
    note = f"<p>The first {_MOST_ROWS} of {count} rows.</p>" if count > _MOST_ROWS else ""
    return (
        '<div style="max-height: 24em; overflow: auto"><table class="table table-sm table-striped">'
        f"<thead>{row(columns, 'th')}</thead><tbody>{''.join(rows)}</tbody></table></div>{note}"
    )
