"""The constrained adaptive notch filter."""

import mne
import numpy as np
import pytest
from naive import filters
from numpy.testing import assert_allclose, assert_array_equal
from scenes import decibels

import mne_adaptive as ma
from mne_adaptive.simulation import abr, muscle_noise, tones

FREQS = np.array([0.0625, 0.1875])
THESIS = {"recursion": "2p", "debias": 0.9, "refine": False, "zero_phase": False, "sfreq": 1.0}


def errors(canf, n_times, snr, n_runs=100, **params):
    data = np.array(
        [tones(n_times, snr=snr, random_state=seed, **params) for seed in range(n_runs)]
    )
    return canf.fit(data).freqs_ - FREQS


def test_the_recursion_equals_its_equations():
    x = tones(400, 0.11, snr=2, random_state=0)
    x = (x - x.mean()) / x.std()
    canf = ma.CANF(mode="notch", structure="direct", step_size=0.1, **THESIS)
    expected = filters.notch(x, 0.9)
    assert_allclose(canf.fit_transform(x[None])[0], expected - expected.mean(), atol=1e-9)


@pytest.mark.parametrize("recursion", ["p", "2p"])
@pytest.mark.parametrize("structure", ["direct", "cascade", "mc1", "mc2"])
def test_every_structure_converges_unrefined(structure, recursion):
    canf = ma.CANF(2, structure=structure, **THESIS | {"recursion": recursion})
    assert np.median(np.abs(errors(canf, 2048, 10, 10)), axis=0).max() < 1e-3  # table 5.6 has 7e-4


def test_the_modified_cascades_have_the_fewest_outliers_on_short_data():
    outliers = {
        name: np.sum(np.abs(errors(ma.CANF(2, structure=name, **THESIS), 128, 2.5, 300)) > 0.01)
        for name in ("direct", "cascade", "mc1", "mc2")
    }
    assert max(outliers["mc1"], outliers["mc2"]) < min(outliers["direct"], outliers["cascade"])


@pytest.mark.parametrize("amplitudes", [(1, 1), (4, 1)])
def test_refined_frequencies_reach_the_bound(amplitudes):
    power = np.square(amplitudes) / 2
    noise = power[1] / 1.25
    found = errors(ma.CANF(2, sfreq=1.0), 128, power.sum() / noise, amplitudes=amplitudes)
    bound = 12 * noise / ((2 * np.pi) ** 2 * power * 128**3)
    assert np.max(np.mean(found**2, axis=0) / bound) < 1.5


def test_notching_and_enhancing_sum_to_the_data():
    clean, data = (tones(2000, snr=snr, random_state=0)[None] for snr in (np.inf, 1))
    kept, left = (ma.CANF(2, mode=m, sfreq=1.0).fit_transform(data) for m in ("enhance", "notch"))
    assert_allclose(kept + left - data, data.mean(), atol=1e-12)
    assert decibels(data - clean, kept - data.mean() - clean) > 20


def test_a_starting_frequency_picks_the_weaker_line():
    data = tones(1000, amplitudes=(3, 1), snr=10, random_state=0)[None]
    assert_allclose(ma.CANF(sfreq=1.0).fit(data).freqs_, 0.0625, atol=1e-4)
    assert_allclose(ma.CANF(freqs=0.18, sfreq=1.0).fit(data).freqs_, 0.1875, atol=1e-4)


def test_a_glide_is_tracked_without_lag(rng):
    freqs = np.linspace(80, 120, 10_000)
    truth = np.sin(2 * np.pi * np.cumsum(freqs) / 1000)
    data, canf = truth + 0.3 * rng.standard_normal((1, 10_000)), ma.CANF(memory=0.1, sfreq=1000)
    assert decibels(data - truth, canf.fit_transform(data) - truth) > 12
    error = canf.track_[0, 0] - (80 + 4 * canf.times_)
    assert abs(error.mean()) < 0.05
    assert error.std() < 0.5
    assert_array_equal(canf.plot().axes[0].lines[0].get_ydata(), canf.track_[0, 0])


def test_fitted_frequencies_can_be_kept():
    fitted = ma.CANF(adapt=False, sfreq=1.0).fit(tones(1000, 0.1, snr=3, random_state=0)[None])
    data = tones(1000, (0.1, 0.3), amplitudes=(1, 3), snr=100, random_state=1)[None]
    assert np.abs(np.fft.rfft(fitted.transform(data)[0])).argmax() == 100
    assert fitted.score(data) < ma.CANF(sfreq=1.0).fit(data).score(data)


@pytest.mark.parametrize("n_components", [1, 2, 3])
@pytest.mark.parametrize("noise", [0.001, 0.1])
def test_the_default_leaves_an_abr_as_it_is(n_components, noise):
    data = abr(np.arange(256) / 20_000) + noise * muscle_noise((1, 256), 20_000, random_state=0)
    with pytest.warns(RuntimeWarning, match="no line"):
        assert_array_equal(ma.CANF(n_components, sfreq=20_000).fit_transform(data), data)


def test_the_abr_preset_makes_waves_of_noise_and_is_tagged(rng):
    epochs = mne.EpochsArray(rng.standard_normal((20, 1, 512)), mne.create_info(1, 25e3, "eeg"))
    enhanced = ma.CANF.for_abr(25e3).fit_transform(epochs)
    power, freqs = np.abs(np.fft.rfft(enhanced.get_data())) ** 2, np.fft.rfftfreq(512, 1 / 25e3)
    assert power[..., (freqs > 300) & (freqs < 1500)].sum() > 0.85 * power[..., 1:].sum()
    with pytest.raises(ValueError, match="CANF"):
        ma.detect_response(enhanced)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_components": 33}, "limit of 32"),
        ({"freqs": [10, 20]}, "one for each component"),
        ({"freqs": 600}, "under 500 Hz"),
        ({"debias": 1.0}, "between 0 and 1"),
        ({"structure": "mc3"}, "'mc2'"),
        ({"band": (300, 100)}, "rising pair"),
    ],
)
def test_bad_parameters_name_the_fix(params, message):
    with pytest.raises(ValueError, match=message):
        ma.CANF(sfreq=1000, **params).fit(tones(200)[None])
