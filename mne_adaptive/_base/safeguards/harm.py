"""Finding the channels that cleaning made noisier."""

import numpy as np

from ...dsp.common.band_power import Blocks, Rise
from ...dsp.common.signals import Signals
from .originals import Originals

_BLOCK = 1.0  # seconds; what is slower counts as drift
# A first look takes so many blocks, and so many samples at least. Noise that is added to a tenth
# of the blocks then shows 97 times in 100, at a cost that does not grow with the recording.
_FIRST_BLOCKS, _FIRST_SAMPLES = 32, 2**14


class HarmCheck:
    """Is made before the primaries are cleaned, and asked afterwards."""

    def __init__(self, signals: Signals, sfreq: float) -> None:
        self._all = Blocks.covering(signals.spans, signals.unannotated, _BLOCK * sfreq)
        self._few = self._all.some(max(_FIRST_BLOCKS, _FIRST_SAMPLES // self._all.length))
        rows = signals.rows if self._few.starts.size else []
        self._before = {row: self._few.powers(signals.data[:, row]) for row in rows}

    def rises(self, out: np.ndarray, rows: np.ndarray, originals: Originals) -> dict[int, Rise]:
        """Give those of the rows that are noisier in ``out``, each with its worst band."""
        found = {}
        for row in filter(self._before.__contains__, rows):
            if self._few.may_have_risen(self._before[row], self._few.powers(out[:, row])):
                powers = self._all.powers(originals(row)), self._all.powers(out[:, row])
                if (rise := self._all.worst_rise(*powers)) is not None:
                    found[row] = rise
        return found
