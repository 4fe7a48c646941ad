"""The data sets, and the methods on them."""

from contextlib import nullcontext

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mne_adaptive as ma

pytestmark = pytest.mark.filterwarnings("ignore:::mne")  # what its readers say of these files


@pytest.fixture
def mouse(real_data):
    real_data("abr-mouse")
    return lambda level: ma.datasets.abr_mouse(level, download=False)


def test_every_mouse_level_loads_in_volts(mouse):
    series = mouse(None)
    assert list(series) == list(range(0, 95, 5))
    assert all(len(epochs) > 600 and len(epochs.times) == 366 for epochs in series.values())
    assert 1e-6 < np.ptp(series[90].average().data) < 1e-4
    with pytest.raises(ValueError, match="0, 5"):
        mouse(12)


def test_weighting_saves_mouse_sweeps_and_keeps_the_amplitude(mouse, rng):
    # The response is known: a real ABR, added to real noise whose own response is flipped away.
    response = mouse(80).average().data[0]
    response -= response.mean()
    noise = mouse(0).get_data()
    noise -= noise.mean(axis=2, keepdims=True)
    sweeps = response + noise * rng.choice([-1, 1], (len(noise), 1, 1))
    plain, weighted = (
        np.array([average(part) for part in np.array_split(rng.permutation(sweeps), 12)])[:, 0]
        for average in (lambda x: x.mean(axis=0), lambda x: ma.weighted_average(x, sfreq=24414))
    )
    assert plain.var(axis=0).mean() > 3 * weighted.var(axis=0).mean()
    assert weighted.mean(axis=0) @ response / (response @ response) == pytest.approx(1, abs=0.05)


def test_the_mouse_hears_30_db_and_flipped_sweeps_hold_nothing(mouse, rng):
    epochs = mouse(30)
    assert ma.detect_response(epochs, window=(0, 0.01)).p_value == 0.001
    # Even 0 dB is no null here: every level holds a slow stimulus-locked wave.
    sweeps, options = epochs.get_data()[:200], {"sfreq": epochs.info["sfreq"], "n_resamples": 99}
    flipped = (sweeps * rng.choice([-1, 1], (200, 1, 1)) for _ in range(100))
    assert sum(ma.detect_response(x, **options).p_value <= 0.05 for x in flipped) <= 11


def test_blinks_leave_the_eeg(real_data):
    real_data("eeg-eog-ecg")
    raw = ma.datasets.eeg_eog_ecg(download=False)
    assert [raw.get_channel_types().count(kind) for kind in ("eeg", "eog", "ecg")] == [22, 3, 1]
    cleaned = ma.ANC("eog").fit_transform(raw)
    before, after = (np.corrcoef(x.get_data(["eeg", "eog"]))[:22, 22:25] for x in (raw, cleaned))
    assert np.abs(before).max() > 0.8
    assert np.abs(after).max() < 0.05


@pytest.mark.parametrize(
    ("name", "kind", "seconds", "span"),
    [
        ("ecg_5_min", "ecg", 300, 2.7e-4),
        ("emg_bursts", "emg", 28.519, 1.4e-3),
        ("emg_fatigue", "emg", 126.9, 3e-3),
        ("respiration", "resp", 60, 1.25),
    ],
)
def test_the_plux_recordings_load_in_volts(real_data, name, kind, seconds, span):
    real_data("emg-ecg-resp")
    data = ma.datasets.emg_ecg_resp(name, download=False).get_data(kind)
    assert data.shape == (1, round(1000 * seconds))
    assert np.ptp(data) == pytest.approx(span, rel=0.02)
    assert abs(data.mean()) < span / 20


def test_mvdr_finds_a_real_sep_under_real_muscle(real_data):
    real_data("emg-grid"), real_data("sep-median")
    raw, sep = ma.datasets.emg_grid(download=False), ma.datasets.sep_median(download=False)
    assert (len(raw.ch_names), sep.data.shape) == (64, (256, 369))
    assert 1e-5 < raw.get_data().std() < 1e-3
    noise = mne.make_fixed_length_epochs(raw.crop(6, 26).pick(range(40, 44)), 0.125).get_data()
    wave = sep.crop(0.005, 0.055).detrend().data[sep.data.std(axis=1).argmax()]
    truth = np.pad(wave * np.hanning(wave.size), (70, 186 - wave.size))
    truth *= 0.3 * noise[:, 0].std() / np.abs(truth).max()
    sweeps = noise + np.outer([1, 0.4, 0.2, 0.1], truth)
    average = ma.MVDR([1, 2, 3], sfreq=2048).fit_transform(sweeps)[:, 0].mean(axis=0)
    assert ma.metrics.sweeps_saved(sweeps[:, 0].mean(axis=0), average, truth) > 3
    assert average @ truth / (truth @ truth) == pytest.approx(1, abs=0.15)


def test_the_oddball_targets_evoke_more_than_the_standards(real_data):
    real_data("erp-oddball")
    runs = [ma.datasets.erp_oddball(run, download=False) for run in range(1, 7)]
    assert 1e-6 < runs[0].get_data("eeg").std() < 1e-3
    raw = mne.concatenate_raws(runs).filter(1, 30)
    epochs = mne.Epochs(raw, tmin=0, tmax=0.5, baseline=None, preload=True)
    assert ma.detect_response(epochs["target"], control=epochs["standard"]).p_value < 0.01


@pytest.mark.parametrize(
    ("name", "ref", "share", "warning"),
    [
        ("bv_export_bv_txt_bin_multi.vhdr", "Fp1", 0.5, "would add noise"),
        ("bv_export_bv_txt_bin_multi.set", "Fp1", 0.5, "would add noise"),
        ("bv_export_edf+.edf", "Fp1", 0.5, "would add noise"),
        ("test.bdf", "IEOG", 0.0, "nothing to remove"),  # one second, with drift and no blink
        ("test_bdf_stim_channel.bdf", "Cz", 0.5, None),
        ("test.sqd", "ref_meg", 0.5, "would add noise"),
        ("test_ctf_comp_raw.fif", "ref_meg", 0.01, "would add noise"),  # half a second
    ],
)
def test_each_format_is_cleaned_as_mne_reads_it(real_data, name, ref, share, warning):
    """At least a share of the channels loses power, and those that would gain some are named."""
    raw = mne.io.read_raw(real_data("formats") / name, verbose="error")
    anc = ma.ANC(ref)
    with pytest.warns(RuntimeWarning, match=warning) if warning else nullcontext():
        cleaned = anc.fit_transform(raw)
    before, after = (x.get_data(anc.ch_names_).var(axis=1) for x in (raw, cleaned))
    assert np.mean(after[before > 0] < 0.97 * before[before > 0]) >= share
    assert np.all(after <= 1.15 * before)  # the check for harm sets drift and glitches aside
    others = [name for name in raw.ch_names if name not in anc.ch_names_]
    assert_array_equal(cleaned.get_data(others), raw.get_data(others))
