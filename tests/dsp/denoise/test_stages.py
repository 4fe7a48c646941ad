"""Both stages of the denoiser against their definitions."""

import numpy as np
import pytest
from naive import denoise as naive
from numpy.testing import assert_allclose
from scipy import signal

from mne_adaptive.dsp.common.signals import Signals
from mne_adaptive.dsp.denoise import emd, spectral_subtraction, two_stage


@pytest.mark.parametrize("size", [3, 12, 30, 301])
def test_all_modes_equal_a_sift_on_scipys_splines(rng, size):
    # Short signals run out of extrema, both between modes and within a sift.
    for x in rng.standard_normal((2 if size > 100 else 12, size)):
        assert_allclose(emd.decompose(x, 7), naive.decompose(x, 7), rtol=0, atol=1e-9)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_an_envelope_takes_a_plateau_at_its_first_sample(rng, sign):
    x, out = np.repeat(rng.standard_normal(40), 2), np.ones(80)
    assert emd._add_envelope(x, sign, out)
    assert_allclose(out, 1 + sign * naive.upper_envelope(sign * x) / 2, rtol=0, atol=1e-12)


def test_thresholding_equals_its_equation(rng):
    modes, variances = rng.standard_normal((4, 64)), np.array([0.1, 0.5, 2.0])
    expected = naive.thresholded(modes, variances, 8, 0.6)
    assert_allclose(emd.thresholded(modes, variances, 8, 0.6), expected, rtol=0, atol=1e-12)


def test_subtraction_spares_a_signal_far_above_the_noise(rng):
    x = rng.standard_normal(2000)
    # At a degree of noise Z of 0.01, the gain is about 1 - sqrt(0.36 Z * Z), or 0.994.
    assert 0.99 < spectral_subtraction.subtracted(x, np.full(33, 0.01)) @ x / (x @ x) < 0.998


def test_made_noise_has_the_given_spectrum():
    spectrum = np.linspace(1.0, 9.0, 33)
    density = signal.welch(spectral_subtraction.noise_like(spectrum, 2**16), nperseg=64)[1]
    assert_allclose(density[2:-1] / 2, spectrum[2:-1], rtol=0.1)


def test_a_run_of_one_frame_is_cleaned_and_a_shorter_one_is_not():
    data, rows = np.ones((1, 1, 32)), np.arange(1)
    data[..., 16] = np.nan
    signals = Signals(data, rows, rows[:0], np.ones((1, 32)), [(0, 32)], True)
    denoiser = two_stage.Denoiser(16, 8, 2, 0.9, True, True)
    assert list(denoiser.good_runs(signals, 0)) == [(0, 0, slice(0, 16))]
