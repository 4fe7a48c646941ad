"""The parameters that ``estimate_delay`` and ``GCC`` share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.validate import check_option, check_positive, is_auto
from ..dsp.delay.weightings import SPECTRA, WEIGHTINGS, Weighting

SHORTEST_RECORD = 16  # samples
_PAST_LOWPASS = 2.0  # cycles a record: a short record spreads each frequency this far


def read_weighting(
    weighting: Any, band: Any, spectrum: Any, sfreq: float, size: int, infos: Iterable[Any] = ()
) -> Weighting:
    """Check how frequencies are to be weighted in records of this size, and with these infos."""
    lowpass = min((info["lowpass"] for info in infos if info is not None), default=sfreq)
    highest = min(lowpass / sfreq + _PAST_LOWPASS / size, 0.5)
    check_option("weighting", weighting, WEIGHTINGS)
    limits = None if is_auto(band) else _read_band(band, sfreq, size)
    if isinstance(spectrum, str):
        check_option("spectrum", spectrum, SPECTRA)
        return Weighting(weighting, limits, spectrum, None, highest)
    try:
        freqs, signal, noise = np.array(np.broadcast_arrays(*spectrum), float)
        valid = freqs.size > 1 and np.all(np.diff(freqs) > 0) and signal.any()
        valid = valid and all(np.all((part >= 0) & (part < np.inf)) for part in (signal, noise))
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            'spectrum must be "smoothed", "cepstrum", or the known (freqs, signal, noise): rising '
            "frequencies in Hz, and two densities at them that are finite and not negative."
        )
    return Weighting(weighting, limits, "smoothed", (freqs / sfreq, signal, noise), highest)


def read_max_lag(max_lag: Any, sfreq: float, size: int) -> float:
    """Give the search limit in samples: by default a quarter of the record."""
    if size < SHORTEST_RECORD:
        raise ValueError(
            f"A delay needs at least {SHORTEST_RECORD} samples, got {size}. Use a longer window."
        )
    if max_lag is None:
        return size / 4
    samples = check_positive("max_lag", max_lag, "a positive time in seconds, or None") * sfreq
    if samples > size / 2 + 1e-6:
        raise ValueError(
            f"max_lag={max_lag!r} s is more than half of the {size / sfreq:g} s that are compared. "
            "Give it in seconds, or compare a longer window."
        )
    return samples


def _read_band(band: Any, sfreq: float, size: int) -> tuple[float, float]:
    if band is None:
        return 0.0, 0.5
    numbers = np.shape(band) == (2,) and np.asarray(band).dtype.kind in "iuf"
    if not numbers or not 0 <= band[0] <= band[1] - sfreq / size or band[1] > sfreq / 2:
        raise ValueError(
            f'band must be "auto", None, or two frequencies from 0 to {sfreq / 2:g} Hz that lie at '
            f"least {sfreq / size:g} Hz apart, got {band!r}."
        )
    return band[0] / sfreq, band[1] / sfreq
