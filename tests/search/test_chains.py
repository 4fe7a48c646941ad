"""Pipelines in searches, and scikit-learn's habits."""

import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from scenes import EVENTS, crosstalk, reference_noise
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma

GRID = {"anc-1": ["passthrough", ma.ANC("ref", picks="a")]}


def chain():
    return make_pipeline(ma.ANC("ref", picks="a"), ma.ANC("ref", picks="b"))


def test_a_search_by_the_last_steps_score_warns_once():
    epochs = reference_noise(12, 400).epochs()
    with pytest.warns(RuntimeWarning, match="cleaning_score") as caught:
        GridSearchCV(chain(), GRID, cv=2).fit(epochs)
    assert [warning.filename for warning in caught] == [__file__]
    GridSearchCV(chain(), {"anc-2__n_taps": [4, 8]}, cv=2).fit(epochs)
    GridSearchCV(chain(), GRID, cv=2, scoring=lambda chain, X: 0.0).fit(epochs)
    chain().fit(epochs).score(epochs)


@pytest.mark.parametrize("scoring", [None, ma.cleaning_score])
def test_the_immune_search_scores_a_whole_chain(scoring, tmp_path):
    pytest.importorskip("h5io")
    epochs = reference_noise(40, 400).epochs()
    search = ma.ImmuneSearchCV(chain(), GRID, cv=2, scoring=scoring, random_state=0).fit(epochs)
    assert search.best_params_["anc-1"] != "passthrough"
    search.save(tmp_path / "search.h5")
    assert search.scorer_ is ma.read_estimator(tmp_path / "search.h5").scorer_ is ma.cleaning_score


def test_the_immune_search_takes_a_chain_that_ends_in_passthrough():
    grid = {"passthrough": ["passthrough", ma.ANC("ref")]}
    search = ma.ImmuneSearchCV(make_pipeline("passthrough"), grid, cv=2, random_state=0)
    scene = reference_noise(40, 400)
    assert scene.gain(search.fit(scene.epochs()).transform(scene.epochs())) > 25


@pytest.mark.filterwarnings("ignore:.*response")
def test_tables_and_names_through_a_chain():
    pytest.importorskip("pandas")
    epochs = crosstalk(30, 200).epochs()
    steps = make_pipeline(ma.MVDR("ref"), ma.GCC(max_lag=0.005, picks=["a", "b"]))
    plain = steps.fit_transform(epochs)
    with sklearn.config_context(transform_output="pandas"):
        assert_array_equal(steps.fit_transform(epochs).to_numpy(), plain)
    table = steps.set_output(transform="pandas").fit(epochs).transform(epochs)
    assert list(table.columns) == list(steps.get_feature_names_out()) == ["delay_a", "delay_b"]
    assert list(steps[:1].get_feature_names_out()) == epochs.ch_names


def test_requests_for_metadata_are_saved(tmp_path):
    pytest.importorskip("h5io")
    with sklearn.config_context(enable_metadata_routing=True):
        anc = (
            ma.ANC("ref").set_fit_request(sample_weight="w").set_score_request(sample_weight=False)
        )
        anc.fit(reference_noise(2000).raw()).save(tmp_path / "anc.h5")
        for copy in (ma.read_estimator(tmp_path / "anc.h5"), pickle.loads(pickle.dumps(anc))):
            assert str(copy.get_metadata_routing()) == str(anc.get_metadata_routing())


def test_weights_that_fit_both_sweeps_and_samples_warn():
    epochs, weights = reference_noise(60, 60).epochs(tmin=0), np.linspace(0.1, 1, 60)
    with pytest.warns(RuntimeWarning, match=r"sample_weight\[:, None\]"):
        guessed = ma.ANC("ref").fit(epochs, sample_weight=weights).filters_
    assert_array_equal(ma.ANC("ref").fit(epochs, sample_weight=weights[None]).filters_, guessed)
    ma.ANC("ref").fit(epochs, sample_weight=weights[:, None])


def test_a_chain_with_events_is_searched_on_raw():
    raw = crosstalk(12_000).raw()
    steps = make_pipeline(ma.ANC("ref", events=EVENTS))
    grid = {"anc": ["passthrough", ma.MVDR("ref", events=EVENTS)]}
    folds = ShuffleSplit(2, test_size=0.4, random_state=0)
    search = ma.ImmuneSearchCV(steps, grid, cv=folds, random_state=0, error_score="raise").fit(raw)
    assert search.best_score_ > 15
