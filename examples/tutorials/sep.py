"""
An SEP, from under the noise to a monitor
=========================================

Clean a somatosensory evoked potential (SEP) with six methods in one pipeline, measure its latency
in single sweeps, tune a step by a search, and monitor the response as it changes.

No public recording has all these troubles, so this one is a **mixture** of real recordings: a
median-nerve SEP with its stimulus artifact, a muscle, a heart and the mains. Only a gliding tone,
such as a nearby device gives off, is simulated. We chose the sizes of the parts.
Reading the ECG needs the ``h5py`` extra.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import chirp
from scipy.signal.windows import tukey
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_adaptive as ma

mne.set_log_level("warning")

# %%
# The mixture
# -----------
# With a recording of your own, skip this part. Three electrodes hear the noise. ``"primary"`` holds
# the response, ``"near"`` hears a third of it, and ``"far"`` hears none. From sweep 180 on, the
# response comes 5 ms late.

muscle = ma.datasets.emg_grid().crop(1, 31).pick(["EMG30", "EMG31", "EMG29"])
heart, hum = (
    source.crop(0, 31).resample(2048).get_data(stop=muscle.n_times)[0]
    for source in (ma.datasets.emg_ecg_resp("ecg_5_min"), ma.datasets.mains())
)
tone = 5e-6 * chirp(muscle.times, 310, 30, 320)
others = 0.3 * heart + 1e-5 * hum / hum.std() + tone
data = 0.05 * muscle.get_data() + np.outer([1.0, 0.8, 0.6], others)

sep = ma.datasets.sep_median().apply_baseline((None, -0.005)).crop(0, 0.05)
response = sep.data[63] * tukey(sep.times.size, 0.3)
spike = 30 * sep.data[sep.data[:, 0].argmin(), :8] * np.linspace(1, 0, 8)
onsets = np.cumsum(np.random.default_rng(0).integers(210, 250, 260))  # about nine a second
for sweep, onset in enumerate(onsets):
    start = onset + (10 if sweep >= 180 else 0)
    data[:, start : start + response.size] += np.outer([1, 1 / 3, 0], response)
    data[:, onset : onset + spike.size] += spike

raw = mne.io.RawArray(data, mne.create_info(["primary", "near", "far"], 2048, "eeg"))
events = np.column_stack([onsets, np.zeros_like(onsets), np.ones_like(onsets)])

# %%
# One pipeline
# ------------
# The first four steps work on the continuous recording. Those that are given ``events`` know where
# the responses are. The artifact goes before the notch, which would ring on it. The recording is
# then cut into sweeps, and the two references cancel the muscle. ``ANC`` subtracts all that its
# reference hears, so it gets ``"far"``. ``MVDR`` can use a reference that hears the response too.


def cut(raw):
    """Give the sweeps around the stimuli."""
    return mne.Epochs(raw, events, tmin=-0.03, tmax=0.07, preload=True)


window = (0.01, 0.06)  # holds the response even when it is late, and leaves out the artifact
pipeline = Pipeline(
    [
        ("mains", ma.MainsCanceller(events=events)),
        ("heartbeat", ma.ATS(events=events)),
        ("artifact", ma.VolterraCanceller(events=events)),
        ("tone", ma.CANF(freqs=[310], mode="notch", memory=0.2)),  # follows the glide
        ("cut", FunctionTransformer(cut)),
        ("far", ma.ANC("far")),
        ("near", ma.MVDR("near", window=window, picks="primary")),
    ]
)
clean = pipeline.fit_transform(raw)

# %%
# A slice of the pipeline shows the data part of the way through. The averages are of the first 180
# sweeps.

epochs = pipeline[:5].transform(raw)
stages = {"The mixture": cut(raw), "After four steps": epochs, "After all six": clean}

figure, axes = plt.subplots(2, 3, figsize=(9, 5), sharex=True, sharey="row", layout="constrained")
for (title, stage), (top, bottom) in zip(stages.items(), axes.T, strict=True):
    sweeps = 1e6 * stage.get_data("primary")[:180, 0]
    top.plot(1e3 * stage.times, sweeps[::6].T, color="0.4", linewidth=0.4)
    top.set(title=f"{title}\nNoise: {sweeps.std(axis=0).mean():.1f} µV", ylim=(-60, 60))
    bottom.plot(1e3 * stage.times, sweeps.mean(axis=0), label="Average")
    bottom.plot(1e3 * sep.times, 1e6 * response, "k--", linewidth=1, label="Truth")
    bottom.set(xlabel="Time (ms)", ylim=(-4, 4))
axes[0, 0].set_ylabel("Single sweeps (µV)")
axes[1, 0].set_ylabel("Average (µV)")
axes[1, 2].legend(loc="lower right")
plt.show()

# %%
# The latency of each sweep
# -------------------------
# The sweeps are now clean enough for ``GCC`` to measure each one's delay against a template.

gcc = ma.GCC(template=clean[:180].average(), max_lag=0.008, window=window, picks="primary")
delays = 1e3 * gcc.fit_transform(clean)[:, 0]
print(f"Median delay: {np.median(delays[:180]):.1f} ms, and then {np.median(delays[180:]):.1f} ms")

# %%
# A search
# --------
# The cleaners choose their own settings, but scikit-learn's searches can tune them too.
# ``cleaning_score`` needs no known truth: it gives the dB by which the error of the average falls,
# on sweeps that the fit did not see. Here it judges the length of ``ANC``'s filter.

baseline = epochs[:130]
grid = {"far__n_taps": [1, 25]}
search = GridSearchCV(pipeline[5:], grid, scoring=ma.cleaning_score, cv=3).fit(baseline)
for n_taps, score in zip(grid["far__n_taps"], search.cv_results_["mean_test_score"], strict=True):
    print(f"n_taps={n_taps}: {score:.1f} dB")

# %%
# The monitor
# -----------
# ``Monitor`` compares new sweeps with a baseline, and alarms when the response has fallen by half
# or is 3 ms late. It is for research, and is no medical device. Here it is handed the rest of the
# recording, 20 sweeps at a time. It counts from the end of the baseline, so the response changes at
# its sweep 50. :doc:`../how_to/monitoring` does the same on a live stream.

monitor = ma.Monitor(window=window, cleaner=search.best_estimator_, picks="primary").fit(baseline)
for start in range(len(baseline), len(epochs), 20):
    monitor.update(epochs[start : start + 20])
    print(f"After {monitor.n_epochs} sweeps: {monitor.state}")
monitor.plot()
