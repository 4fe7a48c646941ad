"""The speech ABR: splitting polarities, and enhancing harmonics."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import decibels
from scipy import signal, stats

import mne_adaptive as ma
from mne_adaptive.simulation import speech_abr

SFREQ = 3202.0
TIMES = np.arange(1024) / SFREQ
TRUTH = speech_abr(TIMES, onset=0, random_state=0)
STEADY = slice(64, None)
GLIDE = np.array([[0.0, 0.4, 0.6, 1.0], [100.0, 120.0, 120.0, 95.0]])


def coloured(rng, *shape):
    white = rng.standard_normal((*shape[:-1], shape[-1] + 100))
    return signal.lfilter([0.6], [1, -0.8], white)[..., 100:]


def enhance(data, f0=100, **params):
    enhanced = ma.HarmonicEnhancer(f0, sfreq=SFREQ, **params).fit_transform(data)
    return enhanced - enhanced.mean(axis=-1, keepdims=True)


@pytest.mark.parametrize("weighted", [False, True])
def test_unequal_polarities_do_not_leak(rng, weighted):
    efr, ffr = rng.standard_normal((2, 1, 50))
    signs = np.r_[np.ones(30), -np.ones(10)]
    events = np.column_stack([np.arange(40), 0 * signs, 1 + (signs < 0)]).astype(int)
    sweeps = efr + signs[:, None, None] * ffr
    epochs = mne.EpochsArray(sweeps, mne.create_info(1, 1000.0, "eeg"), events)
    for inputs, options in [
        ((epochs,), {}),
        ((epochs,), {"polarity": signs}),
        ((epochs["1"], epochs["2"].average()), {}),
    ]:
        found = ma.split_polarities(*inputs, weighted=weighted, **options)
        assert_allclose([found.efr.data, found.ffr.data], [efr, ffr], atol=1e-12)
        assert (found.efr.nave, found.ffr.comment) == (30, "FFR")
    assert_allclose(ma.split_polarities(sweeps[29:31], polarity="alternating"), [efr, ffr])
    with pytest.raises(ValueError, match="two polarities"):
        ma.split_polarities(epochs["1"])
    with pytest.raises(ValueError, match="same times"):
        ma.split_polarities(epochs["1"], epochs["2"].crop(0.01))


def test_the_default_beats_the_thesis_methods_and_a_projection(rng):
    data, gains = TRUTH + 1.5 * coloured(rng, 30, 1024), {}
    for method in ("shrinkage", "wiener", "steepest_descent", "lms", "nlms", "cascade"):
        template = None if method in ("shrinkage", "lms", "nlms") else TRUTH
        error = enhance(data, method=method, template=template) - TRUTH
        gains[method] = decibels((data - TRUTH)[:, STEADY], error[:, STEADY])
    assert min(gains.values()) > 4, gains
    assert max(gains, key=gains.get) == "shrinkage"
    phases = 2 * np.pi * 100 * np.outer(TIMES[STEADY], np.arange(1, 16))
    basis = np.linalg.qr(np.hstack([np.cos(phases), np.sin(phases)]))[0]
    noise = (data - TRUTH)[:, STEADY]
    assert gains["shrinkage"] > decibels(noise, noise @ basis @ basis.T)


def test_a_clear_response_keeps_its_amplitude_and_phase(rng):
    enhanced = enhance(TRUTH + 0.01 * coloured(rng, 1, 1024))
    assert_allclose(enhanced[0], TRUTH - TRUTH.mean(), atol=0.01)


def test_the_onset_teaches_nothing_and_the_baseline_stays_flat(rng):
    times = TIMES - 0.05
    noise = coloured(rng, 1, 1024)
    plain, struck = (
        enhance(speech_abr(times, onset=onset, random_state=0) + noise, tmin=-0.05)
        for onset in (0, 100)
    )
    assert_allclose(plain, struck, atol=1e-9)
    assert np.ptp(plain[0, times < -0.001]) == 0


def test_a_fading_response_keeps_its_envelope(rng):
    truth = TRUTH * np.linspace(2, 0.2, 1024)
    enhanced = enhance(truth + 0.1 * coloured(rng, 1, 1024))
    assert decibels(truth[STEADY], (enhanced[0] - truth)[STEADY]) > 20


def test_the_average_of_enhanced_sweeps_is_the_enhanced_average(rng):
    sweeps = TRUTH + 10 * coloured(rng, 100, 1, 1024)
    assert_allclose(enhance(sweeps).mean(axis=0), enhance(sweeps.mean(axis=0)), atol=1e-9)


@pytest.mark.parametrize(
    ("f0", "n_times", "hum"), [(100, 1024, 0), (GLIDE, 3202, 0), (GLIDE, 3202, 1)]
)
@pytest.mark.slow
def test_the_gate_holds_its_level(rng, f0, n_times, hum):
    phases = 2 * np.pi * (np.arange(n_times) / SFREQ + rng.random((300, 1)))
    noise = coloured(rng, 300, n_times) + hum * (np.sin(120 * phases) + np.sin(360 * phases))
    alarms = ma.HarmonicEnhancer(f0, n_harmonics=6, sfreq=SFREQ).fit(noise).detected_.sum()
    assert stats.binomtest(alarms, 300, 0.05, alternative="greater").pvalue > 0.01
    assert alarms > 3 or hum


def test_a_contour_follows_what_a_steady_pitch_misses(rng):
    times = np.arange(3202) / SFREQ
    pitch = np.interp(times, *GLIDE)
    truth = speech_abr(times, f0=pitch, onset=0, random_state=0)
    pitch[1500:1700], truth[1500:1700] = 0, 0
    data = truth + coloured(rng, 1, 3202)
    followed, steady = enhance(data, pitch), enhance(data, 110, gate=None)
    assert decibels(data - truth, followed - truth) > 9 > 3 > decibels(data - truth, steady - truth)
    assert np.ptp(followed[0, 1500:1700]) == 0


def test_the_autocorrelation_gate(rng):
    data = TRUTH + 0.7 * coloured(rng, 1, 1024)
    enhancer = ma.HarmonicEnhancer(100, method="lms", gate="autocorrelation", sfreq=SFREQ).fit(data)
    assert enhancer.detected_.tolist() == [True]
    for unlike in (coloured(rng, 1, 1024), 2 * data):
        with pytest.warns(RuntimeWarning, match="pass unchanged"):
            assert_array_equal(enhancer.transform(unlike), unlike)


def test_without_a_gate_noise_gains_snr(rng):
    noise = coloured(rng, 20, 1024)
    enhanced = enhance(noise, method="nlms", gate=None)
    before, after = (ma.metrics.overall_snr(x, 100, sfreq=SFREQ) for x in (noise, enhanced))
    assert before < 1.5 < 10 < after


def test_the_score_finds_the_pitch_and_the_plot_shows_the_ratios(rng):
    data = TRUTH + coloured(rng, 1, 1024)
    fitted = [ma.HarmonicEnhancer(f0, sfreq=SFREQ).fit(data) for f0 in (96, 100, 104)]
    assert np.argmax([enhancer.score(data) for enhancer in fitted]) == 1
    drawn = fitted[1].plot().axes[0].lines[0].get_ydata()
    assert_allclose(drawn, 10 * np.log10(fitted[1].f_ratios_[0]))


def test_the_score_finds_the_pitch_under_mains(rng):
    mains = 5 * TRUTH.std() * np.sin(2 * np.pi * 50 * np.arange(1024) / SFREQ)
    data = TRUTH + coloured(rng, 1, 1024) + mains
    scores = [ma.HarmonicEnhancer(f0, sfreq=SFREQ).fit(data).score(data) for f0 in (87, 100, 113)]
    assert np.argmax(scores) == 1


@pytest.mark.parametrize("control", [False, True])
def test_the_response_to_a_sentence_is_found_and_not_its_control(real_data, control):
    real_data("ffr-speech")
    speech = ma.datasets.ffr_speech(control=control, download=False)
    for response in ma.split_polarities(speech.positive, speech.negative):
        (p_value,) = ma.HarmonicEnhancer(speech.f0).fit(response).p_values_
        assert p_value > 0.05 if control else p_value < 1e-10


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"f0": 0}, "pitch in Hz"),
        ({"f0": [100, 110]}, "each of the 1024 samples"),
        ({"f0": 5}, "cycles of the pitch"),
        ({"f0": 2000}, "room for 0"),
        ({"n_harmonics": 40}, "room for 15"),
        ({"method": "wiener"}, "needs template"),
        ({"method": "wiener", "template": TRUTH[1:]}, "data's times"),
        ({"template": TRUTH}, "takes no template"),
        ({"f0": GLIDE, "gate": "autocorrelation"}, "steady pitch"),
    ],
)
def test_bad_parameters_name_the_fix(params, message):
    with pytest.raises(ValueError, match=message):
        ma.HarmonicEnhancer(**{"f0": 100, "sfreq": SFREQ} | params).fit(TRUTH[None])
