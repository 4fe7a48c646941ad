"""Shrinkage against its naive versions, and against known truths."""

import numpy as np
import pytest
from naive import common as naive
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_adaptive.dsp.common import shrinkage
from mne_adaptive.dsp.common.shrinkage import Octaves, shrink_series, signs_for_replicas

MEMORIES = np.array([np.inf, 30.0, 10.0, 3.0])
STEPS = np.arange(200)
SERIES = {  # under noise of about unit variance
    "nothing": lambda rng: np.zeros(200),
    "faint mean": lambda rng: np.full(200, 0.2),
    "mean": lambda rng: np.full(200, -3.0),
    "drift": lambda rng: 1 + 2 * np.sin(STEPS / 15),
    "faint scatter": lambda rng: 0.5 * rng.standard_normal(200),
    "scatter": lambda rng: 2 + 1.2 * rng.standard_normal(200),
}


def noisy_series(rng, name):
    truth, variances = SERIES[name](rng), rng.uniform(0.5, 1.5, 200)
    return truth, truth + np.sqrt(variances) * rng.standard_normal(200), variances


def noisy_spike(rng, size, height=10.0):
    times, spread = np.arange(size) - size // 2, np.linspace(0.5, 2, size)
    truth = height * np.exp(-((times / 6) ** 2)) * np.cos(times / 2)
    noise = np.sqrt(spread) * rng.standard_normal((5, size))
    return truth, truth + noise[0], noise[1:], spread


@pytest.mark.parametrize("name", SERIES)
def test_a_shrunk_series_equals_the_naive_one(rng, name):
    for _ in range(3):
        _, values, variances = noisy_series(rng, name)
        expected = naive.shrink_series(values, variances, MEMORIES)
        assert_allclose(shrink_series(values, variances, MEMORIES), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("variance", [0.0, 0.2, 0.4, 4.0])
def test_the_between_variance_equals_the_naive_one_and_is_near_the_truth(rng, variance):
    variances = rng.uniform(0.5, 1.5, 400)
    values = np.sqrt(variances + variance) * rng.standard_normal(400)
    found = shrinkage._between_variance(values, variances)
    assert found == pytest.approx(naive.between_variance(values, variances), abs=1e-9)
    assert found == pytest.approx(variance, abs=0.2 * (1 + variance))


@pytest.mark.parametrize(
    ("name", "most"), [("nothing", 0.05), ("mean", 0.05), ("drift", 0.25), ("scatter", 0.75)]
)
def test_a_shrunk_series_is_nearer_the_truth(rng, name, most):
    truth, values, variances = noisy_series(rng, name)
    error = shrink_series(values, variances, MEMORIES) - truth
    assert np.mean(error**2) < most * np.mean((values - truth) ** 2)


@pytest.mark.parametrize("size", [4, 37, 256])
def test_a_shrunk_waveform_equals_the_naive_one(rng, size):
    _, *given = noisy_spike(rng, size)
    assert_allclose(Octaves(*given).shrunk(), naive.shrunk(*given), rtol=0, atol=1e-9)


def test_a_shrunk_waveform_is_nearer_the_truth_and_whole_without_noise(rng):
    truth, waveform, replicas, spread = noisy_spike(rng, 512)
    error = Octaves(waveform, replicas, spread).shrunk() - truth
    assert np.mean(error**2) < 0.25 * np.mean((waveform - truth) ** 2)
    assert_allclose(Octaves(waveform, 0 * replicas, spread).shrunk(), waveform, atol=1e-12)


def test_the_p_value_is_the_least_of_the_bands_f_tests_times_their_number(rng):
    _, waveform, replicas, spread = noisy_spike(rng, 256, height=3.0)
    part, dof = slice(112, 144), 1 / 2.0 ** np.arange(3, 9)  # for each sample, in six bands
    power = np.mean((naive.octave_bands(waveform) ** 2 / spread)[:6, part], axis=1)
    ratios = power / naive.band_noise(replicas, spread)[:6]
    expected = 6 * stats.f.sf(ratios, np.maximum(32 * dof, 1), 4 * 256 * dof).min()
    assert Octaves(waveform, replicas, spread).p_value(part) == pytest.approx(expected, rel=1e-9)


def test_the_p_value_holds_its_level_and_finds_a_spike(rng):
    def p_value(height):
        return Octaves(*noisy_spike(rng, 256, height)[1:]).p_value(slice(112, 144))

    assert np.mean([p_value(0.0) < 0.05 for _ in range(200)]) <= 0.05
    assert p_value(10.0) < 1e-4


@pytest.mark.parametrize("count", [8, 9])
def test_replicas_cancel_what_neighbours_share(count):
    signs = signs_for_replicas(count)
    assert_array_equal(signs @ (1 + np.arange(count) // 2), np.zeros(4))
    assert_array_equal(np.abs(signs[:, :8]), np.ones((4, 8)))
