"""Whole recordings: a response, its noise, and the references that hear them."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._base.validate import (
    check_count,
    check_finite,
    check_option,
    check_positive,
    check_random_state,
)
from ..dsp.common import fir
from ._interference import ecg_at, stimulus_artifact
from ._signals import abr, muscle_noise, sep

_PATH_TO_REFERENCE = (1.0, 0.2, -0.075, -0.076, 0.112)  # the denominator of an all-pole filter
_HEART_GAINS = np.array([1.0, 0.6, 10.0])  # in the primary, the reference and the lead


@dataclass(frozen=True, eq=False)
class SimulatedEpochs:
    """Sweeps, and what went into them.

    Attributes
    ----------
    epochs : Epochs
        The channel ``"primary"`` and its references.
    response : Evoked
        The response in ``"primary"``.
    noise : array, shape (n_epochs, n_times)
        All else in ``"primary"``, in volts.
    """

    epochs: mne.BaseEpochs
    response: mne.Evoked
    noise: np.ndarray


@dataclass(frozen=True, eq=False)
class SimulatedRaw:
    """A continuous recording, and what went into it.

    Attributes
    ----------
    raw : Raw
        The channel ``"primary"`` and its references.
    events : array of int, shape (n_events, 3)
        The stimuli.
    response : Evoked
        The response in ``"primary"``, from one stimulus up to the next.
    noise : array, shape (n_times,)
        All else in ``"primary"``, in volts.
    """

    raw: mne.io.BaseRaw
    events: np.ndarray
    response: mne.Evoked
    noise: np.ndarray


def simulate_epochs(
    n_epochs: int = 400,
    *,
    response: str | None = "sep",
    snr: float = 0.025,
    sensor_noise: float = 0.001,
    burstiness: float = 0.0,
    crosstalk: Any = 0.0,
    latency_shifts: Any = 0.0,
    artifact: float = 0.0,
    current: Any = 1.0,
    ecg: float = 0.0,
    heart_rate: float = 70.0,
    noise_rms: float = 1e-5,
    sfreq: float = 10_000.0,
    window: tuple[float, float] = (-0.02, 0.02),
    random_state: Any = None,
) -> SimulatedEpochs:
    """Simulate independent sweeps of a response under muscle noise.

    Parameters
    ----------
    n_epochs : int
        The number of sweeps.
    response : "sep" | "abr" | None
        The waveform; None gives noise alone.
    snr : float
        The response's squared peak over the muscle noise's variance, in one sweep.
    sensor_noise : float
        The variance of each channel's own white noise, over that of the muscle noise. No
        canceller can remove it.
    burstiness : float
        The standard deviation of the log of the noise's amplitude, from sweep to sweep.
    crosstalk : float | array
        The response's gain in ``"ref"``, or the taps of its filter to there from lag 0.
    latency_shifts : float | array, shape (n_epochs,)
        Added to each sweep's latency, in seconds. The truth is then the sweeps' mean response.
    artifact : float
        The size of the :func:`stimulus_artifact` over ``noise_rms``. ``"ref"`` lies off the
        nerve, and gets half of the artifact's linear part.
    current : float | array, shape (n_epochs,)
        The stimulus current, which changes the artifact alone.
    ecg : float
        The R wave's height over ``noise_rms``. ``"ref"`` gets 0.6 of the heartbeat.
    heart_rate : float
        Beats a minute. The sweeps fall anywhere in the heart's cycle.
    noise_rms : float
        The muscle noise in ``"primary"``, in volts; the median, if it comes in bursts.
    sfreq : float
        The sample rate in Hz.
    window : tuple of float
        The first and last time of a sweep, in seconds.
    random_state : int | Generator | RandomState | None
        The seed.

    Returns
    -------
    simulated : SimulatedEpochs
        The sweeps and their truth.
    """
    rng, sfreq = check_random_state(random_state), check_positive("sfreq", sfreq, "a rate in Hz")
    times = _times(window, sfreq)
    shape = check_count("n_epochs", n_epochs), times.size
    noise, ref = _noise(shape, sfreq, sensor_noise, 1.0, rng)
    sizes = noise_rms * np.exp(
        _not_negative("burstiness", burstiness) * rng.standard_normal((n_epochs, 1))
    )
    if np.shape(latency_shifts) not in ((), shape[:1]) or not np.isfinite(latency_shifts).all():
        raise ValueError("latency_shifts must be a time in seconds, or one for each epoch.")
    shifts = np.broadcast_to(latency_shifts, shape[:1])[:, None]
    waves = _wave(response, times - shifts, snr, noise_rms)
    truth = _as_truth(waves.mean(axis=0), times, sfreq)
    data = np.stack([waves + sizes * noise, _leaked(waves, crosstalk) + sizes * ref], axis=1)
    added = noise_rms * np.moveaxis(_artifacts(times, artifact, current, n_epochs), 0, 1)
    if _not_negative("ecg", ecg):
        starts = np.cumsum(np.ptp(times) + rng.uniform(0.2, 0.4, n_epochs))
        heart = (
            ecg * noise_rms * ecg_at(starts[:, None] + times - times[0], heart_rate, 0.0, rng)[0]
        )
        data, added = _with_heart(data, added, heart)
    epochs = mne.EpochsArray(data + added, _info(sfreq, ecg), tmin=times[0], verbose=False)
    return SimulatedEpochs(epochs, truth, sizes * noise + added[:, 0])


def simulate_raw(
    duration: float = 20.0,
    *,
    response: str | None = "sep",
    snr: float = 0.025,
    sensor_noise: float = 0.001,
    crosstalk: Any = 0.0,
    drift: float = 0.0,
    artifact: float = 0.0,
    current: Any = 1.0,
    ecg: float = 0.0,
    heart_rate: float = 70.0,
    stimulus_rate: float = 20.0,
    noise_rms: float = 1e-5,
    sfreq: float = 10_000.0,
    random_state: Any = None,
) -> SimulatedRaw:
    """Simulate a continuous recording of repeated responses under muscle noise.

    Parameters
    ----------
    duration : float
        The length in seconds.
    response, snr, sensor_noise, crosstalk, artifact, current, ecg, heart_rate
        As in :func:`simulate_epochs`.
    drift : float
        The muscle's coupling to ``"primary"`` rises steadily from ``1 - drift`` to ``1 + drift``.
    stimulus_rate : float
        Stimuli a second. The first comes after one interval.
    noise_rms, sfreq, random_state
        As in :func:`simulate_epochs`.

    Returns
    -------
    simulated : SimulatedRaw
        The recording and its truth.
    """
    rng, sfreq = check_random_state(random_state), check_positive("sfreq", sfreq, "a rate in Hz")
    n_times = round(check_positive("duration", duration, "a time in seconds") * sfreq)
    interval = round(sfreq / check_positive("stimulus_rate", stimulus_rate, "a rate in Hz"))
    if not 1 <= interval <= n_times / 2:
        raise ValueError("No whole sweep fits. Raise duration, or choose another stimulus_rate.")
    times = np.arange(interval) / sfreq
    truth = _as_truth(_wave(response, times, snr, noise_rms), times, sfreq)
    coupling = 1 + check_finite("drift", drift, "a number") * np.linspace(-1, 1, n_times)
    data = noise_rms * _noise((n_times,), sfreq, sensor_noise, coupling, rng)
    noise, onsets = data[0].copy(), np.arange(interval, n_times - interval + 1, interval)
    data[0, onsets[:, None] + np.arange(interval)] += truth.data
    data[1, onsets[:, None] + np.arange(interval)] += _leaked(truth.data, crosstalk)
    events = np.column_stack([onsets, np.zeros_like(onsets), np.ones_like(onsets)])
    added = np.zeros(data.shape)
    added[:, onsets[:, None] + np.arange(interval)] = noise_rms * _artifacts(
        times, artifact, current, onsets.size
    )
    if _not_negative("ecg", ecg):
        heart = ecg * noise_rms * ecg_at(np.arange(n_times) / sfreq, heart_rate, 0.0, rng)[0]
        data, added = _with_heart(data, added, heart)
    raw = mne.io.RawArray(data + added, _info(sfreq, ecg), verbose=False)
    return SimulatedRaw(raw, events, truth, noise + added[0])


def simulate_array(
    n_epochs: int = 400,
    *,
    n_refs: int = 2,
    delay: float = 0.0002,
    noise_delay: float = 0.002,
    response: str | None = "sep",
    snr: float = 0.025,
    sensor_noise: float = 0.001,
    noise_rms: float = 1e-5,
    sfreq: float = 10_000.0,
    window: tuple[float, float] = (-0.02, 0.02),
    random_state: Any = None,
) -> SimulatedEpochs:
    """Simulate a row of sensors that a response and muscle noise pass at different speeds.

    Parameters
    ----------
    n_epochs : int
        The number of sweeps.
    n_refs : int
        The number of sensors after ``"primary"``, named ``"ref1"`` onwards and of type ``misc``.
    delay, noise_delay : float
        The seconds that the response and the noise take from one sensor to the next. They need
        not be whole samples.
    response, snr, sensor_noise, noise_rms, sfreq, window, random_state
        As in :func:`simulate_epochs`.

    Returns
    -------
    simulated : SimulatedEpochs
        The sweeps and their truth.
    """
    rng, sfreq = check_random_state(random_state), check_positive("sfreq", sfreq, "a rate in Hz")
    times, places = _times(window, sfreq), np.arange(1 + check_count("n_refs", n_refs))
    shifts = places[:, None] * check_finite("delay", delay, "a time in seconds")
    paths = fir.delay_filters(places * check_finite("noise_delay", noise_delay, "a time") * sfreq)
    reach, waves = paths.shape[1] // 2, _wave(response, times - shifts, snr, noise_rms)
    shape = check_count("n_epochs", n_epochs), times.size + 2 * reach
    muscle = muscle_noise(shape, sfreq, random_state=rng)
    noise = np.stack([fir.convolve(muscle, taps)[:, reach:][:, : times.size] for taps in paths], 1)
    noise += np.sqrt(_not_negative("sensor_noise", sensor_noise)) * rng.standard_normal(noise.shape)
    names = ["primary", *(f"ref{place}" for place in places[1:])]
    info = mne.create_info(names, sfreq, ["eeg"] + ["misc"] * n_refs)
    epochs = mne.EpochsArray(waves + noise_rms * noise, info, tmin=times[0], verbose=False)
    return SimulatedEpochs(epochs, _as_truth(waves[0], times, sfreq), noise_rms * noise[:, 0])


def _times(window: tuple[float, float], sfreq: float) -> np.ndarray:
    first, last = (round(check_finite("window", end, "a pair of times") * sfreq) for end in window)
    return first / sfreq + np.arange(check_count("The window's length", last - first + 1)) / sfreq


def _wave(kind: str | None, times: np.ndarray, snr: float, noise_rms: float) -> np.ndarray:
    peak = np.sqrt(_not_negative("snr", snr)) * check_positive("noise_rms", noise_rms, "in volts")
    if kind is None:
        return np.zeros(times.shape)
    return peak * (sep if check_option("response", kind, ("sep", "abr")) == "sep" else abr)(times)


def _as_truth(wave: np.ndarray, times: np.ndarray, sfreq: float) -> mne.Evoked:
    info = mne.create_info(["primary"], sfreq, "eeg")
    return mne.EvokedArray(wave[None], info, times[0], comment="truth", verbose=False)


def _leaked(waves: np.ndarray, crosstalk: Any) -> np.ndarray:
    from scipy import signal

    if np.ndim(crosstalk) > 1 or not np.size(crosstalk) or not np.isfinite(crosstalk).all():
        raise ValueError(f"crosstalk must be a gain or a filter's taps, got {crosstalk!r}.")
    return np.asarray(signal.lfilter(np.atleast_1d(crosstalk), 1.0, waves))


def _noise(
    shape: tuple[int, ...],
    sfreq: float,
    sensor_noise: float,
    coupling: float | np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Give the noise in the primary and in the reference, stacked."""
    from scipy import signal

    settling = 50  # samples of the path's own transient
    muscle = muscle_noise((*shape[:-1], settling + shape[-1]), sfreq, random_state=rng)
    heard = signal.lfilter([1.0], _PATH_TO_REFERENCE, muscle)
    own = np.sqrt(_not_negative("sensor_noise", sensor_noise)) * rng.standard_normal((2, *shape))
    return np.stack([coupling * muscle[..., settling:], heard[..., settling:]]) + own


