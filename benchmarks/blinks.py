"""Measure EOGCanceller beside MNE's ICA, SSP and regression. It downloads 1 MB."""

import tracemalloc
import warnings

import mne
import numpy as np
from scipy import ndimage, signal
from timing import seconds

import mne_adaptive as ma

N_NULLS = 100


def ours(raw):
    return ma.EOGCanceller().fit_transform(raw)


def ica(raw):
    model = mne.preprocessing.ICA(15, random_state=0).fit(raw.copy().filter(1, None))
    return model.apply(raw.copy(), exclude=model.find_bads_eog(raw)[0])


def ssp(raw):
    projections = mne.preprocessing.compute_proj_eog(raw, n_eeg=1, reject=None, no_proj=True)[0]
    return raw.copy().add_proj(projections).apply_proj()


def regression(raw):
    raw = raw.copy().set_eeg_reference([])
    return mne.preprocessing.EOGRegression().fit(raw).apply(raw)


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
    response = np.resize(np.pad(5e-6 * np.hanning(62), (50, 171)), raw.n_times)
    more = raw.copy().apply_function(lambda x: x + response, picks="all")
    for method in (ours, ica, ssp, regression):
        cleaned = method(raw)
        after = frontal(cleaned)
        left = np.ptp(after[near].mean(axis=0)) / np.ptp(before[near].mean(axis=0))
        change = np.std((after - before)[quiet]) / before[quiet].std()
        kept = np.polyfit(response, (method(more).get_data(0) - cleaned.get_data(0))[0], 1)[0]
        print(f"{method.__name__}: blink left {left:.0%}, change {change:.0%}, response {kept:.0%}")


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


def cost(rng):
    """Spread the real recording over 64 channels and five minutes, at 500 Hz."""
    source = recording().resample(500).get_data()
    mixing = np.eye(22)[np.arange(64) % 22] + 0.1 * rng.standard_normal((64, 22))
    data = np.tile(np.vstack([mixing @ source[:22], source[22:]]), 5)
    data[:64] += 1e-6 * rng.standard_normal(data[:64].shape)
    raw = mne.io.RawArray(data, mne.create_info(67, 500.0, ["eeg"] * 64 + ["eog"] * 3))
    own = seconds(lambda: ours(raw), 3)
    for method in (ica, ssp, regression):
        print(f"{method.__name__}: {seconds(lambda m=method: m(raw), 1) / own:.1f} times our time")
    tracemalloc.start()
    raw.adaptive.remove_eog()
    print(
        f"Extra memory in place: {tracemalloc.get_traced_memory()[1] / data.nbytes:.2f} of the data"
    )
    tracemalloc.stop()


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    real()
    cost(np.random.default_rng(0))
    false_alarms(np.random.default_rng(0))
