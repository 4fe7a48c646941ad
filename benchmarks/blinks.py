"""Measure EOGCanceller beside MNE's ICA, SSP and regression. It downloads 1 MB."""

import warnings

import mne
import mne_tools
import numpy as np
from scipy import ndimage, signal

import mne_adaptive as ma

N_NULLS = 100


def ours(raw):
    return ma.EOGCanceller().fit_transform(raw)


def recording():
    return ma.datasets.eeg_eog_ecg().pick(["eeg", "eog"]).filter(0.5, 30, picks="all")


def real():
    """Blinks are the peaks of a frontal channel, found without any of the methods."""
    raw, sfreq = recording(), 250

    def frontal(inst, high=20):
        return mne.filter.filter_data(inst.get_data(0)[0], sfreq, 1, high)

    z = frontal(raw, 10)
    z *= 0.6745 / np.median(np.abs(z))
    peaks = signal.find_peaks(z[sfreq:-sfreq], height=4, distance=sfreq // 2)[0] + sfreq
    near = peaks[:, None] + np.arange(-75, 75)
    quiet, before = ~ndimage.maximum_filter1d(np.abs(z) > 3, sfreq), frontal(raw)
    for name, method in (("EOGCanceller", ours), *mne_tools.spatial("eog")):
        after = frontal(method(raw))
        left = np.ptp(after[near].mean(axis=0)) / np.ptp(before[near].mean(axis=0))
        change = np.std((after - before)[quiet]) / before[quiet].std()
        print(f"{name}: blink left {left:.0%}, change {change:.0%}")


def false_alarms(rng):
    """Test at sham triggers in the real recording, which the canceller is told are stimuli."""
    raw, rates = recording(), []
    for _ in range(N_NULLS):
        onsets = np.cumsum(rng.integers(130, 230, 75))
        events = np.outer(onsets[onsets < raw.n_times - 130], [1, 0, 0]) + np.array([0, 0, 1])
        cut = [
            mne.Epochs(x, events, tmin=0, tmax=0.5, baseline=None, preload=True)
            for x in (raw, ma.EOGCanceller(events=events).fit_transform(raw))
        ]
        cut.append(ours(cut[0]))
        rates.append([ma.detect_response(x, picks=[0], n_resamples=99).p_value for x in cut])
    rates = np.mean(np.array(rates) <= 0.05, axis=0)
    print(
        "False alarms at 5%: {:.1%} uncleaned, {:.1%} from Raw, {:.1%} from Epochs".format(*rates)
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    real()
    false_alarms(np.random.default_rng(0))
