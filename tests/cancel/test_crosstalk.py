"""The crosstalk methods: the thesis's findings, and what each says when it cannot work."""

import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

import mne_adaptive as ma
from mne_adaptive.dsp.canceller import subsampling
from mne_adaptive.dsp.common import fir
from mne_adaptive.simulation import simulate_array, simulate_epochs, simulate_raw

SFREQ, AFTER = 10_000.0, slice(300, 460)
TWO_STAGE = [ma.CRANC, ma.MCRANC, ma.ECRANC, ma.ConstrainedCRANC]
quietly = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def model(n_epochs=400, seed=0, simulate=simulate_epochs, **params):
    return simulate(n_epochs, window=(-0.03, 0.02), random_state=seed, **params)


def distortion(method, simulated):
    """That of the average after the stimulus, with the usual baseline."""
    epochs = simulated.epochs if method is None else method.fit_transform(simulated.epochs)
    average = epochs.average().apply_baseline((None, 0)).data[0, AFTER]
    return ma.metrics.distortion_index(average, simulated.response.data[0, AFTER])


def passed(fitted, simulated, leak):
    """Give each sweep's response and what becomes of it, as the change that it makes."""
    data, responses = (
        simulated.epochs.get_data(),
        simulated.epochs.get_data()[:, 0] - simulated.noise,
    )
    without = data - responses[:, None] * np.array([1, leak])[:, None]
    return responses[:, AFTER], (fitted.transform(data) - fitted.transform(without))[:, 0, AFTER]


def first_stage():
    return ma.ANC("ref", adapt_window=(None, 0))


@quietly
def test_without_own_noise_cranc_restores_what_anc_takes():
    # What is left of it comes from the muscle noise in the averages that the second stage fits.
    simulated = model(crosstalk=0.5, sensor_noise=0, snr=2.5)
    assert distortion(ma.CRANC("ref"), simulated) < 0.002
    assert distortion(first_stage(), simulated) > 0.25


@quietly
@pytest.mark.parametrize("level", [0.01, 0.03])
def test_with_much_own_noise_cranc_and_anc_are_alike(level):
    simulated = model(2000, crosstalk=0.5, sensor_noise=level)
    assert distortion(ma.CRANC("ref"), simulated) == pytest.approx(
        distortion(first_stage(), simulated), rel=0.15
    )


@quietly
@pytest.mark.slow
def test_mcrancs_distortion_falls_with_its_sweeps_as_theory_says():
    simulated, freqs = model(3000, crosstalk=0.5), np.fft.rfftfreq(201, 1 / SFREQ)
    muscle, own = 1e-10 * ma.theory.muscle_spectrum(freqs, sfreq=SFREQ), 1e-13 / (SFREQ / 2)
    path = signal.freqz([1], [1, 0.2, -0.075, -0.076, 0.112], freqs, fs=SFREQ)[1]
    found = []
    for count in 0, 1, 2, 5, 10:
        method = ma.MCRANC("ref", n_sweeps=count, n_restore_taps=41) if count else first_stage()
        before, after = passed(method.fit(simulated.epochs), simulated, 0.5)
        found.append(ma.metrics.distortion_index(after, before))
        spectra = simulated.response.data[0, 300:], SFREQ, muscle, own, own, path
        prediction = ma.theory.predict_cranc(*spectra, crosstalk=0.5, n_sweeps=count)
        noise = method.transform(simulated.epochs).get_data()[:, 0, AFTER] - after
        gain = ma.metrics.snr_gain(before, after, simulated.noise[:, AFTER], noise)
        ratios = found[-1] / prediction.distortion, gain / prediction.snr_gain
        assert np.abs(10 * np.log10(ratios)).max() < 1.5
    assert np.all(np.diff(found) < 0)
    assert "distortion" in repr(prediction)
    assert prediction.to_data_frame().shape == (1, 2)
    assert_array_equal(prediction.plot().axes[0].lines[1].get_ydata(), prediction.after)


