"""Fitting, transforming, the accessor, streams, scores and scikit-learn's habits."""

import logging
import pickle
from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import PRIMARIES
from sklearn.base import clone
from sklearn.utils import estimator_checks

import mne_adaptive as ma
from mne_adaptive._base import recording, reporting

SKLEARN_CHECKS = {
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_tags_renamed",
    "check_valid_tag_types",
    "check_no_attributes_set_in_init",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_mixin_order",
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
    "check_estimators_unfitted",
    "check_transformers_unfitted",
    "check_complex_data",
    "check_estimator_sparse_tag",
    "check_estimator_sparse_array",
    "check_estimator_sparse_matrix",
    "check_fit1d",
}
# These fit a small table, in whose place they get a recording. The rest need samples down the rows.
FITTING_CHECKS = {
    "check_fit_score_takes_y",
    "check_estimators_overwrite_params",
    "check_dont_overwrite_parameters",
    "check_estimators_fit_returns_self",
    "check_readonly_memmap_input",
    "check_dict_unchanged",
    "check_fit_idempotent",
    "check_fit_check_is_fitted",
    "check_estimators_pickle",
    "check_pipeline_consistency",
    "check_f_contiguous_array_estimator",
}


def test_transform_changes_neither_input_nor_estimator(case):
    raw, other = case.scene(4000).raw(), case.scene(4000, seed=1).raw()
    before = raw.get_data()
    fitted = case.make().fit(raw)
    state, first = pickle.dumps(fitted), fitted.transform(raw)
    fitted.transform(other)
    assert pickle.dumps(fitted) == state
    assert_array_equal(raw.get_data(), before)
    assert_array_equal(fitted.transform(raw).get_data(), first.get_data())
    assert_array_equal(case.make().fit_transform(raw).get_data(), first.get_data())
    assert first.info is not raw.info


def test_there_is_no_transient_at_either_end(case):
    scene = case.scene(8000)
    cleaned = case.make().fit_transform(scene.raw())
    for end in (slice(20, 220), slice(-220, -20)):
        assert scene.gain(cleaned, end) > case.floor


def test_epochs_are_independent_of_their_order(case, rng):
    data, order = case.scene(30, 400).data, rng.permutation(30)
    expected = case.for_arrays().fit_transform(data)[order]
    assert_allclose(case.for_arrays().fit_transform(data[order]), expected, atol=1e-14)


def test_the_signal_is_not_shifted_in_time(case):
    scene = case.scene(8000)
    cleaned = case.make().fit_transform(scene.raw()).get_data()[0]
    errors = [np.var(np.roll(cleaned, lag) - scene.truth[0]) for lag in range(-3, 4)]
    assert np.argmin(errors) == 3


@pytest.mark.parametrize(
    ("kind", "shape"), [("raw", (6000,)), ("evoked", (6000,)), ("epochs", (30, 400))]
)
def test_the_accessor_works_in_place(case, kind, shape):
    inst = getattr(case.scene(*shape), kind)()
    expected, copy = case.make().fit_transform(inst), inst.copy()
    assert case.in_place(inst) is inst
    assert_allclose(inst.get_data(), expected.get_data(), atol=1e-16)
    assert "adaptive" not in vars(inst)
    assert not np.array_equal(copy.get_data(), inst.get_data())


def test_a_failure_in_place_changes_nothing(case):
    scene = case.scene(4000)
    raw = scene.raw()
    for params in ({"n_jobs": "two"}, {"n_taps": 0}, {"picks": ["a", "missing"]}):
        with pytest.raises(ValueError, match=next(iter(params))):
            case.in_place(raw, **params)
    assert_array_equal(raw.get_data(), scene.data)


def test_the_noise_is_what_was_subtracted(case):
    raw = case.scene(4000).raw()
    fitted = case.make().fit(raw)
    noise, cleaned = fitted.get_noise(raw).get_data(), fitted.transform(raw).get_data()
    assert_allclose(cleaned + noise, raw.get_data(), atol=1e-18)


def test_the_score_is_higher_for_the_better_filter(case):
    train, test = case.scene(6000).raw(), case.scene(6000, seed=1).raw()
    poor, good = (case.make(n_taps=n_taps).fit(train).score(test) for n_taps in (1, 8))
    assert isinstance(good, float)
    assert good > poor


