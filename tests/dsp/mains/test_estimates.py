"""Estimating mains whose phase and amplitude are known."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_adaptive as ma
from mne_adaptive.dsp.common import scratch
from mne_adaptive.dsp.mains import tracking
from mne_adaptive.dsp.mains.carrier import Carrier
from mne_adaptive.dsp.mains.causal import MainsStreamer
from mne_adaptive.dsp.mains.short_epochs import SweepFit

LINES = tracking.Lines(0.05, np.arange(1, 4), np.zeros(3), None)  # 50 Hz, sampled at 1000 Hz
TIMES = np.arange(20_000) / 1000


def streamed(x):
    streamer, data = MainsStreamer(LINES, np.array([0])), x[None, None].copy()
    state = streamer.advance(streamer.begin(), data, np.ones((1, x.size)))
    return data[0, 0], state


def test_the_phase_can_come_from_a_harmonic_alone(rng):
    phase = 2 * np.pi * 50 * TIMES + np.sin(TIMES)
    x = np.cos(3 * phase) + 0.05 * rng.standard_normal(TIMES.size)
    track = tracking.track_mains([x], np.ones(x.size, bool), LINES, 1, lambda _: None)
    assert np.std(track.carrier.phase(np.arange(x.size)) - phase) < 0.01


def test_a_frames_value_holds_at_the_centre_of_its_samples():
    centres = 10 * np.arange(5) - 0.5  # the frame of samples 0 to 19 is the second
    assert_allclose(Carrier.steady(0, 10, 47).shifted(centres).phase(np.arange(47)), np.arange(47))


def test_the_frequency_is_placed_in_time_after_a_join(rng):
    parts = [np.cos(2 * np.pi * freq * TIMES[None, :5000]) for freq in (49.8, 50.2)]
    info = mne.create_info(1, 1000.0, "eeg")
    raws = [mne.io.RawArray(x + 0.05 * rng.standard_normal(x.shape), info) for x in parts]
    figure = ma.MainsCanceller(50).fit(mne.concatenate_raws(raws)).plot()
    times, freqs = figure.axes[1].lines[0].get_data()
    assert_allclose(freqs, np.where(times < 5, 49.8, 50.2), atol=0.02)


def test_working_arrays_on_disk_and_threads_change_nothing(rng, monkeypatch):
    x = rng.standard_normal((3, TIMES.size)) + [[0.5], [1], [9]] * np.cos(2 * np.pi * 50 * TIMES)
    raw = mne.io.RawArray(x, mne.create_info(3, 1000.0, "eeg"))
    events = mne.make_fixed_length_events(raw, duration=0.213)
    expected = ma.MainsCanceller(50, events=events).fit_transform(raw).get_data()
    monkeypatch.setattr(scratch, "_LARGE", 0)
    assert isinstance(scratch.large_zeros((2, 3), float).base, np.memmap)
    assert_allclose(raw.adaptive.remove_mains(50, events=events, n_jobs=2).get_data(), expected)


def test_weak_mains_goes_wholly_though_a_tenth_of_the_samples_are_unusable(rng):
    noise, hum = rng.standard_normal(TIMES.size), 0.8 * np.cos(2 * np.pi * 50 * TIMES)
    weights = 1.0 * (np.arange(TIMES.size) % 93 > 9)
    cleaned = ma.MainsCanceller(50, sfreq=1000).fit_transform(
        (noise + hum)[None], sample_weight=weights
    )
    assert abs(np.vdot(cleaned - noise, hum) / np.vdot(hum, hum)) < 0.04


def test_a_stream_locks_on_to_a_frequency_beside_the_fitted_one(rng):
    x = np.cos(2 * np.pi * 50.2 * TIMES) + 0.05 * rng.standard_normal(TIMES.size)
    assert 1000 * streamed(x)[1].freq / (2 * np.pi) == pytest.approx(50.2, abs=0.01)


def test_a_stream_follows_a_rising_amplitude_within_each_hop(rng):
    noise = 0.01 * rng.standard_normal(TIMES.size)
    cleaned, _ = streamed((10 + TIMES) * np.cos(2 * np.pi * 50 * TIMES) + noise)
    assert np.std((cleaned - noise)[10_000:]) < 0.01  # a level held for a hop would leave 0.04


def test_a_response_at_the_mains_frequency_is_told_from_mains_of_uneven_phases(rng):
    phase = 2 * np.pi * 50 * TIMES[:40]
    hum = np.cos(phase + rng.uniform(0, 1.5 * np.pi, (200, 1)))  # its mean amplitude is 0.3
    sweeps = hum + 0.5 * np.sin(phase) + 0.02 * rng.standard_normal(hum.shape)
    found = SweepFit(40, LINES).estimate(sweeps, np.ones(hum.shape, bool))
    assert_allclose(found.waveforms.mean(axis=0), hum.mean(axis=0), atol=0.02)
