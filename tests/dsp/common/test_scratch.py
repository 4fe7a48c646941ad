"""A memory-mapped recording is not copied into memory, whatever it holds."""

import tracemalloc

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mne_adaptive as ma
from mne_adaptive._base.recording import Recording
from mne_adaptive.dsp.common import scratch


def mapped(data, path):
    copy = np.memmap(path, float, "w+", shape=data.shape)
    copy[:] = data
    return copy


def test_a_copy_lies_where_its_source_does(rng, tmp_path):
    data = rng.standard_normal((3, 200_000))
    source = np.asarray(mapped(data, tmp_path / "data"))[None]
    copy = scratch.working_copy(source)
    assert_array_equal(copy[0], data)
    assert not np.shares_memory(copy, source)
    assert scratch._is_mapped(copy)
    assert not scratch._is_mapped(scratch.working_copy(data))


@pytest.mark.parametrize("flaw", ["lost packet", "drift"])
def test_trouble_and_drift_cost_no_copy_in_memory(rng, tmp_path, flaw):
    data = 1e-5 * rng.standard_normal((49, 100_000))
    data[:-1] += 3 * data[-1]
    if flaw == "drift":
        data[:-1] += 1e-5 * np.cumsum(rng.standard_normal((48, data.shape[1])), axis=1)
    else:
        data[:, 5000:5200] = 0.0
    info = mne.create_info([*map(str, range(48)), "ref"], 1000.0, ["eeg"] * 48 + ["misc"])
    expected = mne.io.RawArray(data.copy(), info).adaptive.cancel_noise("ref").get_data()
    raw = mne.io.RawArray(mapped(data, tmp_path / "data"), info)
    tracemalloc.start()
    raw.adaptive.cancel_noise("ref")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 2
    assert_array_equal(raw.get_data(), expected)


def test_the_marks_of_trouble_and_annotations_stay_on_disk(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "_SMALL", 0)
    data = 1e-5 * rng.standard_normal((4, 20_000))
    data[1:, 5000:5200] = 0.0
    raw = mne.io.RawArray(mapped(data, tmp_path / "data"), mne.create_info(4, 1000.0, "eeg"))
    raw.set_annotations(mne.Annotations([1, 9], 1, "BAD", ch_names=[["0", "1"], []]))
    signals = ma.MainsCanceller()._signals(Recording.of(raw), np.arange(4), np.arange(0), None)
    assert [signals.hidden[row].sum() for row in range(4)] == [1000, 1200, 200, 200]
    assert all(map(scratch._is_mapped, signals.hidden.values()))
