"""The kernels behind fitting, against plain NumPy."""

import numpy as np
import pytest
from naive.filters import lag_matrix
from numpy.testing import assert_allclose

from mne_adaptive.dsp.canceller import selection
from mne_adaptive.dsp.common.signals import Signals
from mne_adaptive.dsp.filters import moments, regressors


@pytest.mark.parametrize(("n_refs", "n_taps"), [(1, 1), (1, 7), (3, 4)])
def test_moments_equal_products_of_the_lag_matrix(rng, n_refs, n_taps):
    data, weights = rng.standard_normal((2, 3, 400)), rng.random((2, 400))
    weights[:, 100:300], weights[1, :50] = 0.0, 1.0
    refs, offsets = rng.standard_normal((2, 399 + n_taps, n_refs)), rng.standard_normal((2, 2))
    batch = regressors.Batch(data, np.array([2, 0]), 0, offsets, refs, weights)
    pieces = np.array([[0, 3, 390, 0], [1, 0, 131, 1], [1, 131, 400, 2]])
    found = moments.block_moments([batch], [pieces], 3, n_jobs=2)
    for epoch, start, stop, block in pieces:
        u, w = lag_matrix(refs[epoch], n_taps)[start:stop], weights[epoch, start:stop]
        d = (data[epoch, [2, 0], start:stop] - offsets[epoch, :, None]).T
        for field, expected in zip(
            found, ((w * u.T) @ u, (w * u.T) @ d, w @ d**2, w.sum()), strict=True
        ):
            assert_allclose(field[block], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("uniform", [False, True])
def test_levels_equal_weighted_statistics(rng, uniform):
    data = 1e6 + rng.standard_normal((2, 2, 300))
    weights = np.ones((2, 300)) if uniform else rng.random((2, 300))
    data[0, 1, 50:60] = np.nan
    levels = Signals(data, np.arange(2), np.arange(0), weights, [(10, 300)], False).levels[0]
    for epoch, channel in np.ndindex(2, 2):
        x = data[epoch, channel, 10:]
        w, x = weights[epoch, 10:][np.isfinite(x)], x[np.isfinite(x)] - 1e6
        mean = np.average(x, weights=w)
        expected = 1e6 + mean, np.average((x - mean) ** 2, weights=w), w.sum(), 290 - x.size
        assert_allclose([field[epoch, channel] for field in levels], expected, rtol=1e-9)


def test_extrapolation_continues_a_sine():
    wave = np.sin(0.3 * np.arange(40))[None, :, None]
    lines, predictor = wave.copy(), np.array([[2 * np.cos(0.3), -1, 0, 0]])
    lines[:, :2] = lines[:, -2:] = 0.0
    regressors.extrapolate(lines, 2, predictor, predictor[:, ::-1].copy())
    assert_allclose(lines, wave, rtol=0, atol=1e-9)


def test_triangular_inverses(rng):
    factors = np.tril(rng.standard_normal((3, 6, 6))) + 4 * np.eye(6)
    assert_allclose(selection._invert_lower(factors), np.linalg.inv(factors), rtol=0, atol=1e-9)


@pytest.mark.parametrize("causal", [False, True])
def test_faded_sums_leave_out_the_block_and_other_segments(rng, causal):
    blocks, segments, rate = rng.random((7, 2)), np.array([0, 0, 0, 0, 4, 4, 4]), 0.5
    found = np.zeros((7, 2))
    selection._forget_with_distance(blocks, segments, rate, causal, found)
    distance = np.arange(7)[:, None] - np.arange(7)
    heard = (segments[:, None] == segments) & (distance > 0 if causal else distance != 0)
    assert_allclose(found, (heard * np.exp(-rate * (abs(distance) - 1))) @ blocks, atol=1e-9)
