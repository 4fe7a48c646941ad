"""What all results share."""

from typing import TYPE_CHECKING, Any

from .validate import import_extra

if TYPE_CHECKING:
    import pandas


class Result:
    """A result that can be laid out as a table."""

    def to_data_frame(self) -> "pandas.DataFrame":
        """Give the result as a table. This needs the ``pandas`` extra."""
        return import_extra("pandas", "to_data_frame").DataFrame(self._columns())

    def _columns(self) -> dict[str, Any]:
        raise NotImplementedError
