"""Each update rule's kernel against its naive version."""

import numpy as np
import pytest
from naive import filters
from numpy.testing import assert_allclose

from mne_adaptive.dsp.filters import passes, rules
from mne_adaptive.dsp.filters.gain_sharing import SharedGains
from mne_adaptive.dsp.filters.gains import POWER_FLOOR
from mne_adaptive.dsp.filters.moments import Solution
from mne_adaptive.dsp.filters.regressors import Batch
from mne_adaptive.dsp.filters.state import Pass

MASS, MEMORY = 50.0, 200.0
RULES = {
    "fixed": (rules.Rule(), lambda size: filters.fixed()),
    "nlms": (rules.ProjectionRule(MEMORY, 0.3, 0.01), lambda size: filters.nlms(0.3, 0.01 * size)),
    "rls": (rules.RLSRule(MEMORY), lambda size: filters.rls(1 - 1 / MEMORY, MASS * np.eye(size))),
    "growing": (rules.RLSRule(np.inf), lambda size: filters.rls(1.0, MASS * np.eye(size))),
    "lms": (rules.LMSRule(MEMORY, 0.02), lambda size: filters.lms(0.02)),
    "guarded": (rules.LMSRule(MEMORY, 0.1, True), lambda size: filters.guarded_lms(0.1)),
    "leaky": (rules.LMSRule(MEMORY, 0.02, leakage=0.5), lambda size: filters.lms(0.02, 0.5)),
    "block": (rules.LMSRule(MEMORY, 0.1, block_size=7), lambda size: filters.block_lms(0.1, 7)),
    "affine": (
        rules.ProjectionRule(MEMORY, 0.3, 0.01, 3),
        lambda size: filters.affine_projection(0.3, 0.01 * size, 3),
    ),
} | {
    f"signs-{error}-{regressor}": (
        rules.LMSRule(MEMORY, 0.01, signed_error=error, signed_regressor=regressor),
        lambda size, signs=(error, regressor): filters.signed_lms(0.01, *signs),
    )
    for error, regressor in [(True, False), (False, True), (True, True)]
}


def problem(rng, n_channels, n_refs, n_taps, patchy, n_times=203):
    data = rng.standard_normal((2, n_channels + 1, n_times + 5))
    weights = np.ones((2, n_times))
    if patchy:
        weights = rng.random((2, n_times))
        weights[:, 40:90] = weights[0, 100:103] = 0.0
        data[1, 1, 150:153] = np.nan
    refs = rng.standard_normal((2, n_times + n_taps - 1, n_refs))
    offsets = rng.standard_normal((2, n_channels))
    batch = Batch(data, 1 + np.arange(n_channels), 5, offsets, refs, weights)
    size = n_refs * n_taps
    return batch, Solution(
        0.1 * rng.standard_normal((n_channels, size)),
        np.eye(size),
        MASS,
        np.ones(n_channels),
        n_refs,
    )


