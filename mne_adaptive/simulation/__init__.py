"""Seeded recordings, with their truth beside them.

The muscle noise, the somatosensory response and the path to the reference follow Parsa (1996,
ch. 3). A recording has the EEG channel ``"primary"``, which holds the response, and the
reference ``"ref"``, of type ``misc``. One with a heartbeat has the lead ``"ECG"`` too.
"""

from ._interference import SimulatedECG, ecg, mains, stimulus_artifact
from ._recordings import (
    SimulatedEpochs,
    SimulatedRaw,
    simulate_array,
    simulate_epochs,
    simulate_raw,
)
from ._series import simulate_series
from ._signals import abr, muscle_noise, sep, speech_abr, tones

__all__ = [
    "SimulatedECG",
    "SimulatedEpochs",
    "SimulatedRaw",
    "abr",
    "ecg",
    "mains",
    "muscle_noise",
    "sep",
    "simulate_array",
    "simulate_epochs",
    "simulate_raw",
    "simulate_series",
    "speech_abr",
    "stimulus_artifact",
    "tones",
]
