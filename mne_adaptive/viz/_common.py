"""What all figures share. Matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LABELS = 10  # in a legend; the colours repeat after that
_VOLTAGES = ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "bio")
_UNITS = dict.fromkeys(_VOLTAGES, ("µV", 1e6)) | {
    "mag": ("fT", 1e15),
    "ref_meg": ("fT", 1e15),
    "grad": ("fT/cm", 1e13),
}


def unit_among(ch_types: list[str] | None, which: int | slice = slice(None)) -> tuple[str, float]:
    """Give the unit that some channels share, as ``unit_of`` does. Older files hold no types."""
    units = set(map(unit_of, np.ravel([""] if ch_types is None else ch_types[which])))
    return units.pop() if len(units) == 1 else unit_of("")


def unit_of(ch_type: str) -> tuple[str, float]:
    """Give the customary unit of a type of channel, and the factor that converts to it."""
    return _UNITS.get(ch_type, ("data units", 1.0))


def new_figure(n_rows: int, n_columns: int, height: float, **options: Any) -> tuple["Figure", Any]:
    """Make a figure and its two-dimensional array of axes."""
    import matplotlib.pyplot as plt

    size = 9, 0.6 + height * n_rows
    return plt.subplots(
        n_rows, n_columns, figsize=size, squeeze=False, layout="constrained", **options
    )


def finish(figure: "Figure", show: bool) -> "Figure":
    """Show the figure if that is wanted and possible."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def time_axis(times: np.ndarray, name: str = "Time") -> tuple[np.ndarray, str]:
    """Give times in seconds or milliseconds, whichever reads better, and the axis label."""
    return (times, f"{name} (s)") if np.abs(times).max() > 2 else (1e3 * times, f"{name} (ms)")


def literal(name: Any) -> str:
    """Keep a channel's name from being read as a formula."""
    return str(name).replace("$", r"\$")
