"""Noise estimates and p-values where the answer is known."""

import copy

import numpy as np
import pytest
from naive import statistics as naive
from numpy.testing import assert_allclose
from scipy import signal, stats

from mne_adaptive.dsp.detection import averaging, statistics
from mne_adaptive.dsp.detection.sequential import SignMartingale


def test_the_noise_of_few_sweeps_is_the_unbiased_variance(rng):
    sweeps = rng.standard_normal((3, 50))
    sweeps -= sweeps.mean(axis=1, keepdims=True)
    found = averaging.assess(sweeps, np.zeros(3, int), np.full(3, 1 / 3))
    variance = sweeps.var(axis=0, ddof=1).mean()
    assert_allclose([found.noise.mean(), found.residual, found.nave], [variance, variance / 3, 3])


def test_the_locked_p_value_is_bonferronis_over_the_f_tests(rng):
    sweeps = rng.standard_normal((32, 40)) + 0.3 * np.sin(np.arange(40) / 3)
    sweeps = stats.zscore(signal.detrend(sweeps), axis=1)  # so that all weigh the same
    p_values = [
        stats.f.sf(naive.hotelling(sweeps, k) * (32 - k) / (k * 31), k, 32 - k) for k in (4, 8, 16)
    ]
    assert_allclose(statistics.locked_p_value(sweeps), 3 * min(p_values), rtol=1e-6)


@pytest.mark.parametrize("n_channels", [1, 3])
def test_the_martingale_starts_at_one_and_a_random_sign_keeps_its_mean(rng, n_channels):
    sweeps = np.sin(np.arange(40) / 3) + rng.standard_normal((12, n_channels, 40))
    martingale, weights = SignMartingale(n_channels, 40), np.ones(n_channels)
    skipped = np.zeros(n_channels, int)
    martingale.update(sweeps[0], weights, skipped)
    assert martingale.p_value == pytest.approx(1)
    for sweep in sweeps[1:-1]:
        martingale.update(sweep, weights, skipped)
    before, flipped = np.exp(martingale._log_products), copy.deepcopy(martingale)
    martingale.update(sweeps[-1], weights, skipped)
    flipped.update(-sweeps[-1], weights, skipped)
    after = np.exp([martingale._log_products, flipped._log_products])
    assert_allclose(after.mean(axis=0), before)
    assert np.all(after[0] > before)
    assert martingale.p_value == pytest.approx(1 / after[0].mean())
