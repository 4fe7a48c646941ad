"""Small recordings with a known truth."""

from dataclasses import dataclass

import mne
import numpy as np
from scipy import signal

from mne_adaptive import simulation

NAMES = ["a", "b", "muscle", "ref", "sti"]
TYPES = ["eeg", "eeg", "emg", "eog", "stim"]
PRIMARIES, REF = slice(0, 3), 3


@dataclass
class Scene:
    """Three primaries, a reference and a stimulus channel; epochs, if any, come first."""

    data: np.ndarray
    truth: np.ndarray  # what the primaries should be after cleaning
    sfreq: float = 1000.0

    @property
    def info(self):
        return mne.create_info(NAMES, self.sfreq, TYPES)

    def raw(self, **options):
        return mne.io.RawArray(self.data.copy(), self.info, **options)

    def epochs(self, tmin=-0.1, **options):
        return mne.EpochsArray(self.data.copy(), self.info, tmin=tmin, **options)

    def evoked(self, tmin=-0.1):
        return mne.EvokedArray(self.data.copy(), self.info, tmin=tmin)

    def gain(self, cleaned, times=slice(None)):
        """The dB by which the error fell, in the primary where it fell least."""
        before, after = (
            np.var((samples(x)[..., PRIMARIES, :] - self.truth)[..., times], axis=-1)
            for x in (self.data, cleaned)
        )
        ratios = before.reshape(-1, 3).mean(axis=0) / after.reshape(-1, 3).mean(axis=0)
        return 10 * np.log10(ratios.min())


def samples(inst):
    return inst if isinstance(inst, np.ndarray) else inst.get_data()


def decibels(before, after):
    return 10 * np.log10(np.mean(before**2) / np.mean(after**2))


def assemble(primaries, ref, truth):
    data = np.concatenate([primaries, ref[..., None, :], np.zeros_like(ref)[..., None, :]], -2)
    return Scene(1e-5 * data, 1e-5 * truth)


def reference_noise(*shape, seed=0, strength=1.0, drift=0.0):
    """Noise that reaches each primary through its own short filter, 30 dB over the signal."""
    rng = np.random.default_rng(seed)
    ref = signal.lfilter([1], [1, -0.3], rng.standard_normal(shape))
    paths = [[1.0, 0.5], [-0.8, 0.0, 0.3], [0.0, 1.2]]
    noise = np.stack([signal.lfilter(path, 1, ref) for path in paths], axis=-2)
    noise *= strength * (1 + drift * np.linspace(-1, 1, shape[-1]))
    truth = 0.03 * rng.standard_normal(noise.shape)
    return assemble(truth + noise, ref, truth)


EVENTS = np.outer(np.arange(100, 30_000, 200), [1, 0, 0])


def crosstalk(*shape, seed=0, strength=1.0):
    """Reference noise over a response that the reference hears too, 100 samples into each 200."""
    scene = reference_noise(*shape, seed=seed, strength=strength)
    wave = np.pad(np.sin(np.arange(40) / 2) * np.hanning(40), (120, 40))
    response = 1e-5 * np.resize(wave, shape[-1])
    scene.truth += response
    scene.data[..., PRIMARIES, :] += response
    scene.data[..., REF, :] += 0.2 * response
    return scene


def lines_in_noise(*shape, seed=0, strength=1.0):
    """Two tones in each primary, as strong as its white noise, with new phases in each epoch."""
    rng = np.random.default_rng(seed)
    freqs = np.array([[0.05, 0.17], [0.08, 0.31], [0.12, 0.23]])[..., None]
    phases = rng.uniform(0, 2 * np.pi, (*shape[:-1], 3, 2, 1))
    truth = strength * np.sin(2 * np.pi * freqs * np.arange(shape[-1]) + phases).sum(axis=-2)
    return assemble(truth + rng.standard_normal(truth.shape), rng.standard_normal(shape), truth)


def vowel(*shape, seed=0, strength=1.0):
    """Three harmonics of 65 Hz in each primary, about as strong as its white noise."""
    rng = np.random.default_rng(seed)
    times = np.arange(shape[-1]) / 1000
    waves = [
        simulation.speech_abr(times, f0=65, harmonics=[1, 0.7, 0.5], onset=0, random_state=rng)
        for _ in range(3)
    ]
    truth = strength * np.broadcast_to(waves, (*shape[:-1], 3, shape[-1]))
    return assemble(truth + rng.standard_normal(truth.shape), rng.standard_normal(shape), truth)


