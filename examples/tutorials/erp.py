"""
An ERP, from the recording to a decoder
=======================================

Start here. This cleans a real P300, averages it, tests it, checks the cleaning, and decodes single
sweeps. A person saw frequent standard pictures and rare targets, while a headband recorded the EEG.
The first run downloads the recording; your own ``mne.Epochs`` can go in its place.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_adaptive as ma

mne.set_log_level("warning")

raw = mne.concatenate_raws([ma.datasets.erp_oddball(run) for run in (1, 2, 3)])
raw.pick(["TP9", "TP10"])  # behind the ears, where this headband sees the P300
events, event_id = mne.events_from_annotations(raw)
epochs = mne.Epochs(raw, events, event_id, tmin=-0.2, tmax=0.8, preload=True)
print(epochs)

# %%
# Clean
# -----
# ``suggest_pipeline`` tries each cleaner on one half of the data, judges it on the other, and says
# which ones help. It also adds a small known wave, the probe, to see that a response would survive.

cleaner = ma.suggest_pipeline(epochs, verbose=True)
print(cleaner)

# %%
# The result is a scikit-learn pipeline. Like each cleaner in it, it learns in ``fit`` and gives a
# cleaned copy in ``transform``.

clean = cleaner.fit_transform(epochs)

# %%
# Importing the package also gives Raw, Epochs and Evoked the attribute ``adaptive``, whose methods
# work in place as MNE's do. With it, the same step is ``epochs.adaptive.remove_mains()``.
#
# Average
# -------
# In ``weighted_average``, noisy sweeps count for less. Its ``nave`` is the number of sweeps that a
# plain average would need to do as well, in the channel that gains least.

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for name in event_id:
    plain, weighted = epochs[name].average(), ma.weighted_average(clean[name])
    print(f"{name}: {plain.nave} sweeps, worth {weighted.nave} when weighted")
    for axis, evoked in zip(axes, (plain, weighted), strict=True):
        axis.plot(1e3 * evoked.times, 1e6 * evoked.get_data("TP9")[0], linewidth=1, label=name)
axes[0].set(title="Plain average", xlabel="Time (ms)", ylabel="TP9 (µV)")
axes[1].set(title="Cleaned and weighted", xlabel="Time (ms)")
axes[1].legend()
plt.show()

# %%
# Weighting gains little here; :doc:`../how_to/mouse_abr` shows a recording where it gains more.
# The targets' wave at 330 ms points down, because the headband's reference is on the forehead.
#
# Test
# ----
# Do the targets evoke a response at all? Give the test the uncleaned sweeps and the cleaner. It
# repeats the cleaning on copies whose sweeps have random signs, so the p-value allows for whatever
# the cleaning makes of noise. With 39 copies, the least possible p-value is 1/40.

targets, window = epochs["target"], (0.25, 0.45)
detection = ma.detect_response(targets, window=window, cleaner=cleaner, n_resamples=39)
print(detection)

# %%
# Check
# -----
# A real recording has no known truth. ``audit`` adds a known response to it, and says what the
# cleaning did to that. A gain of 1 means that the response kept its size.

audit = ma.audit(cleaner, targets, window=window, n_resamples=20)
print(audit)
audit.plot()

# %%
# The saving in sweeps is large because it is counted against unfiltered data, which are full of
# mains. Fitted cleaners and results can go into MNE's report, each with its figure.

report = mne.Report(title="Oddball")
for item in (cleaner, detection, audit):
    ma.add_to_report(report, item)
report.save("erp_report.html", open_browser=False, overwrite=True)

# %%
# Decode
# ------
# Can a single sweep tell a target from a standard? With the cleaner as the decoder's first step,
# each fold fits it on its own training sweeps. An area under the ROC curve of 0.5 is chance.


def features(sweeps):
    """Give the means of 8 samples each, from Epochs or from a splitter's list of them."""
    parts = sweeps if isinstance(sweeps, list) else [sweeps]
    data = np.concatenate([part.get_data(tmin=0)[..., :200] for part in parts])
    return data.reshape(len(data), -1, 8).mean(axis=2)


is_target = epochs.events[:, 2] == event_id["target"]
classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
X = ma.indexable_epochs(epochs)  # the same sweeps, which scikit-learn can split faster

for name, first in (("Not cleaned", "passthrough"), ("Cleaned", cleaner)):
    decoder = make_pipeline(first, FunctionTransformer(features), classifier)
    scores = cross_val_score(decoder, X, is_target, cv=3, scoring="roc_auc")
    print(f"{name}: area under the ROC curve {scores.mean():.2f} ± {scores.std():.2f}")

# %%
# The cleaning makes little difference here, since a mean of 8 samples already holds little mains.
#
# Next, see :doc:`which method to use, and in what order </choosing>`.
