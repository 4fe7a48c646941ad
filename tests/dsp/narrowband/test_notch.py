"""The notch's kernels against their equations, and its frequencies against known zeros."""

import numpy as np
import pytest
from naive import narrowband as naive
from numpy.testing import assert_allclose

import mne_adaptive as ma
from mne_adaptive.dsp.narrowband import notch


def polynomial(freqs, radius=1.0):
    return np.poly(radius * np.exp(1j * np.r_[freqs, np.negative(freqs)])).real[1:].copy()


def compare(y, learns, first, variance, recursion):
    """Hold the kernel to the oracle, and give how often each step was cut."""
    kept = np.r_[0 : y.size - 1 : 7, y.size - 1]
    section = notch.Section.of(first, variance, recursion)
    residual, _, history = section.run(y, 1.0 * learns, recursion, 0.9, kept)
    expected, coefficients, cuts = naive.adapt(y, learns, first, variance, *recursion)
    assert_allclose(residual, expected, rtol=0, atol=1e-7)
    assert_allclose(history, coefficients[kept], rtol=0, atol=1e-7)
    return cuts


@pytest.mark.parametrize("order", [2, 3, 4, 7])
def test_the_step_down_test_agrees_with_the_roots(rng, order):
    cases = 0.7 * rng.standard_normal((200, order))
    found = [notch._is_stable(a, 0.9, np.empty(order)) for a in cases]
    assert found == [naive.is_stable(a, 0.9) for a in cases]
    assert 0 < sum(found) < len(found)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("freqs", [[0.7], [0.7, 1.9], [0.5, 1.4, 2.3]])
@pytest.mark.parametrize("forgetting", [0.93, 1.0])
def test_the_recursion_equals_its_equations(rng, mirrored, freqs, forgetting):
    y = np.sin(np.outer(np.arange(150), freqs)).sum(axis=1) + 0.3 * rng.standard_normal(150)
    recursion = notch.Recursion(mirrored, (0.8, 0.95), 0.5, forgetting)
    compare(y, rng.random(150) > 0.2, polynomial(np.add(freqs, 0.05)), 0.01, recursion)


def test_steps_that_would_be_unstable_are_cut_or_skipped(rng):
    y = np.sin(0.05 * np.arange(60)) + 0.1 * rng.standard_normal(60)
    recursion = notch.Recursion(False, (0.8, 0.95), 3.0, 1.0)
    cuts = compare(y, np.ones(60, bool), polynomial([0.1]), 100.0, recursion)
    assert {0, 1, 4} <= set(cuts)


def test_the_covariance_stays_bounded_through_silence(rng):
    y = np.r_[np.zeros(200), np.sin(0.7 * np.arange(50)) + 0.3 * rng.standard_normal(50)]
    recursion = notch.Recursion(True, (0.8, 0.95), 0.5, 0.9)
    compare(y, np.ones(250, bool), polynomial([0.8]), 1.0, recursion)


@pytest.mark.parametrize("freqs", [[0.4], [0.4, 2.0]])
def test_frequencies_do_not_depend_on_the_zeros_radius(freqs):
    assert_allclose(notch.frequencies(polynomial(freqs, 0.8)[None])[0], freqs)


def test_lines_fitted_to_noise_do_not_raise_the_score(rng):
    noise, canceller = (
        rng.standard_normal((1, 256)),
        ma.CANF(12, freqs=np.linspace(3, 46, 12), sfreq=100),
    )
    assert canceller.set_params(adapt=False).fit(noise).score(noise) <= 0