def hum(*shape, seed=0, strength=1.0):
    """Drifting mains, 20 dB over each primary's noise, in a new phase in each epoch."""
    rng = np.random.default_rng(seed)
    count = int(np.prod(shape[:-1]))
    mains = simulation.mains(
        count * (shape[-1] + 7) / 1000, 1000, freq=50.6, wander=0.01, swell=0.03, random_state=rng
    )
    mains = mains.reshape(count, -1)[:, : shape[-1]].reshape(shape)
    truth = 0.07 * rng.standard_normal((*shape[:-1], 3, shape[-1]))
    heard = strength * np.array([[1.0], [-0.7], [0.8]]) * mains[..., None, :]
    return assemble(truth + heard, rng.standard_normal(shape), truth)


PULSES = np.outer(np.arange(0, 30_000, 100), [1, 0, 0])


def stimulus_artifacts(*shape, seed=0, strength=1.0):
    """An artifact every 100 samples, which each primary bends in its own way."""
    rng = np.random.default_rng(seed)
    pulse = np.pad([0.4, 1.0, -0.7, *(0.3 * np.exp(-np.arange(95) / 12))], (2, 0))
    ref = np.broadcast_to(np.resize(pulse, shape[-1]), shape)
    paths = [[1.0, 0.5], [-0.8, 0.0, 0.3], [0.0, 1.2]]
    linear = np.stack([signal.lfilter(path, 1, ref) for path in paths], axis=-2)
    truth = 0.003 * rng.standard_normal(linear.shape)
    noisy_ref = strength * 10 * ref + 0.001 * rng.standard_normal(shape)
    return assemble(truth + strength * 10 * (linear + 0.5 * linear**2), noisy_ref, truth)


def heartbeats(*shape, seed=0, strength=1.0):
    """A fast heart, whose beats vary in size and width, and a clean lead of it."""
    rng = np.random.default_rng(seed)
    ecg = simulation.ecg(np.prod(shape) / 1000, 1000, heart_rate=410, random_state=rng).signal
    ecg = strength * (ecg - ecg.mean()).reshape(shape)
    truth = 0.01 * rng.standard_normal((*shape[:-1], 3, shape[-1]))
    heard = np.array([[1.0], [-0.7], [0.8]]) * ecg[..., None, :]
    return assemble(truth + heard, ecg + 0.002 * rng.standard_normal(shape), truth)


def blinks(*shape, seed=0, strength=1.0):
    """Quick blinks of varying size, about one in 0.8 s, and a lead in which they are inverted."""
    rng, n_times = np.random.default_rng(seed), shape[-1]
    sizes = np.zeros((int(np.prod(shape[:-1])), n_times))
    if len(shape) == 1:
        sizes[0, np.linspace(130, n_times - 131, n_times // 800 + 1).astype(int)] = 1.0
    else:
        places = n_times // 2 + rng.integers(-40, 60, (len(sizes) + 1) // 2)
        sizes[np.arange(0, len(sizes), 2), places] = 1.0
    sizes *= strength * rng.uniform(0.7, 1.3, sizes.shape)
    eyes = signal.oaconvolve(sizes, np.hanning(200)[None], "same", axes=1).reshape(shape)
    truth = 0.03 * rng.standard_normal((*shape[:-1], 3, n_times))
    heard = np.array([[3.0], [1.5], [2.0]]) * eyes[..., None, :]
    return assemble(truth + heard, 0.03 * rng.standard_normal(shape) - 4 * eyes, truth)


def bursts(*shape, seed=0, strength=1.0):
    """A tone that sounds for 100 samples in each 400, over white noise of this strength."""
    rng = np.random.default_rng(seed)
    wave = np.resize(np.pad(4 * np.hanning(100) * np.sin(np.arange(100) / 2), (250, 50)), shape[-1])
    truth = np.broadcast_to(wave, (*shape[:-1], 3, shape[-1]))
    noise = strength * rng.standard_normal(truth.shape)
    return assemble(truth + noise, rng.standard_normal(shape), truth)