def test_mcranc_beats_ecrancs_average_when_the_latency_moves():
    simulated = model(1000, crosstalk=0.5, latency_shifts=np.repeat(np.arange(10) * 2e-4, 100))
    truth, tracked = passed(ma.MCRANC("ref").fit(simulated.epochs), simulated, 0.5)
    averaged = passed(ma.ECRANC("ref").fit(simulated.epochs), simulated, 0.5)[1].mean(axis=0)
    assert np.sum((tracked - truth) ** 2) < 0.5 * np.sum((averaged - truth) ** 2)


@pytest.mark.parametrize("method", [ma.ECRANC, ma.ConstrainedCRANC, ma.MVDR])
def test_half_the_sweeps_do_far_better_than_a_plain_average(method):
    ours = [distortion(method("ref"), model(200, seed, crosstalk=0.5)) for seed in range(5)]
    plain = [distortion(None, model(400, seed, crosstalk=0.5)) for seed in range(5)]
    assert np.median(ours) < 0.1
    assert max(ours) < min(plain) / 3


def test_ecrancs_average_is_the_first_stages_through_one_plus_the_second():
    epochs = model(crosstalk=0.5).epochs
    ecranc = ma.ECRANC("ref", n_taps=9, n_restore_taps=5).fit(epochs)
    with pytest.warns(RuntimeWarning, match="stimulus-locked"):
        anc = ma.ANC("ref", n_taps=9, adapt_window=(None, -1e-4)).fit(model(crosstalk=0.5).epochs)
    left = anc.transform(epochs).average().data[0]
    expected = left + np.convolve(left, ecranc.restore_filters_[0, 0], "same")
    assert np.ptp((ecranc.transform(epochs).average().data[0] - expected)[5:-5]) < 1e-15


@quietly
def test_the_constrained_form_recovers_equation_4_7(rng):
    leak, times = [-0.2, 0.25, 0.6, 0.1], np.arange(-1200, 800) / SFREQ
    muscle, truth = (
        ma.simulation.muscle_noise((100, 2100), SFREQ, random_state=rng),
        ma.simulation.sep(times),
    )
    heard = signal.lfilter([1, 0.95, 0.91, 0.88, 0.85], 1, muscle)[:, 100:]
    sweeps = np.stack([muscle[:, 100:] + truth, heard + signal.lfilter(leak, 1, truth)], axis=1)
    sweeps += 1e-3 * rng.standard_normal(sweeps.shape)
    constrained = ma.ConstrainedCRANC(1, sfreq=SFREQ, tmin=times[0])
    average = constrained.fit_transform(sweeps)[:, 0].mean(axis=0)
    assert_allclose(constrained.crosstalk_[0, 0], leak, atol=0.01)
    assert ma.metrics.distortion_index(average[1200:1400], truth[1200:1400]) < 0.01


def test_a_recursion_that_is_unstable_forwards_stays_bounded():
    simulated = model(crosstalk=[0, 1.6], snr=1.0)
    assert distortion(ma.ConstrainedCRANC("ref", n_crosstalk_taps=2), simulated) < 0.01


@pytest.mark.parametrize(("delay", "noise_delay"), [(2e-4, 2e-3), (-1.3e-4, 1.17e-3)])
def test_ddap_finds_its_delays_and_the_velocity(delay, noise_delay):
    simulated = model(simulate=simulate_array, delay=delay, noise_delay=noise_delay, snr=0.1)
    ddap = ma.DDAP(["ref1", "ref2"], spacing=0.01)
    assert distortion(ddap, simulated) < distortion(None, simulated) / 10
    assert_allclose([ddap.delay_, ddap.noise_delay_], [[delay], [noise_delay]], atol=0.1 / SFREQ)
    assert ddap.velocity_[0] == pytest.approx(0.01 / delay, rel=0.05)