def expected_noise(batch, solution, make_update, backward):
    noise, order = np.zeros(batch.data.shape), slice(None, None, -1 if backward else 1)
    for epoch in range(batch.n_epochs):
        regressors = filters.lag_matrix(batch.refs[epoch], batch.n_taps)[order]
        for channel, row in enumerate(batch.rows):
            target = batch.data[epoch, row, batch.start :] - batch.offsets[epoch, channel]
            noise[epoch, row, batch.start :] = filters.run(
                make_update(batch.n_weights),
                regressors,
                target[order],
                batch.weights[epoch, order],
                solution.weights[channel],
            )[order]
    return noise


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize(
    "sizes", [(1, 1, 1), (1, 1, 32), (1, 3, 7), (2, 3, 4), (9, 2, 5), (40, 1, 9)]
)
@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("patchy", [False, True])
def test_a_pass_equals_the_naive_recursion(rng, name, sizes, backward, patchy):
    (rule, make_update), (batch, solution) = RULES[name], problem(rng, *sizes, patchy)
    out = batch.data.copy()
    rule.start(solution).run(batch, Pass(out, 0.5, backward), np.full(sizes[0], np.inf))
    expected = batch.data - 0.5 * expected_noise(batch, solution, make_update, backward)
    assert_allclose(out, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("in_place", [False, True])
def test_both_ways_in_chunks_equal_the_mean_of_two_passes(rng, monkeypatch, name, in_place):
    monkeypatch.setattr(passes, "CHUNK_VALUES", 128)
    (rule, make_update), (batch, solution) = RULES[name], problem(rng, 2, 2, 3, patchy=True)
    noise = [expected_noise(batch, solution, make_update, backward) for backward in (False, True)]
    expected, done = batch.data - np.mean(noise, axis=0), []
    out = batch.data if in_place else batch.data.copy()
    passes.subtract(batch, [rule.start(solution)] * 2, Pass(out), np.full(2, np.inf), done.append)
    assert_allclose(out, expected, rtol=0, atol=1e-9)
    assert sum(done) == batch.weights.size * 2


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("n_channels", [1, 2, 6])
def test_divergence_is_reported_where_the_naive_estimate_passes_its_limit(rng, name, n_channels):
    (rule, make_update), (batch, solution) = RULES[name], problem(rng, n_channels, 2, 3, False)
    batch.refs[1, 77] *= 1e3
    noise = np.abs(expected_noise(batch, solution, make_update, False))[:, -1]
    limits = np.full(n_channels, np.inf)
    limits[-1] = 1.5 * max(noise[0].max(), noise[1, :80].max())
    tracker = rule.start(solution)
    if name == "fixed":  # on few channels a fixed filter, which cannot diverge, is not checked
        batch = batch._replace(data=np.pad(batch.data, ((0, 0), (0, 16), (0, 0))))
    with pytest.raises(rules.DivergenceError) as caught:
        tracker.run(batch, Pass(batch.data.copy()), limits)
    assert caught.value.args == (1, n_channels, np.argmax(noise[1] > limits[-1]))


@pytest.mark.parametrize("sine", [False, True])
def test_rls_is_bounded_as_if_unexcited_weights_were_observed(rng, sine):
    """A sine needs the bound. Noise never does, so there the pending scale passes its limit."""
    batch, solution = problem(rng, 1, 1, 5, patchy=False, n_times=1500)
    if sine:
        batch.refs[:, 50:1200, 0] = np.sin(0.4 * np.arange(1150))
    out = batch.data.copy()
    rules.RLSRule(20.0).start(solution).run(batch, Pass(out), np.full(1, np.inf))
    noise = expected_noise(
        batch, solution, lambda n: filters.bounded_rls(0.95, 20 * np.eye(n), POWER_FLOOR), False
    )
    assert_allclose(out, batch.data - noise, rtol=0, atol=1e-7)


@pytest.mark.parametrize("backward", [False, True])
def test_gains_shared_among_threads_give_the_naive_recursion(rng, backward):
    (rule, make_update), (batch, solution) = RULES["rls"], problem(rng, 5, 2, 3, patchy=True)
    batch = batch.epochs(slice(1, 2))
    chunks = [batch.samples(0, 64), batch.samples(64, 203)][:: -1 if backward else 1]
    tracker, out = rule.start(solution), batch.data.copy()
    shared = SharedGains(tracker, chunks, backward, 1)
    for index, chunk in enumerate(chunks):
        run = Pass(out, backward=backward, gains=shared.take(index))
        tracker = tracker.run(chunk, run, np.full(5, np.inf))
    expected = batch.data - expected_noise(batch, solution, make_update, backward)
    assert_allclose(out, expected, rtol=0, atol=1e-9)


def test_steepest_descent_equals_the_naive_recursion(rng):
    batch, prior = problem(rng, 1, 2, 3, patchy=False)
    batch.weights[:] = rng.random(batch.weights.shape)
    gram = np.corrcoef(rng.standard_normal((6, 20)))
    goal = prior._replace(weights=rng.standard_normal((1, 6)), gram=gram)
    out = batch.data.copy()
    rules.DescentRule(step=0.05).start_cold(prior, lambda: goal).run(
        batch, Pass(out), np.full(1, np.inf)
    )
    update = filters.steepest_descent(0.05, gram, gram @ goal.weights[0])
    expected = batch.data - expected_noise(batch, prior, lambda size: update, False)
    assert_allclose(out, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("in_place", [False, True])
def test_divergence_in_a_late_chunk_is_reported_at_its_place(rng, monkeypatch, in_place):
    monkeypatch.setattr(passes, "CHUNK_VALUES", 128)
    batch, solution = problem(rng, 2, 1, 1, patchy=False)
    batch.refs[1, 150] = 1e9
    # The backward pass estimates nothing, so the forward one is the first to diverge.
    silent = solution._replace(weights=np.zeros((2, 1)))
    trackers = [rules.LMSRule(MEMORY, 0.02).start(solution), rules.Rule().start(silent)]
    out = batch.data if in_place else batch.data.copy()
    with pytest.raises(rules.DivergenceError) as caught:
        passes.subtract(batch, trackers, Pass(out), np.array([np.inf, 1e3]), lambda count: None)
    assert caught.value.args == (1, 2, batch.start + 150)


def test_a_prior_gives_least_squares_on_both_sets_of_samples(rng):
    regressors, targets = rng.standard_normal((2, 30, 4)), rng.standard_normal((2, 30))
    own, prior = (
        Solution(np.linalg.lstsq(u, d, rcond=None)[0][None], u.T @ u / 30, 30.0, np.ones(1))
        for u, d in zip(regressors, targets, strict=True)
    )
    roots = np.sqrt([1.0, 0.3]).repeat(30)
    stacked = roots[:, None] * np.vstack(regressors)
    expected = np.linalg.lstsq(stacked, roots * targets.ravel(), rcond=None)[0]
    assert_allclose(own.with_prior(prior, 0.3).weights[0], expected, rtol=0, atol=1e-12)
