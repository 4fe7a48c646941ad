"""
Decoding with the cleaning inside the folds
===========================================

Tell targets from other flashes in a real P300 recording, with and without the suggested cleaning.
Each fold fits the cleaning on its own training sweeps. The first run downloads 3 MB.
"""

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_adaptive as ma

mne.set_log_level("error")

raw = ma.datasets.erp_invaders().crop(5)  # past the amplifier's start-up
epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, preload=True)
is_target = epochs.events[:, 2] == epochs.event_id["target"]


def samples(sweeps):
    """Give every fourth sample after the flash, of Epochs or of a splitter's list of them."""
    parts = sweeps if isinstance(sweeps, list) else [sweeps]
    data = np.concatenate([part.get_data(tmin=0) for part in parts])
    return data[..., ::4].reshape(len(data), -1)


features = FunctionTransformer(samples)
cleaning = ma.suggest_pipeline(epochs, verbose=True)  # it never sees the labels
classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")

for name, first in (("No cleaning", make_pipeline("passthrough")), ("Suggested", cleaning)):
    decoder = make_pipeline(first, features, classifier)
    scores = cross_val_score(decoder, epochs, is_target, cv=3, scoring="roc_auc")
    print(f"{name}: area under the ROC curve {scores.mean():.3f} ± {scores.std():.3f}")
