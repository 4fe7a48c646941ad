"""Finding the channels that cleaning made noisier."""

import numpy as np

from ...dsp.common.band_power import Blocks, Rise, may_have_risen
from ...dsp.common.signals import Signals
from ..recording import Recording
from ..reporting import listed, warn
from .originals import Originals

_BLOCK = 1.0  # seconds; what is slower counts as drift
# A first look takes so many blocks, and so many samples at least. Noise that is added to a tenth
# of the blocks then shows 97 times in 100, at a cost that does not grow with the recording.
_FIRST_BLOCKS, _FIRST_SAMPLES = 32, 2**14
_ROUNDING = 1e-12  # of a sample; so small a change is none, even in a flat channel


class HarmCheck:
    """Is made before the primaries are cleaned, and asked afterwards."""

    def __init__(self, signals: Signals, sfreq: float) -> None:
        self._all = _blocks(signals, sfreq)
        self._few = self._all.some(max(_FIRST_BLOCKS, _FIRST_SAMPLES // self._all.length))
        rows = signals.rows if self._few.starts.size else []
        self._before = {row: self._few.powers(signals.data[:, row]) for row in rows}

    def rises(self, out: np.ndarray, rows: np.ndarray, originals: Originals) -> dict[int, Rise]:
        """Give those of the rows that are noisier in ``out``, each with its worst band."""
        found = {}
        for row in filter(self._before.__contains__, rows):
            suspect = may_have_risen(self._before[row], self._few.powers(out[:, row]))
            if suspect and (rise := _worst_rise(self._all, originals(row), out[:, row])):
                found[row] = rise
        return found


def warn_of_harm(method: str, recording: Recording, rises: dict[int, Rise], cause: str) -> None:
    """Say which channels are left alone, and why."""
    ratio, low, high = max(rises.values())
    refit = "" if recording.just_fitted else " If these are not the fitted data, fit again."
    warn(
        f"{method} would add noise to {listed([recording.ch_names[row] for row in rises])} (up to "
        f"{10 * np.log10(ratio):.1f} dB, at {low * recording.sfreq:.0f} to "
        f"{high * recording.sfreq:.0f} Hz), so those data pass unchanged. {cause}{refit}"
    )


def adds_noise(signals: Signals, sfreq: float, before: np.ndarray, after: np.ndarray) -> bool:
    """Tell whether one channel of these signals, (n_epochs, n_times), has become noisier."""
    return _worst_rise(_blocks(signals, sfreq), before, after) is not None


def _blocks(signals: Signals, sfreq: float) -> Blocks:
    return Blocks.covering(signals.spans, signals.unannotated, _BLOCK * sfreq)


def _worst_rise(blocks: Blocks, before: np.ndarray, after: np.ndarray) -> Rise | None:
    rise = blocks.worst_rise(blocks.powers(before), blocks.powers(after))
    return rise if rise and not np.allclose(after, before, _ROUNDING, 0, True) else None
