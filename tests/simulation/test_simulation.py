import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_adaptive import simulation


def test_waveforms_peak_where_they_should():
    times = np.arange(0, 0.012, 1e-6)
    sep, abr = simulation.sep(times), simulation.abr(times, delay=0.001)
    assert sep.max() == pytest.approx(1, abs=1e-4)
    assert not sep[times < 0.005].any()
    assert abs(sep.sum()) < 1e-3 * np.abs(sep).sum()
    peaks = 1e3 * times[signal.find_peaks(abr, height=0.2)[0]]
    assert_allclose(peaks, [2.6, 3.7, 4.7, 5.9, 6.6], atol=0.03)


def test_muscle_noise_has_the_spectrum_of_its_pulse():
    noise = simulation.muscle_noise((400, 4000), 10_000, random_state=0)
    assert noise.var() == pytest.approx(1, abs=0.02)
    assert noise[:, 0].var() == pytest.approx(1, abs=0.2)
    freqs, psd = signal.welch(noise, 10_000, nperseg=2000)
    omega = 2 * np.pi * freqs[4:100]
    ratio = psd.mean(axis=0)[4:100] / (omega**2 / (500**2 + omega**2) ** 3)
    assert ratio.std() < 0.1 * ratio.mean()


def test_epochs_are_their_truth_plus_their_noise():
    sim = simulation.simulate_epochs(300, response="abr", snr=4, random_state=1)
    assert_allclose(sim.epochs.get_data()[:, 0], sim.response.data + sim.noise)
    assert sim.response.data.max() ** 2 / sim.noise.var() == pytest.approx(4, rel=0.15)
    again = simulation.simulate_epochs(300, response=None, random_state=1)
    assert_array_equal(again.epochs.get_data()[:, 0], sim.noise)


def test_raw_holds_the_response_at_each_event():
    sim = simulation.simulate_raw(4, drift=0.5, random_state=0)
    truth = mne.io.RawArray(sim.raw.get_data("primary") - sim.noise, sim.response.info)
    epochs = mne.Epochs(truth, sim.events, tmin=0, tmax=sim.response.times[-1], baseline=None)
    assert_allclose(epochs.get_data() - sim.response.data, 0, atol=1e-18)
    assert len(epochs) == len(sim.events) == 79
    assert sim.noise[-8000:].std() > 2 * sim.noise[:8000].std()


@pytest.mark.parametrize("params", [{"snr": -1}, {"response": "p300"}, {"n_epochs": 0}])
def test_bad_parameters_are_named(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        simulation.simulate_epochs(**params)
