"""Fitted cleaners, applied sweep by sweep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma
from mne_adaptive._base.recording import Recording
from mne_adaptive.live._cleaning import cleaned


def record(count, seed, **setup):
    setup = {"snr": 0.3, "crosstalk": 0.3, "sensor_noise": 0.01} | setup
    return ma.simulation.simulate_epochs(count, random_state=seed, **setup).epochs


@pytest.mark.parametrize(
    "cleaner",
    [
        *(kind("ref") for kind in (ma.CRANC, ma.ECRANC, ma.MCRANC, ma.ConstrainedCRANC, ma.MVDR)),
        ma.GSC("ref", gains=0.3),
        ma.ANC("ref"),
        ma.ANC("ref", causal=True),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # not all of them suit these data
def test_the_fixed_filters_give_the_average_that_transform_gives(cleaner):
    cleaner.fit(record(300, 0))
    later = record(200, 1)
    ours, theirs = cleaned(cleaner, Recording.of(later)).data, cleaner.transform(later).get_data()
    error = (ours - theirs)[:, 0, 220:-20].mean(axis=0)
    assert error.std() < 0.1 * theirs[:, 0, 220:-20].mean(axis=0).std()
    assert_allclose(cleaned(cleaner, Recording.of(later[3])).data[0], ours[3], atol=1e-15)


def test_an_array_of_sensors_is_filtered_as_by_transform():
    epochs = ma.simulation.simulate_array(100, random_state=0).epochs
    cleaner = ma.DDAP(epochs.ch_names[1:], n_taps=8).fit(epochs)
    ours, theirs = cleaned(cleaner, Recording.of(epochs)).data, cleaner.transform(epochs).get_data()
    error = (ours - theirs)[:, 0, 20:-20].std(axis=1)
    assert error.mean() < 0.1 * theirs[:, 0].std()


def test_a_running_average_cleans_each_sweep_without_a_warning():
    cleaner = make_pipeline(ma.ECRANC("ref"), "passthrough").fit(record(300, 0))
    running, plain = ma.RunningAverage(cleaner=cleaner), ma.RunningAverage(picks="primary")
    later = record(25, 1, snr=0.05)
    for index in range(25):
        running.update(later[index])
    assert running.detected
    assert running.average.data.std() < 0.5 * plain.update(later).average.data.std()
    assert running.average.ch_names == ["primary"]
    noises = (record(40, seed, response=None) for seed in range(2, 32))
    assert sum(ma.RunningAverage(cleaner=cleaner).update(x).detected for x in noises) <= 3


def test_the_residue_of_an_artifact_is_not_tested():
    cleaner = ma.VolterraCanceller(picks="primary").fit(record(100, 0, artifact=300))
    later = record(5, 1, artifact=300)
    average = ma.RunningAverage(cleaner=cleaner, picks="primary").update(later).average
    assert np.ptp(average.data) < 0.5 * np.ptp(later.average("primary").data)
    with pytest.raises(ValueError, match="would pass for a response"):
        ma.RunningAverage(cleaner=cleaner, window=(0, 0.01)).update(later)


def test_under_an_artifact_the_sweeps_are_tested_against_controls():
    silent = {"artifact": 50, "response": None}
    weak = record(100, 0, current=0.5, **silent).average()
    cleaner = ma.VolterraCanceller(weak, adapt_window=(0, 0.004), adapt=False)
    setup = {"cleaner": cleaner.fit(record(50, 1, **silent)), "control": record(30, 2, **silent)}
    assert not ma.RunningAverage(**setup).update(record(30, 3, **silent)).detected
    running = ma.RunningAverage(**setup).update(record(20, 4, artifact=50, snr=2))
    assert running.detected
    with pytest.warns(RuntimeWarning, match="used up"):
        running.update(record(12, 5, artifact=50, snr=2))
    assert running.update(record(1, 6, artifact=50)).p_values[29] == running.p_value


def test_the_cleaner_must_be_fitted():
    with pytest.raises(ValueError, match="must be fitted, on other sweeps"):
        ma.RunningAverage(cleaner=ma.ECRANC("ref"))
