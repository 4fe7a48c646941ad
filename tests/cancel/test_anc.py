"""What ANC does beyond the promises of every estimator."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import REF, decibels, reference_noise
from scipy import signal

import mne_adaptive as ma
from mne_adaptive.algorithms import NLMS, RLS
from mne_adaptive.dsp.filters import passes


def test_filters_and_lags_are_the_true_paths():
    anc = ma.ANC("eog", n_taps=5).fit(reference_noise(20_000).raw())
    assert anc.ref_names_ == ["ref"]
    assert_allclose(anc.lags_, [-0.002, -0.001, 0, 0.001, 0.002])
    paths = [[0, 0, 1, 0.5, 0], [0, 0, -0.8, 0, 0.3], [0, 0, 0, 1.2, 0]]
    assert_allclose(anc.filters_[:, 0], paths, atol=2e-3)


@pytest.mark.parametrize(("causal", "lags"), [(False, [-1, 0, 1, 2]), (True, [0, 1, 2, 3])])
def test_an_even_number_of_taps_leans_to_the_past(causal, lags):
    anc = ma.ANC("ref", n_taps=4, causal=causal).fit(reference_noise(2000).raw())
    assert_allclose(1000 * anc.lags_, lags)


def test_offline_taps_reach_a_reference_that_lags(rng):
    noise, truth = rng.standard_normal(5003), 0.01 * rng.standard_normal(5000)
    data = np.array([noise[3:] + truth, noise[:-3]])
    cleaned = ma.ANC(1, sfreq=1000).fit_transform(data)[0]
    assert decibels(noise, (cleaned - truth)[:-3]) > 35


def test_many_references_each_take_their_share(rng):
    refs, truth = rng.standard_normal((3, 5000)), 0.01 * rng.standard_normal(5000)
    anc = ma.ANC([1, 2, 3], sfreq=1000).fit(np.vstack([truth + [1, -2, 3] @ refs, refs]))
    assert anc.n_taps_ == 1
    assert_allclose(anc.filters_.ravel(), [1, -2, 3], atol=1e-3)


def test_auto_finds_the_length_and_tracks_only_what_drifts():
    steady = ma.ANC("ref").fit(reference_noise(20_000).raw())
    assert (steady.n_taps_, steady.memory_) == (4, np.inf)
    scene = reference_noise(20_000, drift=0.5)
    tracking = ma.ANC("ref").fit(scene.raw())
    assert tracking.memory_ < 2
    fixed = ma.ANC("ref", adapt=False).fit_transform(scene.raw())
    assert scene.gain(tracking.transform(scene.raw())) > scene.gain(fixed) + 20


@pytest.mark.parametrize("algorithm", ["rls", "nlms"])
def test_offline_tracking_has_no_lag_and_no_transient(algorithm):
    scene = reference_noise(20_000, drift=0.5)
    offline, causal = (
        ma.ANC("ref", algorithm=algorithm, n_taps=5, memory=0.5, causal=causal).fit_transform(
            scene.raw()
        )
        for causal in (False, True)
    )
    assert scene.gain(offline, slice(4000, -4000)) > scene.gain(causal, slice(4000, -4000)) + 15
    assert scene.gain(offline, slice(10, 300)) > scene.gain(causal, slice(10, 300)) + 10


def test_adapt_false_keeps_the_fitted_filters():
    anc = ma.ANC("ref", n_taps=5, adapt=False).fit(reference_noise(5000).raw())
    data = reference_noise(5000, seed=1, strength=3).data
    removed = anc.get_noise(data)[0]
    expected = np.convolve(data[REF] - data[REF].mean(), anc.filters_[0, 0], "same")
    assert_allclose(removed[2:-2], expected[2:-2], atol=1e-15)


def test_a_forgetting_factor_and_a_step_stand_for_a_memory():
    raw = reference_noise(5000, drift=0.3).raw()
    for algorithm, name in ((RLS(0.998), "rls"), (NLMS(0.01), "nlms")):
        own = ma.ANC("ref", algorithm=algorithm, n_taps=5).fit(raw)
        assert own.memory_ == pytest.approx(0.5)
        expected = ma.ANC("ref", algorithm=name, n_taps=5, memory=0.5).fit_transform(raw)
        assert_allclose(own.transform(raw).get_data(), expected.get_data(), atol=1e-9)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"algorithm": RLS(0.99), "memory": 1.0}, "memory or forgetting_factor, not both"),
        ({"algorithm": NLMS(2.0)}, "bound of 2"),
        ({"algorithm": "kalman"}, "must be one of"),
        ({"memory": 0.001, "n_taps": 8}, "at least 0.008 s"),
        ({"memory": -1}, "positive time"),
        ({"causal": "no"}, "True or False"),
        ({"adapt_window": (0, 0.1)}, "events="),
        ({"ref": "ecg"}, "neither a channel's name"),
        ({"picks": "ref"}, "No channel is left"),
    ],
)
def test_bad_parameters_name_the_fix(params, message):
    with pytest.raises(ValueError, match=message):
        ma.ANC(**{"ref": "ref"} | params).fit(reference_noise(2000).raw())


@pytest.mark.filterwarnings("ignore:ANC would add noise to 'b'")  # its coupling changes sign
def test_a_window_around_stimuli_equals_its_weights():
    scene, onsets = reference_noise(8000), np.arange(500, 7600, 400)
    inside = np.zeros(8000, bool)
    inside[onsets[:, None] + np.arange(-200, 1)] = True
    scene.data[:3, ~inside] += 5 * scene.data[REF, ~inside]  # a coupling that must not be learnt
    raw = scene.raw(first_samp=777)
    events = np.column_stack([onsets + 777, 0 * onsets, 0 * onsets + 1])
    by_window = ma.ANC("ref", n_taps=1, memory=1.0, adapt_window=(-0.2, 0), events=events).fit(raw)
    by_weight = ma.ANC("ref", n_taps=1, memory=1.0).fit(raw, sample_weight=3.0 * inside)
    assert by_window.filters_[0, 0, 0] == pytest.approx(1 + 0.5 * 0.3, abs=0.05)
    expected = by_weight.transform(raw, sample_weight=inside).get_data()
    assert_allclose(by_window.transform(raw).get_data(), expected, atol=1e-16)


def test_a_window_confines_learning_in_epochs():
    scene = reference_noise(30, 400)
    scene.data[:, :3, 101:] *= -1
    anc = ma.ANC("ref", n_taps=4, adapt_window=(None, 0)).fit(scene.epochs())
    assert_allclose(anc.filters_[0, 0], [0, 1, 0.5, 0], atol=5e-3)


@pytest.mark.parametrize("weights", [np.ones(7), -np.ones(2000), np.zeros(2000)])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        ma.ANC("ref").fit(reference_noise(2000).raw(), sample_weight=weights)


def test_the_response_is_kept_and_sweeps_are_saved():
    sim = ma.simulation.simulate_epochs(400, random_state=0)
    cleaned = ma.ANC("ref").fit_transform(sim.epochs).average()
    truth = sim.response.data[0]
    assert cleaned.data[0] @ truth / (truth @ truth) == pytest.approx(1, abs=0.02)
    assert (
        ma.metrics.power_reduction(
            sim.noise,
            sim.noise - ma.ANC("ref").fit(sim.epochs).get_noise(sim.epochs).get_data()[:, 0],
        )
        > 300
    )


@pytest.mark.parametrize("crosstalk", [0.2, 0.5])
def test_a_response_in_the_reference_is_warned_of(crosstalk):
    sim = ma.simulation.simulate_raw(snr=0.1, random_state=0)
    data = sim.raw.get_data()
    data[1] += crosstalk * (data[0] - sim.noise)
    raw = mne.io.RawArray(data, sim.raw.info)
    epochs = mne.Epochs(raw, sim.events, tmin=-0.02, tmax=0.02, baseline=None, preload=True)
    for inst, events in ((raw, sim.events), (epochs, None)):
        with pytest.warns(RuntimeWarning, match="'ref' holds a stimulus-locked.*CRANC"):
            ma.ANC("ref", events=events).fit(inst)


def test_the_score_is_the_noise_removed_without_the_locked_average():
    scene = reference_noise(30, 400)
    anc = ma.ANC("ref", picks="a").fit(scene.epochs())
    expected = decibels(scene.data[:, 0], scene.truth[:, 0])
    scene.data[:, 0] += 1e-4 * np.sin(np.arange(400) / 10)
    assert anc.score(scene.epochs()) == pytest.approx(expected, abs=0.5)


@pytest.mark.filterwarnings("ignore:The filter adapts faster")
def test_the_score_does_not_reward_tracking_the_signal(rng):
    slow = signal.sosfilt(signal.butter(2, 0.004, output="sos"), rng.standard_normal((2, 60_000)))
    data = np.array([slow[0] + 3 * slow[1], slow[1]])
    short, long = (ma.ANC(1, n_taps=1, memory=m, sfreq=1000).fit(data) for m in (0.02, 20))
    assert short.transform(data)[0].var() < long.transform(data)[0].var()
    assert short.score(data) < long.score(data)


def test_a_stream_pauses_at_gaps_and_at_zero_weights():
    scene = reference_noise(3000, drift=0.3)
    anc = ma.ANC(REF, n_taps=4, memory=0.5, causal=True, sfreq=1000).fit(scene.data)
    weights = (np.arange(3000) % 500 < 300).astype(float)
    scene.data[REF, 999] = np.nan
    stream = anc.stream()
    with pytest.warns(RuntimeWarning, match="pause adaptation"):
        expected = anc.transform(scene.data, weights)
    with pytest.warns(RuntimeWarning, match="pause adaptation"):
        first = stream.process(scene.data[:, :1000], weights[:1000])
    second = stream.process(scene.data[:, 1000:], weights[1000:])
    assert_allclose(np.hstack([first, second]), expected, atol=1e-16)
    assert_array_equal(second[0, :3], scene.data[0, 1000:1003])


@pytest.mark.parametrize("algorithm", ["rls", "nlms", "lattice"])
@pytest.mark.parametrize("causal", [False, True])
def test_threads_give_the_very_same_output(rng, monkeypatch, algorithm, causal):
    monkeypatch.setattr(passes, "CHUNK_VALUES", 2**13)
    data = rng.standard_normal(5003) + 0.1 * rng.standard_normal((23, 5003))
    options = {"algorithm": algorithm, "n_taps": 6, "memory": 0.5, "causal": causal, "sfreq": 1000}
    anc, weights = ma.ANC(0, **options).fit(data), np.arange(5003) % 900 > 300
    one, three = (anc.set_params(n_jobs=n).transform(data, sample_weight=weights) for n in (1, 3))
    assert_array_equal(one, three)
    assert one[1:].std() < 0.15


def test_a_filter_fast_enough_to_erase_the_signal_is_warned_of(rng):
    slow = np.convolve(rng.standard_normal(5000), np.hanning(50), "same")
    data = [slow, slow + rng.standard_normal(5000)]
    with pytest.warns(RuntimeWarning, match="follow the signal too"):
        ma.ANC(0, algorithm=ma.algorithms.NLMS(0.5), n_taps=8, sfreq=250).fit(data)


def test_a_stream_warns_when_it_adds_noise(rng):
    ref, own = rng.standard_normal((2, 3000))
    stream = ma.ANC(0, causal=True, adapt=False, sfreq=1000).fit([ref, 5 * ref + own]).stream()
    stream.process([ref, 5 * ref + own])
    with pytest.warns(RuntimeWarning, match="adds noise to 1"):
        stream.process([ref, own])
