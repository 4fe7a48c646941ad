"""Sweeps from an unplugged or railed electrode must not win the weights."""

import warnings

import mne
import numpy as np
import pytest
from scipy import signal

import mne_adaptive as ma

SFREQ, N_SWEEPS = 500.0, 200
WAVE = np.sin(2 * np.pi * np.arange(200) / 40) * np.hanning(200)
LEFT_OUT = "far quieter than the rest"


def live_sweeps(rng, size=1.0):
    noise = signal.lfilter([0.6], [1, -0.8], rng.standard_normal((N_SWEEPS, 1, 250)))[..., 50:]
    return size * WAVE + noise


def kill(sweeps, rng, trouble, share):
    """Give the sweeps with a stretch of them dead, and which those are."""
    dead = np.arange(round(share * len(sweeps))) + (0 if trouble == "off at first" else 90)
    if trouble == "loose":
        dead = np.sort(rng.choice(len(sweeps), dead.size, replace=False))
    sweeps = sweeps.copy()
    sweeps[dead] = 0.02 * rng.standard_normal(sweeps[dead].shape)
    if trouble == "railed":
        sweeps[dead] = 50.0
    if trouble == "padded":
        sweeps[dead, :, 20:] = 0.0
    return sweeps, dead


def gain(average):
    return np.ravel(average) @ WAVE / (WAVE @ WAVE)


@pytest.mark.parametrize("share", [0.02, 0.1, 0.4])
@pytest.mark.parametrize("trouble", ["off", "off at first", "loose", "railed", "padded"])
def test_the_average_keeps_the_response_and_reports_the_sweeps(rng, trouble, share):
    sweeps, dead = kill(live_sweeps(rng), rng, trouble, share)
    with pytest.warns(RuntimeWarning, match=f"{dead.size} sweeps .* {LEFT_OUT}"):
        average, details = ma.weighted_average(sweeps, sfreq=SFREQ, return_details=True)
    assert gain(average) == pytest.approx(1, abs=0.07)
    assert np.array_equal(np.flatnonzero(details.weights == 0), dead)
    assert details.nave[0] == pytest.approx(N_SWEEPS - dead.size, rel=0.1)


@pytest.mark.parametrize("share", [0.02, 0.1])
@pytest.mark.parametrize("trouble", ["off", "off at first", "loose"])
def test_the_running_average_keeps_the_response(rng, trouble, share):
    sweeps, _ = kill(live_sweeps(rng), rng, trouble, share)
    running = ma.RunningAverage(sfreq=SFREQ).update(sweeps)
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        assert gain(running.average) == pytest.approx(1, abs=0.07)
    assert running.detected


def test_quiet_sweeps_that_pass_for_live_ones_cannot_outweigh_the_rest(rng):
    sweeps = live_sweeps(rng, 0.3)
    sweeps[:20] = 0.4 * rng.standard_normal((20, 1, 200))
    weights = ma.weighted_average(sweeps, sfreq=SFREQ, return_details=True)[1].weights
    assert weights[:20].sum() < 0.15


def test_both_polarities_keep_their_response(rng):
    signs = (-1.0) ** np.arange(N_SWEEPS)[:, None, None]
    sweeps, _ = kill(live_sweeps(rng) + 2 * signs * WAVE, rng, "off", 0.1)
    epochs = mne.EpochsArray(sweeps, mne.create_info(1, SFREQ, "eeg"))
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        split = ma.split_polarities(epochs, polarity="alternating", weighted=True)
    assert gain(split.ffr.data) == pytest.approx(2, abs=0.1)


def test_a_faint_response_is_still_detected_and_gives_its_threshold(rng):
    sizes = {10: 0.0, 20: 0.0, 30: 0.3, 40: 0.6}
    dying = {level: kill(live_sweeps(rng, x), rng, "off", 0.1)[0] for level, x in sizes.items()}
    info = mne.create_info(1, SFREQ, "eeg")
    series = {level: mne.EpochsArray(sweeps, info) for level, sweeps in dying.items()}
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        assert ma.detect_response(series[30]).p_value == 0.001
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        assert ma.estimate_threshold(series).threshold == 30


def test_a_dead_channel_costs_the_others_nothing(rng):
    sweeps = np.hstack([kill(live_sweeps(rng), rng, "off", 0.1)[0], live_sweeps(rng)])
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        both = ma.weighted_average(sweeps, sfreq=SFREQ)
    np.testing.assert_allclose(both[1:], ma.weighted_average(sweeps[:, 1:], sfreq=SFREQ))


@pytest.mark.parametrize("size", [0.0, 0.1])
def test_a_muscle_at_rest_is_not_dead(rng, size):
    effort = np.clip(3 * np.sin(np.arange(N_SWEEPS) / 2.3) + 2, 0.02, 1)[:, None, None]
    sweeps = size * WAVE + effort**1.2 * rng.standard_normal((N_SWEEPS, 1, 200))
    with warnings.catch_warnings(action="error"):
        average = ma.weighted_average(sweeps, sfreq=SFREQ)
    assert np.var(average - size * WAVE) < np.var(sweeps.mean(axis=0) - size * WAVE) / 100