def test_causal_output_ignores_the_future(streaming):
    data = streaming.scene(6000).data
    fitted, altered = streaming.for_arrays(causal=True).fit(data), data.copy()
    altered[:, 4000:] = streaming.scene(6000, seed=1).data[:, 4000:] + 1e-5
    expected = fitted.transform(data)[:, :4000]
    assert_allclose(fitted.transform(altered)[:, :4000], expected, atol=1e-17)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=8)
@given(cuts=st.lists(st.integers(0, 3000) | st.integers(0, 20), max_size=8))
def test_any_chunking_and_a_pickle_equal_one_call(streaming, cuts):
    data = streaming.scene(3000).data
    fitted = streaming.for_arrays(causal=True).fit(data)
    stream, parts = fitted.stream(), []
    for chunk in np.split(data, sorted(cuts), axis=1):
        parts.append(stream.process(chunk))
        stream = pickle.loads(pickle.dumps(stream))
    assert_allclose(np.hstack(parts), fitted.transform(data), atol=1e-15)


def test_a_stream_refuses_what_it_cannot_do(streaming):
    data = streaming.scene(3000).data
    with pytest.raises(ValueError, match="causal=True"):
        streaming.for_arrays(causal=False).fit(data).stream()
    with pytest.raises(ValueError, match=r"shape \(5, n_times\)"):
        streaming.for_arrays(causal=True).fit(data).stream().process(data.T)


def test_clones_pickles_and_threads_give_the_same(case):
    raw = case.scene(4000).raw()
    fitted = case.make().fit(raw)
    expected = fitted.transform(raw).get_data()
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(raw).get_data(), expected)
    assert_array_equal(clone(fitted).fit_transform(raw).get_data(), expected)
    threaded = case.make(n_jobs=2).fit_transform(raw).get_data()
    assert_allclose(threaded[PRIMARIES], expected[PRIMARIES], atol=1e-17)


def test_verbose_sets_the_level_of_mnes_logger(case, caplog, monkeypatch):
    monkeypatch.setattr(mne.utils.logger, "propagate", True)
    raw = case.scene(4000).raw()
    case.make().fit(raw)
    assert not caplog.records
    case.make(verbose=True).fit(raw)
    assert type(case.estimator).__name__ in caplog.text
    assert mne.utils.logger.level == logging.WARNING


def test_long_work_shows_a_progress_bar(case, capsys, monkeypatch):
    raw = case.scene(4000).raw()
    monkeypatch.setattr(reporting, "_PATIENCE", np.inf)  # a first run may have to compile
    case.make(verbose=True).fit_transform(raw)
    assert "%" not in capsys.readouterr().err
    monkeypatch.setattr(reporting, "_PATIENCE", 0.0)
    case.make(verbose=True).fit_transform(raw)
    assert "%" in capsys.readouterr().err


def run_checks(estimator, names):
    ran = set()
    for instance, check in estimator_checks.estimator_checks_generator(estimator):
        name = getattr(check, "func", check).__name__
        if name in names:
            check(instance)
            ran.add(name)
    assert ran == names
    return len(ran)


def test_scikit_learns_checks(case):
    assert run_checks(case.for_arrays(), SKLEARN_CHECKS) == 17


def test_scikit_learns_checks_that_fit(case, monkeypatch):
    data, as_array = case.scene(4000).data, recording._as_array

    def in_place_of(table):
        if np.shape(table)[-1] == data.shape[-1]:
            return as_array(table)
        samples = data.copy("F" if np.isfortran(np.asarray(table)) else "C")
        samples.flags.writeable = np.asarray(table).flags.writeable
        return samples

    monkeypatch.setattr(recording, "_as_array", in_place_of)
    assert run_checks(case.for_arrays(), FITTING_CHECKS) == 11


def test_pieces_of_a_raw_are_cleaned_as_one(case):
    scene = case.scene(9100)
    pieces = ma.split_raw(scene.raw(), 7)
    del pieces[3]
    kept = np.r_[:3900, 5200:9100]
    fitted, left = case.make().fit(pieces), replace(scene, data=scene.data[:, kept])
    assert replace(left, truth=scene.truth[:, kept]).gain(fitted.transform(pieces)) > case.floor - 3
    assert np.isfinite(fitted.score(pieces))
