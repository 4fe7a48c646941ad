"""What counts as trouble, and above all what does not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import signal

import mne_adaptive as ma
from mne_adaptive.dsp.common.signals import Signals
from mne_adaptive.dsp.trouble.search import find_trouble

SFREQ, N_TIMES = 500.0, 30_000


def eeg(seed, *shape):
    x = signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(shape))
    return x / x.std()


def train(starts, wave):
    x = np.zeros(N_TIMES)
    for start in starts:
        x[start : start + len(wave)] += wave
    return x


def search(*channels, n_refs=0, onsets=(), sfreq=SFREQ):
    data = np.array(channels)[None]
    rows, ref_rows = np.split(np.arange(len(channels)), [len(channels) - n_refs])
    weights = np.ones(data.shape[::2])
    signals = Signals(data, rows, ref_rows, weights, [(0, data.shape[2])], True)
    return find_trouble(signals, weights > 0, sfreq, np.array(onsets, int), False)


NOISE, FEW, MANY = eeg(0, N_TIMES), [4000, 15_000, 22_000], range(100, 29_500, 450)
SPIKE = 500 * np.exp(-np.arange(200) / 10)
ORDINARY = {
    "a few huge blinks": NOISE + train(FEW, 300 * np.hanning(150)),
    "a few bursts": NOISE * (1 + train(FEW, np.full(1000, 100))),
    "a few short bursts": 0.01 * NOISE + train(FEW, np.random.default_rng(0).normal(size=100)),
    "mains that comes on": NOISE + train([25_000], 200 * np.sin(0.63 * np.arange(5000))),
    "stimulus artifacts": NOISE + train(MANY, SPIKE),
    "clipped artifacts": np.minimum(NOISE + train(MANY, SPIKE), 100),
    "a heartbeat": 0.001 * NOISE + ma.simulation.ecg(60, SFREQ, random_state=0).signal,
    "drift": NOISE + 1000 * np.exp(-np.arange(N_TIMES) / 5000),
    "noiseless pulses": train(MANY, SPIKE),
    "a few noiseless blinks": train(FEW, np.hanning(150)),
    "a square wave": signal.square(np.arange(N_TIMES) / 20),
    **{f"steps of {size}": np.round(NOISE / size) for size in (0.01, 0.1, 0.3, 1, 3)},
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_signals_are_no_trouble(name):
    assert not search(ORDINARY[name]).marks


def test_what_is_locked_to_the_stimuli_is_no_trouble():
    assert search(NOISE + train(FEW, SPIKE)).marks
    assert not search(NOISE + train(FEW, SPIKE), onsets=FEW).marks
    blanked = np.where(train(MANY, np.ones(10)), 0.0, NOISE)
    assert search(blanked).marks
    assert not search(blanked, onsets=MANY).marks


@pytest.mark.parametrize("coupling", [0.0, 0.5])
def test_a_rare_artifact_that_the_reference_explains_still_teaches(coupling):
    artifact, ref = train(FEW, SPIKE), eeg(1, N_TIMES)
    assert not search(NOISE + coupling * ref + 0.5 * artifact, ref + artifact, n_refs=1).marks


@pytest.mark.parametrize("gain", [0.0, 0.3, -5.0])
def test_a_pop_that_would_spoil_the_filter_is_trouble(gain):
    pop, ref = train(FEW[:1], SPIKE), 3 * eeg(1, N_TIMES)
    assert search(NOISE + ref + gain * pop, ref + pop, n_refs=1).marks[1][0, 4000:4040].all()


@pytest.mark.parametrize("sfreq", [128.0, 1000.0, 20_000.0])
@pytest.mark.parametrize("drift", [0.0, 100.0])
def test_a_step_is_found_in_its_own_channel_and_measured(sfreq, drift):
    times = np.arange(round(20 * sfreq)) / sfreq
    channels = eeg(2, 2, times.size) + drift * times / 20
    channels[1] += 200 * (times > 7)
    marks, (step,) = search(*(1e-6 * channels), sfreq=sfreq)
    assert list(marks) == [1]
    assert marks[1].mean() < 0.01
    assert step.size == pytest.approx(200e-6, abs=4e-6)


def test_an_electrode_that_goes_almost_silent_is_dead():
    marks = search(np.where(np.arange(N_TIMES) < 20_000, NOISE, 1e-3 * NOISE)).marks[0][0]
    assert marks[20_000:].all()
    assert not marks[:19_900].any()


def test_a_single_lost_sample_shows_on_an_offset():
    lost = train(FEW, [1]) > 0
    assert_array_equal(search(np.where(lost, 0.0, NOISE + 50)).marks[0][0], lost)
