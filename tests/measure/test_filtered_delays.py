"""Delays of waves that are filtered, very clean, or cut by the window."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mne_adaptive as ma

SFREQ = 250
TIMES = np.arange(-SFREQ, 2 * SFREQ) / SFREQ
OPTIONS = {"window": (0.15, 0.75), "max_lag": 0.15, "sfreq": SFREQ, "tmin": -1.0}
BANDS = [(None, 4, "iir"), (None, 8, "fir"), (None, 12, "fir"), (None, 30, "iir"), (2, 8, "iir")]


def p3(delays, width=0.09):
    return np.exp(-0.5 * ((TIMES - 0.4 - np.reshape(delays, (-1, 1, 1))) / width) ** 2)


def filtered(data, low, high, method):
    return mne.filter.filter_data(data, SFREQ, low, high, method=method, verbose=False)


def sweeps(rng, band, count=160):
    delays = rng.normal(0, 0.04, count)
    noise = signal.lfilter([1], [1, -0.9], rng.standard_normal((count, 1, TIMES.size)))
    return filtered(p3(delays) + 0.25 * noise / noise.std(), *band), delays


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("given", [False, True])
def test_filtered_sweeps_keep_their_delays_and_honest_errors(rng, band, given):
    data, delays = sweeps(rng, band)
    options = OPTIONS | {"template": filtered(p3(0), *band)[0] if given else None}
    gcc = ma.GCC(**options)
    parts = gcc.fit_measure(data[:80]), gcc.measure(data[80:])
    for found, true in zip(parts, np.split(delays, 2), strict=True):
        errors = found.delay[:, 0] - true
        scores = np.abs(errors - np.median(errors)) / found.standard_error[:, 0]
        assert np.polyfit(true, found.delay[:, 0], 1)[0] == pytest.approx(1, abs=0.15)
        # At 4 Hz the window holds about two independent frequencies: a limit that the manual names.
        assert np.mean(scores < 2) > (0.8 if band[1] == 4 else 0.85)
        assert np.median(scores) > 0.3
    plain = ma.GCC(weighting="plain", **options).fit_transform(data[:80])
    ours, theirs = (np.std(found[:, 0] - delays[:80]) for found in (parts[0].delay, plain))
    assert ours < 1.1 * theirs


@pytest.mark.parametrize("window", [(0.15, 0.75), (0.25, 0.6)])
@pytest.mark.parametrize("given", [False, True])
def test_a_window_that_cuts_a_clean_wave_does_not_shrink_its_delays(window, given):
    delays = np.linspace(-0.06, 0.06, 21)
    gcc = ma.GCC(**OPTIONS | {"window": window}, template=p3(0, 0.12)[0] if given else None)
    for method in (gcc.fit_transform, gcc.transform):
        found = method(p3(delays, 0.12))[:, 0]
        assert_allclose(found - found.mean(), delays, atol=0.002)


@pytest.mark.parametrize("band", BANDS[1:3])
def test_errors_of_filtered_pairs_are_honest(rng, band):
    data, delays = sweeps(rng, band, 60)
    template, options = filtered(p3(0), *band)[0, 0], {"max_lag": 0.15, "window": (1.15, 1.75)}
    found = [ma.estimate_delay(template, sweep[0], SFREQ, **options) for sweep in data]
    scores = np.abs([one.delay for one in found] - delays) / [one.standard_error for one in found]
    assert np.mean(scores < 2) > 0.85
    assert np.median(scores) > 0.25


def test_what_lies_above_the_lowpass_does_not_count(rng):
    delays = np.linspace(-0.04, 0.04, 21)
    burst = p3(0, 0.05) * np.sin(2 * np.pi * 60 * TIMES)  # has no delay
    info = mne.create_info(1, SFREQ, "eeg")
    info = mne.EpochsArray(p3(delays), info, verbose=False).filter(None, 12, verbose=False).info
    data = p3(delays, 0.05) + burst + 0.01 * rng.standard_normal((21, 1, TIMES.size))
    epochs = mne.EpochsArray(data, info, tmin=-1, verbose=False)
    options = {"window": (0.15, 0.75), "max_lag": 0.1}
    assert_allclose(ma.GCC(**options).fit_transform(epochs)[:, 0], delays, atol=0.002)
    found = ma.estimate_delay(epochs[10].average(), epochs[16].average(), **options)
    assert found.delay == pytest.approx(delays[16], abs=0.002)


def test_sweeps_are_not_aligned_on_the_mains(rng):
    data, delays = sweeps(rng, (None, 30, "fir"), 80)
    without = np.std(ma.GCC(**OPTIONS).fit_transform(data)[:, 0] - delays)
    data += np.sin(2 * np.pi * 50 * TIMES + rng.uniform(0, 2 * np.pi, (80, 1, 1)))
    assert np.std(ma.GCC(**OPTIONS).fit_transform(data)[:, 0] - delays) < 1.2 * without
