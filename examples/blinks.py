"""
Removing blinks
===============

Remove blinks from real EEG, under a response that is known. The first run downloads 1 MB.
"""

import mne
import numpy as np

import mne_adaptive as ma

mne.set_log_level("warning")

raw = ma.datasets.eeg_eog_ecg().filter(0.5, None, picks=["eeg", "eog"])
frontal = raw.ch_names[np.argmax(raw.get_data("eeg").std(axis=1))]

# The recording has no stimuli, so a 10 µV wave is added to one channel twice a second.
events = mne.make_fixed_length_events(raw, duration=0.5)
times = np.arange(125) / raw.info["sfreq"]
truth = 1e-5 * np.sin(2 * np.pi * 5 * times) * np.hanning(times.size)
raw.apply_function(lambda x: x + np.resize(truth, x.size), picks=frontal)

cleaner = ma.ANC(ref="eog", events=events)
clean = cleaner.fit_transform(raw)
before, after = (
    mne.Epochs(x, events, tmin=0, tmax=times[-1], baseline=None, picks=frontal, preload=True)
    for x in (raw, clean)
)
saved = ma.metrics.sweeps_saved(before, after)

print(f"{cleaner.n_taps_} taps remove {cleaner.score(raw):.1f} dB from held-out data")
print(f"Sweeps saved: in {frontal}, {len(after)} cleaned are worth {saved * len(after):.0f} plain")
print(f"Amplitude kept: {after.average().data[0] @ truth / (truth @ truth):.2f}")
print(f"p-value: {ma.detect_response(after).p_value:.3f}")

cleaner.plot_noise(raw, window=(10, 30), show=False).savefig("blinks.png", dpi=120)
print("Saved blinks.png")
