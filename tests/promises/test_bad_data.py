"""Annotations, joins, baselines, gaps, and data with nothing to remove."""

import tracemalloc

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import REF, decibels, vowel

import mne_adaptive as ma

OUTSIDE = np.r_[:1950, 2550:6000]


def spoil(scene, seed, first_samp=0, label="BAD_motion"):
    """Put a marked burst, with a coupling of its own, in samples 2000 to 2500."""
    raw = scene.raw(first_samp=first_samp)
    raw[: REF + 1, 2000:2500] = 1e-3 * np.random.default_rng(seed).standard_normal(500)
    return raw.set_annotations(mne.Annotations(2.0, 0.5, label))


@pytest.mark.parametrize("first_samp", [0, 12_345])
def test_nothing_is_learnt_in_bad_spans(case, first_samp):
    scene = case.scene(6000)
    estimator = case.make()
    if getattr(estimator, "events", None) is not None:
        estimator.events = estimator.events + np.array([first_samp, 0, 0])
    one, two = (estimator.fit_transform(spoil(scene, seed, first_samp)) for seed in (1, 2))
    assert_allclose(one.get_data()[:, OUTSIDE], two.get_data()[:, OUTSIDE], atol=1e-15)
    assert scene.gain(one, OUTSIDE) > case.floor


def test_the_prefixes_can_be_changed(case):
    scene = case.scene(6000)
    expected = case.make().fit_transform(spoil(scene, 1)).get_data()
    renamed = case.make(skip_by_annotation="cough").fit_transform(spoil(scene, 1, label="Cough"))
    assert_array_equal(renamed.get_data(), expected)
    marked = scene.raw().set_annotations(mne.Annotations(0.0, 6.0, "BAD_blink"))
    with pytest.raises(ValueError, match="skip_by_annotation"):
        case.make().fit(marked)
    assert scene.gain(case.make(skip_by_annotation="BAD_motion").fit_transform(marked)) > case.floor


def test_bad_spans_inside_epochs_teach_nothing(case):
    scene, results = case.scene(6000), []
    for seed in (1, 2):
        raw = spoil(scene, seed)
        epochs = mne.make_fixed_length_epochs(raw, 0.4, reject_by_annotation=False)
        results.append(np.delete(case.make().fit_transform(epochs).get_data(), [5, 6], axis=0))
    assert_allclose(*results, atol=1e-15)


def test_delay_lines_restart_at_joins(case):
    first, second = case.scene(5000), case.scene(5000, seed=1)
    second.data[: REF + 1] += np.array([[0.01], [-0.02], [0.03], [0.05]])
    joined = mne.concatenate_raws([first.raw(), second.raw()])
    cleaned = case.make().fit_transform(joined).get_data()
    assert first.gain(cleaned[:, :5000], slice(-500, None)) > case.floor - 3
    assert second.gain(cleaned[:, 5000:], slice(20, None)) > case.floor / 2


def test_a_baseline_is_reapplied_while_it_lies_within_the_epoch(case):
    epochs = case.scene(20, 400).epochs(baseline=(None, 0))
    cleaned = case.make().fit_transform(epochs)
    assert cleaned.baseline == epochs.baseline
    assert_allclose(cleaned.get_data()[..., :101].mean(axis=2), 0, atol=1e-18)


def test_a_baseline_that_was_cropped_away_is_not_reapplied(case):
    cropped = case.scene(20, 400).epochs(baseline=(None, 0)).crop(0.05, None)
    expected = case.for_arrays(tmin=0.05).fit_transform(cropped.get_data())
    assert_array_equal(case.make().fit_transform(cropped).get_data(), expected)


def clean_with_a_gap(case, data, value):
    gappy = data.copy()
    gappy[1, 3000:3010] = value
    with pytest.warns(RuntimeWarning, match="NaN or infinite samples in 1 "):
        return case.for_arrays().fit_transform(gappy)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_gap_in_one_channel_leaves_the_others_alone(case, value):
    data = case.scene(6000).data
    expected = case.for_arrays().fit_transform(data)
    assert_allclose(clean_with_a_gap(case, data, value)[[0, 2]], expected[[0, 2]], atol=1e-14)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_gap_in_one_channel_does_not_spread(case, value):
    scene = case.scene(6000)
    cleaned = clean_with_a_gap(case, scene.data, value)
    assert np.argwhere(~np.isfinite(cleaned)).tolist() == [[1, t] for t in range(3000, 3010)]
    assert scene.gain(cleaned, np.r_[:2950, 3060:6000]) > case.floor


def test_a_channel_of_nothing_but_nan_leaves_the_others_alone(case):
    data = case.scene(6000).data
    expected = case.for_arrays(picks=[0, 2]).fit_transform(data)
    data[1] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN"):
        assert_allclose(case.for_arrays().fit_transform(data)[[0, 2]], expected[[0, 2]], atol=1e-14)


