"""The mains kernels and the smoother, against their naive versions."""

import numpy as np
import pytest
from naive import mains as naive
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptive.dsp.mains import causal, envelopes
from mne_adaptive.dsp.mains.tracking import carrier_of

ORDERS = np.array([1, 2, 5, 11])


@pytest.fixture
def phase(rng):
    return np.cumsum(rng.uniform(0.2, 0.3, 217))


@pytest.fixture
def frames(rng):
    """Give a drifting amplitude in noise, and weights with a gap."""
    series = 3 + np.cumsum(rng.standard_normal((21, 2)) @ [1, 1j])
    weights = rng.uniform(0.2, 2, 21)
    weights[[0, 9, 10]] = 0.0
    return series, weights


def test_the_basis_holds_cosines_and_then_sines(phase):
    waves = naive.harmonics(phase, ORDERS)
    assert_allclose(causal._harmonic_basis(phase, ORDERS), [*waves.real, *waves.imag], atol=1e-12)


@pytest.mark.parametrize("size", [10, 11])
def test_folding_about_the_middle_gives_the_plain_correlation(rng, size):
    x, phase = rng.standard_normal((3, size)), 0.7 + 0.23 * np.arange(size)
    expected = x @ naive.harmonics(phase, ORDERS).conj().T
    assert_allclose(causal._correlate(x, phase, ORDERS), expected, atol=1e-12)


def test_the_live_hum_is_a_sum_of_harmonics_with_sloping_amplitudes(rng, phase):
    amplitudes = rng.standard_normal((2, 3, ORDERS.size, 2)) @ [1, 1j]
    amplitudes[:, 0, 1] = amplitudes[:, :, 2] = 0
    ramp, waves = np.linspace(0, 1, phase.size), naive.harmonics(phase, ORDERS)
    expected = (amplitudes[0] @ waves + ramp * (amplitudes[1] @ waves)).real
    assert_allclose(causal._synthesise(amplitudes, ORDERS, phase, ramp), expected, atol=1e-12)


@pytest.mark.parametrize("hop", [7, 20])
def test_demodulation_is_a_windowed_mean_against_each_harmonic(rng, phase, hop):
    x = 5 + rng.standard_normal(phase.size)
    found = envelopes.demodulate(x, carrier_of(phase), hop, ORDERS)
    assert_allclose(found, naive.demodulate(x, phase, hop, ORDERS), atol=1e-12)


@pytest.mark.parametrize("hop", [7, 20])
def test_synthesis_sums_harmonics_with_interpolated_envelopes(rng, phase, hop):
    knots = rng.standard_normal((ORDERS.size, phase.size // hop + 1, 2)) @ [1, 1j]
    found = envelopes.synthesise(knots, carrier_of(phase), hop, ORDERS)
    assert_allclose(found, naive.synthesise(knots, phase, hop, ORDERS), atol=1e-11)


def test_kalman_likelihoods_equal_those_of_the_whole_covariance(frames):
    rates = np.array([[0, 0], [0.3, 0], [0, 1e-4], [0, 50], [0.1, 0.02]])
    covariances = [*(naive.trend_covariance(*frames, *rate) for rate in rates), np.zeros((21, 21))]
    expected = [naive.negative_log_likelihood(*frames, covariance) for covariance in covariances]
    assert_allclose(envelopes._negative_log_likelihoods(*frames, rates), expected)


@pytest.mark.parametrize(("rate", "order"), [((0.05, 0.0), 1), ((0.0, 0.05), 2)])
def test_smoothing_is_penalised_least_squares(frames, rate, order):
    found = envelopes.smooth(*frames, envelopes.SmoothingRate(*rate))
    assert_allclose(found, naive.smooth(*frames, order, 0.05))


@pytest.mark.parametrize("spoilt", [False, True])
@pytest.mark.parametrize("hop", [15, 70, 400, 450])
def test_outliers_are_judged_by_the_local_median_and_quartiles(rng, hop, spoilt):
    x, usable = rng.uniform(-1, 1, 400) + np.linspace(5, 8, 400), np.ones(400, bool)
    if spoilt:
        x[20:400:9] += rng.uniform(-15, 15, 43)
        x[135:215], usable[135:215] = np.nan, False
    expected, expected_powers = naive.limit_outliers(x, usable, hop)
    powers, replaced = envelopes.limit_outliers(x, usable, hop)
    assert_allclose(x, expected, atol=1e-12)
    assert_allclose(powers, expected_powers)
    assert replaced == spoilt


def test_without_usable_samples_nothing_is_left():
    x = np.full(40, np.nan)
    assert_array_equal(envelopes.limit_outliers(x, np.isfinite(x), 20)[0], [np.inf, np.inf])
    assert_array_equal(x, 0.0)
