"""Subtracting heartbeats from live data."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_adaptive as ma

HUMAN, MOUSE = (1000, 70, 20), (10_000, 600, 3)  # the sample rate, the heart rate and seconds


def fitted(sfreq, heart_rate, duration, ectopic=0.0):
    """Give an ATS, and the noise and the heartbeat, of unit height, that follow its data."""
    options = {"heart_rate": heart_rate, "ectopic": ectopic, "random_state": 1}
    heart = ma.simulation.ecg(2 * duration, sfreq, **options).signal
    heart = (heart - heart.mean()) / np.abs(heart).max()
    noise = 0.05 * np.random.default_rng(0).standard_normal(heart.size)
    half = heart.size // 2
    return ma.ATS(sfreq=sfreq).fit((heart + noise)[None, :half]), noise[half:], heart[half:]


@pytest.mark.parametrize("setting", [HUMAN, MOUSE, (128, 70, 20), (1000, 90, 30, 0.2)])
def test_beats_go_through_drift_mains_and_artifacts(setting):
    ats, noise, heart = fitted(*setting)
    times = np.arange(noise.size) / ats.sfreq_
    noise += 1e4 + 20 * np.sin(2 * times) + 5 * np.sin(2 * np.pi * 50.1 * times)
    noise += 100 * np.exp(-(times % 0.3917) / 0.0005)
    stream = ats.stream()
    out = stream.process((noise + heart)[None])[0, stream.delay :]
    assert stream.delay <= 0.4 * ats.sfreq_
    assert np.mean((out - noise[: out.size]) ** 2) < 0.1 * heart.var()


def test_artifacts_alone_pass_unchanged():
    ats, noise, _ = fitted(*HUMAN)
    noise += 30 * np.exp(-(np.arange(noise.size) % 392) / 5)
    stream = ats.stream()
    assert_array_equal(stream.process(noise[None])[0, stream.delay :], noise[: -stream.delay])


def test_a_lead_serves_in_any_chunks_with_pickles_and_lost_packets():
    _, noise, heart = fitted(*HUMAN)
    data = np.array([noise + 0.3 * heart, heart + 0.2 * noise[::-1]])
    ats = ma.ATS(1, sfreq=1000).fit(data)
    data[:, 5000:5030] = 0.0
    stream, parts = ats.stream(), []
    cuts = np.sort(np.random.default_rng(0).integers(0, noise.size, 80))
    for chunk in np.split(data, [0, 1, *cuts], axis=1):
        parts.append(stream.process(chunk))
        stream = pickle.loads(pickle.dumps(stream))
    assert_allclose(np.hstack(parts), ats.stream().process(data), atol=1e-12)
    out = np.hstack(parts)[:, stream.delay :]
    assert_array_equal(out[1], data[1, : -stream.delay])
    assert not out[:, 5000:5030].any()
    assert np.var(out[0] - noise[: -stream.delay]) < 0.1 * np.var(0.3 * heart)


def test_a_gap_in_the_lead_spoils_nothing_else():
    ats, noise, heart = fitted(*HUMAN)
    data, stream = (noise + heart)[None], ats.stream()
    data[0, 3000:4000], data[0, 4100] = np.nan, np.inf
    with pytest.warns(RuntimeWarning, match="NaN"):
        out = stream.process(data)[0, stream.delay :]
    assert_array_equal(np.isfinite(out), np.isfinite(data[0, : out.size]))
    assert np.var((out - noise[: out.size])[5000:]) < 0.1 * heart.var()


def test_templates_from_short_sweeps_serve():
    _, noise, heart = fitted(1000, 70, 60)
    ats = ma.ATS(sfreq=1000).fit((0.3 * noise + heart).reshape(-1, 1, 200))
    stream = ats.stream()
    out = stream.process((noise + heart)[None, :10_000])[0, stream.delay :]
    assert np.var(out - noise[: out.size]) < 0.5 * heart.var()


def test_without_a_heart_data_pass():
    noise = np.random.default_rng(0).standard_normal((1, 8000))
    with pytest.warns(RuntimeWarning, match="found no heartbeat"):
        stream = ma.ATS(sfreq=1000).fit(noise).stream()
    assert_array_equal(stream.process(noise)[:, stream.delay :], noise[:, : -stream.delay])
