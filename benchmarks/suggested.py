"""Measure the suggested pipeline on the real evoked recordings. It downloads them."""

import warnings

import mne
import numpy as np
from sklearn.base import clone
from timing import seconds

import mne_adaptive as ma


def recordings():
    """Give each one's name, data, events, and the times at which a response is added."""
    for name, raw in (
        ("invaders", ma.datasets.erp_invaders()),
        ("oddball", ma.datasets.erp_oddball(1)),
    ):
        yield name, raw, mne.events_from_annotations(raw, {"target": 1})[0], (0.25, 0.45)
    yield (
        "mouse, 60 dB",
        ma.datasets.abr_mouse(60).filter(300, 3000, method="iir"),
        None,
        (0.008, 0.01),
    )
    yield "slice", ma.datasets.stim_artifact(1), None, (0.008, 0.012)
    waves = ma.datasets.m_wave()
    yield "M-waves", waves, None, tuple(np.quantile(waves.times, [0.7, 0.9]))


def sweeps(inst, events):
    if events is None:
        return inst.get_data()
    return mne.Epochs(inst, events, tmin=-0.1, tmax=0.7, preload=True).get_data("eeg")


def with_response(inst, events, window):
    """Add a wave a tenth as high as the noise; it changes sign over the channels."""
    sfreq, wave = inst.info["sfreq"], np.zeros(inst.times.size)
    shape = np.hanning(round((window[1] - window[0]) * sfreq))
    starts = [round((window[0] - inst.times[0]) * sfreq)]
    for start in starts if events is None else starts[0] + events[:, 0] - inst.first_samp:
        wave[start : start + shape.size] += shape[: wave.size - start]
    noise = np.median(sweeps(inst, events).std(axis=0))
    count = len(inst.ch_names)
    scalp = np.linspace(1, -1, count)[:, None] if count > 1 else 1.0
    return inst.copy().apply_function(
        lambda x: x + 0.1 * noise * scalp * wave, "all", channel_wise=False
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    for name, inst, events, window in recordings():
        chain, more = ma.suggest_pipeline(inst, events=events), with_response(inst, events, window)
        before, added = sweeps(inst, events), sweeps(more, events)
        after, kept = (sweeps(clone(chain).fit_transform(x), events) for x in (inst, more))
        probe = (added - before).mean(axis=0)
        gain = np.sum((kept - after).mean(axis=0) * probe) / np.sum(probe**2)
        saved = gain**2 * before.var(axis=0).mean() / after.var(axis=0).mean()
        own = seconds(lambda x=inst, e=events: ma.suggest_pipeline(x, events=e), 1)
        cost = own / seconds(lambda x=inst, c=chain: clone(c).fit_transform(x), 1)
        steps = ", ".join(step for step, _ in chain.steps)
        print(
            f"{name}: {steps}; {saved:.2f} times fewer sweeps, {gain:.0%} kept, {cost:.1f} chains"
        )