def test_gsc_passes_a_response_with_the_given_fractional_delays_and_bends_another():
    simulated = model(simulate=simulate_array, n_refs=3, delay=1.5e-4, response="abr", snr=0.1)
    right, wrong = (ma.GSC("misc", delays=step * np.arange(1, 4)) for step in (1.5e-4, 4e-4))
    assert distortion(right, simulated) < distortion(None, simulated) / 5
    waves = 1e-6 * ma.simulation.abr(simulated.epochs.times - 1.5e-4 * np.arange(4)[:, None])
    data, bent = simulated.epochs.get_data(), []
    with pytest.warns(RuntimeWarning, match="bends"):
        wrong.fit(simulated.epochs)
    for gsc in right, wrong:
        change = (gsc.transform(data + waves) - gsc.transform(data))[0, 0]
        bent.append(ma.metrics.distortion_index(change, waves[0]))
    assert bent[0] < 1e-6 < 0.01 < bent[1]
    assert ma.detect_response(right.transform(simulated.epochs)).p_value == 0.001
    assert right.plot().axes[0].get_title() == "To ref1"


@pytest.mark.parametrize("leak", [[0.5], [-0.3], [0, 0, 0, 0, 0, 0.5], [0.5, -0.3]])
def test_mvdr_fits_a_gain_a_delay_or_a_short_filter(leak):
    simulated, mvdr = model(crosstalk=leak, snr=0.1), ma.MVDR("ref")
    assert distortion(mvdr, simulated) < 0.01
    omega = np.linspace(0.1, 1, 10)
    assert_allclose(
        fir.response(mvdr.crosstalk_[0, 0], omega), signal.freqz(leak, 1, omega)[1], atol=0.05
    )
    assert (mvdr.lags_.size == 1) == (len(leak) == 1)


def test_mvdr_equals_the_formula_over_frequency():
    simulated, mvdr = model(2000, crosstalk=0.5), ma.MVDR("ref")
    data, taper = simulated.epochs.get_data(), np.hanning(501)
    found = np.fft.rfft(mvdr.fit_transform(simulated.epochs).get_data()[:, 0] * taper)
    spectra = np.fft.rfft(data * taper).transpose(2, 1, 0)
    noise, vector = spectra - spectra.mean(axis=2, keepdims=True), np.append(1, mvdr.crosstalk_)
    weights = np.linalg.solve(noise @ noise.conj().transpose(0, 2, 1), vector[None, :, None])[
        ..., 0
    ]
    expected = np.einsum("fc,fce->ef", weights.conj(), spectra) / (weights @ vector).real
    assert np.var((found - expected)[:, 2:]) < 0.03 * np.var(expected[:, 2:])


@pytest.mark.slow
def test_mvdrs_amplitude_error_is_the_scatter_of_its_amplitude():
    gains, errors = [], []
    for seed in range(30):
        simulated = model(200, seed, crosstalk=0.5, snr=0.01)
        mvdr = ma.MVDR("ref", max_lag=0, n_taps=15).fit(simulated.epochs)
        before, after = passed(mvdr, simulated, 0.5)
        gains.append(np.sum(before * after) / np.sum(before**2))
        errors.append(mvdr.amplitude_error_[0])
    assert np.mean(gains) == pytest.approx(1, abs=0.05)
    assert np.std(gains) == pytest.approx(np.mean(errors), rel=0.4)


def test_each_event_type_may_have_its_own_response():
    simulated = model(crosstalk=0.5, snr=0.1)
    signs = np.resize([1, -1], 400)
    events = np.column_stack([np.arange(400), 0 * signs, 2 + signs])
    data = simulated.epochs.get_data() * signs[:, None, None]
    epochs = mne.EpochsArray(data, simulated.epochs.info, events, tmin=-0.03)
    for method in "mvdr", "ecranc":
        average = epochs.copy().adaptive.cancel_crosstalk("ref", method=method)["1"].average()
        assert (
            ma.metrics.distortion_index(-average.data[0, AFTER], simulated.response.data[0, AFTER])
            < 0.05
        )


@pytest.mark.parametrize("method", [ma.ECRANC, ma.ConstrainedCRANC, ma.MVDR])
def test_many_epochs_give_what_their_condensed_stand_in_does(monkeypatch, method):
    simulated = model(1600, crosstalk=0.5)
    quick = method("ref").fit_transform(simulated.epochs).average().data
    monkeypatch.setattr(subsampling, "_ENOUGH_EPOCHS", 10**6)
    slow = method("ref").fit_transform(simulated.epochs).average().data
    assert 0 < ma.metrics.distortion_index(quick, slow) < 0.005


