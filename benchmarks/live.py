"""Measure the live callback's share of real time, and what repeated looks cost."""

import time
import tracemalloc

import mne
import numpy as np
from real_noise import MOUSE_SFREQ, draw, mouse_silence
from scipy import signal

import mne_adaptive as ma

mne.set_log_level("error")
rng = np.random.default_rng(0)


def recording(n_channels, sfreq, duration=20):
    """Give channels with shared noise, mains and a heartbeat, a reference and an ECG lead."""
    heart = 1e-4 * ma.simulation.ecg(duration, sfreq, random_state=0).signal
    data = 1e-5 * rng.standard_normal((n_channels + 2, heart.size))
    data[:-2] += 3 * data[-2] + 1e-4 * ma.simulation.mains(duration, sfreq, random_state=0) + heart
    data[-1] += 10 * heart
    names, kinds = [*map(str, range(n_channels)), "ref", "ecg"], ["eeg"] * n_channels
    return mne.io.RawArray(data, mne.create_info(names, sfreq, [*kinds, "misc", "ecg"]))


def fitted_chain(raw):
    return {
        "Mains": ma.MainsCanceller(causal=True, picks="eeg").fit(raw),
        "ATS": ma.ATS("ecg", picks="eeg").fit(raw),
        "ANC": ma.ANC("ref", n_taps=32, memory=5.0, causal=True, picks="eeg").fit(raw),
    }


def chunks_of(raw, seconds):
    data = np.ascontiguousarray(raw.get_data().T, np.float32)
    return np.split(data, round(raw.n_times / raw.info["sfreq"] / seconds))


def fixed_notches(raw, n_harmonics=60):
    """Give a callback of causal IIR notches, as mne-lsl filters with, at the same harmonics."""
    sfreq = raw.info["sfreq"]
    notches = (signal.iirnotch(50 * k, 30 * k, sfreq) for k in range(1, n_harmonics + 1))
    sos = np.vstack([np.hstack(notch) for notch in notches])
    state = np.zeros((len(sos), 2, len(raw.ch_names)))

    def clean(chunk, timestamps, info):
        filtered, state[:] = signal.sosfilt(sos, chunk, axis=0, zi=state)
        return filtered, timestamps

    return clean


def callback():
    """Feed 64 channels at 16 kHz in chunks of 10 ms and of 100 ms."""
    raw = recording(64, 16_000)
    chain = fitted_chain(raw)
    for seconds in (0.01, 0.1):
        callbacks = {name: ma.LSLCallback(step) for name, step in chain.items()}
        callbacks |= {"All": ma.LSLCallback(list(chain.values())), "Notches": fixed_notches(raw)}
        spent = {name: [] for name in callbacks}
        for name, clean in callbacks.items():
            for chunk in chunks_of(raw, seconds):
                start = time.process_time()
                clean(chunk, np.zeros(len(chunk)), raw.info)
                spent[name].append(time.process_time() - start)
        for name, times in spent.items():
            print(
                f"{name}, chunks of {seconds} s: {np.mean(times) / seconds:.1%} of real time, "
                f"{sum(times) / sum(spent['Notches']):.2f} times the notches; the slowest chunk "
                f"takes {1e3 * max(times):.0f} ms"
            )


def memory(minutes=60):
    """Feed the chain two channels at 1 kHz for an hour."""
    raw = recording(2, 1000)
    clean, chunks, held = ma.LSLCallback(list(fitted_chain(raw).values())), chunks_of(raw, 0.5), []
    tracemalloc.start()
    for _ in range(3 * minutes):
        for chunk in chunks:
            clean(chunk, np.zeros(len(chunk)), raw.info)
        held.append(tracemalloc.get_traced_memory()[0] / 1e6)
    tracemalloc.stop()
    print(f"The chain holds {held[2]:.2f} MB after a minute, and {held[-1]:.2f} after {minutes}")


def heartbeats():
    """Fit ATS on a minute of real ECG in real EMG, and clean the next one live and offline."""
    muscle = ma.datasets.emg_ecg_resp("emg_fatigue").get_data("emg")[0, :120_000]
    muscle = (muscle - muscle.mean()) / muscle.std()
    for record in (100, 106):
        heart = ma.datasets.ecg_mitdb(record).crop(60, 180).load_data().resample(1000)
        heart = heart.filter(5, None, picks="all").get_data()[0, : muscle.size]
        heart *= 3 / heart.std()
        before, after = np.split((muscle + heart)[None], 2, axis=1)
        ats = ma.ATS(sfreq=1000, adapt=False).fit(before)
        stream = ats.stream()
        live, offline = (
            10 * np.log10(heart[60_000:].var() / np.var(out - muscle[60_000:][: out.size]))
            for out in (stream.process(after)[0, stream.delay :], ats.transform(after)[0])
        )
        print(f"MIT-BIH {record}: ATS removes {live:.1f} dB live, and {offline:.1f} dB offline")


def looks():
    pool = mouse_silence()
    faint, sfreq = ma.datasets.abr_mouse(30).get_data(), MOUSE_SFREQ
    noises = (draw(pool, 500, rng) for _ in range(200))
    alarms = np.mean([ma.RunningAverage(sfreq=sfreq).update(x).detected for x in noises])
    print(f"False alarms over 500 looks: {alarms:.1%}")
    runs = [rng.permutation(faint)[:400] for _ in range(40)]
    counts = [
        np.sum(np.array(ma.RunningAverage(sfreq=sfreq).update(x).p_values) > 0.05) for x in runs
    ]
    for count in range(20, 400, 10):
        if (
            np.mean([ma.detect_response(x[:count], sfreq=sfreq).p_value <= 0.05 for x in runs])
            >= 0.5
        ):
            break
    print(f"Half find 30 dB within {np.median(counts):.0f} records; one look needs {count}")


if __name__ == "__main__":
    callback()
    memory()
    heartbeats()
    looks()
