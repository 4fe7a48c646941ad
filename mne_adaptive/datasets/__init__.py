"""Real recordings, fetched once and checked against their hashes.

They are kept in ``mne_adaptive`` under MNE's data folder, or in the folder that the environment
variable ``MNE_ADAPTIVE_DATA`` names, which may be read-only if it holds the files.
"""

from ._audio import SpeechResponses, ffr_speech, mains, speech
from ._recordings import (
    abr_mouse,
    dbs,
    ecg_mitdb,
    eeg_eog_ecg,
    emg_ecg_resp,
    emg_grid,
    erp_invaders,
    erp_oddball,
    m_wave,
    sep_median,
    stim_artifact,
)
from ._series import abr_arf, abr_epl, abr_human

__all__ = [
    "SpeechResponses",
    "abr_arf",
    "abr_epl",
    "abr_human",
    "abr_mouse",
    "dbs",
    "ecg_mitdb",
    "eeg_eog_ecg",
    "emg_ecg_resp",
    "emg_grid",
    "erp_invaders",
    "erp_oddball",
    "ffr_speech",
    "m_wave",
    "mains",
    "sep_median",
    "speech",
    "stim_artifact",
]
