"""Text tables as people save them: any encoding, line end, delimiter and decimal mark."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

LARGEST_FILE = 200_000_000  # bytes
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The micro sign, and what other code pages and mistaken conversions make of it.
_MICRO = re.compile(r"(?:Â?µ|Î¼|[μΜæ?\ufffd]+)(?=s|v)", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?P<rest>[{mark}]\d+)?")
    for mark, other in (".,", ",.")
}
# Zero bytes that fill up a text field. A block that a disk has lost is longer.
_PADDING = re.compile(r"(?<=[^\0\r\n\t,;])\0{1,64}(?=[\r\n\t,;\"]|$)")
_SAMPLED_LINES = 60


class Row(NamedTuple):
    """A line that is not blank, without its trailing empty cells."""

    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        """Give a cell, which is empty if the row has no such column."""
        return "" if column is None or column >= len(self.cells) else self.cells[column]


@dataclass(frozen=True)
class Table:
    """A file's rows. Micro signs have become ``u``."""

    name: str
    rows: list[Row]
    decimal: str
    ends_abruptly: bool  # with no line end

    def error(self, row: Row, cause: str) -> ValueError:
        """Make an error that names the line."""
        return ValueError(f"{self.name}, line {row.line}: {cause}")

    def number(self, row: Row, column: int | None, what: str, is_count: bool = False) -> float:
        """Read a cell as a finite number."""
        text = row.cell(column)
        if grouped := _GROUPED[self.decimal].fullmatch(text):
            if not (is_count or grouped["rest"]):
                raise self.error(
                    row,
                    f"{what} {text!r} may hold a decimal mark or a thousands mark. Save the file "
                    "with one decimal mark and no thousands marks.",
                )
            text = re.sub(rf"[^\d{self.decimal}+-]", "", text)
        if not is_number(text) or not math.isfinite(value := float(text.replace(",", "."))):
            found = f"{text[:30]!r}, not a number" if text else "empty"
            raise self.error(row, f"{what} is {found}. Mend the cell, or export the file again.")
        if is_count and (value < 0 or not value.is_integer()):
            raise self.error(row, f"{what} is {text!r}, not a count. Mend the cell.")
        return value

    def numbers(self, rows: Sequence[Row], columns: Iterable[int], width: int) -> np.ndarray:
        """Read some columns of rows that must each have ``width`` cells."""
        for row in rows:
            if len(row.cells) != width:
                cut = row is self.rows[-1] and len(row.cells) < width
                cause = "The file is cut off" if cut else "Cells are missing or misplaced"
                raise self.error(
                    row, f"{len(row.cells)} cells, where {width} belong. {cause}; export it again."
                )
        columns = list(columns)
        values = [[self.number(row, i, f"column {i + 1}") for i in columns] for row in rows]
        self.check_end([row.cells[-1] for row in rows[-_SAMPLED_LINES:]], rows[-1])
        return np.array(values)

    def check_end(self, cells: Sequence[str], row: Row) -> None:
        """Refuse a file whose last number, the last of ``cells``, seems to have lost digits."""
        if not self.ends_abruptly or row is not self.rows[-1] or len(cells) < 3:
            return
        *others, last = (_tail(cell) for cell in cells)
        usual = sorted(others)[len(others) // 10]
        if last < usual and (len(set(others)) == 1 or last < usual - 3):
            raise self.error(
                row,
                f"the file stops within the number {cells[-1]!r}, so it seems cut off. Export it "
                "again; if it is whole, end its last line.",
            )


def is_number(text: str) -> bool:
    """Tell whether text is a number, with either decimal mark."""
    return _NUMBER.fullmatch(text) is not None


def read_bytes(file: Path) -> bytes:
    """Give a file's content, unless it is too large to hold averages."""
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Pass its files: sorted(folder.glob('*')).")
    if file.stat().st_size > LARGEST_FILE:
        raise ValueError(f"{file} has over {LARGEST_FILE / 1e6:g} MB: it is no table of averages.")
    return file.read_bytes()


def read_table(raw: bytes, name: str) -> Table:
    """Split a text file into cells."""
    text = _MICRO.sub("u", decode(raw, name)).rstrip("\x1a")
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0xFEFF: None, 0x200B: None})
    lines = [pair for pair in enumerate(re.split(r"\r\r\n|\r\n|\r|\n", text), 1) if pair[1].strip()]
    lines = [pair for pair in lines if not pair[1].startswith("```")]  # pasted from Markdown
    delimiter = _find_delimiter([line for _, line in lines[-_SAMPLED_LINES:]])
    rows = [Row(number, cells) for number, line in lines if (cells := _split(line, delimiter))]
    if not rows:
        raise ValueError(f"{name} is empty. Export it again.")
    return Table(name, rows, find_decimal(rows), not text.endswith(("\r", "\n", '"')))


def decode(raw: bytes, name: str) -> str:
    """Give a file's text, whichever of the usual encodings it has."""
    encoding = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    zeros = [raw[start:2000:2].count(0) / max(len(raw[start:2000:2]), 1) for start in (0, 1)]
    if encoding is None and max(zeros) > 0.9 and min(zeros) < 0.1:
        encoding = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            line = len(raw[: error.start].decode(str(encoding), "replace").splitlines())
            raise ValueError(
                f"{name}, line {line}: the file is cut off or damaged within a character. Export "
                "it again."
            ) from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = _PADDING.sub("", text)
    if "\0" in text or raw.startswith(b"PK\x03\x04"):
        raise ValueError(
            f"{name} is not a text file. Save a spreadsheet as CSV, or export the averages as text."
        )
    return text


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit stays with its name
        cells = re.findall(r'"[^"]*"|\S+(?: (?:dB\b|SPL\b|n?HL\b|[(\[]\S+))*', line, re.IGNORECASE)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that gives the largest share of numbers; the first, among equals."""

    def share(delimiter: str) -> float:
        rows = [_split(line, delimiter) for line in lines]
        cells = [cell for row in rows if len(row) > 1 for cell in row if cell]
        numbers = sum(is_number(cell) for cell in cells)
        return numbers / max(len(cells), 1) if numbers > len(lines) / 2 else 0.0

    shares = {delimiter: share(delimiter) for delimiter in "\t;|, "}
    # Blanks split anything, so they must do clearly better.
    return max(shares, key=lambda delimiter: shares[delimiter] - 0.1 * (delimiter == " "))


def find_decimal(rows: list[Row]) -> str:
    """Go by the numbers whose mark cannot be one of thousands."""
    cells = [cell for row in rows[-_SAMPLED_LINES:] for cell in row.cells if is_number(cell)]
    commas = sum("," in cell and not _GROUPED["."].fullmatch(cell) for cell in cells)
    points = sum("." in cell and not _GROUPED[","].fullmatch(cell) for cell in cells)
    return "," if commas > points else "."


def _tail(cell: str) -> int:
    """Count what follows a number's decimal mark."""
    return len(re.sub(r"^[^.,]*", "", cell))
