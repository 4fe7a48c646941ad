"""The canceller's kernels and array code, against naive versions and known truths."""

import numpy as np
import pytest
from naive import canceller as naive
from naive.filters import lag_matrix
from numpy.testing import assert_allclose
from scipy import signal

from mne_adaptive.dsp.canceller import held_out, scoring, selection, streaming
from mne_adaptive.dsp.canceller.framing import Framing
from mne_adaptive.dsp.canceller.offsets import FittedOffsets
from mne_adaptive.dsp.common.signals import Signals
from mne_adaptive.dsp.common.sweeps import Sweeps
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


def one_reference(data):
    """Give sweeps whose first channel is the primary, and whose second is the reference."""
    weights = np.ones((len(data), data.shape[2]))
    return Signals(data, np.array([0]), np.array([1]), weights, [(0, data.shape[2])], False)


@pytest.mark.parametrize(("causal", "first", "stop"), [(False, 2, 18), (True, 4, 20)])
def test_nothing_is_learnt_where_a_tap_lies_in_the_padding(rng, causal, first, stop):
    signals = one_reference(rng.standard_normal((1, 2, 20)))
    (batch,) = Framing(5, causal, np.ones(1), False).centred(signals)
    assert np.flatnonzero(batch.weights).tolist() == list(range(first, stop))


@pytest.mark.parametrize("n_epochs", [1, 20])
def test_the_blocks_hold_every_learnt_sample_once(rng, n_epochs):
    signals = one_reference(rng.standard_normal((n_epochs, 2, 100)))
    signals.weights[:, 30:45] = 0.0
    blocks = held_out.split(Framing(1, False, np.ones(1), False).centred(signals), 8, np.zeros(1))
    assert blocks.moments.mass.size == 8
    assert blocks.moments.mass.sum() == 85 * n_epochs


def test_a_short_segments_offset_is_not_the_mean_of_its_noise(rng):
    ref = 5.0 + rng.standard_normal((50, 1, 10))
    data = np.concatenate([7.0 + 2.0 * (ref - ref.mean()), ref], axis=1)
    fitted = FittedOffsets.learn(one_reference(data), np.array([[2.0]]), causal=False)
    ref_offsets, offsets = fitted.from_means(data[:, 1:].mean(axis=2), data[:, :1].mean(axis=2))
    assert_allclose(ref_offsets, ref.mean())
    assert_allclose(offsets, 7.0)


@pytest.mark.parametrize(("noise_left", "score"), [(1.0, 0.0), (0.5, 0.75), (0.0, 1.0)])
def test_the_averaging_score_is_the_share_of_noise_power_removed(rng, noise_left, score):
    response, noise = 5 * np.sin(np.arange(50_000) / 9), rng.standard_normal((4, 50_000))
    sweeps = Sweeps(np.arange(4), np.zeros(4, int), 50_000, np.zeros(4, int), np.ones(4, bool))
    found = scoring.averaging_score(response + noise, response + noise_left * noise, sweeps)
    assert found == pytest.approx(score, abs=0.05)
