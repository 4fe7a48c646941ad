"""One function a data set. The cards under ``datasets/`` give licences and details."""

import warnings
from typing import Any

import mne
import numpy as np

from .._base.reporting import Verbose, log_level
from .._base.validate import check_option, import_extra
from ._fetch import Folder, fetch, read_mat, registry

_MOUSE_LEVELS = tuple(range(0, 95, 5))
_MOUSE_SFREQ, _MOUSE_SAMPLES = 24414.0625, 366
_ODDBALL_EVENTS = {1: "standard", 2: "target"}
# The type of each PLUX recording, and the volts that its converter's range stands for.
_PLUX = {
    "ecg_5_min": ("ecg", 3e-3),
    "emg_bursts": ("emg", 3e-3),
    "emg_fatigue": ("emg", 3e-3),
    "respiration": ("resp", 3.0),
}


def abr_mouse(
    level: int | None = None, *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> Any:
    """Load a mouse's brainstem responses to 16 kHz tone pips (Wang et al. 2021; Apache-2.0).

    Each record is the mean of two sweeps, unfiltered, and begins at the stimulus. About a third
    hold a piece of a heartbeat. Empty records are left out.

    Parameters
    ----------
    level : int | None
        The level in dB SPL, from 0 to 90 in steps of 5. None loads them all.
    path : path-like | None
        The data folder, in place of the usual one.
    download : bool
        Whether to download a file that is missing or damaged (about 2 MB a level).
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    epochs : Epochs | dict
        One channel, ``"ABR"``, in volts; for None, a dict of them by level.
    """
    if level is None:
        return {
            at: abr_mouse(at, path=path, download=download, verbose=verbose) for at in _MOUSE_LEVELS
        }
    if np.ndim(level) or level not in _MOUSE_LEVELS:
        raise ValueError(f"level must be 0, 5, ... 90 dB, or None for all, got {level!r}.")
    with log_level(verbose):
        records = read_mat(fetch(f"abr-mouse/spl{int(level):02d}.mat", path, download))["ABR"]
    sweeps = np.array([r["p"] for r in records if np.size(r["p"]) == _MOUSE_SAMPLES], float)
    info = mne.create_info(["ABR"], _MOUSE_SFREQ, "eeg")
    return mne.EpochsArray(sweeps[:, None], info, event_id={f"{level:g} dB": 1}, verbose=False)


def dbs(*, path: Folder = None, download: bool = True, verbose: Verbose = None) -> mne.io.BaseRaw:
    """Load a minute of deep brain stimulation at about 130 Hz (Binns and Merk, PyPARRM; MIT).

    The file states no units. Its numbers are taken for millivolts, as the source plots them.

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        ``"ECoG"`` from the cortex and ``"LFP"`` from the subthalamic nucleus, at 1000 Hz, in volts.
    """
    with log_level(verbose):
        data = np.load(fetch("dbs/ecog_lfp_data.npy", path, download))
    info = mne.create_info(["ECoG", "LFP"], 1000.0, ["ecog", "dbs"])
    return mne.io.RawArray(1e-3 * data, info, verbose=False)


def ecg_mitdb(
    record: int = 100, *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load half an hour of the MIT-BIH Arrhythmia Database (Moody and Mark 2001; ODC-By).

    Parameters
    ----------
    record : 100 | 106
        100 is nearly regular, and needs the ``wfdb`` extra. 106 has 520 ectopic beats; its file
        has no public address, so it must already be in the data folder.
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        ECG leads at 360 Hz, in volts. The beats that the database's cardiologists labelled are
        the annotations ``"ventricular"`` and, for all others, ``"beat"``.
    """
    if np.ndim(record) or record not in (100, 106):
        raise ValueError(f"record must be 100 or 106, got {record!r}.")
    with log_level(verbose), warnings.catch_warnings():
        if record == 100:
            warnings.simplefilter("ignore", DeprecationWarning)  # wfdb's own use of pandas
            wfdb = import_extra("wfdb", "ecg_mitdb")
            files = [
                fetch(f"ecg-mitdb/100.{kind}", path, download) for kind in ("hea", "dat", "atr")
            ]
            signals, marks = (
                wfdb.rdrecord(str(files[0])[:-4]),
                wfdb.rdann(str(files[0])[:-4], "atr"),
            )
            names, millivolts, symbols = (
                signals.sig_name,
                signals.p_signal.T,
                np.array(marks.symbol),
            )
            beats, ventricular = marks.sample[symbols != "+"], marks.sample[symbols == "V"]
        else:
            with np.load(fetch("ecg-mitdb/mitdb_106.npz", path, download)) as content:
                names, millivolts = ["MLII"], content["adc"][None] / content["adc_per_mV"]
                beats, ventricular = content["beats"], content["pvc"]
    info = mne.create_info(names, 360.0, "ecg")
    raw = mne.io.RawArray(np.ascontiguousarray(1e-3 * millivolts), info, verbose=False)
    labels = np.where(np.isin(beats, ventricular), "ventricular", "beat")
    return raw.set_annotations(mne.Annotations(beats / info["sfreq"], 0.0, labels))


def eeg_eog_ecg(
    *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load a minute of EEG with large blinks (Sameni, OSET; BSD-3-Clause).

    The source states no units. Its numbers are taken for microvolts, which their size suggests.

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        22 EEG channels, 3 EOG and 1 ECG, at 250 Hz, in volts.
    """
    with log_level(verbose):
        content = read_mat(fetch("eeg-eog-ecg/EEGdata.mat", path, download))
    names = [str(name).strip("\"' ") for name in content["colheaders"]]
    kinds = [name[:3] if name[:3] in ("eog", "ecg") else "eeg" for name in names]
    # MNE refuses to pick a channel that is named as its type.
    info = mne.create_info([name.replace("ecg", "ECG") for name in names], 250.0, kinds)
    return mne.io.RawArray(np.ascontiguousarray(1e-6 * content["data"].T), info, verbose=False)


def emg_ecg_resp(
    name: str, *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load a clean recording of heart, muscle or breathing (PLUX, biosignalsnotebooks; MIT).

    The files hold converter counts. Volts follow from the nominal range of 3 V and, for ECG and
    EMG, the nominal gain of 1000. This needs the ``h5py`` extra.

    Parameters
    ----------
    name : "ecg_5_min" | "emg_bursts" | "emg_fatigue" | "respiration"
        The recording.
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        One channel, ``"ECG"``, ``"EMG"`` or ``"RESP"``, at 1000 Hz, in volts.
    """
    kind, full_range = _PLUX[check_option("name", name, _PLUX)]
    h5py = import_extra("h5py", "emg_ecg_resp")
    with log_level(verbose), h5py.File(fetch(f"emg-ecg-resp/{name}.h5", path, download)) as file:
        (device,) = file.values()
        counts = device[f"raw/channel_{device.attrs['channels'][0]}"][:].T
        n_steps, sfreq = 2 ** int(device.attrs["resolution"][0]), device.attrs["sampling rate"]
    info = mne.create_info([kind.upper()], float(sfreq), kind)
    return mne.io.RawArray(full_range * (counts / n_steps - 0.5), info, verbose=False)


def emg_grid(
    *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load a muscle's contraction under a grid of electrodes (Valli, openhdemg; BSD-3-Clause).

    The electrodes are 8 mm apart, and channels 26 to 34 (from 0) lie along the fibres. The
    contraction is steady from 6 to 26 s.

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        64 EMG channels, ``"EMG0"`` onwards, at 2048 Hz, in volts.
    """
    with log_level(verbose):
        table = read_mat(fetch("emg-grid/otb_testfile.mat", path, download))["Data"][:, :64]
    info = mne.create_info([f"EMG{index}" for index in range(64)], 2048.0, "emg")
    return mne.io.RawArray(1e-6 * np.array(table.T, float, order="C"), info, verbose=False)


def erp_invaders(
    *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load a visual P300 from the game Brain Invaders (GIPSA-lab 2012; Congedo, Eegle.jl; MIT).

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        16 EEG channels at 128 Hz, in volts, unfiltered and with an average reference. The flashes
        are annotated as ``"target"`` or ``"standard"``. The first 4 s hold a start-up glitch.
    """
    with log_level(verbose):
        file = fetch("erp-invaders/subject_01_session_01.npz", path, download)
    with np.load(file) as content:
        data, codes = content["data"].T[:16].astype(float), content["stim"]
    names = ["F7", "F3", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8"]
    info = mne.create_info([*names, "O1", "O2"], 128.0, "eeg")
    raw, flashes = mne.io.RawArray(1e-6 * data, info, verbose=False), np.flatnonzero(codes)
    labels = np.where(codes[flashes] == 2, "target", "standard")
    return raw.set_annotations(mne.Annotations(flashes / 128, 0.0, labels))


def erp_oddball(
    run: int = 1, *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load two minutes of a visual oddball task (Barachant, NeuroTechX; BSD-3-Clause).

    Parameters
    ----------
    run : int
        From 1 to 6. The first holds drifting mains.
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        4 EEG channels and an auxiliary input, at 256 Hz, in volts. The stimuli are the
        annotations ``"standard"`` and ``"target"``.
    """
    name = _numbered("erp-oddball", "run", run)
    with log_level(verbose):
        table = np.loadtxt(fetch(name, path, download), delimiter=",", skiprows=1)
    info = mne.create_info(["TP9", "AF7", "AF8", "TP10", "AUX"], 256.0, ["eeg"] * 4 + ["misc"])
    raw = mne.io.RawArray(np.ascontiguousarray(1e-6 * table[:, 1:6].T), info, verbose=False)
    onsets = np.flatnonzero(table[:, 6])
    labels = [_ODDBALL_EVENTS[code] for code in table[onsets, 6]]
    return raw.set_annotations(mne.Annotations(onsets / info["sfreq"], 0.0, labels))


def m_wave(
    *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.BaseEpochs:
    """Load single M-waves over rising stimuli (Worthy, MonStim; BSD-2-Clause).

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    epochs : Epochs
        84 sweeps of one channel, ``"EMG"``, at 30 kHz, in volts, with almost no stimulus artifact.
    """
    with log_level(verbose):
        table = np.loadtxt(
            fetch("m-wave/recruitment.csv", path, download), delimiter=",", skiprows=1
        )
    sweeps = 1e-3 * table[:, 4].reshape(np.unique(table[:, 0]).size, 1, -1)
    return mne.EpochsArray(
        sweeps, mne.create_info(["EMG"], 3e4, "emg"), tmin=1e-3 * table[0, 3], verbose=False
    )


def sep_median(
    *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.Evoked:
    """Load an averaged response to median-nerve stimuli (Graichen et al. 2015; BSD-3-Clause).

    The source states no units. Its numbers are taken for microvolts, which their size suggests.

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    evoked : Evoked
        256 EEG channels at 2048 Hz, from -50 to 130 ms, in volts.
    """
    with log_level(verbose):
        file = fetch("sep-median/eeg_256_channels_sep_data.csv", path, download)
    info = mne.create_info([f"EEG{index}" for index in range(256)], 2048.0, "eeg")
    return mne.EvokedArray(1e-6 * np.loadtxt(file, delimiter=","), info, tmin=-0.05, verbose=False)


def stim_artifact(
    recording: int = 1, *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.BaseEpochs:
    """Load field potentials of a hippocampal slice under a large artifact (Byer, evoked; MIT).

    This needs the ``pyabf`` extra.

    Parameters
    ----------
    recording : int
        From 1 to 13.
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    epochs : Epochs
        One channel, ``"field"``, at 20 kHz, in volts. The event types ``"1"`` to ``"11"`` are
        rising currents from 25 to 600 µA, with three sweeps each. The artifact begins at about
        0.4 ms, and the response at about 1.5 ms.
    """
    with np.printoptions():  # importing it changes NumPy's
        pyabf = import_extra("pyabf", "stim_artifact")
    name = _numbered("stim-artifact", "recording", recording)
    with log_level(verbose):
        file = pyabf.ABF(str(fetch(name, path, download)))
    sweeps = 1e-3 * file.data[0].reshape(file.sweepCount, 1, -1).astype(float)
    order = np.arange(len(sweeps))
    events = np.column_stack([order * sweeps.shape[2], 0 * order, 1 + order // 3])
    return mne.EpochsArray(
        sweeps, mne.create_info(["field"], file.dataRate, "eeg"), events, verbose=False
    )


def _numbered(data_set: str, parameter: str, number: int) -> str:
    """Give the name of one of a data set's files, counted from 1."""
    files = sorted(name for name in registry() if name.startswith(f"{data_set}/"))
    if np.ndim(number) or number not in range(1, len(files) + 1):
        raise ValueError(f"{parameter} must be from 1 to {len(files)}, got {number!r}.")
    return files[int(number) - 1]
