"""ANC on drift and on trouble that nothing marks."""

import pickle
from itertools import product

import numpy as np
import pytest
from scenes import decibels
from scipy import signal

import mne_adaptive as ma

SFREQ = 250
TIMES = np.arange(60 * SFREQ) / SFREQ
SETTLING = np.array([[600.0], [100.0]]) * np.exp(-TIMES / [[40], [50]])


def eeg(seed):
    x = signal.lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_normal(TIMES.size))
    return x / x.std()


def anc(**params):
    return ma.ANC(1, sfreq=SFREQ, **params)


def fast(x):
    sos = signal.butter(4, 1, "high", fs=SFREQ, output="sos")
    return signal.sosfiltfilt(sos, x)[2 * SFREQ : -2 * SFREQ]


def blinks(count):
    onsets = np.random.default_rng(2).choice(np.arange(200, TIMES.size - 200, 150), count, False)
    return 30 * np.convolve(np.bincount(onsets, minlength=TIMES.size), np.hanning(75), "same")


@pytest.mark.parametrize("causal", [False, True])
def test_unrelated_drifts_are_no_coupling(causal):
    data = np.array([eeg(0), 5 * eeg(1)]) + SETTLING
    with pytest.warns(RuntimeWarning, match="nothing to remove"):
        np.testing.assert_array_equal(anc(causal=causal).fit_transform(data), data)


def test_the_score_is_that_of_the_same_data_without_drift():
    data = np.array([eeg(0) + eeg(1), eeg(1)])
    steady, drifting = (anc().fit(x).score(x) for x in (data, data + SETTLING))
    assert drifting == pytest.approx(steady, abs=0.3)


def test_drift_that_the_fit_never_saw_is_found():
    data = np.array([eeg(0) + 4 * eeg(1), 5 * eeg(1)])
    out = anc().fit(data).transform(data + SETTLING)[0]
    assert decibels(4 * eeg(1), out - SETTLING[0] - eeg(0)) > 15


def test_blinks_and_changes_of_gaze_go_while_the_channel_drifts():
    gaze = np.repeat(np.random.default_rng(3).normal(0, 20, 20), TIMES.size // 20)
    eyes = blinks(15) + gaze
    out = anc().fit_transform(np.array([eeg(0) + 0.5 * eyes + SETTLING[0], eyes]))[0]
    error = out - SETTLING[0] - eeg(0)
    assert decibels(0.5 * eyes, error - error.mean()) > 25


def test_noise_that_is_only_slow_is_not_taken_for_drift():
    breath = 50 * np.sin(2 * np.pi * 0.3 * TIMES + np.sin(TIMES / 5))
    data = np.array([eeg(0) + 0.8 * breath + SETTLING[0], breath + 0.1 * eeg(1)])
    error = anc().fit_transform(data)[0] - SETTLING[0] - eeg(0)
    assert decibels(0.8 * breath, error - error.mean()) > 25


def test_a_stream_with_drift_and_gaps_equals_one_call(tmp_path):
    data = np.array([eeg(0) + 4 * np.roll(eeg(1), 2), 5 * eeg(1)]) + SETTLING
    anc(causal=True, memory=10.0).fit(data).save(tmp_path / "anc.h5")
    fitted = ma.read_estimator(tmp_path / "anc.h5")
    data[0, 3000:3005] = data[1, 6000:6005] = np.nan
    stream, parts = fitted.stream(), []
    with pytest.warns(RuntimeWarning, match="NaN"):  # noqa: PT031
        for chunk in np.split(data, [1, 1, 3, 700, 6002, 9000], axis=1):
            parts.append(stream.process(chunk))
            stream = pickle.loads(pickle.dumps(stream))
        whole = fitted.transform(data)
    np.testing.assert_allclose(np.hstack(parts), whole, atol=1e-8)
    assert np.isnan(whole[0]).sum() == 5
    late = slice(7000, None)
    assert decibels(fast(4 * eeg(1)[late]), fast((whole[0] - eeg(0))[late])) > 20


@pytest.mark.parametrize(
    ("shape", "sizes"),
    [
        *product(["pop", "step", "start"], [(500, -100), (500, 0), (0, 500)]),
        *product(["pop", "start"], [(1e6, 3e5)]),
    ],
)
def test_one_event_steers_neither_the_filters_nor_their_size(shape, sizes):
    event = {
        "pop": np.exp(-np.abs(TIMES - 20) / 0.02),
        "step": 1.0 * (TIMES > 20),
        "start": np.exp(-TIMES / 0.15) * np.cos(20 * TIMES),
    }[shape]
    data = np.array([eeg(0) + 3 * eeg(1), 3 * eeg(1)]) + np.outer(sizes, event)
    fitted = anc().fit(data)
    assert fitted.n_taps_ <= 3
    assert fitted.memory_ == np.inf
    assert fitted.filters_.sum() == pytest.approx(1, abs=0.03)


def test_a_few_blinks_teach_though_the_rest_is_coupled_otherwise():
    data = np.array([eeg(0) + blinks(3), 0.5 * eeg(0) + 0.5 * eeg(1) - blinks(3)])
    assert anc(n_taps=1, memory=np.inf).fit(data).filters_.item() < -0.8


def test_a_chosen_memory_never_tracks_the_signal():
    slow = signal.sosfilt(signal.butter(2, 2, fs=SFREQ, output="sos"), eeg(1))
    data = np.array([0.01 * eeg(0) + np.sin(2 * TIMES) * slow, slow])
    for algorithm in "rls", "nlms":
        assert anc(algorithm=algorithm).fit(data).memory_ > 0.25  # and it gives no warning


def test_advice_names_only_what_the_call_uses():
    data = np.array([eeg(0) + eeg(1), eeg(1)])
    with pytest.warns(RuntimeWarning, match="Give a larger forgetting_factor"):
        anc(n_taps=1, algorithm=ma.algorithms.RLS(forgetting_factor=0.8)).fit(data)
    with pytest.raises(ValueError, match="too few") as error:
        anc(n_taps=20).fit(data[:, :30])
    for unused in "adapt_window", "ref_delay", "sample_weight", "BAD":
        assert unused not in str(error.value)
