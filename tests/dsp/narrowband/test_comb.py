"""Harmonics and pitch against known truths."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import fft

from mne_adaptive.dsp.narrowband import harmonics, pitch


def test_a_period_between_samples_is_found_and_noise_is_unvoiced(rng):
    phase = 2 * np.pi * np.arange(4000) / 40.3
    audio = np.r_[np.sin(phase) + 0.5 * np.sin(2 * phase), rng.standard_normal(4000)]
    times = np.arange(500.0, 3500.0, 100.0)
    periods = pitch.contour(audio, np.r_[times, 4000 + times], (25.0, 70.0))
    assert_allclose(periods[: times.size], 40.3, atol=0.05)
    assert np.isnan(periods[times.size :]).all()


def test_the_f_ratio_is_the_power_over_the_noises(rng):
    cosines = rng.standard_normal((1, 400_000, 2)) @ [1, 1j] / np.sqrt(2)
    cosines[0, 0] = 3.0
    assert_allclose(harmonics.weigh_evidence(cosines, 1).ratios, 9.0, rtol=0.005)


def test_an_envelope_runs_straight_through_a_gap():
    comb, learns = harmonics.Comb(np.full(200, 0.1), 1), np.ones(200, bool)
    learns[80:120] = False
    cosines = np.array([[[1.0, 2.0j, 0.5, 3.0]]])
    known = fft.idct(cosines[0, 0], n=160, norm="ortho")
    envelope = np.interp(np.arange(200), np.flatnonzero(learns), known)
    expected = 2 * np.real(envelope * np.exp(0.2j * np.pi * np.arange(1, 201)))
    assert_allclose(comb.waves(cosines, learns)[0], expected, atol=1e-10)
