"""An average reference or a projection that the data obey still holds afterwards."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import NAMES, PRIMARIES, hum

import mne_adaptive as ma

PATTERN = np.array([0.5, 0.7, 0.5]) / np.sqrt(0.99)
# Mixing the channels changes each scene's response and noise, of which some methods then warn.
pytestmark = pytest.mark.filterwarnings("ignore:.*(bends the|near 1|too faint|unchanged)")


def obeying(scene, kind, how):
    """Give the scene with its three primaries projected, and the pattern that they then lack."""
    inst = getattr(scene, kind)()
    kinds = dict.fromkeys(NAMES[PRIMARIES], "mag" if how == "ssp" else "eeg")
    inst.set_channel_types(kinds, on_unit_change="ignore")
    if how == "plain":
        return inst.set_eeg_reference(), np.ones(3)
    if how == "projector":
        return inst.set_eeg_reference(projection=True).apply_proj(), np.ones(3)
    vector = {"nrow": 1, "ncol": 3, "row_names": None, "col_names": list(kinds)}
    ssp = mne.Projection(data=vector | {"data": PATTERN[None]}, desc="ssp")
    return inst.add_proj(ssp).apply_proj(), PATTERN


def assert_lacks(data, pattern):
    assert np.abs(pattern @ data).max() < 1e-6 * data.std()


@pytest.mark.parametrize(
    ("kind", "shape", "how"),
    [("raw", (6000,), "plain"), ("raw", (6000,), "ssp"), ("epochs", (30, 400), "projector")],
)
def test_a_projection_still_holds(case, kind, shape, how):
    inst, pattern = obeying(case.scene(*shape), kind, how)
    before, cleaned = inst.get_data(), case.make().fit_transform(inst).get_data()
    assert not np.array_equal(cleaned, before)
    assert_lacks(cleaned[..., PRIMARIES, :], pattern)
    assert_array_equal(case.in_place(inst).get_data(), cleaned)


def humming(rng, sizes):
    noise = rng.standard_normal((len(sizes), 8000))
    data = 1e-6 * noise + np.array(sizes)[:, None] * hum(8000).data[0]
    return mne.io.RawArray(data, mne.create_info(len(sizes), 1000.0, "eeg"))


def test_it_holds_in_an_evoked_an_array_and_a_saved_file(rng, tmp_path):
    raw = humming(rng, [3, -1, 2, -4]).set_eeg_reference()
    raw.save(tmp_path / "a_raw.fif")
    evoked = mne.EvokedArray(raw.get_data(), raw.info, tmin=-1, baseline=(None, 0))
    assert_lacks(ma.MainsCanceller().fit_transform(evoked).data, np.ones(4))
    assert_lacks(ma.MainsCanceller(sfreq=1000).fit_transform(raw.get_data()), np.ones(4))
    saved = mne.io.read_raw(tmp_path / "a_raw.fif").adaptive.remove_mains().get_data()
    assert np.abs(saved.sum(axis=0)).max() < 1e-4 * saved.std()


def test_bad_and_idle_channels_stay_as_they_are(rng):
    raw = humming(rng, [3, -1, 2, -4, 0, 9])
    raw.info["bads"] = ["5"]
    raw.set_eeg_reference()
    raw[4] = raw[4][0] - (leak := raw[4][0] - 1e-6 * rng.standard_normal(8000))
    raw[0] = raw[0][0] + leak
    cleaned = ma.MainsCanceller().fit_transform(raw).get_data()
    assert_array_equal(cleaned[4:], raw.get_data()[4:])
    assert_lacks(cleaned[:5], np.ones(5))
    assert cleaned[:4].std() < 3e-6


def test_idle_channels_change_if_they_are_most_and_that_is_said(rng):
    raw = humming(rng, [1, -1, 0, 0, 0, 0])
    raw[2:] = 1e-6 * rng.standard_normal((4, 8000))
    raw[1] = -raw.get_data([0, 2, 3, 4, 5]).sum(axis=0)
    with pytest.warns(RuntimeWarning, match="applied again, so '2', '3', '4', '5' changed"):
        assert_lacks(ma.MainsCanceller().fit_transform(raw).get_data(), np.ones(6))


def test_channels_outside_picks_stay_and_the_loss_is_named(case):
    raw, _ = obeying(case.scene(6000), "raw", "projector")
    with pytest.warns(RuntimeWarning, match="average reference no longer holds: it takes in 'a'"):
        cleaned = case.make(picks=["b", "muscle"]).fit_transform(raw)
    assert_array_equal(cleaned.get_data("a"), raw.get_data("a"))


def test_a_gap_does_not_spread(rng):
    raw = humming(rng, [3, -1, 2, -4]).set_eeg_reference()
    raw[0, 100:110] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN"):
        cleaned = ma.MainsCanceller().fit_transform(raw).get_data()
    assert np.isnan(cleaned).sum() == 10
    assert_lacks(cleaned[:, 110:], np.ones(4))


@pytest.mark.parametrize("n_channels", [3, 12])
def test_weighted_averages_keep_the_reference_and_a_true_nave(n_channels, rng):
    sizes = np.exp(0.7 * rng.standard_normal((200, n_channels, 1)))
    noise = (
        sizes
        * np.linspace(1, 3, n_channels)[:, None]
        * rng.standard_normal((*sizes.shape[:2], 1000))
    )
    epochs = mne.EpochsArray(noise, mne.create_info(n_channels, 1000.0, "eeg")).set_eeg_reference()
    evoked, details = ma.weighted_average(epochs, return_details=True)
    assert_allclose(evoked.data.std(axis=1), details.residual_noise, rtol=0.1)
    shared = ma.weighted_average(epochs, per_channel=False)
    assert evoked.data.std() < shared.data.std()
    for average in (evoked, ma.RunningAverage().update(epochs).average):
        assert_lacks(average.data, np.ones(n_channels))
        worth = epochs.get_data().var(axis=(0, 2)) / average.data.var(axis=1)
        assert 0.75 < average.nave / worth.min() < 1.15
