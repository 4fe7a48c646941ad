"""What MNE offers for each job of recordings.py, as pairs of a name and a function."""

from functools import partial
from itertools import product

import mne
import numpy as np
from mne import preprocessing


def notches(freq, sfreq):
    """Try the kinds of notch on several sets of harmonics, at the default width and at 2 Hz."""

    def notch(raw, freqs, method, width):
        raw = raw.copy()
        for lines in freqs if method == "iir" else [freqs]:  # it takes one line at a time
            raw.notch_filter(lines, picks="all", method=method, notch_widths=width)
        return raw

    lines = np.arange(freq, sfreq / 2 - 3, freq)
    settings = [
        *product((lines[:1], lines[:3]), ("fir", "iir"), (None, 2.0)),
        *product((lines[:3:2], lines), ["fir"], (None, 2.0)),
        (lines[:3], "spectrum_fit", None),
    ]
    return [("notch", partial(notch, freqs=f, method=m, width=w)) for f, m, w in settings]


def pca_obs(raw):
    times = preprocessing.find_ecg_events(raw)[0][:, 0] / raw.info["sfreq"]
    picks = raw.copy().pick(["eeg", "emg"]).ch_names
    return preprocessing.apply_pca_obs(raw, picks, qrs_times=times)


def ica(raw, kind, ch_name=None):
    count = min(15, len(mne.pick_types(raw.info, eeg=True)))
    decim = round(raw.info["sfreq"] / 80)  # neighbouring samples tell ICA little more
    model = preprocessing.ICA(count, random_state=0).fit(raw.copy().filter(1, None), decim=decim)
    found, scores = getattr(model, f"find_bads_{kind}")(raw, ch_name=ch_name)
    # Among few components none can stand out, so a user would take the likeliest.
    likeliest = np.abs(np.atleast_2d(scores)).max(axis=0).argmax()
    return model.apply(raw.copy(), exclude=found or [likeliest])


def ssp(raw, kind, ch_name=None):
    compute = getattr(preprocessing, f"compute_proj_{kind}")
    projections = compute(raw, n_eeg=1, reject=None, no_proj=True, ch_name=ch_name)[0]
    return raw.copy().add_proj(projections).apply_proj()


def regression(raw, kind):
    raw = raw.copy().set_eeg_reference([])
    return preprocessing.EOGRegression(picks="eeg", picks_artifact=kind).fit(raw).apply(raw)


def spatial(kind, ch_name=None):
    """Regression needs a lead of that kind; the others can make do with an EEG channel."""
    tools = [
        ("ICA", partial(ica, kind=kind, ch_name=ch_name)),
        ("SSP", partial(ssp, kind=kind, ch_name=ch_name)),
    ]
    return tools if ch_name else [*tools, ("regression", partial(regression, kind=kind))]


def with_references():
    """Clean the first channel of Epochs by the others, which may hold the response too."""

    def regress(epochs):
        model = preprocessing.EOGRegression(picks=[0], picks_artifact=epochs.ch_names[1:])
        return model.fit(epochs.copy().subtract_evoked()).apply(epochs)

    def xdawn(epochs):
        return preprocessing.Xdawn(1, correct_overlap=False).fit(epochs).apply(epochs)["1"]

    return [("regression", regress), ("Xdawn", xdawn)]


def interpolations(tmin, tmax):
    def fix(inst, **params):
        return preprocessing.fix_stim_artifact(inst.copy(), tmin=tmin, tmax=tmax, **params)

    return [("interpolation", partial(fix, mode=mode)) for mode in ("linear", "window")]


def averages():
    """Do on (n_runs, n_sweeps, n_channels, n_times) what ``reject`` and ``average`` do.

    Each channel has its own threshold, as if it were analysed alone.
    """

    def reject(runs, quantile):
        sizes = np.ptp(runs, axis=-1, keepdims=True)
        good = sizes <= np.quantile(sizes, quantile, axis=1, keepdims=True)
        return np.mean(runs, axis=1, where=good, keepdims=True)

    quantiles = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
    return [
        ("mean", partial(np.mean, axis=1, keepdims=True)),
        ("median", partial(np.median, axis=1, keepdims=True)),
        *(("rejection", partial(reject, quantile=quantile)) for quantile in quantiles),
    ]


def band_passes(lows, highs):
    def band_pass(inst, band):
        return inst.copy().filter(*band, picks="all", method="iir")

    return [("band-pass", partial(band_pass, band=band)) for band in product(lows, highs)]
