"""Suggested pipelines, on recordings whose troubles are known."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import EVENTS, REF, blinks, crosstalk, heartbeats, hum, reference_noise

import mne_adaptive as ma


def kinds(pipeline):
    return [type(step).__name__ for _, step in pipeline.steps]


@pytest.mark.parametrize(
    ("scene", "options", "expected", "floor"),
    [
        (hum, {}, "MainsCanceller", 25),
        (heartbeats, {}, "ATS", 15),
        (blinks, {}, "EOGCanceller", 15),
        (blinks, {"ref": "ref"}, "EOGCanceller", 15),
        (reference_noise, {"ref": "ref"}, "ANC", 30),
        (reference_noise, {"ref": "ref", "events": EVENTS}, "ANC", 30),
    ],
)
def test_one_trouble_gets_its_one_step(scene, options, expected, floor):
    scene = scene(20_000)
    raw = scene.raw()
    pipeline = ma.suggest_pipeline(raw, **options)
    assert kinds(pipeline) == [expected]
    assert_array_equal(raw.get_data(), scene.data)
    assert not hasattr(pipeline[0], "ch_names_")
    assert scene.gain(pipeline.fit_transform(raw)) > floor


def test_a_clean_recording_is_left_alone(capsys):
    raw = reference_noise(20_000, strength=0).raw()
    pipeline = ma.suggest_pipeline(raw, ref="ref", events=EVENTS, verbose=True)
    assert_array_equal(pipeline.fit_transform(raw).get_data(), raw.get_data())
    assert capsys.readouterr().out.count("is left out") == 5


def test_the_references_are_cleaned_too_and_crosstalk_is_noticed(tmp_path):
    scene = crosstalk(30_000)
    scene.data[: REF + 1] += 10 * np.outer(
        [1, -1, 0.5, 2], hum(30_000).data[0] - hum(30_000).truth[0]
    )
    pipeline = ma.suggest_pipeline(scene.raw(), ref="ref", events=EVENTS)
    assert kinds(pipeline) in (["MainsCanceller", "MVDR"], ["MainsCanceller", "ECRANC"])
    assert pipeline["mains"].picks == ["a", "b", "muscle", "ref"]
    assert scene.gain(pipeline.fit_transform(scene.raw())) > 30
    ma.save(pipeline, tmp_path / "chain.h5")
    assert kinds(ma.read_estimator(tmp_path / "chain.h5")) == kinds(pipeline)


@pytest.mark.parametrize("as_array", [False, True])
def test_a_spike_is_removed_from_sweeps(as_array):
    epochs = crosstalk(60, 400).epochs()
    epochs.apply_function(lambda x: x + 1e-3 * (np.abs(epochs.times - 0.001) < 0.0015), "all")
    options = {"sfreq": 1000, "tmin": -0.1, "picks": [0, 1, 2]} if as_array else {}
    data = epochs.get_data() if as_array else epochs
    pipeline = ma.suggest_pipeline(data, ref=REF, **options)
    assert [name for name, _ in pipeline.steps] == ["artifact", "reference"]
    cleaned = pipeline.fit_transform(data)
    assert np.abs((cleaned if as_array else cleaned.get_data())[:, 0].mean(axis=0)).max() < 2e-5


def test_too_little_to_test_on_is_refused():
    epochs = crosstalk(10, 400).epochs()
    with pytest.raises(ValueError, match="needs 12 sweeps"):
        ma.suggest_pipeline(epochs)
    with pytest.raises(TypeError, match="Pass the Raw"):
        ma.suggest_pipeline(epochs.average())
