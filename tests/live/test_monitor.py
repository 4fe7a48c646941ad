"""The monitor alarms on what passes its limits, and on nothing else."""

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_adaptive as ma

SFREQ, TIMES = 5000, np.arange(200) / 5000


def narrow(times):
    return ma.simulation.sep(times, onset=0.01)


def broad(times):
    return np.exp(-0.5 * ((times - 0.018) / 0.003) ** 2)


def sweeps(rng, count, size=1.0, delay=0.0, noise=0.4, shape=narrow):
    waves = size * shape(TIMES - np.reshape(delay, (-1, 1)))
    return (waves + noise * rng.standard_normal((count, TIMES.size)))[:, None]


def fitted(rng, shape=narrow, **options):
    return ma.Monitor(sfreq=SFREQ, **options).fit(sweeps(rng, 300, shape=shape))


def seen(monitor):
    return set(monitor.to_data_frame()["state"])


@pytest.mark.parametrize("shape", [narrow, broad])
@pytest.mark.parametrize("change", [{"size": 0}, {"size": 0.3}, {"delay": 0.004}, {"delay": 0.009}])
def test_it_alarms_and_recovers(rng, shape, change):
    monitor = fitted(rng, shape)
    assert monitor.update(sweeps(rng, 50, shape=shape)).state == "steady"
    assert monitor.update(sweeps(rng, 200, shape=shape, **change)).state == "alarm"
    assert monitor.update(sweeps(rng, 80, shape=shape)).state == "steady"
    states = monitor.to_data_frame()["state"].to_numpy() == "alarm"
    assert np.count_nonzero(np.diff(states)) == 2


@pytest.mark.parametrize("shape", [narrow, broad])
def test_changes_within_the_limits_give_no_alarm(rng, shape):
    monitor = fitted(rng, shape)
    for change in ({"size": 0.6}, {"delay": 0.0025}, {"delay": -0.001}, {"size": 2}):
        monitor.update(sweeps(rng, 300, shape=shape, **change))
    monitor.update(sweeps(rng, 500, delay=np.linspace(0, 0.0028, 500), shape=shape))
    assert "alarm" not in seen(monitor)


def test_the_intervals_cover_the_truth(rng):
    errors = []
    for _ in range(30):
        last = fitted(rng).update(sweeps(rng, 60, 0.8, 0.001)).to_data_frame().iloc[-1]
        errors.append((last[["amplitude", "delay"]] - [0.8, 0.001]).to_numpy(float))
        errors[-1] /= last[["amplitude_error", "delay_error"]].to_numpy(float)
    assert_allclose(np.sqrt(np.mean(np.square(errors), axis=0)), 1, atol=0.4)


@pytest.mark.parametrize("factor", [0, 1e-3, 30, np.nan])
def test_a_bad_electrode_is_uncertain(rng, factor):
    monitor = fitted(rng).update(factor * sweeps(rng, 100, size=0))
    assert monitor.state == "uncertain"
    assert monitor.update(sweeps(rng, 40)).state == "steady"
    assert "alarm" not in seen(monitor)


def test_a_dead_electrode_is_not_filled_by_its_reference():
    setup = {"snr": 2, "sensor_noise": 0.3, "crosstalk": 0.3}
    epochs = ma.simulation.simulate_epochs(360, random_state=0, **setup).epochs
    monitor = ma.Monitor(cleaner=ma.ECRANC("ref")).fit(epochs[:300])
    assert monitor.states == {"primary": "steady"}
    dead = epochs[300:].apply_function(lambda x: 1e-3 * x, picks="primary")
    assert monitor.update(dead).state == "uncertain"


def test_a_response_fades_behind_a_stimulus_artifact():
    def record(count, seed, **setup):
        return ma.simulation.simulate_epochs(count, artifact=50, random_state=seed, **setup).epochs

    weak = record(400, 0, response=None, current=0.5).average()
    cleaner = ma.VolterraCanceller(weak, adapt_window=(0, 0.004), picks="primary")
    monitor = ma.Monitor(cleaner=cleaner, picks="primary").fit(record(60, 1, snr=10))
    assert monitor.update(record(25, 2, snr=10).get_data()).state == "steady"
    assert monitor.update(record(40, 3, response=None)).state == "alarm"