def test_a_gap_in_a_reference_spoils_one_filter_length(referenced):
    scene = referenced.scene(6000)
    scene.data[REF, 3000] = np.nan
    estimator = referenced.for_arrays()
    with pytest.warns(RuntimeWarning, match="pause adaptation"):
        cleaned = estimator.fit_transform(scene.data)
    untouched = np.flatnonzero(cleaned[0] == scene.data[0])
    assert 3000 in untouched
    assert untouched.size <= estimator.n_taps_
    assert scene.gain(cleaned, np.setdiff1d(np.arange(6000), untouched)) > referenced.floor


@pytest.mark.parametrize("factor", [0.0, 1.0, -2.0])
def test_a_flat_or_duplicated_reference_is_harmless(referenced, factor):
    scene = referenced.scene(6000)
    scene.data[4] = factor * scene.data[REF] + 1e-3
    cleaned = referenced.for_arrays(ref=[REF, 4]).fit_transform(scene.data)
    assert scene.gain(cleaned) > referenced.floor


@pytest.mark.parametrize("shape", [(6000,), (30, 400)])
def test_each_transform_decides_whether_there_is_anything_to_do(case, shape):
    quiet, busy = case.scene(*shape, strength=0.0).data, case.scene(*shape).data
    for fitted in (case.for_arrays().fit(quiet), case.for_arrays().fit(busy)):
        with pytest.warns(RuntimeWarning, match="pass unchanged"):
            assert_array_equal(fitted.transform(quiet), quiet)


def test_flat_data_pass_unchanged(case):
    flat = np.full((5, 2000), 1e-3)
    with pytest.warns(RuntimeWarning, match="pass unchanged"):
        assert_array_equal(case.for_arrays().fit_transform(flat), flat)


def test_a_stream_keeps_watching(streaming):
    quiet, busy = streaming.scene(4000, strength=0.0), streaming.scene(8000, seed=1)
    size = {"n_taps": 32} if hasattr(streaming.estimator, "n_taps") else {"freq": 50.6}
    fitted = streaming.for_arrays(causal=True, memory=1.0, **size).fit(quiet.data)
    with pytest.warns(RuntimeWarning, match="watches"):
        stream = fitted.stream()
    assert_array_equal(stream.process(quiet.data), quiet.data)
    assert busy.gain(stream.process(busy.data), slice(5000, None)) > streaming.floor


def test_too_many_taps_are_refused_before_memory_is_taken(case):
    raw = case.scene(4000).raw()
    case.make().fit(raw)  # compiles
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"limit of (1024|32)"):
        case.make(n_taps=10**6).fit(raw)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def harmonic_enhancer(method, n_taps, **params):
    return ma.HarmonicEnhancer(
        65.0, method=method, n_taps=n_taps, picks=[0], sfreq=1000.0, **params
    )


@pytest.mark.parametrize("method", ["wiener", "steepest_descent", "cascade"])
def test_too_many_taps_against_a_template_are_refused_before_memory_is_taken(method):
    scene = vowel(4000)
    enhancer = harmonic_enhancer(method, 10**7, template=scene.truth[0])
    tracemalloc.start()
    with pytest.raises(ValueError, match="n_taps=10000000 passes the limit of 1024"):
        enhancer.fit(scene.data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
    with pytest.warns(RuntimeWarning, match="limit of 1024"):  # flat data need no filter
        assert not enhancer.fit(np.zeros_like(scene.data)).detected_.any()


@pytest.mark.parametrize("method", ["lms", "nlms"])
def test_too_many_taps_still_detect_harmonics_but_cannot_enhance_them(method):
    data = vowel(4000).data
    with pytest.warns(RuntimeWarning, match="limit of 1024"):
        fitted = harmonic_enhancer(method, 10**9).fit(data)
    assert fitted.detected_.all()
    with pytest.raises(ValueError, match="limit of 1024"):
        fitted.transform(data)


def test_too_many_taps_for_harmonic_shrinkage_warn_and_change_nothing():
    data = vowel(4000).data
    with pytest.warns(RuntimeWarning, match="uses no taps, so n_taps cannot act"):
        enhanced = harmonic_enhancer("shrinkage", 10**9).fit_transform(data)
    assert_array_equal(enhanced, harmonic_enhancer("shrinkage", "auto").fit_transform(data))


def test_one_channel_needs_no_montage(case):
    scene = case.scene(6000)
    cleaned = case.make().fit_transform(scene.raw().pick(["a", "ref"])).get_data()[0]
    assert decibels(scene.data[0] - scene.truth[0], cleaned - scene.truth[0]) > case.floor
