"""Finding a file of the registry, and downloading it if need be."""

import csv
import os
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import mne
from mne.utils import logger

_TIMEOUT = 30  # seconds of silence from the server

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
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
        pooch.retrieve(entry.url, entry.sha256, target.name, target.parent, downloader=downloader)
    except ValueError as error:
        raise OSError(f"{problem}, and the download arrived corrupt. {by_hand}") from error
    except OSError as error:
        network = type(error).__module__.startswith("requests")
        cause = (
            "the download failed; are you offline?" if network else "its folder is not writable."
        )
        raise OSError(f"{problem}, and {cause} {by_hand}") from error
    return target


def read_mat(file: Path) -> dict[str, Any]:
    """Open a fetched MATLAB file."""
    from scipy.io import loadmat  # slow to import

    return dict(loadmat(file, simplify_cells=True))
