"""
Removing blinks
===============

Remove blinks and eye movements from real EEG, beside MNE's ICA and regression. A known response
is added first, to see what each method keeps of it. The first run downloads 1 MB.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_adaptive as ma

mne.set_log_level("error")

raw = ma.datasets.eeg_eog_ecg().pick(["eeg", "eog"]).filter(0.5, 30, picks="all")
frontal = raw.ch_names[np.argmax(raw.get_data("eeg").std(axis=1))]

# The recording has no stimuli, so a 5 µV wave is added over the whole head once a second.
events = mne.make_fixed_length_events(raw, duration=1.0)
response = np.resize(np.pad(5e-6 * np.hanning(62), (50, 138)), raw.n_times)
with_response = raw.copy().apply_function(lambda x: x + response, picks="all")


def eog_canceller(raw):
    return raw.copy().adaptive.remove_eog(events=events)


def ica(raw):
    model = mne.preprocessing.ICA(12, random_state=0, max_iter=2000).fit(raw.copy().filter(1, None))
    return model.apply(raw.copy(), exclude=model.find_bads_eog(raw)[0])


def regression(raw):
    raw = raw.copy().set_eeg_reference([])  # keeps the reference that it was recorded with
    return mne.preprocessing.EOGRegression().fit(raw).apply(raw)


canceller = ma.EOGCanceller(events=events).fit(raw)
blinks = canceller.get_blinks(raw)
quiet = np.abs(raw.times[:, None] - blinks.onset).min(axis=1) > 1.5

figure, axes = plt.subplots(3, sharex=True, sharey=True, figsize=(9, 6), layout="constrained")
before = raw.get_data(frontal)[0]
for axis, clean in zip(axes, (eog_canceller, ica, regression), strict=True):
    after, more = (clean(x).get_data(frontal)[0] for x in (raw, with_response))
    change = np.std((after - before)[quiet]) / before[quiet].std()
    kept = np.polyfit(response, more - after, 1)[0]
    title = f"{clean.__name__}: {change:.0%} change between blinks, {kept:.0%} of the response kept"
    print(title)
    axis.plot(raw.times, 1e6 * before, color="0.7", linewidth=0.7, label="Before")
    axis.plot(raw.times, 1e6 * after, linewidth=0.7, label="After")
    axis.set(title=title, ylabel=f"{frontal} (µV)", xlim=(5, 35))
axes[-1].set_xlabel("Time (s)")
axes[0].legend(loc="lower left")
figure.savefig("blinks.png", dpi=120)
canceller.plot(show=False).savefig("blinks_average.png", dpi=120)
print("Saved blinks.png and blinks_average.png")