@pytest.mark.parametrize("method", ["mvdr", "ecranc", "constrained"])
def test_raw_with_events(method):
    simulated = simulate_raw(crosstalk=0.5, random_state=0)
    with pytest.raises(ValueError, match="needs events="):
        simulated.raw.adaptive.cancel_crosstalk("ref", method=method)
    simulated.raw.adaptive.cancel_crosstalk("ref", method=method, events=simulated.events)
    average = mne.Epochs(
        simulated.raw, simulated.events, tmin=0, tmax=0.016, baseline=None
    ).average()
    assert ma.metrics.distortion_index(average.data, simulated.response.data[:, :161]) < 0.05


def test_refreshing_the_first_stage_follows_a_drift():
    simulated = simulate_raw(crosstalk=0.2, drift=0.5, random_state=0)
    fixed, refreshed = (
        ma.CRANC("ref", events=simulated.events, memory=memory).fit_transform(simulated.raw)
        for memory in (np.inf, 0.1)
    )
    assert refreshed.get_data("eeg").var() < fixed.get_data("eeg").var() / 10


@pytest.mark.parametrize("method", TWO_STAGE)
def test_without_a_response_free_interval_a_separate_recording_serves(method):
    simulated = simulate_epochs(window=(0, 0.02), snr=1.0, crosstalk=0.5, random_state=0)
    with pytest.raises(ValueError, match="response-free interval"):
        method("ref").fit(simulated.epochs)
    rest = simulate_raw(5, response=None, random_state=1).raw.reorder_channels(["ref", "primary"])
    average = method("ref", noise=rest).fit_transform(simulated.epochs).average()
    assert ma.metrics.distortion_index(average, simulated.response) < 0.02


@pytest.mark.parametrize("method", [*TWO_STAGE, ma.MVDR])
@pytest.mark.filterwarnings("ignore:.* bends the response")
def test_trouble_is_named(method):
    with pytest.raises(ValueError, match="Too few sweeps"):
        method("ref").fit(model(5).epochs)
    with pytest.warns(RuntimeWarning, match="crosstalk of 'primary' is near 1"):
        method("ref").fit(model(crosstalk=0.95, snr=1.0).epochs)
    with pytest.warns(RuntimeWarning, match="too faint|No response stands out"):
        method("ref").fit(model(response=None).epochs)
    with pytest.raises(ValueError, match="cleaner="):
        ma.detect_response(method("ref").fit_transform(model(crosstalk=0.3).epochs))


@quietly
def test_mvdr_falls_back_to_the_plain_average():
    silent = model(response=None).epochs
    assert_array_equal(ma.MVDR("ref").fit_transform(silent).get_data(), silent.get_data())
    alike = model(simulate=simulate_array, delay=5e-4, noise_delay=5e-4, snr=1.0)
    with pytest.warns(RuntimeWarning, match="much as the noise does"):
        assert distortion(ma.MVDR("misc"), alike) < 1.2 * distortion(None, alike)
    with pytest.warns(RuntimeWarning, match="travels as the noise does"):
        assert distortion(ma.DDAP("misc"), alike) == distortion(None, alike)


@quietly
def test_the_score_falls_when_the_response_is_erased():
    train, test = (model(1000, seed, crosstalk=0.5, snr=1.0).epochs for seed in (0, 1))
    whole, erased = (ma.GSC("ref", gains=gain).fit(train).score(test) for gain in (0.5, 0.0))
    assert whole > 0.3
    assert erased < -3


