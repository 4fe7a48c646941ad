"""Files of simulated mice, whose thresholds and waves are known."""

import numpy as np
from abr_files import as_text
from scipy import signal

LEVELS, PERIOD, N_TIMES = range(10, 100, 10), 40.96e-6, 244
_LATENCIES, _HEIGHTS = np.array([1.4, 2.2, 3.1, 4.1, 5.1]) * 1e-3, np.array([1, 0.9, 0.7, 0.7, 0.5])


def latencies(level):
    return _LATENCIES + 6e-6 * (90 - level)


def microvolts(level, threshold, rng):
    u = (PERIOD * np.arange(N_TIMES) - latencies(level)[:, None]) / 1.5e-4
    waves = _HEIGHTS @ (np.exp(-(u**2) / 2) - 0.8 * np.exp(-((u - 2.4) ** 2) / 2))
    band = signal.butter(2, (300, 3000), "bandpass", fs=1 / PERIOD, output="sos")
    noise = signal.sosfilt(band, rng.standard_normal(2 * N_TIMES))[N_TIMES:]
    return (level >= threshold) * (1 + (level - threshold) / 30) * waves + 0.1 * noise


def write_mouse(path, thresholds=None, seed=0, levels=LEVELS, subjects=("m",), channels=(1,)):
    """Write a BioSigRZ export. The thresholds go by frequency, which is 0 for a click."""
    names = ["Sub. ID", "Chan", "No. Avgs", "Freq(Hz)", "Level(dB)", "Samp. Per.", "No. Samps."]
    rows, rng = [[*names, "Data(uv)...", *map(str, range(N_TIMES))]], np.random.default_rng(seed)
    for subject in subjects:
        for channel in channels:
            for freq, threshold in (thresholds or {8000: 40}).items():
                for level in levels:
                    start = [subject, channel, 512, freq, level, 40.96, N_TIMES, ""]
                    samples = microvolts(level, threshold, rng).round(4)
                    rows.append([*map(str, start), *map(str, samples)])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(as_text(rows), encoding="utf-8")
    return path
