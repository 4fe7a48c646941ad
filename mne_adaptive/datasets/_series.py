"""The data sets that are a laboratory's own files, for :func:`mne_adaptive.read_abr`."""

from pathlib import Path

from .._base.reporting import Verbose, log_level
from .._base.validate import check_option
from ._fetch import Folder, fetch, registry


def abr_human(
    person: str = "P3", *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> list[Path]:
    """Fetch a person's click ABRs from 0 to 60 dB (Wang et al. 2021; Apache-2.0).

    Parameters
    ----------
    person : "P3" | "P6"
        Which person (7 MB each). Four replicates of P6 have another sample rate.
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    files : list of Path
        An IHS SmartEP export for each level, to be passed to :func:`mne_adaptive.read_abr`.
    """
    folder = f"abr-human/{check_option('person', person, ('P3', 'P6'))}/"
    with log_level(verbose):
        return [fetch(name, path, download) for name in registry() if name.startswith(folder)]


def abr_epl(*, path: Folder = None, download: bool = True, verbose: Verbose = None) -> Path:
    """Fetch one level series in the Eaton-Peabody format (Brad Buran's ``abr``; BSD-3).

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    file : Path
        To be passed to :func:`mne_adaptive.read_abr`.
    """
    with log_level(verbose):
        return fetch("abr-epl/ABR-52-3", path, download)


def abr_arf(*, path: Folder = None, download: bool = True, verbose: Verbose = None) -> Path:
    """Fetch a TDT ``.arf`` file of two mice, both ears, at five frequencies (Stankovic lab; MIT).

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    file : Path
        To be passed to :func:`mne_adaptive.list_abr` and :func:`mne_adaptive.read_abr`.
    """
    with log_level(verbose):
        return fetch("abr-arf/example.arf", path, download)
