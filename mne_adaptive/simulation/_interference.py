"""The stimulus artifact, the mains and the heartbeat."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.validate import check_finite, check_positive, check_random_state
from ._signals import harmonic_series, sample_times

# Time from the R wave (s), height and width (s) of each wave at 70 beats a minute.
_NORMAL = (
    (-0.17, 0.12, 0.025),
    (-0.03, -0.12, 0.009),
    (0.0, 1.0, 0.011),
    (0.028, -0.25, 0.010),
    (0.26, 0.25, 0.055),
)
_ECTOPIC = ((-0.045, 0.3, 0.018), (0.0, -1.2, 0.025), (0.25, 0.45, 0.07))
_BEATS_A_BREATH = 4.3


@dataclass(frozen=True, eq=False)
class SimulatedECG:
    """A heartbeat, and when it beat.

    Attributes
    ----------
    signal : array, shape (n_times,)
        With R waves about 1 high.
    times : array, shape (n_beats,)
        The peak of each beat that lies in the signal, in seconds.
    is_ectopic : array of bool, shape (n_beats,)
        Which beats are early, wide and inverted.
    """

    signal: np.ndarray
    times: np.ndarray
    is_ectopic: np.ndarray


def stimulus_artifact(
    times: Any, *, current: Any = 1.0, decay: float = 0.003, nonlinearity: float = 0.5
) -> np.ndarray:
    """Give a spike of half a millisecond and its slow tail, bent by the electrode's square law.

    Parameters
    ----------
    times : array
        Seconds from the stimulus.
    current : float | array
        The stimulus's strength and sign, broadcast against ``times``.
    decay : float
        The tail's time constant in seconds.
    nonlinearity : float
        The weight of the square, as in Parsa (1996, section 5.1).

    Returns
    -------
    artifact : array
        Its linear part has a peak of about ``current``.
    """
    times, decay = np.maximum(np.asarray(times, float), 0), check_positive("decay", decay, "a time")
    rise = times / 2e-4
    spike = (rise * np.exp(1 - rise)) ** 3
    linear = current * (spike - 0.2 * (1 - np.exp(-((rise / 2) ** 3))) * np.exp(-times / decay))
    return np.asarray(linear + check_finite("nonlinearity", nonlinearity, "a number") * linear**2)


def mains(
    duration: float,
    sfreq: float,
    *,
    freq: float = 50.0,
    harmonics: Any = (1.0, 0.0, 0.3, 0.0, 0.1),
    wander: float = 0.03,
    swell: float = 0.1,
    random_state: Any = None,
) -> np.ndarray:
    """Simulate a supply whose frequency and amplitude drift over tens of seconds.

    Parameters
    ----------
    duration, sfreq : float
        The length in seconds, and the sample rate in Hz.
    freq : float
        The nominal frequency in Hz.
    harmonics : array
        The amplitudes, from the fundamental up. Those above the Nyquist frequency are left out.
    wander : float
        The frequency's standard deviation in Hz.
    swell : float
        The amplitude's standard deviation, as a share.
    random_state : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    mains : array, shape (n_times,)
        The interference.
    """
    times, rng = sample_times(duration, sfreq), check_random_state(random_state)

    def drift() -> np.ndarray:
        periods, phases = rng.uniform(15, 90, (4, 1)), rng.uniform(0, 2 * np.pi, (4, 1))
        return np.asarray(np.sin(2 * np.pi * times / periods + phases).sum(axis=0) / np.sqrt(2))

    freqs = (
        check_positive("freq", freq, "in Hz") + check_finite("wander", wander, "in Hz") * drift()
    )
    size = 1 + check_finite("swell", swell, "a share") * drift()
    return size * harmonic_series(freqs, sfreq, harmonics, rng)


def ecg(
    duration: float,
    sfreq: float,
    *,
    heart_rate: float = 70.0,
    ectopic: float = 0.0,
    random_state: Any = None,
) -> SimulatedECG:
    """Simulate a heartbeat as a sum of Gaussian waves, whose timing and size vary with breathing.

    Parameters
    ----------
    duration : float
        The length in seconds.
    sfreq : float
        The sample rate in Hz.
    heart_rate : float
        Beats a minute. Above 70 the waves narrow, to a QRS of 12 ms at a mouse's 600.
    ectopic : float
        The share of beats that are ventricular, from 0 to 1.
    random_state : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    simulated : SimulatedECG
        The signal and its beats.
    """
    times = sample_times(duration, sfreq)
    if not 0 <= check_finite("ectopic", ectopic, "a share") <= 1:
        raise ValueError(f"ectopic must be a share from 0 to 1, got {ectopic!r}.")
    signal, beats, is_ectopic = ecg_at(times, heart_rate, ectopic, check_random_state(random_state))
    inside = (beats >= 0) & (beats <= times[-1])
    return SimulatedECG(signal, beats[inside], is_ectopic[inside])


def ecg_at(
    times: np.ndarray, heart_rate: float, ectopic: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give a heartbeat at any times from zero on, its beats, and which are ectopic."""
    interval = 60 / check_positive("heart_rate", heart_rate, "beats a minute")
    count = int(1.1 * times.max() / interval) + 10
    breath = np.sin(2 * np.pi * (np.arange(count) / _BEATS_A_BREATH + rng.random()))
    steps = interval * (1 + 0.03 * breath + 0.02 * rng.standard_normal(count))
    is_ectopic = rng.random(count) < ectopic
    beats = np.cumsum(steps) - interval * (3 + rng.random() + 0.35 * is_ectopic)
    sizes = 1 + 0.1 * breath + 0.03 * rng.standard_normal(count)
    paces = min(1.0, interval * 70 / 60) ** 0.9 * (1 + 0.02 * rng.standard_normal(count))
    signal, following = np.zeros(times.shape), np.searchsorted(beats, times)
    for near in (following - 2, following - 1, following):
        since = (times - beats[near]) / paces[near]
        for waves, members in ((_NORMAL, ~is_ectopic[near]), (_ECTOPIC, is_ectopic[near])):
            for lag, height, width in waves:
                close = members & (np.abs(since - lag) < 6 * width)
                wave = np.exp(-(((since[close] - lag) / width) ** 2) / 2)
                signal[close] += height * sizes[near[close]] * wave
    return signal, beats, is_ectopic
