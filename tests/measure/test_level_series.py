"""What a whole series shows that its levels do not: delays, faint waves and shared artifacts."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mne_adaptive as ma
from mne_adaptive.measure.waves import follow_waves

SFREQ = 25_000
TIMES = np.arange(250) / SFREQ
LEVELS = np.arange(20, 95, 5)
# A small bump, and then waves I to V of which the third is the largest.
OFFSETS, HEIGHTS = np.array([-0.75, 0, 1, 2, 3.1, 4.3]) / 1000, [0.1, 0.9, 1, 1.7, 0.9, 0.4]


def evoked(curve):
    return mne.EvokedArray(1e-6 * curve[None], mne.create_info(["Cz"], SFREQ, "eeg"))


def noise(rng, size=TIMES.size, band=(300, 3000)):
    sos = signal.butter(2, band, "bandpass", fs=SFREQ, output="sos")
    x = signal.sosfilt(sos, rng.standard_normal(size + 2000))[2000:]
    return x / x.std()


def wave_one(level, first):
    return first + 1e-5 * (90 - level)


def mouse(rng, first=0.0023, threshold=40, times=TIMES, shared=0.0, rms=0.05):
    series = {}
    for level in LEVELS:
        u = (times - wave_one(level, first) - OFFSETS[:, None]) / 1.8e-4
        waves = HEIGHTS @ (np.exp(-(u**2) / 2) - 0.6 * np.exp(-((u - 2.5) ** 2) / 2))
        size = (level >= threshold) * (level - threshold + 8) / 50
        series[level] = evoked(size * waves + shared + rms * noise(rng, times.size))
    return series


def latencies(tracks, wave):
    return np.array([waves.latency[wave] for waves in tracks.values()])


@pytest.mark.parametrize("first", [0.0012, 0.0018, 0.0025, 0.008])
def test_wave_one_is_the_first_large_peak_at_any_delay(rng, first):
    series = mouse(rng, first, times=np.arange(250 + round(first * SFREQ)) / SFREQ)
    tracks, truth = ma.track_waves(series, norms="mouse"), wave_one(LEVELS, first)
    truth[LEVELS < 40] = np.nan
    assert tracks.threshold == ma.estimate_threshold(series).threshold == 40
    assert_allclose(latencies(tracks, "I"), truth, atol=1e-4)
    assert_allclose(latencies(tracks, "III"), truth + 0.002, atol=1e-4)
    assert ma.find_waves(series[80], norms="mouse").latency["I"] == pytest.approx(
        truth[-3], abs=5e-5
    )
    assert_allclose(ma.latency_intensity(series, norms="mouse", wave="I").latency, truth, atol=1e-4)


def test_the_edge_of_a_trough_before_wave_one_is_no_wave(rng):
    trough = -0.9 * np.exp(-(((TIMES - 0.0016) / 2.5e-4) ** 2))
    series = {
        at: evoked(1e6 * x.data[0] + trough * max(at - 35, 0) / 50) for at, x in mouse(rng).items()
    }
    assert ma.track_waves(series, norms="mouse")[90].latency["I"] == pytest.approx(0.0023, abs=5e-5)


def test_loud_levels_vouch_for_a_wave_that_is_too_faint_alone(rng):
    runs = [ma.track_waves(mouse(rng, rms=0.15), norms="mouse", threshold=40) for _ in range(6)]
    faint = [(at, x) for run in runs for at, x in run.items() if x.amplitude["I"] < 4 * x.noise]
    assert len(faint) >= 3
    assert all(abs(x.latency["I"] - wave_one(at, 0.0023)) < 3e-4 for at, x in faint)


@pytest.mark.parametrize(
    "shared",
    [
        np.exp(-TIMES / 3e-4) * np.cos(2 * np.pi * 1500 * TIMES),
        0.3 * np.sin(2 * np.pi * 540 * TIMES),
        0.3 * np.exp(-(((TIMES - 0.004) / 5e-4) ** 2)) * np.sin(2 * np.pi * 1000 * TIMES),
    ],
    ids=["click", "mains", "among the waves"],
)
def test_an_artifact_at_every_level_is_no_response(rng, shared):
    series = mouse(rng, threshold=50, shared=shared)
    found, tracks = ma.estimate_threshold(series), ma.track_waves(series, norms="mouse")
    assert (found.threshold, tracks.threshold, found.artifact) == (50, 50, True)
    assert "artifact" in repr(found)
    truth = np.where(LEVELS >= 50, wave_one(LEVELS, 0.0023), np.nan)
    assert_allclose(latencies(tracks, "I"), truth, atol=2e-4)
    assert ma.estimate_threshold(mouse(rng, threshold=100, shared=shared)).threshold == np.inf


def test_a_response_at_every_level_is_no_artifact(rng):
    found = ma.estimate_threshold(mouse(rng, threshold=10))
    assert (found.threshold, found.artifact) == (-np.inf, False)


def test_faint_levels_count_together(rng):
    """A broad wave V in slow noise, which few levels' replicates show alone."""
    times, found, alone = np.arange(1000) / SFREQ, [], []
    for _ in range(9):
        series = {}
        for level in LEVELS:
            u = (times - 0.006 - 4e-5 * (90 - level)) / 8e-4
            wave = (level >= 40) * (0.8 + level / 150) * -u * np.exp(-(u**2) / 2)
            series[level] = [evoked(wave + 0.6 * noise(rng, 1000, (30, 1000))) for _ in range(2)]
        result = ma.estimate_threshold(series)
        found.append(result.threshold)
        alone.append(result.responds[4:] & (np.array(result.methods[4:]) == "replicates"))
    assert np.mean(alone) < 0.4
    assert 35 <= np.median(found) <= 50


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2])
def test_series_of_noise_get_no_threshold_and_no_waves(rng, count):
    marked = []
    for _ in range(100):
        series = {
            at: [evoked(rng.lognormal(0, 0.3) * noise(rng)) for _ in range(count)]
            for at in LEVELS[::2]
        }
        tracks = ma.track_waves(series, norms="mouse")
        marked.append(tracks.threshold < np.inf or np.isfinite(latencies(tracks, "I")).any())
    assert np.mean(marked) <= 0.05


def test_other_levels_and_waves_follow_a_mark(rng):
    series, truth = mouse(rng), wave_one(LEVELS, 0.0023)
    truth[LEVELS < 40] = np.nan
    marked = {70: {"I": 0.00352, "IV": np.nan}, 30: {"II": 0.005}}  # what was II is now I
    tracks = follow_waves(series, norms="mouse", marked=marked)[0]
    assert (tracks[70].latency["I"], tracks[30].latency["II"]) == (0.00352, 0.005)
    assert tracks[70].reason["IV"] == "marked as absent"
    assert_allclose(latencies(tracks, "I"), truth + 0.001, atol=2e-4)
    assert_allclose(latencies(tracks, "II")[4:], truth[4:] + 0.002, atol=2e-4)


def test_a_cleaner_that_a_shared_artifact_keeps_out_is_named(rng):
    info, series = mne.create_info(["Cz"], SFREQ, "eeg"), {}
    for level, average in mouse(rng, threshold=50, shared=np.sin(6000 * TIMES)).items():
        sweeps = average.data + 1e-8 * rng.standard_normal((20, 1, TIMES.size))
        series[level] = mne.EpochsArray(sweeps, info)
    with pytest.warns(RuntimeWarning, match="cleaner was not used"):
        assert ma.estimate_threshold(series, cleaner=ma.MainsCanceller(50)).threshold == 50
