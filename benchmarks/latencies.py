"""Measure the delay estimators, the thresholds, and the syntactic classifier."""

import timeit
import warnings

import mne
import numpy as np
from real_noise import MOUSE_SFREQ, draw, mouse_silence, sham_sweeps
from scipy import signal
from timing import seconds

import mne_adaptive as ma

mne.set_log_level("error")
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)


def speed():
    times = np.arange(512) / 40_000
    sweeps = np.array([ma.simulation.abr(times, delay=d) for d in rng.normal(1e-3, 1e-4, 10_000)])
    sweeps += 0.5 * rng.standard_normal(sweeps.shape)
    gcc, mean = ma.GCC(max_lag=7e-4, sfreq=40_000), sweeps.mean(axis=0)
    ours = seconds(lambda: gcc.fit_transform(sweeps[:, None]))
    passes = gcc.n_iter_
    once = seconds(lambda: gcc.transform(sweeps[:, None]))
    theirs = seconds(lambda: [signal.correlate(sweep, mean).argmax() for sweep in sweeps])
    print(f"10,000 x 512: fitted in {ours:.2f} s ({passes} passes), measured in {once:.2f} s")
    print(f"  {ours / theirs:.1f} and {once / theirs:.1f} times a loop of scipy.signal.correlate")


def pairs():
    lowpass = signal.butter(10, 100, fs=2048, output="sos")
    for n_times in (128, 512, 2048):
        sources = signal.sosfilt(lowpass, rng.standard_normal((500, n_times + 506)))[:, 500:]
        records = np.stack([sources[:, 6:], sources[:, :-6]], axis=1)
        records += 0.355 * rng.standard_normal(records.shape)
        bound = 2048 * ma.theory.delay_bound(7.94, (0, 100), n_times / 2048)
        for spectrum in ("smoothed", "cepstrum"):
            found = [ma.estimate_delay(*r, 1, max_lag=16, spectrum=spectrum) for r in records]
            errors = np.abs([result.delay - 6 for result in found])
            covered = np.mean(errors < [1.96 * result.standard_error for result in found])
            rms = np.sqrt(np.mean(np.sort(errors)[:490] ** 2))
            print(f"N={n_times}, {spectrum}: {rms:.2f} (bound {bound:.2f}), {covered:.0%} covered")


def real_sweeps():
    pool, response = mouse_silence()[:, 0], ma.datasets.abr_mouse(80).average().data[0]
    times, delays = np.arange(response.size) / MOUSE_SFREQ, rng.normal(0, 1e-4, 1000)
    sweeps = draw(pool, 1000, rng)
    sweeps += [np.interp(times - delay, times, response) for delay in delays]
    for options in ({}, {"spectrum": "cepstrum"}, {"weighting": "plain", "band": None}):
        found = ma.GCC(max_lag=4e-4, sfreq=MOUSE_SFREQ, **options).fit_measure(sweeps[:, None])
        errors = found.delay[:, 0] - delays
        errors = np.abs(errors - np.median(errors))
        covered = np.mean(errors < 1.96 * found.standard_error[:, 0])
        print(f"Real records, {options}: {1e6 * np.median(errors):.0f} µs, {covered:.0%} covered")


def filtered_sweeps():
    """Add a P3 at known delays to real EEG at sham triggers, and low-pass it."""
    runs = [ma.datasets.erp_oddball(run).filter(0.5, 40) for run in range(1, 7)]
    noise = np.vstack([sham_sweeps(raw.get_data("TP10"), 39, 768, rng)[:, 0] for raw in runs])
    times, delays = np.arange(768) / 256 - 1, rng.normal(0, 0.04, len(noise))
    waves = 3 * noise.std() * np.exp(-0.5 * ((times - 0.4 - delays[:, None]) / 0.09) ** 2)
    for high in (30, 12, 8, 4):
        sweeps = mne.filter.filter_data(noise + waves, 256, None, high)[:, None]
        for name in ("ml", "plain"):
            gcc = ma.GCC(weighting=name, window=(0.15, 0.75), max_lag=0.15, sfreq=256, tmin=-1)
            found = gcc.fit_measure(sweeps)
            errors = found.delay[:, 0] - delays
            errors = np.abs(errors - np.median(errors))
            covered = np.mean(errors < 1.96 * found.standard_error[:, 0])
            slope, error = np.polyfit(delays, found.delay[:, 0], 1)[0], 1e3 * np.median(errors)
            print(f"{high} Hz, {name}: slope {slope:.2f}, {error:.1f} ms, {covered:.0%} covered")