def _not_negative(name: str, value: float) -> float:
    return 0.0 if value == 0 else check_positive(name, value, "zero or a positive number")


def _artifacts(times: np.ndarray, size: float, current: Any, n_stimuli: int) -> np.ndarray:
    """Give the artifacts in the primary and the reference: (2, n_stimuli, n_times)."""
    if np.shape(current) not in ((), (n_stimuli,)) or not np.isfinite(current).all():
        raise ValueError(f"current must be a number, or one for each of the {n_stimuli} stimuli.")
    if not _not_negative("artifact", size):
        return np.zeros((2, n_stimuli, times.size))
    currents = np.broadcast_to(current, n_stimuli)[:, None]
    linear = stimulus_artifact(times, current=currents, nonlinearity=0.0)
    return size * np.stack([stimulus_artifact(times, current=currents), linear / 2])


def _with_heart(
    data: np.ndarray, added: np.ndarray, heart: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Append a lead to the data, and put the heartbeat into what is added to them."""
    data, added = (np.concatenate([x, 0 * x[..., :1, :]], axis=-2) for x in (data, added))
    return data, added + _HEART_GAINS[:, None] * heart[..., None, :]


def _info(sfreq: float, ecg: float) -> mne.Info:
    count = 3 if ecg else 2
    return mne.create_info(["primary", "ref", "ECG"][:count], sfreq, ["eeg", "misc", "ecg"][:count])
