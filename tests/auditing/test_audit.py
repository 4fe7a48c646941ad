import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma

WINDOW = 0.004, 0.012


def simulate(count=100, **options):
    return ma.simulation.simulate_epochs(count, random_state=1, **options)


def audit(estimator, inst, **options):
    return ma.audit(estimator, inst, **{"window": WINDOW, "n_resamples": 10} | options)


def test_functions_with_known_effects():
    made = simulate()
    before = made.epochs.get_data()
    half = audit(lambda x: x.apply_function(lambda row: row / 2), made.epochs)
    assert (half.gain, half.distortion, half.sweeps_saved) == pytest.approx((0.5, 0.25, 1))
    assert "scaled by 0.50" in half.problems[0]
    late = audit(lambda x: np.roll(x.get_data(), 3, axis=2), made.epochs, response=made.response)
    assert late.latency_shift == pytest.approx(3e-4, abs=1e-5)
    assert audit(lambda x: x[::2], made.epochs, n_resamples=60).sweeps_saved == pytest.approx(
        0.5, abs=0.2
    )
    assert_array_equal(made.epochs.get_data(), before)


def test_other_packages_estimators_and_averages():
    made = simulate(burstiness=1.0)
    made.epochs.set_channel_types({"ref": "eog"}, on_unit_change="ignore").set_eeg_reference([])
    regression = mne.preprocessing.EOGRegression(picks="eeg")
    assert audit(regression, made.epochs, ref="ref", leak=0).sweeps_saved > 2
    smoother = mne.decoding.TemporalFilter(None, 300, 10_000, method="iir")
    assert audit(smoother, made.epochs, response=made.response).gain < 0.7
    weighted = audit(ma.weighted_average, made.epochs, response=made.response)
    assert (weighted.problems, np.isnan(weighted.false_alarm_rate)) == ([], True)
    assert weighted.sweeps_saved > 2


def test_crosstalk_is_exposed_and_the_sound_cases_are_cleared():
    clean, leaky = simulate(300, snr=0.3), simulate(300, snr=0.3, crosstalk=0.5)
    sound = audit(ma.ANC("ref"), clean.epochs, n_resamples=40)
    assert (sound.problems, sound.leaks) == ([], {"ref": 0})
    assert sound.intervals["sweeps_saved"][0] > 5
    assert sound.intervals["false_alarm_rate"][0] <= 0.05
    assert audit(ma.ANC("ref"), clean.epochs, response=clean.response, leak=0.5).problems
    with pytest.warns(RuntimeWarning, match="stimulus-locked"):
        exposed = audit(ma.ANC("ref"), leaky.epochs)
    assert exposed.leaks["ref"] == pytest.approx(0.5, abs=0.1)
    assert exposed.intervals["distortion"][0] > 0.1
    for options in ({}, {"response": leaky.response}):
        with pytest.warns(RuntimeWarning, match="stimulus-locked"):
            assert audit(lambda x: x.adaptive.cancel_noise("ref"), leaky.epochs, **options).problems
    assert not audit(ma.MVDR("ref"), leaky.epochs, leak=0.5).problems


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the over-long filter's own
@pytest.mark.slow
def test_an_overlong_volterra_filter_is_exposed():
    made, weak = (
        simulate(60, snr=1.0, artifact=30),
        simulate(400, response=None, artifact=30, current=0.6),
    )
    early = 2e-5 * ma.simulation.sep(made.epochs.times, onset=0.002)
    options = {"response": early, "window": (0, 0.015)}
    sound = ma.VolterraCanceller(weak.epochs, adapt_window=(0, 0.0019))
    assert audit(sound, made.epochs, **options).problems == []
    assert audit(sound, made.epochs, window=None).problems == []
    overlong = ma.VolterraCanceller(weak.epochs, adapt_window=(0, 0.012), n_taps=20)
    assert audit(overlong, made.epochs, **options).intervals["distortion"][0] > 0.1


def test_enhanced_and_aligned_noise_is_exposed(rng):
    times, noise = np.arange(200) / 20_000, rng.standard_normal((24, 1, 200))
    options = {"sfreq": 20_000, "window": None, "response": 0.3 * ma.simulation.abr(times)}
    assert "distorted" in " ".join(audit(ma.CANF.for_abr(20_000), noise, **options).problems)
    aligned = audit(make_pipeline(ma.GCC(max_lag=0.001, sfreq=20_000)), noise, **options)
    assert aligned.intervals["false_alarm_rate"][0] > 0.3


def test_the_gains_interval_covers_the_truth(rng):
    def clip(x):  # keeps the share of small changes that falls within its limits
        return np.clip(x, -1, 1)

    options = {
        "sfreq": 1.0,
        "window": None,
        "response": 0.01 * np.sin(np.arange(32)),
        "n_resamples": 5,
    }
    found = [audit(clip, rng.standard_normal((40, 1, 32)), **options) for _ in range(60)]
    low, high = np.transpose([result.intervals["gain"] for result in found])
    assert 0.85 < np.mean((low < 0.6827) & (high > 0.6827)) < 1


