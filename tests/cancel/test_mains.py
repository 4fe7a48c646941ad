"""Cancelling the mains."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import decibels
from scipy import signal

import mne_adaptive as ma
from mne_adaptive._base.tag import read_tags
from mne_adaptive.simulation import abr, mains, muscle_noise


def raw_of(data, sfreq=1000.0):
    data = np.array(data, ndmin=2)
    return mne.io.RawArray(data, mne.create_info(len(data), sfreq, "eeg"))


def events_at(samples):
    return np.outer(samples, [1, 0, 0]) + np.array([0, 0, 1])


@pytest.fixture
def noise(rng):
    return rng.standard_normal((1, 60_000))


@pytest.mark.parametrize("freq", [50, 60])
def test_the_mains_is_found_and_only_its_harmonics_go(noise, freq):
    hum, canceller = 10 * mains(60, 1000, freq=freq, random_state=0), ma.MainsCanceller(sfreq=1000)
    cleaned = canceller.fit_transform(noise + hum)
    assert abs(canceller.freq_ - freq) < 0.1
    assert canceller.harmonics_[0].tolist() == [1, 3, 5]
    assert_allclose(canceller.removed_db_, decibels(noise + hum, noise), atol=0.1)
    notched = mne.filter.notch_filter(noise + hum, 1000, freq * np.array([1, 3, 5]))
    assert decibels(notched - noise, cleaned - noise) > 3
    assert canceller.plot().axes[0].patches[0].get_height() == canceller.removed_db_[0]


def test_the_infos_line_frequency_is_taken(noise):
    raw = raw_of(
        noise + 10 * mains(60, 1000, random_state=0) + mains(60, 1000, freq=60, random_state=1)
    )
    raw.info["line_freq"] = 60
    assert round(ma.MainsCanceller().fit(raw).freq_) == 60


@pytest.mark.parametrize("n_times", [45, 150, 60_000])
def test_the_data_overrule_a_wrong_line_frequency_but_not_the_user(noise, n_times):
    data = (noise + 10 * mains(60, 1000, freq=60, random_state=0))[0, : 60_000 // n_times * n_times]
    epochs = mne.EpochsArray(data.reshape(-1, 1, n_times), mne.create_info(1, 1000.0, "eeg"))
    epochs.info["line_freq"] = 50
    with pytest.warns(RuntimeWarning, match="60 Hz is taken"):
        assert ma.MainsCanceller().fit(epochs).removed_db_[0] > 15
    with pytest.warns(RuntimeWarning) as caught:
        assert ma.MainsCanceller(50).fit(epochs).freq_ < 52
    assert "give freq=60" in str(caught[0].message)


def test_a_strong_channel_lends_its_frequency_to_a_weak_one(rng):
    hum, noise = mains(60, 1000, wander=0.1, random_state=0), rng.standard_normal((2, 60_000))
    data = noise + np.outer([0.5, 30], hum)
    alone, both = (ma.MainsCanceller(sfreq=1000).fit_transform(x)[0] for x in (data[:1], data))
    assert decibels(alone - noise[0], both - noise[0]) > 2


def test_nothing_rings_at_the_edges_or_after_an_artifact(noise):
    noise[0, 30_000:30_003] += 5000
    data = noise + 10 * mains(60, 1000, random_state=0)
    error = (ma.MainsCanceller(sfreq=1000).fit_transform(data) - noise)[0]
    for part in (slice(300), slice(-300, None), slice(29_700, 30_300)):
        assert error[part].std() < 0.25


def test_a_protected_response_stays(noise):
    response = 0.5 * np.sin(2 * np.pi * 100 * np.arange(60_000) / 1000)
    data = noise + response + 10 * mains(60, 1000, wander=0.002, random_state=0)
    kept = [
        np.mean(ma.MainsCanceller(protect=protect, sfreq=1000).fit_transform(data) * response)
        for protect in (None, 100)
    ]
    assert_allclose(kept / np.mean(response**2), [0, 1], atol=0.05)


def test_stimuli_in_step_with_the_mains_get_a_warning(noise):
    raw = raw_of(noise + 10 * mains(60, 1000, wander=0.0, random_state=0))
    ma.MainsCanceller(events=events_at(np.arange(0, 59_000, 93))).fit(raw)
    with pytest.warns(RuntimeWarning, match="keep step"):
        ma.MainsCanceller(events=events_at(np.arange(0, 59_000, 100))).fit(raw)


@pytest.mark.parametrize("n_times", [400, 2000])
@pytest.mark.parametrize("cut_first", [False, True])
def test_wave_v_stays_where_it_is(cut_first, n_times):
    sfreq, onsets = 20_000, np.arange(0, 590_000, 2113)
    wave, truth = (
        abr(np.arange(n_times) / sfreq),
        0.2 * muscle_noise(600_000, sfreq, random_state=0),
    )
    places = onsets[:, None] + np.arange(n_times)
    truth[places] += wave
    data = truth + 5 * mains(30, sfreq, random_state=0)
    if cut_first:
        cleaned = ma.MainsCanceller(50, sfreq=sfreq).fit_transform(data[places][:, None])[:, 0]
    else:
        cleaned = raw_of(data, sfreq).adaptive.remove_mains(events=events_at(onsets))
        cleaned = cleaned.get_data()[0, places]
    average = cleaned.mean(axis=0)
    assert average.argmax() == wave.argmax()
    assert np.ptp(average[80:160]) == pytest.approx(np.ptp(wave[80:160]), rel=0.02)
    assert (
        decibels(signal.detrend((data - truth)[places]), signal.detrend(cleaned - truth[places]))
        > 8
    )


def test_short_epochs_are_tagged_and_continuous_data_are_not(noise):
    raw = raw_of(noise + 10 * mains(60, 1000, freq=50.3, random_state=0))
    epochs = mne.make_fixed_length_epochs(raw, 0.213).adaptive.remove_mains()
    assert read_tags(epochs.info) == ["MainsCanceller"]
    assert not read_tags(raw.adaptive.remove_mains().info)


def test_the_oddballs_mains_falls_to_its_neighbours_and_the_p300_stays(real_data):
    real_data("erp-oddball")
    raw = ma.datasets.erp_oddball(1, download=False).pick("eeg")
    cleaned, peaks = ma.MainsCanceller().fit_transform(raw), []
    for inst, low, high in ((raw, 20, 100), (cleaned, -3, 3)):
        freqs, power = signal.welch(inst.get_data(), 256, nperseg=1024)
        distance = np.abs(freqs - 50)
        over = power[:, distance < 0.3].mean(1) / power[:, (distance > 1) & (distance < 4)].mean(1)
        assert low < 10 * np.log10(over.max()) < high
        epochs = mne.Epochs(inst.copy().filter(1, 30), tmin=-0.1, tmax=0.6, preload=True)
        peaks.append(np.abs(epochs["target"].average().get_data(tmin=0.25)).max(axis=1))
    assert_allclose(*peaks, rtol=0.02)
    assert 10 * np.log10(over.min()) > -3


def test_a_real_supply_is_followed(real_data):
    real_data("mains")
    canceller = ma.MainsCanceller(picks="mains").fit(ma.datasets.mains(download=False))
    assert 49.97 < canceller.freq_ < 50.04
    assert canceller.removed_db_[0] > 40


def test_data_without_mains_are_left_alone(noise):
    with pytest.warns(RuntimeWarning, match="no mains"):
        assert_array_equal(ma.MainsCanceller(sfreq=1000).fit_transform(noise), noise)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"sfreq": 90}, "Nyquist"),
        ({"freq": -50}, "frequency in Hz"),
        ({"protect": 50, "freq": 50, "n_harmonics": 1}, "every harmonic"),
        ({"n_harmonics": 5000}, "limit of 1024"),
    ],
)
def test_bad_parameters_name_the_fix(noise, params, message):
    with pytest.raises(ValueError, match=message):
        ma.MainsCanceller(**{"sfreq": 1000} | params).fit(noise)
