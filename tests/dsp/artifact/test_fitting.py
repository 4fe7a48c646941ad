"""The stimulus artifact's array mathematics against direct solutions and known truths."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptive.dsp.artifact import estimation, placement, volterra, waveform


@pytest.mark.parametrize("coloured", [False, True])
def test_whitening_gives_the_terms_of_the_restricted_likelihood(rng, coloured):
    samples, envelope, y = np.arange(20), np.linspace(1, 0, 20), rng.standard_normal(20)
    correlation = 0.6 ** np.abs(samples[:, None] - samples) if coloured else np.eye(20)
    white, determinant = volterra.Noise(correlation if coloured else None, envelope).whiten(y, 5.0)
    covariance = correlation + np.diag((5 * envelope) ** 2)
    inverse = np.linalg.inv(covariance)
    centred = y - np.sum(inverse @ y) / inverse.sum()
    assert_allclose(np.sum(white**2), centred @ inverse @ centred)
    assert_allclose(determinant, np.linalg.slogdet(covariance)[1] + np.log(inverse.sum()))


@pytest.mark.parametrize("delay", [-1.3, 0.25, 2.4])
def test_the_first_guess_of_a_delay_lies_between_samples(delay):
    samples = np.arange(60)
    template, y = (np.exp(-(((samples - 25 - lag) / 4) ** 2)) for lag in (0, delay))
    model = volterra.VolterraModel(template[None], 1, 1, 3, None)
    assert_allclose(model._likeliest_delay(y, samples), delay, atol=0.05)


def test_the_best_two_decays_are_those_of_an_exhaustive_search(rng):
    constants = 2.0 ** np.arange(7)
    design = np.exp(-np.arange(80)[:, None] / constants)
    for target in rng.standard_normal((5, 7)) @ design.T:
        errors = {
            pair: np.linalg.lstsq(design[:, pair], target, rcond=None)[1][0]
            for pair in combinations(range(7), 2)
        }
        best = list(min(errors, key=errors.get))
        assert_array_equal(waveform.best_decays(target, design, constants, 2), constants[best])


@pytest.mark.parametrize(("true_size", "kept"), [(0.6, 1.0), (0.2, 0.4), (-1.0, 0.0)])
def test_a_tail_is_turned_down_only_until_it_adds_no_energy(true_size, kept):
    # Subtracting k of a unit tail from one of size s changes the energy by k (k - 2 s).
    tail = 1.0 * (np.arange(60) >= 30)
    limited = estimation._limit_extrapolation(tail, true_size * tail, np.arange(24), 0.0)
    assert_allclose(limited, kept * tail, atol=1e-12)


def test_frames_are_cut_to_the_last_sample_of_their_span():
    onsets, limits = np.array([1, 8]), np.array([[0, 10], [0, 10]])
    stimuli = placement.Stimuli(onsets, limits, -2, 5, np.arange(10) != 7, True)
    expected = [[np.nan, 0, 1, 2, 3], [6, np.nan, 8, 9, np.nan]]
    assert_array_equal(stimuli.cut(np.arange(10.0)[None]), expected)
