"""What MNE's objects carry is kept: drop logs, bads, times, references, metadata and the tag."""

import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_adaptive as ma
from mne_adaptive._base.joining import join_epochs
from mne_adaptive._base.tag import add_tag, read_tags


def make(rng, n=20, types=("eeg", "eeg", "eeg"), start=100):
    info = mne.create_info(list("abc"), 1000.0, list(types))
    events = np.c_[start + 100 * np.arange(n), np.zeros(n, int), 1 + np.arange(n) % 2]
    return mne.EpochsArray(1e-6 * rng.standard_normal((n, 3, 64)), info, events)


@pytest.mark.parametrize("shift", [0.0, 0.0003, -0.0105])
def test_shuffled_pieces_give_their_epochs_back(rng, shift):
    epochs = make(rng).drop([3, 8], "blink").shift_time(shift)[rng.permutation(18)[:15]]
    joined = join_epochs([epochs[i] for i in range(15)])
    assert joined.drop_log == epochs.drop_log
    for name in ("selection", "events", "times"):
        assert_array_equal(getattr(joined, name), getattr(epochs, name))


@pytest.mark.parametrize("start", [100, 50_000])
def test_runs_keep_their_logs_bads_and_times(rng, start):
    one, two = make(rng).drop([3], "blink"), make(rng, 12, start=start).drop([5])
    one.info["bads"], two.info["bads"] = ["a"], ["c"]
    one, two = one.shift_time(0.0005), two.shift_time(0.0005)
    pieces = [one[10:], two[::-1], one[:10]]
    joined = join_epochs(pieces)
    assert joined.drop_log == one.drop_log + two.drop_log
    assert (joined.info["bads"], one.info["bads"]) == (["a", "c"], ["a"])
    assert_array_equal(joined.times, one.times)
    assert_array_equal(joined.get_data(), np.concatenate([p.get_data() for p in pieces]))
    assert_array_equal(
        joined.selection, np.r_[one.selection[10:], 20 + two.selection[::-1], one.selection[:10]]
    )


def test_a_running_average_keeps_bads_and_times(rng):
    one, two = make(rng).shift_time(0.0003), make(rng).shift_time(0.0003)
    two.info["bads"] = ["b"]
    average = ma.RunningAverage().update(one).update(two).update(one).average
    assert (average.info["bads"], one.info["bads"]) == (["b"], [])
    assert_allclose(average.times, one.times, rtol=0, atol=1e-12)


@pytest.mark.parametrize("weighted", [False, True])
def test_averages_keep_meg_references(rng, weighted):
    epochs = make(rng, types=("mag", "ref_meg", "mag"))
    epochs.apply_function(lambda x: x[:, [0, 0, 2]], picks="all", channel_wise=False)
    evoked = ma.weighted_average(epochs, per_channel=False)
    assert evoked.ch_names == epochs.average().ch_names == list("abc")
    assert_allclose(evoked.data[1], evoked.data[0])
    assert ma.split_polarities(epochs, weighted=weighted).ffr.ch_names == list("abc")
    assert ma.weighted_average(epochs, picks="a").ch_names == ["a"]


def test_a_spectrum_has_a_table_and_metadata(rng):
    epochs = make(rng, types=("eeg", "emg", "eeg"))
    epochs.metadata = pytest.importorskip("pandas").DataFrame({"level": np.arange(20)})
    spectrum = epochs.drop([2]).adaptive.compute_psd()
    assert spectrum.drop_log == epochs.drop_log
    assert_array_equal(spectrum.to_data_frame()["epoch"].unique(), epochs.selection)
    assert_array_equal(spectrum["level < 4"].selection, [0, 1, 3])
    assert len(spectrum.average().to_data_frame()) == spectrum.freqs.size
    assert len(epochs.average().adaptive.compute_psd().to_data_frame()) == spectrum.freqs.size


@pytest.mark.parametrize("date", [None, 1.6e9])
@pytest.mark.parametrize("description", [None, "Mouse 3"])
def test_the_tag_survives(rng, tmp_path, date, description):
    epochs = make(rng)
    epochs.set_annotations(mne.Annotations([], [], [])).set_meas_date(date)
    epochs.info["description"] = description
    tagged, b, c = (epochs.copy().pick(name) for name in "abc")
    add_tag(tagged.info, "ALE")
    tagged.save(tmp_path / "a-epo.fif")
    tagged.copy().anonymize().average().save(tmp_path / "a-ave.fif")
    for inst in (
        mne.read_epochs(tmp_path / "a-epo.fif").average().anonymize(),
        mne.read_evokeds(tmp_path / "a-ave.fif")[0],
        ma.weighted_average(tagged),
        b.copy().add_channels([tagged]),
    ):
        assert read_tags(inst.info) == ["ALE"]
    tagged.add_channels([b]).add_channels([c])
    assert (read_tags(tagged.info), tagged.info["description"]) == (["ALE"], description)


def test_a_tag_in_the_description_is_read(rng):
    epochs = make(rng)
    epochs.info["description"] = "Mouse 3 [mne_adaptive:v1:ALE]"
    with pytest.raises(ValueError, match="ALE"):
        ma.detect_response(epochs)


def test_a_spectrum_with_metadata_is_saved_without_pytables(rng, tmp_path, monkeypatch):
    pytest.importorskip("h5io")
    monkeypatch.setitem(sys.modules, "tables", None)
    epochs = make(rng)
    epochs.metadata = pytest.importorskip("pandas").DataFrame({"level": np.arange(20)})
    spectrum = epochs.adaptive.compute_psd()
    with pytest.warns(RuntimeWarning, match="without its metadata"):
        spectrum.save(tmp_path / "a.h5")
    assert_array_equal(mne.time_frequency.read_spectrum(tmp_path / "a.h5").data, spectrum.data)
    assert spectrum.metadata is not None
