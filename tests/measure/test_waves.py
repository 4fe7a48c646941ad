import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_adaptive as ma

LATENCIES = np.array([1.6, 2.7, 3.7, 4.9, 5.6]) / 1000
TIMES = np.arange(-80, 280) / 20000


def evoked(curve, times=TIMES):
    info = mne.create_info(["Cz"], 1 / (times[1] - times[0]), "eeg")
    return mne.EvokedArray(1e-6 * np.atleast_2d(curve), info, times[0])


def latencies(waves):
    return np.array(list(waves.latency.values()))


def as_kind(series, kind):
    if kind == "replicates":
        return {at: [e[::2].average(), e[1::2].average()] for at, e in series.items()}
    return series if kind == "sweeps" else {at: e.average() for at, e in series.items()}


@pytest.mark.parametrize("sfreq", [10_000, 24_414, 100_000])
@pytest.mark.parametrize("delay", [-2e-4, 0.0, 0.001, 0.0025])
def test_waves_of_a_known_response(rng, sfreq, delay):
    times = np.arange(round(0.014 * sfreq)) / sfreq
    curve = ma.simulation.abr(times, delay=delay + 9e-4) + 0.003 * rng.standard_normal(times.size)
    found = evoked(curve + 40, times).adaptive.waves(earphone_delay=9e-4)
    assert_allclose(latencies(found), LATENCIES + delay, atol=5e-5)
    assert found.intervals["I-V"] == pytest.approx(0.004, abs=5e-5)
    assert found.trough_latency["V"] == pytest.approx(0.0067 + delay, abs=1e-4)
    assert found.amplitude["V"] == pytest.approx(1.76e-6, rel=0.03)


@pytest.mark.parametrize("absent", range(4))
def test_an_absent_wave_does_not_rename_the_others(rng, absent):
    heights = np.where(np.arange(5) == absent, 0, [0.55, 0.25, 0.6, 0.45, 1])
    curve = ma.simulation.abr(TIMES, heights=heights) + 0.03 * rng.standard_normal(TIMES.size)
    found = ma.find_waves(evoked(curve))
    assert_allclose(latencies(found), np.where(heights, LATENCIES, np.nan), atol=1e-4)
    assert [bool(reason) for reason in found.reason.values()] == list(heights == 0)


def test_fused_waves_edges_and_own_norms():
    fused = ma.simulation.abr(TIMES, latencies=[*LATENCIES[:3], 0.00515, 0.0056])
    found = ma.find_waves(evoked(fused))
    assert found.reason["IV"] == "fused with V"
    assert found.latency["V"] == pytest.approx(0.0056, abs=1.5e-4)
    clean = evoked(ma.simulation.abr(TIMES))
    cut = ma.find_waves(clean, window=(None, 0.0055))
    assert_allclose(latencies(cut), [*LATENCIES[:4], np.nan], atol=5e-5)
    assert cut.reason["V"] == "expected outside the window"
    slow = evoked(ma.simulation.abr(TIMES), TIMES * 20)
    own = ma.find_waves(slow, norms={"a": 0.03, "b": 0.055, "c": 0.075, "d": 0.095, "e": 0.11})
    assert_allclose(latencies(own), 20 * LATENCIES, atol=1e-3)
    with pytest.raises(ValueError, match="in seconds"):
        ma.find_waves(clean, norms={"I": 1.6, "V": 5.6})


@pytest.mark.parametrize("count", [1, 2])
def test_noise_has_no_waves(rng, count):
    noises = ma.simulation.muscle_noise((100, count, TIMES.size), 20000, random_state=rng)
    noises += rng.standard_normal(noises.shape)
    found = [ma.find_waves([evoked(row) for row in noise]) for noise in noises]
    assert np.mean([np.isfinite(latencies(waves)).any() for waves in found]) <= 0.05
    assert np.isnan(latencies(ma.find_waves(evoked(0 * TIMES)))).all()


