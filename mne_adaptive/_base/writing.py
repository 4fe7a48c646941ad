"""Writing a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from .validate import check_flag


@contextmanager
def replacing(fname: Any, overwrite: Any) -> Iterator[Path]:
    """Give a path to write to, which takes the file's place only if all goes well."""
    file = Path(fname).expanduser().resolve()
    if file.is_dir() or not file.parent.is_dir():
        raise FileNotFoundError(f"{file} is a folder, or lies in none. Name a file in a folder.")
    if not check_flag("overwrite", overwrite) and file.exists():
        raise FileExistsError(f"{file} exists. Pass overwrite=True to replace it.")
    with TemporaryDirectory(prefix=".partial-", dir=file.parent) as folder:
        yield (partial := Path(folder) / "file")
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(file)