@pytest.mark.parametrize("method", [*TWO_STAGE, ma.MVDR])
@pytest.mark.slow
def test_cleaning_finds_a_faint_response_and_invents_none(method):
    cleaner = method("ref", n_taps=9, window=(0, 0.016))
    options = {"window": (0, 0.016), "n_resamples": 19}

    def hits(seeds, cleaner, **params):
        runs = (model(100, seed, crosstalk=0.5, **params).epochs for seed in seeds)
        return sum(ma.detect_response(x, cleaner=cleaner, **options).p_value <= 0.05 for x in runs)

    with warnings.catch_warnings(action="ignore"):
        assert hits(range(6), cleaner, snr=0.003) >= 5 > 3 >= hits(range(6), None, snr=0.003)
        assert hits(range(20), cleaner, response=None) <= 3


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (ma.DDAP("ref"), "next two sensors"),
        (ma.GSC("ref", delays=[0, 0]), "one for each of the 1"),
        (ma.GSC("ref", delays=2), "in seconds"),
        (ma.MVDR("ref", max_lag=1), "half of the window"),
        (ma.MVDR("ref", window=(0, 0.0005)), "at least 16"),
        (ma.MCRANC("ref", n_sweeps=60), "50 sweeps"),
        (ma.ECRANC("ref", n_restore_taps=999), "limit of 201"),
        (ma.ConstrainedCRANC("ref", n_crosstalk_taps=99), "limit of 16"),
    ],
    ids=repr,
)
def test_bad_parameters_are_refused(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(model(50).epochs)


@pytest.mark.parametrize("n_taps", [1, 7, 45, 301])
def test_convolution_equals_scipys(rng, n_taps):
    x, taps, reach = rng.standard_normal((3, 403)), rng.standard_normal(n_taps), n_taps // 2
    assert_allclose(fir.convolve(x, taps), ndimage.convolve1d(x, taps, mode="constant"), atol=1e-9)
    longer = np.pad(x, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
    expected = signal.convolve(longer, taps[None], "valid")
    assert_allclose(fir.convolve(x, taps, extend=True), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("method", "params", "falls_back"),
    [
        (ma.MVDR("misc", max_lag=0.002), {"delay": 0.0019}, True),
        (ma.DDAP(["ref2", "ref1"]), {}, True),
        (ma.GSC("misc"), {}, False),
        (ma.ConstrainedCRANC("misc"), {"delay": -0.0002}, False),
        (ma.CRANC("misc"), {}, False),
    ],
    ids=repr,
)
def test_a_bent_response_is_noticed(method, params, falls_back):
    epochs = model(simulate=simulate_array, snr=4.0, **params).epochs
    with pytest.warns(RuntimeWarning) as caught:
        cleaned = method.fit_transform(epochs)
    assert any("bends the response in 'primary'" in str(warning.message) for warning in caught)
    assert np.array_equal(cleaned.get_data(), epochs.get_data()) == falls_back


def test_an_artifact_outside_the_window_teaches_nothing():
    simulated, mvdr = (
        model(crosstalk=0.5, snr=0.25),
        ma.MVDR([1], window=(0.003, 0.02), sfreq=SFREQ, tmin=-0.03),
    )
    data = simulated.epochs.get_data()
    data[:, :, 300:303] += 2.5e-4 * np.array([[1], [-0.7]])
    average = mvdr.fit_transform(data)[:, 0].mean(axis=0)
    average -= average[:250].mean()
    assert ma.metrics.distortion_index(average[335:], simulated.response.data[0, 335:]) < 0.01


def test_a_bad_span_is_restored_too():
    simulated = simulate_raw(crosstalk=0.5, snr=0.25, random_state=0)
    raw, truth = (
        simulated.raw.set_annotations(mne.Annotations(5, 5, "BAD")),
        simulated.response.data[0],
    )
    cleaned = ma.ECRANC("ref", events=simulated.events).fit_transform(raw).get_data()[0]
    assert cleaned[50_000:100_000].reshape(-1, 500).mean(axis=0) @ truth > 0.9 * (truth @ truth)


@quietly
def test_mcranc_gives_a_rare_catch_trial_no_response():
    simulated, catch = model(crosstalk=0.5, snr=1.0), [100, 200, 300]
    data, truth, events = (
        simulated.epochs.get_data(),
        simulated.response.data[0],
        simulated.epochs.events,
    )
    data[catch] -= np.outer([1, 0.5], truth)
    events[catch, 2] = 2
    cleaned = ma.MCRANC("ref").fit_transform(
        mne.EpochsArray(data, simulated.epochs.info, events, -0.03)
    )
    assert abs(cleaned["2"].average().data[0] @ truth) < 0.1 * (truth @ truth)
