"""Measure the live callback's share of real time, and what repeated looks cost."""

import time

import mne
import numpy as np
from real_noise import MOUSE_SFREQ, draw, mouse_silence

import mne_adaptive as ma

mne.set_log_level("error")
rng = np.random.default_rng(0)


def callback():
    """Feed 64 channels at 16 kHz in chunks of 10 ms."""
    data = 1e-5 * rng.standard_normal((65, 20 * 16_000))
    data[:-1] += 3 * data[-1] + 1e-4 * ma.simulation.mains(20, 16_000, random_state=0)
    info = mne.create_info([*map(str, range(64)), "ref"], 16_000.0, ["eeg"] * 64 + ["misc"])
    raw = mne.io.RawArray(data, info)
    anc = ma.ANC("ref", n_taps=32, memory=5.0, causal=True).fit(raw)
    mains = ma.MainsCanceller(causal=True).fit(raw)
    chunks = np.split(np.ascontiguousarray(data.T, np.float32), 2000)
    for name, chain in (("ANC", [anc]), ("Mains", [mains]), ("Both", [anc, mains])):
        clean, spent = ma.LSLCallback(chain), []
        for chunk in chunks:
            start = time.perf_counter()
            clean(chunk, None, info)
            spent.append(1e3 * (time.perf_counter() - start))
        print(
            f"{name}: {np.mean(spent) / 10:.1%} of real time; the first chunk takes "
            f"{spent[0]:.1f} ms and the slowest {max(spent):.1f} ms"
        )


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
    looks()