def test_one_spoilt_channel_and_a_forgotten_return(rng):
    sweeps = rng.standard_normal((40, 3, 64)) + np.outer([9, 0, 9], np.hanning(64))
    options = {"sfreq": 1.0, "window": None}
    found = audit(lambda x: x * [[0.99], [0], [0.99]], sweeps, **options)
    assert "The response is scaled in 1." in found.problems
    with pytest.warns(RuntimeWarning, match="changed nothing"):
        audit(lambda x: None, sweeps, **options)


def test_a_wide_interval_is_inconclusive(rng):
    sweeps = rng.standard_normal((12, 1, 32))
    options = {"sfreq": 1.0, "window": None, "response": np.sin(np.arange(32))}

    factors = iter([0.5, 0.5, 1.5, 1.5] * 3)

    def unsteady(x):  # right with all sweeps, and far off without some
        return x * (1.01 if len(x) == 12 else next(factors))

    found = audit(unsteady, sweeps, **options)
    assert found.gain == pytest.approx(1.01)
    assert "gain" in found.doubts
    assert "No problem" not in repr(found)
    assert "Raise n_resamples" in repr(audit(lambda x: 1.01 * x, sweeps, **options))
    assert "No problem" in repr(audit(lambda x: 1.01 * x, sweeps, n_resamples=100, **options))


def test_leak_by_channel(rng):
    sweeps, wave = rng.standard_normal((20, 3, 32)), np.sin(np.arange(32))
    options = {"sfreq": 1.0, "window": None, "response": wave}

    def subtract(x):
        x[:, 0] -= x[:, 1] + 2 * x[:, 2]

    found = audit(subtract, sweeps, leak={2: 0.2}, **options)
    assert (found.gain, found.leaks) == (pytest.approx(0.6), {1: 0, 2: 0.2})
    with pytest.raises(ValueError, match="leak names 'eog'"):
        audit(subtract, sweeps, leak={"eog": 0.2}, **options)


def test_sham_triggers_keep_one_sided_noise_and_no_periodic_response(rng):
    onsets = np.arange(100, 9900, 50)
    data = rng.exponential(size=(1, 10_000))
    data[0, onsets[:, None] + np.arange(50)] += 20 * np.hanning(50)  # outlasts the window
    events, skews = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1]), []
    options = {"sfreq": 1.0, "window": (0, 19), "events": events, "n_resamples": 100}
    assert audit(lambda x: 1.01 * x, data, **options).false_alarm_rate < 0.12

    def watch(x):
        skews.append(stats.skew(x[0]))
        return 1.01 * x

    audit(watch, rng.exponential(size=(1, 10_000)), **options | {"n_resamples": 5})
    assert min(skews) > 1.5


def test_overlapping_windows(rng):
    onsets = np.cumsum(rng.integers(10, 30, 100))
    events = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1])
    options = {"sfreq": 1.0, "window": (0, 39), "events": events, "response": np.hanning(40)}
    found = audit(lambda x: x / 2, rng.standard_normal((1, 3000)), **options)
    assert (found.gain, found.distortion) == pytest.approx((0.5, 0.25))


def test_raw_with_events():
    made = ma.simulation.simulate_raw(5, snr=0.3, random_state=0)
    made.raw.set_annotations(mne.Annotations(1.0, 0.2, "BAD_motion"))
    found = audit(
        ma.ANC("ref", events=made.events), made.raw, events=made.events, response=made.response
    )
    assert found.problems == []
    assert found.sweeps_saved > 5
    assert_allclose(found.recovered, found.added, atol=0.1 * found.added.max())
    with pytest.raises(TypeError, match="events="):
        audit(ma.ANC("ref"), made.raw)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (ma.weighted_average, {"leak": 0.5}, "ref="),
        (ma.weighted_average, {"response": np.ones(7)}, "response must be"),
        (ma.ANC("ref"), {"leak": [0.1, 0.2]}, "leak must be"),
        (mne.decoding.Vectorizer(), {}, "steps that give signals"),
    ],
)
def test_bad_input(estimator, options, message):
    with pytest.raises(ValueError, match=message):
        audit(estimator, simulate(20).epochs, **options)


def test_the_false_alarms_interval_is_clopper_and_pearsons(rng):
    sweeps = rng.standard_normal((20, 1, 32))
    found = ma.audit(lambda x: 2 * x, sweeps, sfreq=1000.0, n_resamples=10, alpha=0.5)
    alarms = round(10 * found.false_alarm_rate)
    assert 0 < alarms < 10
    expected = stats.binomtest(alarms, 10).proportion_ci(method="exact")
    assert found.intervals["false_alarm_rate"] == pytest.approx(tuple(expected))
