"""Finding the channels that cleaning made noisier."""

import numpy as np

from ...dsp.common.band_power import Blocks, Rise, may_have_risen
from ...dsp.common.signals import Signals
from ..recording import Recording
from ..reporting import listed, warn
from .originals import Originals

_BLOCK = 1.0  # seconds; what is slower counts as drift
# A first look costs the same however long the recording is. Steady noise in one band shows in a
# few blocks, of so many samples in all. Noise that comes now and then needs many, but no spectrum.
_FEW_BLOCKS, _FEW_SAMPLES, _MANY_BLOCKS = 6, 2**12, 256
_ROUNDING = 1e-12  # of a sample; so small a change is none, even in a flat channel


class HarmCheck:
    """Is made before the primaries are cleaned, and asked afterwards."""

    def __init__(self, signals: Signals, sfreq: float) -> None:
        self._signals, self._all = signals, _blocks(signals, sfreq)
        self._few = self._all.some(max(_FEW_BLOCKS, _FEW_SAMPLES // self._all.length))
        self._many = self._all.some(_MANY_BLOCKS)
        self._before = self._first_look(signals.data)

    def rises(self, out: np.ndarray, rows: np.ndarray, originals: Originals) -> dict[int, Rise]:
        """Give those of the rows that are noisier in ``out``, each with its worst band."""
        signals, found = self._signals, {}
        if not self._before or not rows.size:
            return {}
        changed = np.isin(signals.rows, rows)
        looks = zip(self._before, self._first_look(out, changed), strict=True)
        suspect = np.any([may_have_risen(old[changed], new) for old, new in looks], axis=0)
        for row in signals.rows[changed][suspect]:
            before = np.where((signals.hidden or {}).get(row, False), np.nan, originals(row))
            if rise := _rise(signals, self._all, before, out[:, row]):
                found[row] = rise
        return found

    def _first_look(
        self, data: np.ndarray, which: np.ndarray | slice = slice(None)
    ) -> list[np.ndarray]:
        if not self._all.starts.size:
            return []
        rows = self._signals.rows[which]
        return [self._few.powers(data, rows), self._many.rough_powers(data, rows)]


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
    return _rise(signals, _blocks(signals, sfreq), before, after) is not None


def _blocks(signals: Signals, sfreq: float) -> Blocks:
    return Blocks.covering(signals.spans, signals.unannotated, _BLOCK * sfreq)


def _rise(signals: Signals, blocks: Blocks, before: np.ndarray, after: np.ndarray) -> Rise | None:
    def worst_rise(*pair: np.ndarray) -> Rise | None:
        return blocks.worst_rise(*(blocks.powers(x[:, None], np.arange(1))[0] for x in pair))

    rise = worst_rise(before, after)
    if rise is None or np.allclose(after, before, _ROUNDING, 0, equal_nan=True):
        return None
    if signals.sweeps is None:
        return rise
    # What follows the stimuli is no noise. It counted above, since removing it may be the aim.
    sweeps = signals.sweeps.widened(before.shape[1]).whole(before, after)
    if not sweeps.enough:
        return rise
    noises = before.copy(), after.copy()
    for noise in noises:
        averages = sweeps.averages(sweeps.cut(noise))
        sweeps.add(noise, (np.median(averages, axis=1, keepdims=True) - averages)[sweeps.groups])
    return worst_rise(*noises)
