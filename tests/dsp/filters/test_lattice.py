"""The lattices against direct least squares, and their weights."""

import numpy as np
import pytest
from naive import filters
from numpy.testing import assert_allclose, assert_array_equal
from scenes import REF, decibels, reference_noise
from scipy import signal

import mne_adaptive as ma
from mne_adaptive.algorithms import RLS, Lattice, NormalizedLattice
from mne_adaptive.dsp.canceller.textbook import PRIOR_MASS
from mne_adaptive.dsp.filters import lattice, rules
from mne_adaptive.dsp.filters.moments import Solution
from mne_adaptive.dsp.filters.regressors import Batch
from mne_adaptive.dsp.filters.state import Pass

both_forms = pytest.mark.parametrize("form", [Lattice, NormalizedLattice])


def coloured(rng, *shape):
    refs = signal.lfilter([1], [1, -0.7], rng.standard_normal(shape))
    return np.cumsum(refs, axis=0) if len(shape) > 1 else refs  # so that references are alike


@pytest.mark.parametrize("form", [Lattice, NormalizedLattice, RLS])
@pytest.mark.parametrize("forgetting", [1.0, 0.98])
@pytest.mark.parametrize(("n_channels", "n_refs", "n_taps"), [(1, 1, 1), (1, 1, 20), (9, 3, 4)])
def test_a_run_equals_direct_least_squares(rng, form, forgetting, n_channels, n_refs, n_taps):
    refs, primaries = coloured(rng, n_refs, 300), rng.standard_normal((n_channels, 300))
    errors = form(forgetting).run(refs, primaries, n_taps).error
    for found, primary in zip(errors, primaries, strict=True):
        expected = filters.direct_least_squares(refs, primary, n_taps, forgetting, PRIOR_MASS)[0]
        assert_allclose(found, expected, rtol=0, atol=1e-9)


@both_forms
@pytest.mark.parametrize("a_posteriori", [False, True])
@pytest.mark.parametrize("n_refs", [1, 2])
def test_every_order_equals_its_own_least_squares(rng, form, a_posteriori, n_refs):
    refs, primary = coloured(rng, n_refs, 200), rng.standard_normal(200)
    orders = form(0.99).run_orders(refs, primary, 6, a_posteriori=a_posteriori)
    for order, found in enumerate(orders):
        expected = filters.direct_least_squares(refs, primary, order + 1, 0.99, PRIOR_MASS)
        assert_allclose(found, expected[int(a_posteriori)], rtol=0, atol=1e-9)


