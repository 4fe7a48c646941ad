"""The data sets that hold sound files. The cards under ``datasets/`` give licences and details."""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._base.reporting import Verbose, log_level
from .._base.validate import check_flag
from ..dsp.narrowband import pitch
from ._fetch import Folder, fetch, read_mat

_FFR_FILES = "a0002_SFR_pink_S_snr_120_atn10.mat", "a0007_SFR_pink_S_snr_120_atn10_artifact.mat"
_PITCH_RANGE, _PITCH_STEP = (85.0, 170.0), 0.005  # Hz for this speaker, and seconds


class SpeechResponses(NamedTuple):
    """What :func:`ffr_speech` gives.

    Attributes
    ----------
    positive, negative : Evoked
        The averages of the two polarities: one channel, ``"FFR"``, at 48.8 kHz, in volts.
    stimulus : Raw
        The sentence at 100 kHz, with 1 as full scale.
    f0 : array, shape (2, n_points)
        Times in the stimulus, and its pitch in Hz by autocorrelation; NaN where it is unvoiced.
    """

    positive: mne.Evoked
    negative: mne.Evoked
    stimulus: mne.io.BaseRaw
    f0: np.ndarray


def ffr_speech(
    *, control: bool = False, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> SpeechResponses:
    """Load a chinchilla's responses to a spoken sentence (Parida and Heinz 2021; MIT).

    Parameters
    ----------
    control : bool
        True gives the recording without the ear tip, which holds no response.
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    responses : SpeechResponses
        ``positive``, ``negative``, ``stimulus`` and ``f0``.
    """
    with log_level(verbose):
        name = _FFR_FILES[check_flag("control", control)]
        content = read_mat(fetch(f"ffr-speech/{name}", path, download))["data"]
        stimulus = _read_sound(fetch("ffr-speech/FLN_Stim_S_P.wav", path, download), "audio")
    averages, settings = content["AD_Data"], content["Stimuli"]
    info = mne.create_info(["FFR"], settings["RPsamprate_Hz"], "eeg")
    nave = int(settings["RunLevels_params"]["nPairs_actual"])
    positive, negative = (
        mne.EvokedArray(averages[key][None] / averages["Gain"], info, 0.0, comment, nave)
        for key, comment in (("AD_Avg_PO_V", "positive"), ("AD_Avg_NP_V", "negative"))
    )
    sfreq, times = stimulus.info["sfreq"], np.arange(0, stimulus.times[-1], _PITCH_STEP)
    limits = sfreq / _PITCH_RANGE[1], sfreq / _PITCH_RANGE[0]
    periods = pitch.contour(stimulus.get_data()[0], sfreq * times, limits)
    return SpeechResponses(positive, negative, stimulus, np.array([times, sfreq / periods]))


def mains(*, path: Folder = None, download: bool = True, verbose: Verbose = None) -> mne.io.BaseRaw:
    """Load eight minutes of a 50 Hz supply, with its real drift (Hua et al. 2021; MIT).

    Parameters
    ----------
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        One ``misc`` channel, ``"mains"``, at 400 Hz, with 1 as full scale.
    """
    with log_level(verbose):
        return _read_sound(fetch("mains/001_ref.wav", path, download), "mains")


def speech(
    sentence: int = 1, *, path: Folder = None, download: bool = True, verbose: Verbose = None
) -> mne.io.BaseRaw:
    """Load a spoken sentence of CMU ARCTIC (Kominek and Black; free with attribution).

    Parameters
    ----------
    sentence : 1 | 2 | 3
        Which sentence. Each lasts about four seconds.
    path, download, verbose
        As in :func:`abr_mouse`.

    Returns
    -------
    raw : Raw
        One ``misc`` channel, ``"audio"``, at 16 kHz, with 1 as full scale.
    """
    if sentence not in (1, 2, 3):
        raise ValueError(f"sentence must be 1, 2 or 3, got {sentence!r}.")
    with log_level(verbose):
        name = f"speech/cmu_arctic_us_aew_a{int(sentence):04d}.wav"
        return _read_sound(fetch(name, path, download), "audio")


def _read_sound(file: Path, name: str) -> mne.io.BaseRaw:
    from scipy.io import wavfile  # slow to import

    sfreq, counts = wavfile.read(file)
    info = mne.create_info([name], float(sfreq), "misc")
    return mne.io.RawArray(counts[None] / (np.iinfo(counts.dtype).max + 1), info, verbose=False)