@pytest.mark.parametrize("kind", ["sweeps", "replicates", "neighbours"])
def test_threshold_tracks_and_curve(kind):
    series = as_kind(ma.simulation.simulate_series(threshold=40, random_state=0), kind)
    found = ma.estimate_threshold(series)
    assert (found.threshold, found.out_of_range, set(found.methods)) == (40, None, {kind})
    tracks, curve = ma.track_waves(series), ma.latency_intensity(series)
    truth = np.where(curve.levels >= 40, 0.0056 + 4e-5 * (80 - curve.levels), np.nan)
    assert_allclose([waves.latency["V"] for waves in tracks.values()], truth, atol=1.2e-4)
    assert_allclose(curve.latency, truth, atol=1e-4)
    assert np.nanmax(np.abs(curve.delay - truth + 0.0056) - 4 * curve.standard_error) < 1e-9
    assert all(np.isnan(latencies(tracks[level])).all() for level in (0, 10, 20, 30))


@pytest.mark.parametrize("kind", ["sweeps", "replicates", "neighbours"])
def test_stray_levels_and_thresholds_out_of_range(kind):
    def threshold(series):
        return ma.estimate_threshold(as_kind(series, kind))

    loud, silent, series = (
        ma.simulation.simulate_series(
            threshold=least, n_epochs=100, noise_rms=1e-7, random_state=seed
        )
        for seed, least in enumerate((0, 100, 40))
    )
    assert (threshold(loud).threshold, threshold(loud).out_of_range) == (-np.inf, "below")
    assert (threshold(silent).threshold, threshold(silent).out_of_range) == (np.inf, "above")
    assert "out of range" in repr(threshold(silent))
    for level in (0, 10, 20):
        assert threshold(series | {level: loud[60]}).threshold == 40
    for level in (50, 60, 70, 80):
        assert threshold(series | {level: silent[level]}).threshold == 40


@pytest.mark.parametrize("kind", ["replicates", "neighbours"])
@pytest.mark.parametrize("seed", range(4))
def test_short_records_and_uneven_steps(kind, seed):
    series = ma.simulation.simulate_series([20, 30, 40, 80], random_state=seed)
    series = as_kind({level: epochs.crop(0, 0.01) for level, epochs in series.items()}, kind)
    assert ma.track_waves(series)[80].latency["V"] == pytest.approx(0.0056, abs=5e-5)
    assert ma.track_waves({20: series[20], 80: series[80]}).threshold == 80


@pytest.mark.slow
def test_tests_of_averages_hold_their_level(rng):
    noises = ma.simulation.muscle_noise((300, 2, TIMES.size), 20000, random_state=rng)
    noises += 0.3 * rng.standard_normal(noises.shape)
    for count in (1, 2):
        series = {i: [evoked(row) for row in noise[:count]] for i, noise in enumerate(noises)}
        assert 0.015 < np.mean(ma.estimate_threshold(series).p_values <= 0.05) < 0.09


def test_bad_series():
    series = ma.simulation.simulate_series([60, 70], n_epochs=20, random_state=0)
    with pytest.raises(TypeError, match="must map each level"):
        ma.estimate_threshold(list(series.values()))
    with pytest.raises(TypeError, match="levels in dB"):
        ma.track_waves({"loud": series[70]})
    with pytest.raises(ValueError, match="two levels"):
        ma.estimate_threshold({70: series[70]})
    series[60] = ma.GCC().fit(series[60]).align(series[60])
    with pytest.raises(ValueError, match="went through 'GCC'"):
        ma.estimate_threshold(as_kind(series, "neighbours"))


@pytest.mark.filterwarnings("ignore:4 replicates")
@pytest.mark.parametrize(
    ("name", "wave", "silent"), [("P3", "V", 5), ("P6", "V", 0), ("mouse", "II", 10)]
)
def test_real_waves_come_later_as_the_level_falls(real_data, name, wave, silent):
    real_data("abr-mouse" if name == "mouse" else "abr-human")
    series = (
        ma.datasets.abr_mouse() if name == "mouse" else ma.read_abr(ma.datasets.abr_human(name))
    )
    norms = "mouse" if name == "mouse" else "human"
    tracks = ma.track_waves(series, norms=norms)
    found = np.array([tracks[level].latency[wave] for level in tracks if level >= 25])
    assert np.all(np.diff(found) < 1e-4)
    assert found[0] - found[-1] > 5e-4
    assert all(np.isnan(latencies(tracks[level])).all() for level in tracks if level <= silent)
    assert ma.latency_intensity(series, norms=norms, wave=wave).slope < -8e-6
