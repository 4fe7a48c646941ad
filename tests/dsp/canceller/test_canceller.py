"""The canceller's kernels and array code, against naive versions and known truths."""

import numpy as np
import pytest
from naive import canceller as naive
from naive.filters import lag_matrix
from numpy.testing import assert_allclose
from scipy import signal

from mne_adaptive.dsp.canceller import held_out, selection, streaming
from mne_adaptive.dsp.filters.regressors import Batch, tap_lags


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("rate", [0.05, 0.5])
def test_training_sums_equal_the_naive_ones(rng, causal, rate):
    blocks, segments = rng.random((7, 2)), np.array([0, 0, 0, 0, 4, 4, 6])
    found = blocks.sum(axis=0) - blocks
    selection._forget_with_distance(blocks, segments, rate, causal, found)
    assert_allclose(found, naive.training_sums(blocks, segments, rate, causal), rtol=1e-12)


def test_sums_about_an_origin_skip_what_is_not_finite(rng):
    data, rows = 1e6 + rng.standard_normal((3, 50)), np.array([2, 0])
    data[2, [5, 9]] = np.nan, -np.inf
    expected = [naive.sums_about(data[row], data[row, 0]) for row in rows]
    assert_allclose(streaming.sums_about(data, rows, data[rows, :1]).T, expected, rtol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_best_taps_are_those_of_naive_cross_validation(seed):
    rng, lags = np.random.default_rng(seed), tap_lags(9, False)
    lines = signal.lfilter([1], [1, -0.7], rng.standard_normal((168, 2)), axis=0)
    regressors = lag_matrix(lines, 9)
    target = regressors @ np.repeat(0.4 ** np.abs(lags), 2) + rng.standard_normal(160)
    batch = Batch(
        target[None, None], np.arange(1), 0, np.zeros((1, 1)), lines[None], np.ones((1, 160))
    )
    blocks, errors = held_out.split([batch], 8, np.zeros(1)), []
    for n_taps in range(1, 10):
        used = np.isin(lags, tap_lags(n_taps, False)).repeat(2)
        errors.append(
            naive.held_out_error(regressors[:, used], target, np.split(np.arange(160), 8))
        )
    assert selection.choose_taps(blocks, lags, np.inf, False, best=True) == 1 + np.argmin(errors)
