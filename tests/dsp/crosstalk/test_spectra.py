"""The crosstalk methods' array mathematics against known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_adaptive.dsp.common.signals import Signals
from mne_adaptive.dsp.crosstalk import blocking, distortion_check, steering, two_stage
from mne_adaptive.dsp.crosstalk.spectra import Spectra

OMEGA = np.linspace(0.1, 3.0, 30)


def test_the_recursion_is_the_impulse_response_of_its_feedback_loop():
    first, crosstalk = np.array([[0.0, 0.9, 0.3]]), np.array([[0.0, 0.2, 0.5]])
    taps = two_stage.recursion(first, crosstalk)[0]
    reach, loop = taps.size // 2, np.convolve([0.9, 0.3], [0.2, 0.5])
    expected = signal.lfilter(loop, np.eye(3)[0] - loop, signal.unit_impulse(reach + 1))
    assert_allclose(taps, np.r_[np.zeros(reach), expected], rtol=0, atol=1e-9)


@pytest.mark.parametrize("lags", [None, np.arange(-1, 1)])
def test_the_jacobian_equals_finite_differences(rng, lags):
    model, values = steering._Model(lags), rng.standard_normal(4)
    changes = [
        (model.vector(values + step, OMEGA, 2) - model.vector(values - step, OMEGA, 2)) / 2e-6
        for step in 1e-6 * np.eye(4)
    ]
    assert_allclose(model.jacobian(values, OMEGA, 2), np.stack(changes, axis=2), atol=1e-7)


@pytest.fixture
def likelihood(rng):
    """Two groups, whose responses reach two references with gains 0.5 and -1, 1 and 3 late."""
    vector = steering._Model(None).vector(np.array([0.5, -1.0, 1.0, 3.0]), OMEGA, 2)
    paths = rng.standard_normal((30, 3, 20, 2)) @ [1, 1j]
    averages = 20 * vector[..., None] * [1, 2j] + paths[..., :2]
    noise = paths @ paths.conj().transpose(0, 2, 1) / 20
    return steering._Likelihood(Spectra(OMEGA, averages, noise, np.ones(3), 100.0))


def test_the_cost_and_its_gradient_equal_those_of_least_squares(rng, likelihood):
    model, values = steering._Model(None), rng.standard_normal(4)

    def cost(values):
        directions = likelihood.whitener @ model.vector(values, OMEGA, 2)[..., None]
        pairs = zip(directions, likelihood.white, strict=True)
        left = [np.linalg.lstsq(*pair, rcond=None)[1].sum() for pair in pairs]
        return likelihood.weights @ left + model.prior(4, 2) @ values**2 / 2

    found, gradients, _ = likelihood._cost_terms(model, values)
    slopes = [(cost(values + step) - cost(values - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert_allclose(found, cost(values))
    assert_allclose(gradients.sum(axis=0), slopes, rtol=1e-5)


def test_the_scan_finds_each_references_gain_and_delay(likelihood):
    gains, delays = likelihood.scan(np.arange(-10, 11) / 2)
    assert_allclose(gains, [0.5, -1.0], rtol=0.15)
    assert_array_equal(delays, [1.0, 3.0])


def test_plain_cancelling_keeps_one_less_the_ratio_of_the_paths():
    # Noise and response both reach the reference two samples late, the response at 0.7 the size.
    late = np.exp(-2j * OMEGA)
    path, vector = (np.column_stack([np.ones(30), gain * late]) for gain in (1.0, 0.7))
    noise = path[:, :, None] * path[:, None].conj()
    spectra = Spectra(OMEGA, np.zeros((30, 2, 1)), noise, np.ones(2), 100.0)
    assert_allclose(steering._kept_by_anc(spectra, vector), 0.3)


def test_a_responses_energy_leaves_out_the_noise_in_its_average():
    averages = np.full((30, 1, 1), 3.0)
    spectra = Spectra(OMEGA, averages, np.ones((30, 1, 1)), np.array([2.0]), 100.0)
    assert_allclose(distortion_check._energies(spectra), 30 * (3.0**2 - 1) * 2.0**2)


def test_blocking_removes_the_response_and_learns_nothing_that_a_bad_sample_reaches(rng):
    response, excluded = rng.standard_normal(50), np.arange(50)[None] == 20
    data = np.array([[response, 0.5 * np.roll(response, 2)]])
    signals = Signals(data, np.array([0]), np.array([1]), 1.0 - excluded, [(0, 50)], True, excluded)
    pair = blocking.blocked(signals, 0, np.array([[0, 0, 0, 0, 0.5]]))
    assert_allclose(pair.data[0, 1, 2:], 0, atol=1e-12)
    assert_array_equal(np.flatnonzero(pair.weights == 0), np.r_[0:2, 18:23, 48:50])
