"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .validate import check_flag


@contextmanager
def replacing(fname: Any, overwrite: Any) -> Iterator[Path]:
    """Give an empty file to write to, which takes the file's place only if all goes well.

    It lies beside the file, and so gets the folder's rights: on Windows a file keeps those of a
    temporary folder, which are its owner's alone.
    """
    file = Path(fname).expanduser().resolve()
    if file.is_dir() or not file.parent.is_dir():
        raise FileNotFoundError(f"{file} is a folder, or lies in none. Name a file in a folder.")
    if not check_flag("overwrite", overwrite) and file.exists():
        raise FileExistsError(f"{file} exists. Pass overwrite=True to replace it.")
    partial = file.with_name(f".partial-{secrets.token_hex(8)}")
    # What replaces a private file is never readable by others, even while it is written.
    mode = (file.stat().st_mode & 0o666) | 0o600 if file.exists() else 0o666
    partial.touch(mode, exist_ok=False)
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if file.exists():
            shutil.copymode(file, partial)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
