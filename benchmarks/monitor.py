"""Count the sweeps to the monitor's alarm, beside plain moving averages, and its false alarms."""

from copy import deepcopy

import mne
import numpy as np
from real_noise import mouse_silence

import mne_adaptive as ma

mne.set_log_level("error")
rng = np.random.default_rng(0)
N_BASELINE, N_NULL, N_RUNS, LONGEST = 1000, 10_000, 9, 3000
LENGTHS = np.unique(np.geomspace(5, LONGEST, 30).astype(int))  # of the moving averages


def parsa():
    """Give a source of noise, the response in each channel, the times and a cleaner."""
    setup = {"response": None, "sensor_noise": 0.004, "window": (-0.02, 0.03)}

    def noise(count, baseline=False):
        return ma.simulation.simulate_epochs(count, random_state=rng, **setup).epochs.get_data()

    times = np.arange(-200, 301) / 10_000
    wave = 1e-5 * np.sqrt(0.025) * np.outer([1, 0.5], ma.simulation.sep(times))
    return noise, wave, times, ma.ECRANC(1, sfreq=10_000, tmin=times[0])


def muscle():
    """Cut the grid at sham triggers. The baseline has the first 8 s of the contraction."""
    data = ma.datasets.emg_grid().get_data([30, 28, 29, 31, 32])
    times = np.arange(-60, 83) / 2048

    def noise(count, baseline=False):
        onsets = rng.integers(*2048 * np.array((6, 14) if baseline else (14, 26)), count)
        return data[:, onsets[:, None] + np.arange(times.size)].swapaxes(0, 1)

    size = np.sqrt(0.025) * data[0, 6 * 2048 : 26 * 2048].std()
    wave = size * np.outer([1, 0.2, 0.5, 0.5, 0.2], ma.simulation.sep(times / 3))
    return noise, wave, times, ma.MVDR([1, 2, 3, 4], sfreq=2048, tmin=times[0])


def waits(monitor, sweeps):
    """Give the sweeps up to each alarm, starting anew after each."""
    own = deepcopy(monitor)
    for start in range(0, len(sweeps), 100):
        table = own.update(sweeps[start : start + 100]).to_data_frame()
        if (table["state"] == "alarm").any():
            yield table["sweep"][table["state"] == "alarm"].min()
            own = deepcopy(monitor)


def moving_waits(read, nulls, runs):
    """Give the median wait of the best length, at the highest limit that a null never passes."""

    def sizes(sums, length):
        return read((sums[length:] - sums[:-length]) / length)

    nulls, runs = ([np.cumsum(x, axis=0) for x in group] for group in (nulls, runs))
    best = np.full(len(nulls), np.inf)
    for length in LENGTHS:
        limits = np.array([min(0.5, sizes(null, length).min()) for null in nulls])
        below = (
            np.array([sizes(run[LONGEST - length :], length) for run in runs])[..., None] < limits
        )
        first = np.where(below.any(axis=1), 1 + below.argmax(axis=1), np.inf)
        best = np.minimum(best, np.median(first, axis=0))
    return best


def compare(name, noise, wave, times, cleaner):
    setup = {"window": (0.002, times[-1]), "sfreq": cleaner.sfreq, "tmin": times[0], "picks": 0}
    baseline, null, pool = noise(N_BASELINE, True) + wave, noise(N_NULL), noise(2 * LONGEST)
    monitor, part = ma.Monitor(cleaner=cleaner, **setup).fit(baseline), times >= 0.002
    alarms = [len(list(waits(monitor, null + size * wave))) for size in (1, 0.5)]
    print(f"{name}: false alarms in {N_NULL} sweeps, unchanged and at the limit: {alarms}")
    own, size_before = wave[0, part], np.ptp(baseline[:, 0, part].mean(axis=0))
    readings = {
        "peak to peak": lambda x: np.ptp(x, axis=1) / size_before,
        "at the true peaks": lambda x: (x[:, own.argmax()] - x[:, own.argmin()]) / np.ptp(own),
    }
    nulls = [null[:, 0, part] + size * own for size in (1, 0.5)]
    for size in (0.3, 0.0):
        runs = [rng.permutation(len(pool)) for _ in range(N_RUNS)]
        ours = [next(waits(monitor, pool[run[LONGEST:]] + size * wave), np.inf) for run in runs]
        print(f"  Down to {size:.0%}: Monitor {np.median(ours):.0f}")
        plain = [
            pool[:, 0, part][run] + np.repeat([1, size], LONGEST)[:, None] * own for run in runs
        ]
        for reading, read in readings.items():
            print(f"    Moving average, {reading}, by null: {moving_waits(read, nulls, plain)}")


def false_alarms():
    """Put a response right at the limit in real noise, at a rate high enough to be measured."""
    eeg = ma.datasets.eeg_eog_ecg().get_data(0)[0]
    emg = ma.datasets.emg_grid().get_data(30)[0, 6 * 2048 : 26 * 2048]
    pools = {
        "EEG with blinks": np.lib.stride_tricks.sliding_window_view(eeg, 100),
        "Muscle": np.lib.stride_tricks.sliding_window_view(emg, 100),
        "Mouse with heartbeats": mouse_silence()[:, 0],
    }
    for name, pool in pools.items():
        shape = ma.simulation.sep(np.linspace(0, 0.02, pool.shape[1]))
        wave, count = 0.5 * np.median(pool.std(axis=1)) * shape, 0
        for _ in range(5):
            sweeps = pool[rng.integers(len(pool), size=2500), None]
            monitor = ma.Monitor(false_alarm_rate=0.01, sfreq=pool.shape[1] / 0.04)
            count += len(list(waits(monitor.fit(sweeps[:500] + wave), sweeps[500:] + wave / 2)))
        print(f"{name}: {count} false alarms in 10000 sweeps, where 100 are allowed")


if __name__ == "__main__":
    compare("Parsa's model", *parsa())
    compare("Real muscle", *muscle())
    false_alarms()
