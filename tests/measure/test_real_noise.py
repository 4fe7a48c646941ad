"""Averages and p-values at sham triggers in continuous noise, whose signs are left as they are."""

import warnings

import mne
import numpy as np
import pytest
from scipy import signal, stats

import mne_adaptive as ma

SFREQ, LENGTH = 128.0, 96
TIMING = {"sfreq": SFREQ, "tmin": -LENGTH / 2 / SFREQ}
METHODS = {
    "hotelling": {},
    "fsp": {},
    "fmp": {},
    "variance_ratio": {},
    "replicate_correlation": {},
    "harmonic_f": {"f0": 20.0},
    "frequency_consistency": {},
}


def background(rng, size):
    return signal.lfilter([0.44], [1, -0.9], rng.standard_normal(size))


def blinking(rng, size, interval=1.4):
    """Blinks 30 times the EEG, and the slow recovery that a high-pass gives them."""
    onsets = np.cumsum(rng.uniform(0.4, 1.6, size // 20) * interval * SFREQ).astype(int)
    pulses = np.bincount(onsets[onsets < size], minlength=size)
    blinks = 30 * signal.oaconvolve(pulses, np.hanning(38))[:size]
    return signal.lfilter(*signal.butter(1, 0.7, "high", fs=SFREQ), blinks) + background(rng, size)


def drifting(rng, size):
    return background(rng, size) + 2 * np.arange(size) / SFREQ


def bursty(rng, size):
    return background(rng, size) * np.exp(0.6 * background(rng, size // 40 + 1)).repeat(40)[:size]


def sham_sweeps(noise, rng, n_sweeps, length=LENGTH):
    """Cut (n_sweeps, 1, length) at random, without overlap, from a recording or a generator."""
    x = noise(rng, 2 * n_sweeps * length) if callable(noise) else noise
    spare = np.sort(rng.integers(0, x.size - n_sweeps * length, n_sweeps))
    return x[(spare + length * np.arange(n_sweeps))[:, None] + np.arange(length)][:, None]


def assert_alarms_between(p_values, least=0.03, most=0.07):
    """Fail if the share of alarms at 5% is outside these bounds by more than chance."""
    alarms = int(np.sum(np.array(p_values) <= 0.05))
    assert stats.binom.sf(alarms - 1, len(p_values), most) > 0.005, alarms / len(p_values)
    assert stats.binom.cdf(alarms, len(p_values), least) > 0.005, alarms / len(p_values)


def p_values(noise, rng, n_runs, n_sweeps, length=LENGTH, **options):
    options |= {"n_resamples": 39, "random_state": rng}
    draws = (sham_sweeps(noise, rng, n_sweeps, length) for _ in range(n_runs))
    return [ma.detect_response(sweeps, **options).p_value for sweeps in draws]


@pytest.mark.parametrize("noise", [blinking, drifting])
def test_blinks_and_drift_are_no_response(rng, noise):
    assert_alarms_between(p_values(noise, rng, 150, 80, sfreq=SFREQ))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", [blinking, drifting, bursty])
@pytest.mark.parametrize(("n_sweeps", "n_runs"), [(40, 400), (2000, 120)])
def test_every_method_holds_its_level(rng, method, noise, n_sweeps, n_runs):
    options = TIMING | METHODS[method] | {"method": method}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*far quieter")  # a rare lull is that deep
        assert_alarms_between(p_values(noise, rng, n_runs, n_sweeps, **options))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [blinking, drifting, bursty])
def test_the_running_test_holds_its_level(rng, noise):
    draws = (sham_sweeps(noise, rng, 300) for _ in range(60))
    found = [ma.RunningAverage(sfreq=SFREQ).update(sweeps).p_value for sweeps in draws]
    assert_alarms_between(found, least=0.0, most=0.05)


def test_a_heartbeat_in_real_muscle_is_no_response(rng, real_data):
    path = real_data("emg-ecg-resp").parent
    ecg, emg = (
        ma.datasets.emg_ecg_resp(name, path=path, download=False).get_data()[0, :120_000]
        for name in ("ecg_5_min", "emg_fatigue")
    )
    x = 3 * ecg / ecg.std() + emg / emg.std()
    x = mne.filter.filter_data(x, 1000, 1, 450)
    assert_alarms_between(p_values(x, rng, 100, 600, 100, sfreq=1000.0))


def test_a_response_is_found_among_blinks(rng):
    wave = np.sin(np.arange(LENGTH) / 2) * np.hanning(LENGTH)
    sweeps = sham_sweeps(blinking, rng, 200) + wave
    assert ma.detect_response(sweeps, sfreq=SFREQ).p_value == 0.001


@pytest.mark.parametrize("n_sweeps", [80, 600])
def test_frequent_blinks_leave_no_slow_wave_and_an_honest_error(rng, n_sweeps):
    rows = []
    for _ in range(30):
        sweeps = sham_sweeps(blinking, rng, n_sweeps)
        with warnings.catch_warnings(record=True, action="always") as said:
            average, details = ma.weighted_average(sweeps, sfreq=SFREQ, return_details=True)
        warned = any("points one way" in str(one.message) for one in said)
        rows.append([average.var(), details.residual_noise[0] ** 2, sweeps.mean(0).var(), warned])
    error, claimed, plain, share_warned = np.mean(rows, axis=0)
    assert np.sqrt(error / claimed) < 1.4
    assert error < plain
    assert share_warned > 0.8


def test_rare_blinks_keep_the_gain(rng):
    def noise(rng, size):
        return blinking(rng, size, interval=20)

    draws = [sham_sweeps(noise, rng, 80) for _ in range(30)]
    ours = np.mean([ma.weighted_average(sweeps, sfreq=SFREQ).var() for sweeps in draws])
    without_blinks = sham_sweeps(background, rng, 2000).var(axis=2).mean() / 80
    assert ours < 1.3 * without_blinks < np.mean([x.mean(axis=0).var() for x in draws]) / 2


def test_overlap_and_repeats_are_noticed(rng):
    raw = mne.io.RawArray(background(rng, 4000)[None], mne.create_info(1, SFREQ, "eeg"))
    epochs = mne.make_fixed_length_epochs(raw, 1.0, overlap=0.75, preload=True)
    for sweeps, timing in (epochs, {}), (epochs.get_data(), {"sfreq": SFREQ}):
        with pytest.warns(RuntimeWarning, match="overlap: 7[45]%"):
            ma.detect_response(sweeps, **timing)
    ma.detect_response(epochs, window=(0, 0.24))
    twice = epochs[::4].get_data().repeat(2, axis=0)
    for call in ma.detect_response, ma.weighted_average:
        with pytest.warns(RuntimeWarning, match=f"{len(twice) // 2} sweeps repeat"):
            call(twice, sfreq=SFREQ)


def test_nave_whitens_an_average_whose_bursts_all_channels_share(rng):
    bursts = 6 * (rng.random((300, 1, 1)) < 0.3) * rng.standard_normal((300, 1, 400))
    data = 1e-6 * (rng.standard_normal((300, 12, 400)) + rng.uniform(0.8, 1.2, (12, 1)) * bursts)
    evoked = ma.weighted_average(mne.EpochsArray(data, mne.create_info(12, 1000.0, "eeg")))
    covariance = np.cov(np.hstack(data))
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), evoked.data)
    assert evoked.nave * whitened.var() == pytest.approx(1, abs=0.1)
