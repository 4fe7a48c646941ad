"""The weights of frequencies and of sweeps, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_adaptive as ma
from mne_adaptive.dsp.delay.weightings import WEIGHTINGS, Densities, Weighting

TIMES = np.arange(256) / 20_000
RESPONSE = ma.simulation.abr(TIMES, delay=0.002)


@pytest.mark.parametrize("name", WEIGHTINGS)
def test_weightings_equal_their_textbook_forms(rng, name):
    cross, noise_x, noise_y = rng.uniform(1, 2, (3, 20))
    power_x, power_y = cross + noise_x, cross + noise_y
    coherence = cross**2 / (power_x * power_y)
    expected = {
        "ml": coherence / (cross * (1 - coherence)),
        "eckart": cross / (noise_x * noise_y),
        "scot": (power_x * power_y) ** -0.5,
        "phat": 1 / cross,
        "roth": 1 / power_x,
        "plain": np.ones(20),
    }[name]
    found = Weighting(name, None, "smoothed", None).weights(
        np.linspace(0.1, 0.4, 20), Densities(cross, noise_x, noise_y), np.ones(20, bool)
    )
    assert_allclose(found, expected / expected.max(), rtol=1e-8)


def test_a_record_correlates_fully_with_itself():
    found = ma.estimate_delay(RESPONSE, RESPONSE, 20_000)
    assert found.correlation[found.lags == 0] == pytest.approx(1)


def test_inverted_sweeps_add_to_the_template(rng):
    signs = np.resize([1, 1, -1], (30, 1, 1))
    sweeps = signs * RESPONSE + 0.01 * rng.standard_normal((30, 1, 256))
    gcc = ma.GCC(max_lag=5e-4, polarity="either", sfreq=20_000).fit(sweeps)
    assert_allclose(gcc.template_[0], RESPONSE, atol=0.02)


def test_a_noisy_sweep_does_not_spoil_the_template(rng):
    noise = 0.01 * rng.standard_normal((20, 1, 256))
    noise[0] *= 300
    gcc = ma.GCC(max_lag=5e-4, sfreq=20_000).fit(RESPONSE + noise)
    assert_allclose(gcc.template_[0], RESPONSE, atol=0.02)
