"""The mains kernels and the smoother, against their naive versions."""

import numpy as np
import pytest
from naive import mains as naive
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_adaptive.dsp.mains import causal, envelopes, outliers
from mne_adaptive.dsp.mains.carrier import Carrier
from mne_adaptive.dsp.mains.lines import LEAST_ODDS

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


@pytest.fixture(params=[7, 20])
def carrier(rng, request):
    """Give a wandering phase over 700 samples, which is several groups of hops and a part."""
    hop = request.param
    return Carrier(hop * np.cumsum(rng.uniform(0.2, 0.3, 700 // hop + 2)), hop)


@pytest.mark.parametrize("first_hop", [0, 3])
def test_demodulation_is_a_windowed_mean_against_each_harmonic(rng, carrier, first_hop):
    samples = np.arange(first_hop * carrier.hop, 703)
    x = 5 + rng.standard_normal(samples.size)
    expected = naive.demodulate(x, carrier.phase(samples), carrier.hop, ORDERS)
    assert_allclose(carrier.demodulate(x, ORDERS, first_hop), expected, atol=1e-11)


@pytest.mark.parametrize("n_times", [700, 703])
def test_harmonics_with_interpolated_envelopes_are_subtracted(rng, carrier, n_times):
    knots = rng.standard_normal((ORDERS.size, n_times // carrier.hop + 1, 2)) @ [1, 1j]
    hum = naive.synthesise(knots, carrier.phase(np.arange(n_times)), carrier.hop, ORDERS)
    x = 1 + hum
    carrier.subtract(x, ORDERS, knots)
    assert_allclose(x, 1, atol=1e-10)


def test_the_recursions_keep_their_digits_through_the_long_hops_of_100_khz():
    carrier, order = Carrier.steady(5e-4, 10_000, 50_000), np.array([1])
    x = np.cos(2 * np.pi * 5e-4 * np.arange(50_000))
    assert_allclose(carrier.demodulate(x, order), 1, atol=1e-8)
    carrier.subtract(x, order, np.ones((1, 6)))
    assert_allclose(x, 0, atol=1e-8)


@pytest.mark.parametrize("memory", [6, 40, 1000])
def test_screening_passes_the_faintest_lines_that_would_be_found_and_little_noise(rng, memory):
    noise, steps = rng.standard_normal((2, 150, 600, 2)) @ [1, 1j]
    weights = rng.uniform(0.2, 2, 600) * (np.arange(600) % 200 > 30)
    noise /= np.sqrt(weights + 1e-3)
    lines = signal.lfilter([1], [1, 1 / memory - 1], steps)
    sizes = np.geomspace(0.05, 2, 150) / lines.std(axis=1)
    series = noise + sizes[:, None] * lines
    found = np.array([envelopes.choose_rate(z, weights)[1] > LEAST_ODDS for z in series])
    assert 0.1 < found.mean() < 0.9
    assert envelopes.may_hold_line(series, weights)[found].all()
    assert envelopes.may_hold_line(noise, weights).mean() < 0.15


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
    (powers,), zeroed = outliers.limit_outliers(x[None], usable[None], hop)
    assert_allclose(x, expected, atol=1e-12)
    assert_allclose(powers, expected_powers)
    assert zeroed.any() == spoilt


def test_without_usable_samples_nothing_is_left():
    x = np.full((1, 40), np.nan)
    assert_array_equal(outliers.limit_outliers(x, np.isfinite(x), 20).powers, [[np.inf, np.inf]])
    assert_array_equal(x, 0.0)
