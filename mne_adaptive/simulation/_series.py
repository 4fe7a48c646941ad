"""A brainstem response at falling levels."""

from collections.abc import Iterable
from typing import Any

import mne
import numpy as np

from .._base.validate import check_count, check_finite, check_positive, check_random_state
from ._signals import abr, muscle_noise

_TOP, _SLOPE = 80.0, 4e-5  # dB, and seconds for each dB below it
_HEIGHT, _AT_THRESHOLD = 5e-7, 0.3  # volts at the top level, and the share left at the threshold


def simulate_series(
    levels: Iterable[float] = range(0, 90, 10),
    *,
    threshold: float = 30.0,
    n_epochs: int = 200,
    noise_rms: float = 3e-7,
    sfreq: float = 20_000.0,
    random_state: Any = None,
) -> dict[float, mne.EpochsArray]:
    """Simulate sweeps of :func:`abr` at several levels, from -4 to 14 ms.

    At 80 dB wave V is 0.5 µV high. For each dB less, all waves come 0.04 ms later. They shrink to
    30% at the threshold, and are gone below it. The noise is muscle and white in equal parts.

    Parameters
    ----------
    levels : list of float
        The levels in dB.
    threshold : float
        The lowest level with a response.
    n_epochs : int
        The sweeps at each level.
    noise_rms : float
        Each sweep's noise in volts.
    sfreq : float
        The sample rate in Hz.
    random_state : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    series : dict
        From level to Epochs with the one channel ``"ABR"``.
    """
    rng, least = check_random_state(random_state), check_finite("threshold", threshold, "in dB")
    sfreq = check_positive("sfreq", sfreq, "a sample rate in Hz")
    noise_rms = check_positive("noise_rms", noise_rms, "a positive number of volts")
    times = np.arange(round(-0.004 * sfreq), round(0.014 * sfreq)) / sfreq
    shape, series = (check_count("n_epochs", n_epochs), 1, times.size), {}
    for level in levels:
        size = np.interp(level, [least, max(_TOP, least + 1)], [_AT_THRESHOLD, 1], left=0)
        noise = muscle_noise(shape, sfreq, random_state=rng) + rng.standard_normal(shape)
        data = _HEIGHT * size * abr(times, delay=_SLOPE * (_TOP - level))
        data = data + noise_rms / np.sqrt(2) * noise
        info = mne.create_info(["ABR"], sfreq, "eeg")
        series[level] = mne.EpochsArray(data, info, tmin=times[0], verbose=False)
    return series
