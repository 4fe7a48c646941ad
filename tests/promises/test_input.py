"""What goes in and what comes out: kinds of data, units and picks."""

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import NAMES, PRIMARIES
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

shared_case = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=8)


@pytest.mark.parametrize(
    ("kind", "shape"), [("raw", (6000,)), ("evoked", (6000,)), ("epochs", (30, 400))]
)
def test_each_kind_comes_back_cleaned(case, kind, shape):
    scene = case.scene(*shape)
    inst = getattr(scene, kind)()
    cleaned = case.make().fit_transform(inst)
    assert type(cleaned) is type(inst)
    assert_array_equal(cleaned.times, inst.times)
    assert scene.gain(cleaned) > case.floor


@pytest.mark.parametrize(("kind", "shape"), [("raw", (6000,)), ("epochs", (30, 400))])
def test_arrays_equal_objects(case, kind, shape):
    scene = case.scene(*shape)
    expected = case.make().fit_transform(getattr(scene, kind)()).get_data()
    assert_array_equal(case.for_arrays().fit_transform(scene.data), expected)
    assert_array_equal(case.for_arrays().fit_transform(np.asfortranarray(scene.data)), expected)


def test_a_list_of_epochs_gives_one_that_mne_accepts(case):
    epochs = case.scene(20, 400).epochs()
    pieces = [epochs[i] for i in range(len(epochs))]
    cleaned = case.make().fit_transform(pieces)
    assert isinstance(cleaned, mne.BaseEpochs)
    assert_array_equal(cleaned.events, epochs.events)
    assert_array_equal(cleaned.get_data(), case.make().fit_transform(epochs).get_data())
    pipeline = make_pipeline(case.make(), mne.decoding.Vectorizer())
    assert pipeline.fit_transform(pieces).shape == (20, 5 * 400)


def test_a_search_runs_on_epochs_and_arrays(case):
    scene, grid = case.scene(20, 400), {"n_taps": [1, 8]}
    for estimator, data in ((case.make(), scene.epochs()), (case.for_arrays(), scene.data)):
        search = GridSearchCV(estimator, grid, cv=2, error_score="raise").fit(data)
        assert search.best_params_ == {"n_taps": 8}


def test_unloaded_data_work_and_stay_unloaded(case, tmp_path):
    case.scene(6000).raw().save(tmp_path / "a_raw.fif", fmt="double")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    epochs = mne.make_fixed_length_epochs(raw, 0.4)
    for inst in (raw, epochs):
        expected = case.make().fit_transform(inst.copy().load_data()).get_data()
        assert_array_equal(case.make().fit_transform(inst).get_data(), expected)
        assert not inst.preload
    assert_array_equal(case.in_place(epochs).get_data(), expected)


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ("a_raw.fif", TypeError, "Pass Raw, Epochs"),
        (np.ones(100), ValueError, "Reshape"),
        (np.ones((5, 100), complex), ValueError, "Complex"),
        (np.ones((0, 5, 100)), ValueError, "empty"),
    ],
)
def test_other_input_is_refused_with_the_fix(case, data, error, message):
    with pytest.raises(error, match=message):
        case.for_arrays().fit(data)


def test_mismatches_are_refused_with_the_fix(case):
    scene = case.scene(4000)
    with pytest.raises(NotFittedError):
        case.make().transform(scene.raw())
    with pytest.raises(ValueError, match="sfreq must be its sample rate"):
        case.for_arrays(sfreq=None).fit(scene.data)
    fitted = case.make().fit(scene.raw())
    with pytest.raises(ValueError, match="lack the fitted channels 'b'"):
        fitted.transform(scene.raw().drop_channels("b"))
    scene.sfreq = 500.0
    with pytest.raises(ValueError, match="Resample"):
        fitted.transform(scene.raw())


@pytest.mark.parametrize("sfreq", [200.0, 100_000.0])
def test_the_sample_rate_only_sets_the_unit_of_time(case, sfreq):
    scene, estimator = case.scene(6000), case.make()
    expected = estimator.fit_transform(scene.raw()).get_data()
    if getattr(estimator, "memory", "auto") != "auto":
        estimator.memory *= scene.sfreq / sfreq
    if getattr(estimator, "adapt_window", None):
        estimator.adapt_window = np.multiply(estimator.adapt_window, scene.sfreq / sfreq)
    if getattr(estimator, "max_lag", None) not in (None, "auto"):
        estimator.max_lag *= scene.sfreq / sfreq
    if hasattr(estimator, "frame"):
        estimator.frame *= scene.sfreq / sfreq
    if hasattr(estimator, "f0"):
        estimator.f0 *= sfreq / scene.sfreq
    scene.sfreq = sfreq
    assert_allclose(estimator.fit_transform(scene.raw()).get_data(), expected, atol=1e-14)


@shared_case
@given(exponents=st.lists(st.floats(-10, 10), min_size=5, max_size=5))
def test_each_channel_may_have_its_own_unit(case, exponents):
    data, scales = case.scene(4000).data, 10 ** np.array(exponents)[:, None]
    scaled = case.for_arrays().fit_transform(scales * data)
    assert_allclose(scaled / scales, case.for_arrays().fit_transform(data), atol=1e-12)


@pytest.mark.parametrize("shape", [(6000,), (30, 400)])
def test_large_offsets_stay_and_do_no_harm(case, shape):
    data, offsets = case.scene(*shape).data, np.array([0.3, -0.1, 0.02, 0.5, 0])[:, None]
    shifted = case.for_arrays().fit_transform(data + offsets)
    assert_allclose(shifted - offsets, case.for_arrays().fit_transform(data), atol=1e-11)


@shared_case
@given(order=st.permutations(NAMES))
def test_channels_are_matched_by_name(case, order):
    raw = case.scene(4000).raw()
    shuffled, fitted = raw.copy().reorder_channels(order), case.make().fit(raw)
    expected = fitted.transform(raw).get_data(order)
    assert_allclose(fitted.transform(shuffled).get_data(), expected, atol=1e-15)
    assert_allclose(case.make().fit_transform(shuffled).get_data(), expected, atol=1e-15)


def test_default_picks_cover_emg_and_leave_out_the_rest(case):
    raw = case.scene(4000).raw()
    raw.info["bads"] = ["b"]
    changed = np.any(case.make().fit_transform(raw).get_data() != raw.get_data(), axis=1)
    assert changed.tolist() == [True, False, True, False, False]


@pytest.mark.parametrize(
    ("picks", "names"),
    [("eeg", ["a", "b"]), ("muscle", ["muscle"]), ([1], ["b"]), (slice(1, 3), ["b", "muscle"])],
)
def test_picks_follow_mne(case, picks, names):
    raw = case.scene(4000).raw()
    changed = np.any(case.make(picks=picks).fit_transform(raw).get_data() != raw.get_data(), axis=1)
    assert np.array(NAMES)[changed].tolist() == names


def test_unknown_picks_are_refused(case):
    with pytest.raises(ValueError, match="neither a channel's name nor the type"):
        case.make(picks="Cz").fit(case.scene(4000).raw())


def test_projectors_are_not_applied(case):
    scene = case.scene(20, 400)
    plain = case.make().fit_transform(scene.epochs()).get_data()
    epochs = scene.epochs().set_eeg_reference(projection=True)
    for inst in (epochs, [epochs[:10], epochs[10:]]):
        cleaned = case.make().fit_transform(inst)
        assert not cleaned.info["projs"][0]["active"]
        assert_array_equal(cleaned.get_data()[:, PRIMARIES], plain[:, PRIMARIES])
