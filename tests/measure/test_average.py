import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mne_adaptive as ma

WAVE = np.sin(2 * np.pi * np.arange(200) / 50)


def as_epochs(data, codes=None, kinds="eeg"):
    events = np.zeros((len(data), 3), int)
    events[:, 0], events[:, 2] = 1000 * np.arange(len(data)), 1 if codes is None else codes
    return mne.EpochsArray(data, mne.create_info(data.shape[1], 1000.0, kinds), events)


def test_it_nears_the_best_weights_and_knows_its_noise(rng):
    sizes = np.exp(rng.standard_normal((300, 30, 1)))
    data = WAVE + sizes * rng.standard_normal((300, 30, 200))
    evoked, details = ma.weighted_average(as_epochs(data), return_details=True)
    ideal = np.maximum(sizes, np.sort(sizes, axis=0)[4]) ** -2  # the five quietest weigh the same
    best = np.sum((ideal * sizes) ** 2, axis=0) / ideal.sum(axis=0) ** 2
    left = np.mean((evoked.data - WAVE) ** 2)
    assert left < 1.08 * best.mean()
    assert np.mean(details.residual_noise**2) == pytest.approx(left, rel=0.08)
    achieved = np.sum((details.weights * sizes[..., 0]) ** 2, axis=0)
    assert_allclose(details.nave, np.mean(sizes**2, axis=0)[:, 0] / achieved, rtol=0.25)
    assert evoked.nave == round(details.nave.min())
    assert_allclose(details.weights.sum(axis=0), 1)
    assert_allclose(evoked.data, np.einsum("ec,ect->ct", details.weights, data))


@pytest.mark.parametrize("smoothing", [1, 40])
def test_steady_noise_costs_under_five_percent(rng, smoothing):
    noise = np.lib.stride_tricks.sliding_window_view(
        rng.standard_normal((100, 100, 199 + smoothing)), smoothing, axis=2
    ).mean(axis=3)
    weighted = ma.weighted_average(noise, sfreq=1000)
    assert np.mean(weighted**2) < 1.05 * np.mean(noise.mean(axis=0) ** 2)


@pytest.mark.parametrize("size", [0.3, 10])
def test_the_amplitude_is_kept(rng, size):
    noise = np.exp(rng.standard_normal((200, 1, 1))) * rng.standard_normal((200, 1, 200))
    with_wave, without = (ma.weighted_average(x, sfreq=1000) for x in (noise + size * WAVE, noise))
    assert_allclose(with_wave - without, size * WAVE[None], atol=1e-9)


@pytest.mark.parametrize("polarity", ["events", "alternating", np.arange(200) % 2])
def test_polarities_stay_in_balance(rng, polarity):
    signs = (-1.0) ** np.arange(200)[:, None, None]
    data = 100 * signs * WAVE + (2 + signs) * rng.standard_normal((200, 1, 200))
    epochs = as_epochs(data, codes=1 + np.arange(200) % 2)
    if isinstance(polarity, str):
        epochs.drop([0, 2, 4, 7])
    assert abs(epochs.adaptive.average(polarity=polarity).data[0] @ WAVE) / (WAVE @ WAVE) < 0.1


def test_event_types_keep_their_share(rng):
    codes = np.repeat([1, 2], [150, 50])
    data = codes[:, None, None] ** 3 * (WAVE + 0.1 * rng.standard_normal((200, 1, 200)))
    _, details = ma.weighted_average(as_epochs(data, codes), return_details=True)
    assert details.weights[150:].sum() == pytest.approx(0.25)


def test_shared_weights_keep_an_average_reference(rng):
    data = np.exp(rng.standard_normal((100, 4, 1))) * rng.standard_normal((100, 4, 200))
    epochs = as_epochs(data - data.mean(axis=1, keepdims=True))
    assert_allclose(ma.weighted_average(epochs, per_channel=False).data.sum(axis=0), 0, atol=1e-12)
    assert_allclose(ma.weighted_average(epochs).data.sum(axis=0), 0, atol=1e-12)


def test_the_window_says_where_noise_is_measured(rng):
    data = rng.standard_normal((50, 1, 200))
    data[0, 0, 150:] *= 30
    weights = [
        ma.weighted_average(data, sfreq=1000, window=window, return_details=True)[1].weights[0, 0]
        for window in (None, (0, 0.1))
    ]
    assert weights[0] < 0.002 < 0.015 < weights[1]


@given(scale=st.floats(-15, 3), order=st.permutations(range(20)))
def test_scale_and_order_do_not_matter(scale, order):
    rng = np.random.default_rng(0)
    data = np.exp(rng.standard_normal((20, 2, 1))) * rng.standard_normal((20, 2, 50))
    scaled = ma.weighted_average(10**scale * data[order, ::-1], sfreq=1000)
    assert_allclose(scaled[::-1] / 10**scale, ma.weighted_average(data, sfreq=1000), atol=1e-9)


def test_flat_and_gappy_sweeps_are_left_out(rng):
    data = rng.standard_normal((40, 2, 200))
    expected = [ma.weighted_average(x, sfreq=1000)[0] for x in (data[2:], data[:, 1:])]
    data[0, 0], data[1, 0, 5] = 0.0, np.nan
    with pytest.warns(RuntimeWarning, match="2 sweeps are flat or hold NaN"):
        assert_allclose(ma.weighted_average(data, sfreq=1000), expected)


def test_picks_and_bads_are_as_in_mne_with_emg_added(rng):
    data = rng.standard_normal((60, 4, 200))
    data[:30, 0] *= 10
    epochs = as_epochs(data, kinds=["emg", "eeg", "stim", "eog"])
    epochs.info["bads"] = ["1"]
    evoked = ma.weighted_average(epochs)
    assert (evoked.ch_names, evoked.info["bads"]) == (["0", "1"], ["1"])
    assert evoked.nave > 1000


def test_bad_input_names_the_fix(rng):
    epochs = as_epochs(rng.standard_normal((10, 1, 200)))
    with pytest.raises(TypeError, match="lost its sweeps"):
        ma.weighted_average(epochs.average())
    with pytest.raises(ValueError, match="two polarities"):
        ma.weighted_average(epochs, polarity="events")
    with pytest.raises(ValueError, match="Give it in seconds"):
        ma.weighted_average(epochs, window=(0, 10))
