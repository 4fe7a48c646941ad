"""Finding a file of the registry, and downloading it if need be."""

import csv
import os
import time
import uuid
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import mne
from mne.utils import logger

_TIMEOUT = 30  # seconds of silence from the server
_WAITS = 1.0, 3.0, 9.0  # seconds before each further try; a brief outage or limit passes by then
_LIMITED, _SERVER_ERROR = (403, 429), 500  # GitHub answers a rate limit with either status

Folder = str | os.PathLike[str] | None


class Entry(NamedTuple):
    """A file as it should be."""

    size: int
    sha256: str
    url: str


@cache
def registry() -> dict[str, Entry]:
    """List every file by its path within the data folder."""
    with Path(__file__).with_name("registry.tsv").open(encoding="utf-8", newline="") as table:
        rows = csv.DictReader(table, delimiter="\t")
        return {row["file"]: Entry(int(row["bytes"]), row["sha256"], row["url"]) for row in rows}


def data_folder(path: Folder = None) -> Path:
    """Give the folder that holds the data sets, without creating it."""
    chosen = path or os.environ.get("MNE_ADAPTIVE_DATA")
    if not chosen:
        chosen = Path(mne.get_config("MNE_DATA") or "~/mne_data") / "mne_adaptive"
    return Path(chosen).expanduser().absolute()


def fetch(name: str, path: Folder, download: bool) -> Path:
    """Give the path of an intact copy. A damaged one is replaced only by a whole one."""
    import pooch

    entry, target = registry()[name], data_folder(path) / name
    if target.is_file() and pooch.file_hash(str(target)) == entry.sha256:
        return target
    if target.is_file():
        sizes = f"{target.stat().st_size} bytes of {entry.size}, and another SHA-256 hash"
        problem = f"{target} is corrupt or half-fetched ({sizes})"
    else:
        problem = f"{target} is missing"
    if not entry.url:
        raise FileNotFoundError(
            f"{problem}, and has no public address. Let MNE_ADAPTIVE_DATA name a folder that "
            f"holds {name}."
        )
    by_hand = (
        f"Get {entry.url} and save it as {target}, or let MNE_ADAPTIVE_DATA name a folder that "
        f"holds {name}."
    )
    if not download:
        failure = OSError if target.is_file() else FileNotFoundError
        raise failure(f"{problem}, and download=False. {by_hand}")
    logger.info(f"{problem}; downloading {entry.size / 1e6:.1f} MB")
    for wait in (*_WAITS, None):
        try:
            _download(entry, target)
            break
        except (OSError, ValueError) as error:
            cause, may_pass = _diagnose(error)
            if wait is None or not may_pass:
                raise OSError(f"{problem}, and {cause} {by_hand}") from error
            logger.info(f"Trying again in {wait:g} s: {cause}")
            time.sleep(wait)
    return target


def _download(entry: Entry, target: Path) -> None:
    """Fetch beside the target, and move there. Pooch's own temporary file would be private."""
    import pooch

    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        pooch.HTTPDownloader(timeout=_TIMEOUT)(entry.url, str(partial), None)
        if pooch.file_hash(str(partial)) != entry.sha256:
            raise ValueError(f"{entry.url} has another SHA-256 hash.")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _diagnose(error: Exception) -> tuple[str, bool]:
    """Say why a download failed, and whether another try may succeed."""
    if not type(error).__module__.startswith("requests"):
        if isinstance(error, ValueError):
            return "the download arrived corrupt.", True
        return f"its folder is not writable, or is full ({error}).", False
    if (response := getattr(error, "response", None)) is None:
        return "the download failed; are you offline?", True
    status = response.status_code
    response.close()  # pooch leaves its socket open
    if status in _LIMITED:
        return f"the server refuses or limits requests (HTTP {status}); try again later.", True
    if status >= _SERVER_ERROR:
        return f"the server has a fault (HTTP {status}); try again later.", True
    return f"the server no longer has the file (HTTP {status}); please report that.", False


def read_mat(file: Path) -> dict[str, Any]:
    """Open a fetched MATLAB file."""
    from scipy.io import loadmat  # slow to import

    return dict(loadmat(file, simplify_cells=True))
