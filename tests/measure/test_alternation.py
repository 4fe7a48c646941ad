"""Alternating polarities are counted by stimuli, or come with a warning."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_adaptive as ma

WAVE = np.sin(2 * np.pi * np.arange(20) / 10)


def record(n=60, jitter=0, markers=(), codes=1):
    """Give a Raw whose stimuli alternate, and events with a marker after some of them."""
    onsets = 200 + np.cumsum(100 + np.random.default_rng(0).integers(-jitter, jitter + 1, n))
    data = np.zeros((1, onsets[-1] + 200))
    data[0, onsets[:, None] + np.arange(20)] = (-1.0) ** np.arange(n)[:, None] * WAVE
    events = np.c_[onsets, np.zeros(n, int), np.broadcast_to(codes, n)]
    events = np.vstack([events, *([onsets[i] + 40, 0, 9] for i in markers)])
    return mne.io.RawArray(data, mne.create_info(1, 1000.0, "eeg")), events[events[:, 0].argsort()]


def cut(raw, events, codes=1, **params):
    return mne.Epochs(raw, events, codes, 0, 0.019, baseline=None, preload=True, **params)


def shuffled(epochs):
    return [epochs[int(i)] for i in np.random.default_rng(0).permutation(len(epochs))]


def duplicated():
    raw, events = record()
    return cut(raw, np.insert(events, 9, events[9], 0), event_repeated="drop")


def joined_raws():
    raws, events = zip(record(31), record(), strict=True)
    return cut(*mne.concatenate_raws(list(raws), events_list=list(events)))


def after_a_marker():
    raw, events = record()
    return cut(raw, np.vstack([[5, 0, 9], events]))


KNOWN = {
    "markers": lambda: cut(*record(markers=[7, 30, 44])),
    "jitter": lambda: cut(*record(jitter=20, markers=[7, 30])).drop([12]),
    "a marker by a drop": lambda: cut(*record(markers=[7])).drop([0, 8]),
    "a shuffled list": lambda: shuffled(cut(*record(markers=[7])).drop([20])),
    "a subset": lambda: cut(*record(markers=[7]))[[0, 1, 2, 4, 5, 6, 9, 10, 11, 14, 15]],
    "a condition": lambda: cut(*record(codes=np.arange(60) // 3 % 2 + 1), [1, 2])["1"],
    "a duplicate": duplicated,
    "runs": lambda: [cut(*record(markers=[7])), cut(*record(41)).drop([5])],
    "concatenated": lambda: mne.concatenate_epochs([cut(*record(markers=[7])), cut(*record())]),
}
GUESSED = {
    "odd runs": lambda: [cut(*record(31)), cut(*record())],
    "odd concatenated": lambda: mne.concatenate_epochs([cut(*record(31)), cut(*record())]),
    "odd raws": joined_raws,
    "a marker after each": lambda: cut(*record(markers=range(60))),
    "a marker first": after_a_marker,
    "a slice": lambda: cut(*record())[21:],
}


@pytest.mark.parametrize("case", KNOWN)
def test_stimuli_are_counted(case):
    assert_allclose(ma.split_polarities(KNOWN[case](), polarity="alternating").ffr.data[0], WAVE)


@pytest.mark.parametrize("case", GUESSED)
def test_a_guess_is_the_likely_one_and_warns(case):
    epochs = GUESSED[case]()
    with pytest.warns(RuntimeWarning, match="polarity"):
        assert_allclose(ma.split_polarities(epochs, polarity="alternating").ffr.data[0], WAVE)


@pytest.mark.parametrize("jitter", [0, 3])
def test_a_lost_trigger_warns(jitter):
    raw, events = record(jitter=jitter)
    with pytest.warns(RuntimeWarning, match="polarity.*index 30 "):
        ma.weighted_average(cut(raw, np.delete(events, 30, 0)), polarity="alternating")
