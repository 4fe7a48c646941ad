"""Single responses and noises, as arrays."""

from typing import Any

import numpy as np

from .._base.validate import check_count, check_positive, check_random_state

_SEP_RATE, _MUSCLE_RATE = 2500.0, 500.0  # per second
# Latency (s), height and width (s) of waves I to V and of the trough that follows.
_ABR_WAVES = (
    (1.6e-3, 0.55, 0.18e-3),
    (2.7e-3, 0.25, 0.18e-3),
    (3.7e-3, 0.6, 0.2e-3),
    (4.9e-3, 0.45, 0.2e-3),
    (5.6e-3, 1.0, 0.25e-3),
    (6.7e-3, -0.8, 0.45e-3),
)
_SEP_ONSET = 0.005


def sep(times: Any, *, onset: float = _SEP_ONSET) -> np.ndarray:
    """Give Parsa's biphasic somatosensory response, which lasts about 4 ms.

    Parameters
    ----------
    times : array
        Seconds from the stimulus.
    onset : float
        When the response begins, in seconds.

    Returns
    -------
    response : array
        With a peak of 1.
    """
    peak = _action_potential(np.array((2 - np.sqrt(2)) / _SEP_RATE), _SEP_RATE)
    return _action_potential(np.asarray(times, float) - onset, _SEP_RATE) / peak


def abr(
    times: Any,
    *,
    delay: float = 0.0,
    latencies: Any = None,
    heights: Any = None,
    trough: float = 0.8,
) -> np.ndarray:
    """Give a stylised human click ABR, with waves I to V at 1.6, 2.7, 3.7, 4.9 and 5.6 ms.

    Parameters
    ----------
    times : array
        Seconds from the stimulus.
    delay : float
        Added to every latency, in seconds.
    latencies, heights : array, shape (5,) | None
        Other latencies in seconds, and other heights, for the five waves.
    trough : float
        The depth of the trough that follows wave V.

    Returns
    -------
    response : array
        A sum of Gaussians, in which wave V is about 1 high.
    """
    centres, sizes, widths = np.transpose(_ABR_WAVES)
    if any(given is not None and np.shape(given) != (5,) for given in (latencies, heights)):
        raise ValueError("latencies and heights must each have five values, for waves I to V.")
    if latencies is not None:
        centres = np.append(latencies, latencies[4] + centres[5] - centres[4])
    sizes = np.append(sizes[:5] if heights is None else heights, -trough)
    distances = (np.asarray(times, float)[..., None] - delay - centres) / widths
    return np.exp(-(distances**2) / 2) @ sizes


def muscle_noise(
    shape: int | tuple[int, ...], sfreq: float, *, random_state: Any = None
) -> np.ndarray:
    """Give Parsa's muscle noise: white noise shaped by a motor unit's action potential.

    Parameters
    ----------
    shape : int | tuple of int
        The shape of the result, with time last.
    sfreq : float
        The sample rate in Hz. The spectrum peaks near 80 Hz.
    random_state : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    noise : array
        Stationary from its first sample, with an expected variance of 1.
    """
    from scipy import signal  # slow to import

    sfreq = check_positive("sfreq", sfreq, "a sample rate in Hz")
    n_pulse = max(2, round(20 / _MUSCLE_RATE * sfreq))
    pulse = _action_potential(np.arange(n_pulse) / max(sfreq, 100), _MUSCLE_RATE)
    *leading, n_times = np.atleast_1d(shape)
    white = check_random_state(random_state).standard_normal((*leading, n_times + n_pulse - 1))
    pulse = np.expand_dims(pulse / np.linalg.norm(pulse), tuple(range(len(leading))))
    return np.asarray(signal.oaconvolve(white, pulse, "valid", axes=-1))


def speech_abr(
    times: Any,
    *,
    f0: Any = 100.0,
    harmonics: Any = None,
    onset: float = 3.0,
    random_state: Any = None,
) -> np.ndarray:
    """Give a response that follows a vowel's pitch, after a transient at its onset.

    Parameters
    ----------
    times : array, shape (n_times,)
        Evenly spaced seconds from the stimulus. Before zero there is no response.
    f0 : float | array, shape (n_times,)
        The pitch in Hz.
    harmonics : array | None
        The amplitudes, from the fundamental up; by default 1, 1/2, ... 1/7. Phases are random.
    onset : float
        The height of the transient, which is over by 15 ms.
    random_state : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    response : array, shape (n_times,)
        The waveform.
    """
    times = np.asarray(times, float)
    if times.ndim != 1 or times.size < 2 or np.shape(f0) not in ((), times.shape):
        raise ValueError("times must be a row of seconds, and f0 one pitch or one for each time.")
    sizes = 1 / np.arange(1, 8) if harmonics is None else harmonics
    freqs, rng = np.broadcast_to(f0, times.shape), check_random_state(random_state)
    steady = harmonic_series(freqs, 1 / (times[1] - times[0]), sizes, rng)
    return np.asarray((times >= 0) * steady + onset * abr(times / 1.5))


def tones(
    n_times: int,
    freqs: Any = (0.0625, 0.1875),
    *,
    amplitudes: Any = 1.0,
    snr: float = np.inf,
    random_state: Any = None,
) -> np.ndarray:
    """Give sinusoids of random phase in white noise (Agarwal 1991, eq. 5.4).

    Parameters
    ----------
    n_times : int
        The number of samples.
    freqs : array
        In cycles a sample.
    amplitudes : float | array
        One for all, or one for each.
    snr : float
        Their total power over the noise's. The same seed gives the same tones at any SNR.
    random_state : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    signal : array, shape (n_times,)
        The tones and the noise.
    """
    rng, freqs = check_random_state(random_state), np.atleast_1d(freqs)[:, None]
    samples, sizes = (
        np.arange(check_count("n_times", n_times)),
        np.broadcast_to(amplitudes, len(freqs)),
    )
    waves = np.sin(2 * np.pi * (freqs * samples + rng.random(freqs.shape)))
    power = np.sum(sizes**2) / 2 / check_positive("snr", snr, "a ratio of powers", infinite=True)
    return np.asarray(sizes @ waves + np.sqrt(power) * rng.standard_normal(n_times))


def sample_times(duration: float, sfreq: float) -> np.ndarray:
    """Give the times of a recording's samples."""
    sfreq = check_positive("sfreq", sfreq, "a sample rate in Hz")
    return (
        np.arange(max(1, round(check_positive("duration", duration, "in seconds") * sfreq))) / sfreq
    )


def harmonic_series(
    freqs: np.ndarray, sfreq: float, sizes: Any, rng: np.random.Generator
) -> np.ndarray:
    """Sum the harmonics under the Nyquist frequency of a changing fundamental, in random phases."""
    phase, total = 2 * np.pi * np.cumsum(freqs) / sfreq, np.zeros(freqs.size)
    for order, size in enumerate(np.atleast_1d(sizes), 1):
        if order * freqs.max() < sfreq / 2:
            total += size * np.cos(order * phase + rng.uniform(0, 2 * np.pi))
    return total


def _action_potential(times: np.ndarray, rate: float) -> np.ndarray:
    times = np.maximum(times, 0)
    return np.asarray(times * (2 - rate * times) * np.exp(-rate * times))
