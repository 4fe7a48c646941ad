"""What all results share."""

import csv
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .validate import import_extra
from .writing import replacing

if TYPE_CHECKING:
    import pandas


class Result:
    """A result that can be laid out as a table."""

    def to_data_frame(self) -> "pandas.DataFrame":
        """Give the result as a table. This needs the ``pandas`` extra."""
        return import_extra("pandas", "to_data_frame").DataFrame(self._columns())

    def to_csv(self, fname: Any, *, overwrite: bool = False) -> None:
        """Write the table for a spreadsheet, in which names and reasons stay text.

        Text that begins like a formula gets an apostrophe before it. NaN becomes an empty cell.
        """
        columns = self._columns()
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        with (
            replacing(fname, overwrite) as partial,
            partial.open("w", encoding="utf-8-sig", newline="") as file,
        ):
            csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, r) for r in rows)

    def _columns(self) -> dict[str, Any]:
        raise NotImplementedError


def _cell(value: Any) -> Any:
    if isinstance(value, Real | np.bool_):
        return "" if np.isnan(float(value)) else np.asarray(value).item()
    text = str(value.tolist() if isinstance(value, np.ndarray) else value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
