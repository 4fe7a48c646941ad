"""Labelling peaks and parsing hills, where the answer is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptive.dsp.abr import labelling, syntax, waves


def pattern(*latencies):
    count = len(latencies)
    spreads = np.full(count - 1, 2e-4)
    return waves.Pattern(np.array(latencies), spreads, np.ones(count), -1e-3, 3e-3, 4e-5)


def labellings(times, expected):
    peaks = waves.Peaks(np.arange(len(times)), np.array(times), *np.ones((2, len(times))))
    return labelling.rank_labellings(peaks, expected)


def test_intervals_cost_as_independent_gaussians():
    expected = pattern(2e-3, 4e-3, 6e-3)
    exact, off = (labellings(t, expected) for t in ([2e-3, 4e-3, 6e-3], [2e-3, 4.2e-3, 5.9e-3]))
    assert exact.peaks[0].tolist() == off.peaks[0].tolist() == [0, 1, 2]
    assert off.costs[0] - exact.costs[0] == pytest.approx((1.0**2 + 1.5**2) / 2)


@pytest.mark.parametrize(("fall", "peak"), [(5, 1), (20, 2)])
def test_a_wave_is_followed_to_the_peak_that_the_slope_predicts(fall, peak):
    expected = pattern(6e-3)
    found = [labellings(times, expected) for times in ([6e-3], [5.8e-3, 6.2e-3, 6.8e-3])]
    path = labelling.best_path(np.array([80, 80 - fall]), found, expected)
    assert np.ravel(path).tolist() == [0, peak]


def test_a_hills_latency_is_the_middle_of_its_flat_top():
    times = np.arange(500) / syntax.SFREQ
    record = np.cos(2 * np.pi * 1000 * (times - 1.6e-3))
    parse = syntax.Grammar((400, 1500), (1e-3, 7e-3), 0.4, 2e-4).parse(record, syntax.SFREQ, 0.0)
    assert parse.table[1].min() >= 4
    assert_allclose(parse.latencies, 1.6e-3 + 1e-3 * np.arange(5), atol=0.5 / syntax.SFREQ)