def aligned_noise():
    runs = [ma.datasets.erp_oddball(run).filter(1, 30) for run in range(1, 7)]
    gcc, alarms = ma.GCC(max_lag=0.1, sfreq=256), []
    for i in range(100):
        noise = sham_sweeps(runs[i % 6].get_data("TP10"), 50, 154, rng)
        naive = ma.detect_response(gcc.fit(noise).align(noise), sfreq=256)
        honest = ma.detect_response(noise, sfreq=256, cleaner=gcc, n_resamples=19)
        alarms.append([naive.p_value <= 0.05, honest.p_value <= 0.05])
    print("Aligned noise passes {:.0%}; with cleaner= {:.0%}".format(*np.mean(alarms, axis=0)))


def on_noise():
    pool, info = mouse_silence(), mne.create_info(1, MOUSE_SFREQ, "eeg")

    def average():
        return mne.EvokedArray(draw(pool, 100, rng).mean(axis=0), info)

    for count in (1, 2):
        levels = ([average() for _ in range(count)] for _ in range(500))
        found = [ma.find_waves(parts, norms="mouse").latency for parts in levels]
        marked = np.mean([np.isfinite(list(waves.values())).any() for waves in found])
        print(f"One level of noise, {count} a level: {marked:.1%} have a wave")


def series_of_noise(runs=200):
    """Make series of 13 levels from real records that hold no response."""
    pool, info = mouse_silence(), mne.create_info(["ABR"], MOUSE_SFREQ, "eeg")
    for count in (1, 2):
        found = []
        for _ in range(runs):
            parts = draw(pool, 1300, rng).reshape(13, count, -1, *pool.shape[1:]).mean(axis=2)
            series = {
                20 + 5 * i: [mne.EvokedArray(x, info) for x in row] for i, row in enumerate(parts)
            }
            tracks = ma.track_waves(series, norms="mouse")
            waves = [at for level in tracks.values() for at in level.latency.values()]
            found.append((tracks.threshold < np.inf, np.isfinite(waves).any()))
        shares = np.mean(found, axis=0)
        print(f"Series, {count} a level: {shares[0]:.1%} get a threshold, {shares[1]:.1%} a wave")


def series_speed():
    series = {at: x.average("all") for at, x in ma.datasets.abr_mouse().items() if at >= 20}
    ours = min(timeit.repeat(lambda: ma.track_waves(series, norms="mouse"), number=1))
    peer = min(
        timeit.repeat(
            lambda: [
                x.copy().filter(300, 3000, method="iir", picks="all") for x in series.values()
            ],
            number=1,
        )
    )
    print(
        f"{len(series)} levels take {ours:.3f} s, {ours / peer:.1f} times MNE's band-pass of them"
    )


def real_thresholds():
    for name, series in (
        ("mouse", ma.datasets.abr_mouse()),
        ("EPL", ma.read_abr(ma.datasets.abr_epl())),
        *((person, ma.read_abr(ma.datasets.abr_human(person))) for person in ("P3", "P6")),
    ):
        bare = {at: ma.weighted_average(x) if name == "mouse" else x for at, x in series.items()}
        print(name, ma.estimate_threshold(series), name == "EPL" or ma.estimate_threshold(bare))


def classifier():
    """Simulate Madhavan's normal intervals, and as abnormal a long interval or a small wave."""
    means, spreads = np.array(
        [(1.653, 1.015, 1.018, 1.075, 0.898), (0.198, 0.09, 0.11, 0.08, 0.118)]
    )
    times, y, X = np.arange(250) / 25_000, np.arange(1000) % 5 // 3, []
    for i, abnormal in enumerate(y):
        intervals, heights = rng.normal(means, spreads), rng.normal(1, 0.05, 5)
        intervals[rng.integers(1, 5)] += 0.4 * abnormal * (i % 2)
        heights[rng.integers(5)] *= 1 - 0.5 * abnormal * (1 - i % 2)
        latencies = np.cumsum(intervals) / 1000
        X.append(ma.simulation.abr(times, latencies=latencies, heights=heights, trough=0))
    X = X + 0.02 * rng.standard_normal((y.size, times.size))
    model = ma.SyntacticClassifier(sfreq=25_000)
    for name, labels in (("Madhavan's norms", None), ("learnt norms", y[:300])):
        right = model.fit(X[:300], labels).predict(X[300:]) == y[300:]
        shares = right.mean(), right[y[300:] == 1].mean(), right[y[300:] == 0].mean()
        print("{}: accuracy {:.0%}, sensitivity {:.0%}, specificity {:.0%}".format(name, *shares))


if __name__ == "__main__":
    for measure in (speed, pairs, real_sweeps, filtered_sweeps, aligned_noise):
        measure()
    for measure in (on_noise, series_of_noise, series_speed, real_thresholds, classifier):
        measure()
