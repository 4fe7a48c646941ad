"""MNE's ways: other vendors' joins, annotations of single channels, and odd channel names."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import REF, reference_noise

import mne_adaptive as ma
from mne_adaptive._base.annotations import (
    annotated_channels,
    annotated_samples,
    spans_between_joins,
)
from mne_adaptive._base.picks import rows_of_type
from mne_adaptive._base.recording import Recording

JOINS = ["New Segment/", "DC Correction/", "boundary", "Comment/EDGE boundary", "Recording starts"]


@pytest.mark.parametrize("label", JOINS)
def test_offsets_may_jump_at_a_vendors_join(label):
    scene = reference_noise(6000)
    scene.data[: REF + 1, 3000:] += np.array([[0.01], [-0.02], [0.03], [0.05]])
    raw = scene.raw(first_samp=777).set_annotations(mne.Annotations(3.0, 0.001, label))
    assert spans_between_joins(Recording.of(raw)) == [(0, 3000), (3000, 6000)]
    cleaned = ma.ANC("ref").fit_transform(raw)
    assert min(scene.gain(cleaned, part) for part in (slice(2990), slice(3010, None))) > 30


@pytest.mark.parametrize("label", ["Stimulus/S  1", "word boundary", "Stimulus/edge", "-990"])
def test_stimuli_are_not_joins(label):
    raw = reference_noise(6000).raw().set_annotations(mne.Annotations(3.0, 0.0, label))
    assert spans_between_joins(Recording.of(raw)) == [(0, 6000)]


@pytest.mark.parametrize("decim", [1, 4])
def test_epochs_hold_the_marks_of_the_raw_they_were_cut_from(decim):
    rng = np.random.default_rng(0)
    raw = reference_noise(20_000).raw(first_samp=1000)
    onsets, durations = 0.004 * rng.integers(0, 4800, 60), 0.004 * rng.integers(0, 150, 60)
    channels = [[(), ("a",), ("a", "ref")][i] for i in rng.integers(0, 3, 60)]
    raw.set_annotations(mne.Annotations(onsets, durations, "BAD", ch_names=channels))
    starts = 4 * rng.permutation(np.arange(100, 4800, 50))  # overlapping, and out of order
    events = np.column_stack([starts + 1000, 0 * starts, 0 * starts + 1])
    options = {"baseline": None, "reject_by_annotation": False, "verbose": "error"}
    epochs = mne.Epochs(raw, events, None, -0.1, 0.3, decim=decim, **options)
    samples = starts[:, None] + np.arange(-100, 301, decim)

    def expected(wanted):
        marks = np.zeros(20_000, bool)
        for onset, duration, names in zip(onsets, durations, channels, strict=True):
            marks[round(1000 * onset) : round(1000 * (onset + duration))] |= wanted(names)
        return marks[samples]

    recording = Recording.of(epochs)
    assert_array_equal(annotated_samples(recording, "bad", [1]), expected(lambda x: not x))
    with_ref = expected(lambda x: not x or "ref" in x)
    assert_array_equal(annotated_samples(recording, "bad", [REF]), with_ref)
    own = annotated_channels(recording, "bad")
    assert sorted(own) == [0, REF]
    assert_array_equal(own[0], expected(lambda x: "a" in x))


@pytest.mark.parametrize("kind", ["all", "data", "meg", "grad", "eeg", "emg", "fnirs", "ref_meg"])
def test_types_are_picked_as_by_mne_whatever_the_names(kind):
    types = ["eeg", "mag", "grad", "emg", "ecg", "hbo", "seeg", "stim", "ref_meg"]
    names = ["ecg", "data", "all", "emg", "eeg", "meg", "fnirs", "grad", "ref_meg"]
    plain = mne.channel_indices_by_type(mne.create_info(9, 100.0, types), kind)
    if kind not in ("all", "ref_meg"):
        del plain["ref_meg"]
    expected = sorted(row for rows in plain.values() for row in rows)
    assert rows_of_type(mne.create_info(names, 100.0, types), kind).tolist() == expected


def test_measurements_take_channels_named_like_types():
    epochs = ma.simulation.simulate_epochs(30, random_state=0).epochs
    named = epochs.copy().rename_channels({"primary": "eeg", "ref": "emg"})
    assert_array_equal(ma.weighted_average(named).data, ma.weighted_average(epochs).data)
    for measure in (
        lambda x: ma.detect_response(x, n_resamples=19, random_state=0).p_value,
        lambda x: ma.GCC(max_lag=0.001).fit_transform(x),
        lambda x: ma.RunningAverage().update(x).average.data,
        lambda x: x.adaptive.compute_psd().get_data(picks=[0]),
    ):
        assert_array_equal(measure(named), measure(epochs))
