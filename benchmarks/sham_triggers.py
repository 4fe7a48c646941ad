"""Measure averages, tests and audits on real noise that holds no response."""

import warnings
from functools import partial

import mne
import numpy as np
from real_noise import MOUSE_SFREQ, draw, mouse_silence, sham_sweeps

import mne_adaptive as ma

N_RUNS = 400


def invaders():
    """Give Brain Invaders' unfiltered EEG, without the glitch at its start, and its targets."""
    raw = ma.datasets.erp_invaders().crop(5)
    return raw, mne.events_from_annotations(raw, {"target": 1})[0]


def heartbeat_in_muscle():
    """Put real ECG into real EMG, at three times its size."""
    emg = ma.datasets.emg_ecg_resp("emg_fatigue").get_data()
    ecg = ma.datasets.emg_ecg_resp("ecg_5_min").get_data()[:, : emg.size]
    return mne.filter.filter_data(emg + 3 * ecg * emg.std() / ecg.std(), 1000, 1, 450)


def sources():
    """Give each noise's name, its sample rate, and a function that draws sweeps of it."""
    blinks = ma.datasets.eeg_eog_ecg().filter(0.5, 30, picks="all")
    for name in ("Fz", "eog2"):
        yield f"Blinks, {name}", 250, partial(sham_sweeps, blinks.get_data(name), 60, 125)
    muscle = heartbeat_in_muscle()
    for count, size in ((100, 500), (1000, 50)):
        yield f"ECG in EMG, {count} sweeps", 1000, partial(sham_sweeps, muscle, count, size)
    yield "Electrode pops", 128, partial(sham_sweeps, invaders()[0].get_data("F8"), 100, 77)
    breathing = ma.datasets.emg_ecg_resp("respiration").get_data()
    yield "Breathing", 1000, partial(sham_sweeps, breathing, 40, 200)
    calm = ma.datasets.erp_oddball(2).filter(1, 30).get_data("TP10")
    yield "Calm EEG", 256, partial(sham_sweeps, calm, 100, 154)
    drifting = calm + 1e-4 * np.arange(calm.size) / 256
    yield "The same, drifting by 100 µV/s", 256, partial(sham_sweeps, drifting, 100, 154)
    yield "Mouse", MOUSE_SFREQ, partial(draw, mouse_silence(), 100)


def one_run(sweeps, sfreq, seed):
    with warnings.catch_warnings(record=True) as said, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        average, details = ma.weighted_average(sweeps, sfreq=sfreq, return_details=True)
        found = ma.detect_response(sweeps, sfreq=sfreq, n_resamples=99, random_state=seed)
    errors = sweeps.mean(axis=0).var(), average.var(), details.residual_noise[0] ** 2
    return found.p_value <= 0.05, *errors, bool(said)


def averages_and_tests(rng):
    """Take whatever an average holds for its error, since the true one is flat."""
    for name, sfreq, source in sources():
        runs = [one_run(source(rng), sfreq, seed) for seed in range(N_RUNS)]
        alarms, plain, weighted, claimed, warned = np.mean(runs, axis=0)
        print(
            f"{name}: {alarms:.1%} false alarms, {plain / weighted:.2f} times fewer sweeps, "
            f"true over claimed error {np.sqrt(weighted / claimed):.2f}, {warned:.0%} warned"
        )


def audits(rng):
    """Audit a cleaner that does nothing, and test sweeps that do not overlap for comparison."""
    raw, events = invaders()
    data = raw.filter(1, 20).get_data()
    audit = ma.audit(lambda x: x, raw, events=events, window=(0, 0.6), n_resamples=N_RUNS)
    print(f"audit: {audit.false_alarm_rate:.1%} false alarms", audit.problems)
    nulls = (sham_sweeps(data, len(events), audit.times.size, rng) for _ in range(N_RUNS))
    tests = [ma.detect_response(x, sfreq=128, n_resamples=99) for x in nulls]
    print(f"  with no overlap: {np.mean([test.p_value <= 0.05 for test in tests]):.1%}")


if __name__ == "__main__":
    mne.set_log_level("error")
    averages_and_tests(np.random.default_rng(0))
    audits(np.random.default_rng(1))
