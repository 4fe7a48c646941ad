"""Overlapping waveforms, against their dense design matrix."""

import numpy as np
import pytest
from naive import common as naive
from numpy.testing import assert_allclose

from mne_adaptive.dsp.common.event_model import Drift, Term, Train, solve

N_TIMES, LENGTH = 300, 8


def make_train(rng):
    """Overlapping, cut at either end and at a join, and wholly outside."""
    starts = np.r_[-30.0, -3.4, 20.0, 146.2, 147.9, 296.5, rng.uniform(0, 290, 40)]
    kinds, signs = rng.integers(0, 2, starts.size), rng.choice([-1.0, 1.0], starts.size)
    limits = np.where(starts[:, None] < 147, [0, 150], [150, N_TIMES])
    matrix = naive.design_matrix(starts, kinds, limits, signs, LENGTH, 2, N_TIMES)
    return Train.at(starts, kinds, limits, LENGTH, signs), matrix


def test_adding_and_summing_are_the_design_matrix_and_its_transpose(rng):
    train, matrix = make_train(rng)
    waveforms, channel = rng.standard_normal((2, LENGTH)), rng.standard_normal(N_TIMES)
    expected = channel + matrix @ waveforms.ravel()
    assert_allclose(train.add(channel.copy(), waveforms), expected, atol=1e-9)
    assert_allclose(train.sums(channel, 2).ravel(), matrix.T @ channel, atol=1e-9)
    assert_allclose(train.part(2, 5).sums(channel, 2), train.sums(channel, 2)[:, 2:5], atol=1e-9)


def test_a_ramp_is_read_between_samples_and_weights_at_the_nearest():
    train = Train.at(np.array([10.25, 20.75]), np.arange(2), np.array([[0, 40]] * 2), 2)
    assert_allclose(train.sums(np.arange(40.0), 2), [[10.25, 11.25], [20.75, 21.75]])
    assert_allclose(train.masses(np.arange(40.0), 2), [[10, 11], [21, 22]])


@pytest.mark.parametrize("sloped", [False, True])
def test_drift_is_each_blocks_weighted_fit(rng, sloped):
    x, weights = rng.standard_normal(100) + np.arange(100), rng.random(100)
    weights[40:70], weights[65] = 0.0, 0.3  # a block with no weight, and one with one sample
    blocks = np.array([[2, 40], [40, 60], [60, 70], [70, 100]])
    expected = naive.detrended(x, weights, blocks, sloped)
    assert_allclose(Drift(blocks, sloped).remove(x, weights), expected, atol=1e-9)


def test_solving_gives_the_weighted_least_squares_waveforms(rng):
    train, matrix = make_train(rng)
    x, weights, guess = rng.standard_normal(N_TIMES), rng.random(N_TIMES), np.ones((2, LENGTH))
    full, roots = np.column_stack([matrix, np.vander(np.arange(N_TIMES), 2)]), np.sqrt(weights)
    expected = np.linalg.lstsq(roots[:, None] * full, roots * x, rcond=None)[0]
    drift = Drift(np.array([[0, N_TIMES]]), True)
    residual = drift.remove(x - matrix @ guess.ravel(), weights)
    (found,) = solve(residual, weights, drift, [Term(train, guess)], 0.0)
    assert_allclose(found.ravel(), expected[:-2], atol=1e-5)
    assert_allclose(residual, x - full @ expected, atol=1e-5)


def test_solving_stops_at_the_noise_however_large_the_waveforms(rng):
    train, matrix = make_train(rng)
    truth, weights = 1e4 * rng.standard_normal((2, LENGTH)), np.ones(N_TIMES)
    drift = Drift(np.array([[0, N_TIMES]]), False)
    residual = drift.remove(matrix @ truth.ravel() + rng.standard_normal(N_TIMES), weights)
    (found,) = solve(residual, weights, drift, [Term(train, 0 * truth)], 0.02)
    assert_allclose(found, truth, rtol=0, atol=1.0)
