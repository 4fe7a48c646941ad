"""Measure the live callback's share of real time, and what repeated looks cost."""

import time
import tracemalloc

import mne
import numpy as np
from real_noise import MOUSE_SFREQ, draw, mouse_silence

import mne_adaptive as ma

mne.set_log_level("error")
rng = np.random.default_rng(0)


def recording(duration=20, sfreq=16_000):
    """Give 64 channels with shared noise, mains and a heartbeat, a reference and an ECG lead."""
    heart = 1e-4 * ma.simulation.ecg(duration, sfreq, random_state=0).signal
    data = 1e-5 * rng.standard_normal((66, heart.size))
    data[:64] += 3 * data[64] + 1e-4 * ma.simulation.mains(duration, sfreq, random_state=0) + heart
    data[65] += 10 * heart
    kinds = ["eeg"] * 64 + ["misc", "ecg"]
    return mne.io.RawArray(
        data, mne.create_info([*map(str, range(64)), "ref", "ecg"], sfreq, kinds)
    )


def callback(minutes=1):
    """Feed 64 channels at 16 kHz in chunks of 10 ms, and then the chain for longer."""
    raw = recording()
    chain = {
        "Mains": ma.MainsCanceller(causal=True, picks="eeg").fit(raw),
        "ATS": ma.ATS("ecg", picks="eeg").fit(raw),
        "ANC": ma.ANC("ref", n_taps=32, memory=5.0, causal=True, picks="eeg").fit(raw),
    }
    chunks = np.split(np.ascontiguousarray(raw.get_data().T, np.float32), 2000)
    for name, steps in (chain | {"All": list(chain.values())}).items():
        clean, spent = ma.LSLCallback(steps), []
        for chunk in chunks:
            start = time.process_time()
            clean(chunk, np.zeros(len(chunk)), raw.info)
            spent.append(1e3 * (time.process_time() - start))
        print(
            f"{name}: {np.mean(spent) / 10:.1%} of real time; the first chunk takes "
            f"{spent[0]:.1f} ms and the slowest {max(spent):.1f} ms"
        )
    tracemalloc.start()
    held = []
    for _ in range(3 * minutes):
        for chunk in chunks:
            clean(chunk, np.zeros(len(chunk)), raw.info)
        held.append(tracemalloc.get_traced_memory()[0] / 1e6)
    tracemalloc.stop()
    print(
        f"The chain holds {held[0]:.1f} MB after 20 s, and {held[-1]:.1f} after {minutes} minutes"
    )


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
    heartbeats()
    looks()