def test_the_normalized_form_holds_the_partial_correlations(rng):
    ref = coloured(rng, 400)
    lines = np.pad(ref, (5, 0))[None, :, None]
    batch = Batch(
        np.zeros((1, 1, 400)), np.arange(1), 0, np.zeros((1, 1)), lines, np.ones((1, 400))
    )
    prior = Solution(np.zeros((1, 6)), np.diag(0.99 ** np.arange(-5, 1)), 1.0, np.ones(1))
    tracker = rules.LatticeRule(100.0, normalized=True).start(prior)
    stages = tracker.run(batch, Pass(batch.data, 0.0), np.full(1, np.inf)).state.shared
    expected = filters.partial_correlations(ref, 5, 0.99, 1.0)
    assert_allclose(stages[lattice.CORRELATION, :5], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("backward", [False, True])
def test_it_starts_as_exactly_the_fitted_filter(rng, backward):
    lines, weights = coloured(rng, 3, 104).T[None].copy(), rng.standard_normal((2, 15))
    regressors = filters.lag_matrix(lines[0], 5)
    solution = Solution(weights, regressors.T @ regressors / 100, 100.0, np.ones(2), 3)
    batch = Batch(
        np.zeros((1, 2, 100)), np.arange(2), 0, np.zeros((1, 2)), lines, np.zeros((1, 100))
    )
    tracker = rules.LatticeRule(500.0).start(solution, backward)
    tracker.run(batch, Pass(batch.data, 1.0, backward), np.full(2, np.inf))
    assert_allclose(-batch.data[0], weights @ regressors.T, rtol=0, atol=1e-9)


@both_forms
def test_changing_weights_stay_close_to_weighted_rls(rng, form):
    ref, weights = coloured(rng, 4000), rng.uniform(0.2, 1, 4000)
    weights[1000:1500] = 0.0
    primary = signal.lfilter([1, -0.5, 0.2], 1, ref) + 0.1 * rng.standard_normal(4000)
    exact, found = (x(0.998).run(ref, primary, 8, sample_weight=weights).error for x in (RLS, form))
    assert 1e-9 < np.std((found - exact)[500:]) < 0.2 * exact[500:].std()


@both_forms
def test_a_frozen_lattice_applies_the_filters_that_it_reports(rng, form):
    ref, primary = coloured(rng, 500), rng.standard_normal(500)
    run = form().run(ref, primary, 7, sample_weight=np.arange(500) < 300)
    assert_allclose(run.estimate[310:], signal.lfilter(run.filters, 1, ref)[310:], atol=1e-9)


@both_forms
def test_two_passes_keep_pops_in_the_reference_from_teaching(form):
    scene, pops = reference_noise(8000), np.arange(400, 8000, 700)
    scene.data[REF, pops] += 1e-3
    away = np.setdiff1d(np.arange(8000), pops[:, None] + np.arange(-10, 11))
    anc = ma.ANC("ref", algorithm=form(robust=True), n_taps=5, memory=2.0).fit(scene.raw())
    assert_allclose(anc.filters_[0, 0], [0, 0, 1.0, 0.5, 0], atol=0.01)
    with pytest.warns(RuntimeWarning, match="would add noise"):  # the pops themselves
        anc.transform(scene.raw())
    weights = form().outlier_weights(scene.data[REF], 5)
    assert not weights[pops].any()
    assert weights[away].mean() > 0.999
    plain, robust = (
        decibels(scene.data[0, away[100:]], (run.error - scene.truth[0])[away[100:]])
        for run in (form(robust=x).run(scene.data[REF], scene.data[0], 5) for x in (False, True))
    )
    assert plain < 10
    assert robust > 35


def test_two_passes_leave_clean_data_alone_and_cannot_be_causal(rng):
    assert_array_equal(Lattice().outlier_weights(coloured(rng, 2000), 8), 1)
    with pytest.raises(ValueError, match="two passes"):
        ma.ANC("ref", algorithm=Lattice(robust=True), causal=True).fit(reference_noise(2000).raw())


@both_forms
@pytest.mark.parametrize(("snr", "madhavans"), [(10, 42.69), (0, 50.31), (-20, 39.5), (-60, 24.49)])
def test_gated_it_passes_the_better_column_of_madhavans_table(rng, form, snr, madhavans):
    white, truth = rng.standard_normal(512), np.zeros(512)
    truth[256:] = ma.simulation.abr(np.arange(256) / 25_000)
    truth *= 10 ** (snr / 20) / truth.std()
    ref, gate = signal.lfilter([1], [1, -0.4, 0.043], white), np.arange(512) < 256
    errors = form().run_orders(ref, truth + white, 3, sample_weight=gate, a_posteriori=True)
    assert 10 * np.log10(ma.metrics.m_index(truth + white, errors[2], truth)) > madhavans


def test_two_passes_find_all_of_a_long_pop():
    scene, away = reference_noise(8000), np.r_[:3990, 4060:8000]
    scene.data[REF, 4000:4050] += 5e-4
    anc = ma.ANC("ref", algorithm=Lattice(robust=True), n_taps=5, memory=2.0)
    assert scene.gain(anc.fit_transform(scene.raw()), away) > 35


def test_changing_weights_give_the_naive_weighted_lattice(rng):
    ref, primary, weights = coloured(rng, 300), rng.standard_normal(300), rng.uniform(0.2, 1, 300)
    weights[:10], weights[100:130] = 1.0, 0.0
    prior = PRIOR_MASS * np.average(ref**2, weights=weights)
    expected = filters.weighted_lattice(ref, primary, weights, 5, 0.98, prior)
    found = Lattice(0.98).run(ref, primary, 5, sample_weight=weights).error
    assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_frozen_lattice_traces_each_regressors_mahalanobis_length(rng):
    # Periodic references have a block Toeplitz Gram matrix, which a lattice holds exactly.
    lines = np.pad(coloured(rng, 2, 100).T, ((0, 3), (0, 0)), mode="wrap")[None].copy()
    regressors = filters.lag_matrix(lines[0], 4)
    gram = regressors.T @ regressors / 100
    batch = Batch(
        np.zeros((1, 1, 100)), np.arange(1), 0, np.zeros((1, 1)), lines, np.zeros((1, 100))
    )
    tracker = rules.LatticeRule(50.0).start(Solution(np.zeros((1, 8)), gram, 100.0, np.ones(1), 2))
    trace = lattice.no_trace()._replace(mahalanobis=np.zeros((1, 100)))
    tracker.run(batch, Pass(batch.data, 0.0), np.full(1, np.inf), trace)
    expected = np.sum(regressors @ np.linalg.inv(gram) * regressors, axis=1)
    assert_allclose(trace.mahalanobis[0], expected, rtol=1e-9)
