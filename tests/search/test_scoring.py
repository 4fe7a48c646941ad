"""The score of chains, against a known truth."""

import mne
import numpy as np
import pytest
from scenes import EVENTS, crosstalk, hum
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_adaptive as ma


def peer(function):
    """Wrap a function of (n_epochs, n_channels, n_times) as another package's estimator."""
    return FunctionTransformer(lambda x: x.copy().apply_function(function, channel_wise=False))


@pytest.fixture(scope="module")
def simulated():
    return ma.simulation.simulate_epochs(400, snr=1.0, sfreq=2000, random_state=0)


def test_the_score_is_the_fall_of_the_true_error(simulated):
    epochs = simulated.epochs
    anc = ma.ANC("ref", n_taps=2).fit(epochs[:200])
    before, after = (
        np.var(x.get_data("primary", tmin=0) - simulated.response.get_data(tmin=0)[0], 2).mean()
        for x in (epochs[200:], anc.transform(epochs[200:]))
    )
    score = ma.cleaning_score(anc, epochs[200:])
    assert score == pytest.approx(10 * np.log10(before / after), abs=0.3)
    assert ma.cleaning_score(make_pipeline("passthrough"), epochs) == 0


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 0 * x,
        lambda x: 0.1 * x,
        lambda x: x - x.mean(axis=0),
        lambda x: np.roll(x, 10, axis=-1),
        lambda x: 0 * x + x.mean(axis=0),
    ],
    ids=["erase", "shrink", "remove the response", "delay", "copy the average"],
)
@pytest.mark.parametrize("snr", [1.0, 1e-6])
def test_tricks_never_win(function, snr):
    epochs = ma.simulation.simulate_epochs(200, snr=snr, sfreq=2000, random_state=1).epochs
    assert ma.cleaning_score(peer(function), epochs) < 0.3


def test_another_packages_notch_is_rewarded_for_the_mains():
    raw = hum(20_000).raw()
    notch = FunctionTransformer(lambda x: x.copy().notch_filter(50.6, picks="all", notch_widths=2))
    assert ma.cleaning_score(notch, raw) > 8
    assert ma.cleaning_score(notch, hum(20_000, strength=0).raw()) < 0.1


@pytest.mark.filterwarnings("ignore:The reference")
def test_a_search_sees_crosstalk():
    epochs = ma.simulation.simulate_epochs(450, snr=0.3, crosstalk=0.5, random_state=3).epochs
    grid = {"anc": ["passthrough", ma.ANC("ref"), ma.MVDR("ref")]}
    search = GridSearchCV(make_pipeline(ma.ANC("ref")), grid, scoring=ma.cleaning_score, cv=3)
    assert search.fit(epochs).best_index_ == 2


def test_raw_arrays_and_gaps_are_scored_alike():
    scene = crosstalk(20_000)
    fitted = ma.MVDR("ref", events=EVENTS).fit(scene.raw())
    expected = ma.cleaning_score(fitted, scene.raw())
    assert expected > 20
    for_arrays = ma.MVDR(3, events=EVENTS, picks=[0, 1, 2], sfreq=1000).fit(scene.data)
    assert ma.cleaning_score(for_arrays, scene.data, picks=[0, 1, 2]) == pytest.approx(expected)
    scene.data[0, 5000:5010] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN"):
        assert ma.cleaning_score(fitted, scene.raw()) == pytest.approx(expected, abs=0.5)


def test_what_cannot_be_compared_is_refused(simulated):
    epochs = simulated.epochs[:20]
    with pytest.raises(ValueError, match="extract features"):
        ma.cleaning_score(mne.decoding.Vectorizer().fit(epochs), epochs)
    with pytest.raises(ValueError, match="not an average"):
        ma.cleaning_score(make_pipeline("passthrough"), epochs.average())
