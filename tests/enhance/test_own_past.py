"""The methods whose reference is a channel's own past: ALE and the single-sweep scheme."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import decibels, lines_in_noise
from scipy import signal

import mne_adaptive as ma

SFREQ = 1000.0


def tone(freq, n_times):
    return np.sin(2 * np.pi * freq * np.arange(n_times) / SFREQ + 1.0)


@pytest.mark.parametrize("n_taps", [8, 64])
def test_a_line_keeps_its_phase_and_shrinks_as_theory_says(rng, n_taps):
    line = np.sqrt(2 * 0.25) * tone(125, 100_000)
    data = line + rng.standard_normal((1, line.size))
    enhanced = ma.ALE(n_taps=n_taps, sfreq=SFREQ).fit_transform(data)[0]
    gain = enhanced @ signal.hilbert(line).conj() / (line @ line)
    assert gain.real == pytest.approx(1 / (1 + 2 / (n_taps * 0.25)), abs=0.03)
    assert abs(gain.imag) < 0.02


def test_the_chosen_delay_passes_the_backgrounds_correlation_time(rng):
    noise = signal.lfilter(np.ones(20) / np.sqrt(20), 1, rng.standard_normal(40_000))
    line = tone(130, noise.size)
    chosen, short = ma.ALE(sfreq=SFREQ), ma.ALE(delay=0.001, sfreq=SFREQ)
    good, poor = (ale.fit_transform([line + noise])[0] - line for ale in (chosen, short))
    assert 0.017 <= chosen.delay_[0] <= 0.022
    assert decibels(noise, good) > 15 > 3 > decibels(noise, poor)


@pytest.mark.parametrize("band", [(20, 200), (30, 490)])
def test_a_line_is_enhanced_in_noise_that_was_filtered(rng, band):
    sections = signal.butter(4, band, "bandpass", fs=SFREQ, output="sos")
    noise = signal.sosfiltfilt(sections, rng.standard_normal(20_000))
    line = noise.std() * tone(50, noise.size)
    enhanced = ma.ALE(n_taps=128, sfreq=SFREQ).fit_transform([line + noise])[0]
    assert decibels(noise, enhanced - line) > 12


def test_it_follows_a_line_that_glides(rng):
    line = signal.chirp(np.arange(60_000) / SFREQ, 100, 60, 200)
    data, ale = line + 0.5 * rng.standard_normal((1, line.size)), ma.ALE(sfreq=SFREQ)
    assert decibels(data - line, ale.fit_transform(data) - line) > 10
    assert np.isfinite(ale.memory_[0])


def test_a_channel_without_a_line_passes_while_the_others_are_enhanced():
    scene = lines_in_noise(6000)
    scene.data[1] -= scene.truth[1]
    with pytest.warns(RuntimeWarning, match="no line in 'b', so"):
        enhanced = ma.ALE().fit_transform(scene.raw()).get_data()
    assert_array_equal(enhanced[1], scene.data[1])
    assert decibels(scene.data[0] - scene.truth[0], enhanced[0] - scene.truth[0]) > 10


def test_enhanced_sweeps_are_tested_only_through_cleaner():
    epochs, ale = lines_in_noise(12, 400).epochs().pick("a"), ma.ALE(n_taps=16)
    with pytest.raises(ValueError, match=r"'ALE'.*cleaner="):
        ma.detect_response(ale.fit_transform(epochs))
    assert ma.detect_response(epochs, cleaner=ale, n_resamples=39).p_value > 0.05


def test_the_plot_peaks_at_the_lines():
    curve = ma.ALE(picks="a", n_taps=64).fit(lines_in_noise(8000).raw()).plot().axes[0].lines[0]
    freqs, gains = curve.get_data()
    assert_allclose(freqs[signal.find_peaks(gains, 0.5)[0]], [50, 170], atol=2)


@pytest.mark.parametrize("delay", [0.0, 1e-5, 100.0, "soon"])
def test_an_impossible_delay_is_refused(delay):
    with pytest.raises(ValueError, match="delay"):
        ma.ALE(delay=delay).fit(lines_in_noise(2000).raw())


def rhythmic(rng, *shape):
    """A narrow band at 100 Hz, which stays predictable for hundreds of samples."""
    poles = [1, -2 * 0.9995 * np.cos(0.2 * np.pi), 0.9995**2]
    noise = signal.lfilter([1], poles, rng.standard_normal(np.prod(shape))).reshape(shape)
    return noise / noise.std() + 0.05 * rng.standard_normal(shape)


@pytest.mark.parametrize("params", [{}, {"algorithm": "normalized_lattice", "memory": 1.0}])
def test_a_prestimulus_reference_removes_rhythm_and_never_touches_the_response(rng, params):
    noise, response = rhythmic(rng, 100, 1, 200), np.pad(3 * np.hanning(30), (160, 10))
    anc = ma.ANC("prestimulus", sfreq=SFREQ, tmin=-0.15, **params)
    alone, cleaned = anc.fit_transform(noise), anc.fit_transform(noise + response)
    assert_allclose(cleaned - alone, np.broadcast_to(response, noise.shape), atol=1e-9)
    assert decibels(noise[..., 150:], alone[..., 150:]) > 10
    assert anc.lags_[0] == 0.05
    assert anc.score(noise) > 3
    assert anc.plot().axes[0].get_title() == "From its own past"


def test_on_raw_it_leaves_no_echo_of_the_response(rng):
    noise, onsets = rhythmic(rng, 30_000), np.arange(300, 29_700, 300)
    responses, after = np.zeros(noise.size), onsets[:, None] + np.arange(40)
    responses[after] = np.hanning(40)
    events, info = np.outer(onsets + 77, [1, 0, 0]), mne.create_info(1, SFREQ, "eeg")
    alone, cleaned = (
        mne.io.RawArray([x], info, first_samp=77)
        .adaptive.cancel_noise("prestimulus", ref_delay=0.04, events=events)
        .get_data()[0]
        for x in (noise, noise + responses)
    )
    assert_allclose(cleaned - alone, responses, atol=1e-9)
    assert decibels(noise[after], alone[after]) > 10


def test_unpredictable_noise_passes_with_a_warning(rng):
    noise = rng.standard_normal((50, 1, 200))
    with pytest.warns(RuntimeWarning, match="Only rhythmic noise"):
        assert_array_equal(
            ma.ANC("prestimulus", sfreq=SFREQ, tmin=-0.15).fit_transform(noise), noise
        )


@pytest.mark.parametrize(
    ("shape", "params", "message"),
    [
        ((9, 1, 200), {"tmin": -0.05}, "more time before the stimulus"),
        ((9, 1, 200), {"tmin": -0.15, "adapt_window": (None, 0)}, "Leave adapt_window out"),
        ((1, 2000), {}, "needs events= and ref_delay="),
        ((2, 2000), {"ref": 0, "ref_delay": 0.01}, "ref_delay serves"),
    ],
)
def test_a_prestimulus_reference_says_what_it_needs(rng, shape, params, message):
    with pytest.raises(ValueError, match=message):
        ma.ANC(**{"ref": "prestimulus", "sfreq": SFREQ} | params).fit(rng.standard_normal(shape))


def test_scattered_bad_spans_neither_shorten_the_delay_nor_ring(rng):
    noise = signal.lfilter(np.ones(20) / np.sqrt(20), 1, rng.standard_normal(40_000))
    line, onsets = tone(130, noise.size), np.arange(500, 40_000, 1500)
    noise[onsets] += 1000
    raw = mne.io.RawArray([line + noise], mne.create_info(1, SFREQ, "eeg"))
    ale = ma.ALE(n_taps=64).fit(
        raw.set_annotations(mne.Annotations(onsets / SFREQ - 0.005, 0.01, "BAD"))
    )
    assert 0.017 <= ale.delay_[0] <= 0.022
    outside = np.setdiff1d(np.arange(noise.size), onsets[:, None] + np.arange(-5, 5))
    assert np.abs(ale.transform(raw).get_data()[0] - line)[outside].max() < 1
