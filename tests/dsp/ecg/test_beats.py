"""Detecting, timing and gating beats whose places are known."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptive.dsp.ecg import beat_search, qrs
from mne_adaptive.dsp.ecg.beats import Beats, Frame, Layout
from mne_adaptive.dsp.ecg.gating import Gates


def beats_at(*samples, n_times=100):
    count = len(samples)
    limits = np.tile([0, n_times], (count, 1))
    return Beats(np.array(samples), np.zeros(count, int), np.ones(count), limits)


def test_sharp_p_and_t_waves_are_not_taken_for_beats(rng):
    truth = np.arange(0.5, 20, 1.0)
    since = np.arange(10_000)[:, None] / 500 - truth
    waves = ((-0.23, 0.35), (0.0, 1.0), (0.33, 0.35))
    lead = sum(size * np.exp(-(((since - lag) / 0.012) ** 2)).sum(axis=1) for lag, size in waves)
    bands = qrs.Bands.of(lead + 0.002 * rng.standard_normal(lead.size), 500.0)
    assert_allclose(qrs.find_rhythm(bands, (0.5, 3.0)).times, truth, atol=0.02)


def test_beats_take_the_number_and_the_timing_of_the_fitted_shape():
    lags = np.arange(-20, 21)
    fitted = np.exp(-((lags / 4) ** 2)) * np.array([[-1], [1]])
    late = np.exp(-(((lags[None] - 3.3) / 4) ** 2))
    detected = beat_search.DetectedBeats(beats_at(30.0, 70.0), Frame(20, 20, 10), 40.0, 1.0, late)
    beats = beat_search._relabelled(detected, fitted)
    assert_array_equal(beats.shapes, [1, 1])
    assert_allclose(beats.at, [33.3, 73.3], atol=0.02)


def test_a_gate_includes_both_its_ends_and_stops_at_the_edges():
    layout = Layout.of(100.0, np.ones((1, 100)), [(0, 100)], None, None, True)
    gates = Gates(layout, beats_at(1.0, 49.6, 98.0), -2, 3)
    assert_array_equal(np.flatnonzero(gates.covered), np.r_[0:5, 48:54, 96:100])