@pytest.mark.parametrize(("sfreq", "unit", "noise"), [(128, 1e-13, 0.3), (100_000, 1e3, 0)])
def test_other_rates_and_units(rng, sfreq, unit, noise):
    times = np.arange(min(sfreq, 2000)) / sfreq

    def record(count, late):
        wave = np.exp(-0.5 * ((times / times[-1] - 0.4 * late) / 0.03) ** 2)
        return unit * (1e3 + wave + (noise + 1e-4) * rng.standard_normal((count, 1, times.size)))

    monitor = ma.Monitor(sfreq=sfreq, max_delay=None, max_relative_delay=0.1).fit(record(100, 1))
    assert_allclose(monitor.max_delay_, 0.04 * times[-1], rtol=0.05)
    assert monitor.update(record(60, 1.05)).state == "steady"
    assert monitor.update(record(60, 1.15)).state == "alarm"


def test_each_channel_has_its_state_and_a_new_baseline_ends_the_alarm(rng):
    def record(count, size):
        data = np.hstack([sweeps(rng, count, noise=0.1), sweeps(rng, count, size, noise=0.1)])
        return mne.EpochsArray(data, mne.create_info(["a", "b"], SFREQ, "eeg"))

    monitor = ma.Monitor().fit(record(100, 1))
    monitor.update(record(60, 0.3).reorder_channels(["b", "a"]))
    assert (monitor.state, monitor.states) == ("alarm", {"a": "steady", "b": "alarm"})
    assert monitor.new_baseline(record(200, 0.3)).update(record(45, 0.3)).state == "steady"
    last = monitor.to_data_frame().iloc[-1]
    assert list(last[["sweep", "channel", "baseline"]]) == [105, "b", 1]
    assert_allclose(last[["amplitude", "latency"]].to_numpy(float), [1, 0.0104], rtol=0.2)
    assert len(monitor.plot().axes) == 6


def test_chunks_and_saving_change_nothing(rng, tmp_path):
    monitor, later = fitted(rng), np.vstack([sweeps(rng, 300), sweeps(rng, 55, 0)])
    assert len(monitor.plot().axes) == 3
    whole = pickle.loads(pickle.dumps(monitor)).update(later)
    monitor.update(later[:1]).update(later[:0]).update(later[1:307]).save(tmp_path / "monitor.h5")
    resumed = ma.read_estimator(tmp_path / "monitor.h5").update(later[307:])
    assert resumed.to_data_frame().equals(whole.to_data_frame())
    assert (resumed.state, resumed.n_epochs) == ("alarm", 355)


def test_noise_is_no_baseline(rng):
    for size in [*[1] * 10, 0]:
        with pytest.warns(RuntimeWarning, match="No response stands out"):
            monitor = ma.Monitor(sfreq=SFREQ).fit(size * sweeps(rng, 100, 0))
        assert monitor.update(sweeps(rng, 30)).state == "uncertain"


def test_bad_input(rng):
    with pytest.raises(ValueError, match="at least 20 sweeps"):
        ma.Monitor(sfreq=SFREQ).fit(sweeps(rng, 5))
    with pytest.raises(ValueError, match="min_amplitude must be between"):
        fitted(rng, min_amplitude=50)
    with pytest.raises(ValueError, match="times of the baseline"):
        fitted(rng).update(sweeps(rng, 5)[..., 1:])
    with pytest.raises(ValueError, match="Leave it out of cleaner"):
        fitted(rng, cleaner=ma.ALE())
    with pytest.warns(RuntimeWarning, match="would leave window"):
        fitted(rng, max_delay=3)


def test_false_alarms_at_the_limit_on_real_blinks(rng, real_data):
    real_data("eeg-eog-ecg")
    eeg = ma.datasets.eeg_eog_ecg().get_data(0)[0]
    noise = eeg[rng.integers(eeg.size - 200, size=(3500, 1, 1)) + np.arange(200)]
    wave = 0.5 * np.median(noise.std(axis=2)) * narrow(TIMES)
    monitor = ma.Monitor(sfreq=SFREQ).fit(noise[:500] + wave)
    assert "alarm" not in seen(monitor.update(noise[500:] + wave / 2))
    assert monitor.update(noise[500:1000]).state == "alarm"
