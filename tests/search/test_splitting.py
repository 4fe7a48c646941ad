import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import EVENTS, crosstalk, reference_noise
from sklearn.model_selection import GridSearchCV, ShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_adaptive as ma
from mne_adaptive._base.annotations import annotated_samples, spans_between_joins
from mne_adaptive._base.recording import Recording
from mne_adaptive._base.timing import event_samples


def counting_raw(sfreq=1000.0, date=None):
    """Each sample holds its own number."""
    info = mne.create_info(["a", "b"], sfreq, "eeg")
    raw = mne.io.RawArray(np.tile(777.0 + np.arange(6001), (2, 1)), info, 777).set_meas_date(date)
    onsets, durations = np.array([[10, 900, 2000, 2500, 5000], [0, 1300, 0, 100, 500]]) / sfreq
    labels = ["tone", "BAD_long", "tone", "BAD_b", "BAD_late"]
    channels = [(), (), (), ("b",), ()]
    return raw.set_annotations(mne.Annotations(onsets, durations, labels, ch_names=channels))


@pytest.mark.parametrize(("sfreq", "date"), [(128.0, None), (24414.0625, 1e9), (1e5, None)])
def test_all_pieces_join_to_the_whole(sfreq, date):
    raw = counting_raw(sfreq, date)
    pieces = ma.split_raw(raw, 6)
    assert [piece.n_times for piece in pieces] == [1000] * 5 + [1001]
    assert [len(piece.annotations) for piece in pieces] == [2, 1, 3, 0, 0, 1]
    joined = Recording.of(pieces[::-1]).inst
    assert joined.first_samp == raw.first_samp
    assert_array_equal(joined.get_data(), raw.get_data())
    for name in ("description", "ch_names"):
        assert list(getattr(joined.annotations, name)) == list(getattr(raw.annotations, name))
    for name in ("onset", "duration"):
        assert_allclose(getattr(joined.annotations, name), getattr(raw.annotations, name))


@pytest.mark.parametrize("date", [None, 1e9])
def test_events_and_annotations_follow_their_samples(date):
    raw = counting_raw(date=date)
    pieces = ma.split_raw(raw, 6)
    joined = Recording.of([pieces[i] for i in (5, 1, 2)])
    assert spans_between_joins(joined) == [(0, 2000), (2000, 3001)]
    again = ma.split_raw(pickle.loads(pickle.dumps(joined.inst)), 4)
    events = np.outer(np.arange(0, 7000, 7), [1, 0, 1])
    bad = annotated_samples(Recording.of(raw), "bad", [1])[0]
    for inst in (joined.inst, joined.inst.copy().crop(2.1), [again[0], *again[2:]]):
        recording = Recording.of(inst)
        numbers = recording.data[0, 0].astype(int)
        onsets, codes = event_samples(recording, events)
        assert_array_equal(numbers[onsets], codes)
        assert_array_equal(codes, np.intersect1d(numbers, events[:, 0]))
        assert_array_equal(annotated_samples(recording, "bad", [1])[0], bad[numbers - 777])


def test_a_raw_on_disk_is_split_and_stays_unloaded(tmp_path):
    counting_raw().save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    assert_array_equal(Recording.of(ma.split_raw(raw, 3)).data[0], raw.get_data())
    assert not raw.preload


def test_every_step_of_a_chain_takes_the_whole_recordings_events():
    scene = crosstalk(12_000)
    pieces = ma.split_raw(scene.raw(), 7)  # no piece is a whole number of stimuli long
    chain = make_pipeline(ma.MVDR("ref", events=EVENTS, picks="a"), ma.MVDR("ref", events=EVENTS))
    chain[-1].set_params(picks="b")
    cleaned = chain.fit(pieces[::2]).transform(pieces[1::2]).get_data()[:2]
    kept = np.concatenate([np.arange(p.first_samp, p.last_samp + 1) for p in pieces[1::2]])
    truth = scene.truth[:2, kept]
    assert np.all(np.var(cleaned - truth, axis=1) < 0.1 * np.var(truth, axis=1))


def test_searches_on_raw():
    scene = reference_noise(6000)
    raw, grid = scene.raw(first_samp=777), {"n_taps": [1, 8]}
    shuffled = ShuffleSplit(2, test_size=0.3, random_state=0)
    for search in (
        GridSearchCV(ma.ANC("ref"), grid, cv=3).fit(ma.split_raw(raw, 6)),
        ma.ImmuneSearchCV(ma.ANC("ref"), grid, cv=3, random_state=0).fit(raw),
        ma.ImmuneSearchCV(ma.ANC("ref"), grid, cv=shuffled, random_state=0).fit(raw),
    ):
        assert search.best_params_ == {"n_taps": 8}
        assert scene.gain(search.transform(raw)) > 30


def test_misuse_names_the_fix():
    raw = reference_noise(2000).raw()
    for call in (
        lambda: GridSearchCV(ma.ANC("ref"), {"n_taps": [1]}).fit(raw),
        lambda: cross_val_score(make_pipeline(ma.ANC("ref")), raw),
        lambda: ma.ANC("ref").fit([raw, raw]),
        lambda: ma.indexable_epochs(raw),
    ):
        with pytest.raises(TypeError, match="split_raw"):
            call()
    with pytest.raises(ValueError, match="n_pieces"):
        ma.split_raw(raw, 2001)


def test_indexable_epochs_score_as_epochs_do_with_few_copies(monkeypatch):
    epochs = reference_noise(30, 400).epochs()
    epochs.events[:, 0] = 100 + 400 * np.arange(30)
    epochs.set_annotations(mne.Annotations([0.5, 4.1], 1.0, "BAD_span"))
    expected = cross_val_score(ma.ANC("ref"), epochs, cv=3)
    quick, copies, copy = ma.indexable_epochs(epochs), [], mne.BaseEpochs.copy
    monkeypatch.setattr(mne.BaseEpochs, "copy", lambda self: copies.append(1) or copy(self))
    assert_allclose(cross_val_score(ma.ANC("ref"), quick, cv=3), expected)
    assert len(copies) <= 6
    assert quick[:3].annotations is quick.annotations is not epochs.annotations
    assert pickle.loads(pickle.dumps(quick)).average().nave == 30


def test_a_users_own_first_step_still_gets_a_list():
    chain = make_pipeline(FunctionTransformer(lambda sweeps: [] + sweeps), ma.ANC("ref"))  # noqa: RUF005
    options = {"scoring": lambda chain, X: chain.score(X), "cv": 2, "refit": False}
    search = ma.ImmuneSearchCV(chain, {"anc__n_taps": [8]}, error_score="raise", **options)
    assert search.fit(reference_noise(8, 400).epochs()).best_score_ > 20
