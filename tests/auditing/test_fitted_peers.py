import mne
import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_adaptive as ma

WAVE = np.exp(-0.5 * ((np.arange(64) - 28) / 5) ** 2)
RESPONSE = 1e-5 * np.outer([2.0, 1.0, 0.0, -1.0], WAVE - WAVE.mean())


@pytest.fixture
def epochs(rng):
    noise = rng.standard_normal((4, 4)) @ rng.laplace(size=(120, 4, 64))
    info = mne.create_info(list("abcd"), 128.0, "eeg")
    with info._unlock():
        info["highpass"] = 1.0
    events = np.column_stack([100 * np.arange(120), np.zeros(120, int), np.arange(120) % 2 + 1])
    return mne.EpochsArray(5e-6 * noise + RESPONSE, info, events)


@pytest.fixture
def ica(epochs):
    ica = mne.preprocessing.ICA(4, random_state=0).fit(epochs)
    ica.exclude = [int(ica.get_sources(epochs.average()).data.var(axis=1).argmax())]
    return ica


def audit(cleaner, epochs, **options):
    return ma.audit(cleaner, epochs, n_resamples=5, **options)


def true_gain(apply, epochs, rows=slice(None)):
    output = apply(mne.EvokedArray(RESPONSE.copy(), epochs.info)).data
    output = output - output.mean(axis=1, keepdims=True)
    return np.sum((output * RESPONSE)[rows]) / np.sum(RESPONSE[rows] ** 2)


def test_ica(epochs, ica):
    truth, unmixing = true_gain(ica.apply, epochs), ica.unmixing_matrix_.copy()
    assert abs(truth - 1) > 0.2
    assert audit(ica, epochs, response=RESPONSE).gain == pytest.approx(truth)
    found = audit(ica, epochs)
    assert found.gain == pytest.approx(truth, abs=0.05)
    assert found.intervals["gain"][0] < truth < found.intervals["gain"][1]
    one = audit(ica, epochs, picks="a")  # whose gain depends on the others' response
    assert one.gain == pytest.approx(true_gain(ica.apply, epochs, [0]), abs=0.05)
    np.testing.assert_array_equal(ica.unmixing_matrix_, unmixing)


def test_a_pipeline_keeps_the_fit(epochs, ica):
    halve = FunctionTransformer(lambda x: x.get_data() / 2)
    found = audit(make_pipeline(ica, "passthrough", halve), epochs, response=RESPONSE)
    assert found.gain == pytest.approx(true_gain(ica.apply, epochs) / 2)


def test_regression(epochs):
    epochs.set_channel_types({"d": "eog"}).set_eeg_reference([])
    model = mne.preprocessing.EOGRegression().fit(epochs)
    model.coef_ = np.array([[-1.0], [-0.5], [0.25]])  # which no fit would find
    assert audit(model, epochs).gain == pytest.approx(0.5, abs=0.05)
    given = audit(model, epochs, response=RESPONSE[:3], leak={"d": -1.0})
    assert given.gain == pytest.approx(0.5)


def test_xdawn(epochs):
    model = mne.preprocessing.Xdawn(1).fit(epochs)
    for name in "12":
        model.patterns_[name] = model.patterns_[name] / (1 + int(name))
    truths = [true_gain(lambda x, name=name: model.apply(x)[name], epochs) for name in "12"]
    assert audit(model, epochs["2"], response=RESPONSE).gain == pytest.approx(truths[1])
    assert audit(model, epochs, response=RESPONSE).gain == pytest.approx(np.mean(truths))


def test_a_transformer_of_arrays(epochs):
    scaler = mne.decoding.Scaler(scalings="mean").fit(2 * epochs.get_data() / 1e-5)
    expected = 1 / (2 * epochs.get_data() / 1e-5).std(axis=(0, 2)).clip(1e-300)
    found = audit(scaler, epochs, response=RESPONSE)
    np.testing.assert_allclose(found.gains[[0, 1, 3]], expected[[0, 1, 3]])


class Unconventional:
    factor = None

    def fit(self, sweeps):
        self.factor = 1 / len(sweeps[0])
        return self

    def transform(self, sweeps):
        return sweeps * self.factor


def test_an_object_that_does_not_say_whether_it_is_fitted(epochs):
    options = {"sfreq": 128.0, "response": RESPONSE}
    sweeps = epochs.get_data()
    assert audit(Unconventional(), sweeps, **options).gain == pytest.approx(0.25)
    assert audit(Unconventional().fit(sweeps[:, :2]), sweeps, **options).gain == pytest.approx(0.5)


def test_warnings(epochs, ica):
    with pytest.warns(RuntimeWarning, match="topography"):
        audit(ica, epochs.copy().subtract_evoked())
    other = mne.decoding.Scaler(scalings="mean").fit(epochs.get_data()[:, :3])
    with pytest.warns(RuntimeWarning, match="fitted afresh"):
        audit(other, epochs)
