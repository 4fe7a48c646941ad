"""
Removing the heartbeat
======================

Take the heartbeat out of a recording of muscle, with no ECG lead. This is a mixture of a real EMG
and a real ECG, so that the truth is known. Reading these files needs the ``h5py`` extra.
"""

import matplotlib.pyplot as plt
import mne

import mne_adaptive as ma

mne.set_log_level("warning")

muscle = ma.datasets.emg_ecg_resp("emg_bursts")
heart = 3 * ma.datasets.emg_ecg_resp("ecg_5_min").get_data(stop=muscle.n_times)[0]
raw = muscle.copy().apply_function(lambda x: x + heart - heart.mean(), picks="emg")
print(ma.find_heartbeats(raw))

# %%
# ``ATS`` learns the shape of a beat, and fits it to every beat. If your recording has stimuli, give
# them as ``events=``, so that the response stays out of that shape. An ECG lead goes in ``ecg=``.

versions = {
    "Mixture": raw,
    "ATS": ma.ATS().fit_transform(raw),
    "High-pass at 30 Hz, for comparison": raw.copy().filter(30, None, picks="emg"),
}

figure, axes = plt.subplots(3, sharex=True, sharey=True, figsize=(9, 5.5), layout="constrained")
truth = muscle.get_data()[0]
for axis, (name, inst) in zip(axes, versions.items(), strict=True):
    data = inst.get_data()[0]
    title = f"{name}: RMS error {1e6 * (data - truth).std():.0f} µV"
    axis.plot(raw.times, 1e6 * data, linewidth=0.7, label="Signal")
    axis.plot(raw.times, 1e6 * (data - truth), linewidth=0.7, label="Its error")
    axis.set(title=title, xlim=(3, 10), ylim=(-400, 700))
axes[0].legend(loc="upper right", ncols=2)
axes[-1].set_xlabel("Time (s)")
figure.supylabel("Amplitude (µV)")
plt.show()
