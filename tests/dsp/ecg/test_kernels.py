"""The heartbeat kernels, against their naive versions."""

import numpy as np
import pytest
from naive import ecg as naive
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptive.dsp.common.shrinkage import shrink_series
from mne_adaptive.dsp.ecg import beat_classes, beat_filter, beats, templates


@pytest.mark.parametrize("duration", [300, 700, 1500])
def test_the_chosen_beats_are_the_best_of_all_subsets(rng, duration):
    for _ in range(10):
        at, evidence = np.sort(rng.choice(duration, 8, replace=False)), rng.normal(1, 3, 8)
        chosen = beat_classes._best_sequence(at, evidence, 100.0, 50.0)
        assert_array_equal(np.flatnonzero(chosen), naive.best_sequence(at, evidence, 100, 50))


@pytest.mark.parametrize("scale", [1.0, 0.0])
def test_unusable_samples_get_no_value_and_no_weight(rng, scale):
    channel, weights = 1e6 + rng.standard_normal(30), scale * rng.random(30)
    channel[[0, 7, 9]], weights[[1, 20]] = [np.nan, np.inf, -np.inf], 0.0
    layout = beats.Layout.of(100.0, weights[None], [(0, 30)], None, None, True)
    assert_array_equal(layout.flatten(channel[None]), naive.usable_samples(channel, weights))


def test_span_sums_equal_sums_of_slices(rng):
    spans = np.array([[0, 10], [10, 11], [25, 40]])
    channels = *rng.standard_normal((2, 40)), rng.random(40) > 0.3
    sums = [templates._span_sums(channel, spans) for channel in channels]
    assert_allclose(sums, naive.span_sums(spans, *channels))


@pytest.mark.parametrize(
    ("first", "limits"),
    [
        pytest.param(40, (0, 200), id="whole"),
        pytest.param(-8, (0, 200), id="cut at the start"),
        pytest.param(180, (0, 200), id="cut at the end"),
        pytest.param(205, (200, 400), id="control wraps round"),
        pytest.param(290, (200, 400), id="with a gap"),
        pytest.param(345, (350, 400), id="after a join"),
    ],
)
def test_a_beats_normal_equations_are_those_of_least_squares(rng, first, limits):
    residual, usable, taps = rng.standard_normal(400), np.ones(400, bool), rng.standard_normal(6)
    usable[300:305] = False
    waves = np.vstack([np.ones(30), np.linspace(-1, 1, 30), rng.standard_normal((3, 30))])
    grams, products, noise = beat_filter._normal_equations(
        residual, usable, np.array([first]), taps[None], np.array([limits]), waves, 17, 200
    )
    expected = naive.normal_equations(residual, usable, first, taps, limits, waves, 17, 200)
    for found, truth in zip((grams[0], products[:, 0], noise[:, 0]), expected, strict=True):
        assert_allclose(found, truth, atol=1e-4)  # the kernel adds 1e-6 to its pivots


@pytest.mark.parametrize("colour", [0.01, 2.0])
def test_coefficients_equal_fitting_and_subtracting_one_wave_at_a_time(rng, colour):
    waves, noise = rng.standard_normal((12, 4, 20)), rng.uniform(0.5, 2, (2, 12))
    waves[3, 0] *= 0.01  # one beat hardly shows the first wave
    waves[2:, 2] = 0.0  # and too few show the third
    beats = np.sum(rng.normal(1, 1, (12, 4, 1)) * waves, axis=1) + rng.standard_normal((12, 20))
    controls, memories = colour * rng.standard_normal((12, 20)), np.array([np.inf, 4.0])
    products = np.array([np.sum(waves * x[:, None], axis=2) for x in (beats, controls)])
    grams = waves @ waves.transpose(0, 2, 1)
    expected = naive.shrunk_coefficients(
        waves, beats, controls, noise, lambda *series: shrink_series(*series, memories)
    )
    assert np.count_nonzero(expected) == 35
    found = beat_filter._shrunk_coefficients(grams, products, noise, memories)
    assert_allclose(found, expected, atol=1e-8)
