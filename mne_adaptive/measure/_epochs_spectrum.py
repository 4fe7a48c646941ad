"""Spectra that know their Epochs. Import this late: MNE's base class is slow to load."""

from importlib.util import find_spec
from typing import Any

import mne
from mne.time_frequency import EpochsSpectrumArray

from .._base.reporting import warn


class SweepSpectra(EpochsSpectrumArray):
    """An ``EpochsSpectrumArray`` whose ``to_data_frame`` works, before and after averaging."""

    def carry(self, epochs: mne.BaseEpochs) -> None:
        """Take over what the constructor does not, as ``Epochs.compute_psd`` would."""
        carried = {
            "inst_type_str": "Epochs",  # or to_data_frame expects no axis of epochs
            "events": epochs.events.copy(),
            "event_id": dict(epochs.event_id),
            "selection": epochs.selection.copy(),
            "drop_log": epochs.drop_log,
            "metadata": None if epochs.metadata is None else epochs.metadata.copy(),
        }
        state: Any = self.__getstate__()
        self.__setstate__(state | carried)

    def average(self, method: Any = "mean") -> Any:
        """Average the spectra across epochs, as ``EpochsSpectrum.average`` does."""
        mean = super().average(method)
        mean.__setstate__(mean.__getstate__() | {"inst_type_str": "Array"})
        return mean

    def save(self, fname: Any, **params: Any) -> None:
        """Save as ``EpochsSpectrum.save`` does; without PyTables, leave the metadata out."""
        spectrum = self
        if self.metadata is not None and find_spec("tables") is None:
            warn("The spectrum is saved without its metadata. To keep them, install tables.")
            spectrum = self.copy()
            spectrum.metadata = None
        EpochsSpectrumArray.save(spectrum, fname, **params)
