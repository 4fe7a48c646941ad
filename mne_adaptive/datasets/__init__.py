"""Real recordings, fetched once and checked against their hashes.

They are kept in ``mne_adaptive`` under MNE's data folder, or in the folder that the environment
variable ``MNE_ADAPTIVE_DATA`` names, which may be read-only if it holds the files.
"""

from ._recordings import abr_mouse, eeg_eog_ecg, emg_ecg_resp, erp_oddball

__all__ = ["abr_mouse", "eeg_eog_ecg", "emg_ecg_resp", "erp_oddball"]
