"""Measure the removal of stimulus artifacts and heartbeats."""

import warnings

import mne
import numpy as np
from real_noise import draw, heartbeat_mixture

import mne_adaptive as ma

mne.set_log_level("error")
warnings.simplefilter("ignore")


def decibels(before, after):
    return 10 * np.log10(np.var(before) / np.var(after))


def beats():
    for record in (100, 106):
        raw = ma.datasets.ecg_mitdb(record)
        near = np.abs(ma.find_heartbeats(raw).times[:, None] - raw.annotations.onset) < 0.15
        found, right = near.any(axis=0).mean(), near.any(axis=1).mean()
        print(f"MIT-BIH {record}: sensitivity {found:.2%}, precision {right:.2%}")


def templates():
    for record in (100, 106):
        table, ecg = [], ma.datasets.ecg_mitdb(record)
        for raw, muscle in (heartbeat_mixture(ecg, start) for start in range(0, 1680, 240)):
            results = (
                ma.ATS().fit_transform(raw),
                ma.ATS(adapt=False).fit_transform(raw),
                ma.ATS().fit_transform(raw.copy().pick("emg")),
            )
            table.append(
                [decibels(raw.get_data("ecg"), x.get_data("emg") - muscle) for x in results]
            )
        print(f"Record {record}, median dB: ATS, plain, no lead", np.median(table, 0).round(1))


def mouse():
    epochs = ma.datasets.abr_mouse(0).filter(300, 3000, method="iir")
    data, ats = epochs.get_data(), ma.ATS(sfreq=epochs.info["sfreq"])
    cleaned, rng = ats.fit_transform(data), np.random.default_rng(0)
    fall, touched = (
        data.var(axis=0).mean() / cleaned.var(axis=0).mean(),
        np.any(cleaned != data, axis=2).mean(),
    )
    print(f"Mouse: variance falls {fall:.1f} times; {touched:.0%} of the sweeps are touched")
    draws = (draw(data, 100, rng) for _ in range(60))
    p_values = [
        ma.detect_response(x, cleaner=ats, sfreq=ats.sfreq, n_resamples=19).p_value for x in draws
    ]
    print(f"  false alarms through cleaner=: {np.mean(np.array(p_values) <= 0.05):.1%}")


def artifacts():
    falls, changes = [], []
    for recording in range(1, 14):
        epochs = ma.datasets.stim_artifact(recording).apply_baseline((0, 0.00025))
        canceller = ma.VolterraCanceller(
            epochs["3"].average().crop(None, 0.0016), adapt_window=(0, 0.0014)
        )
        before, after = (
            x.average().data[0] for x in (epochs["11"], canceller.fit_transform(epochs["11"]))
        )
        falls.append(np.abs(before[:28]).max() / np.abs(after[:28]).max())
        changes.append(np.sum(after[29:200] ** 2) / np.sum(before[29:200] ** 2))
    print(
        "Real artifacts: the least and the median fall of the peak:", np.quantile(falls, [0, 0.5])
    )
    print(f"  energy after the window: {min(changes):.3f} to {max(changes):.3f} of what it was")


def false_alarms(n_runs=200):
    def noise(seed, **params):
        return ma.simulation.simulate_raw(
            45, response=None, sfreq=2000, random_state=seed, **params
        )

    p_values = {"uncleaned": [], "ATS": [], "annotate": []}
    for seed in range(n_runs):
        simulated = noise(seed, ecg=20, stimulus_rate=17)
        for name, found in p_values.items():
            raw = simulated.raw.copy()
            if name != "uncleaned":
                raw.adaptive.remove_ecg(method=name.lower(), events=simulated.events)
            epochs = mne.Epochs(raw, simulated.events, tmin=0, tmax=0.04, baseline=None)
            found.append(ma.detect_response(epochs, n_resamples=99).p_value)
    weak = ma.simulation.simulate_epochs(
        400, response=None, artifact=300, current=0.5, random_state=0
    )
    cleaner = ma.VolterraCanceller(
        weak.epochs.average(), adapt_window=(0, 0.004), n_taps=1, max_lag=0
    )
    p_values["Volterra with control="] = []
    for seed in range(1, n_runs + 1):
        sweeps = ma.simulation.simulate_epochs(
            100, response=None, artifact=300, random_state=seed
        ).epochs
        options = {"window": (0.004, 0.015), "cleaner": cleaner, "n_resamples": 19}
        p_values["Volterra with control="].append(
            ma.detect_response(sweeps[:50], control=sweeps[50:], **options).p_value
        )
    for name, found in p_values.items():
        print(f"False alarms, {name}: {np.mean(np.array(found) <= 0.05):.1%}")


if __name__ == "__main__":
    for measure in (beats, templates, mouse, artifacts, false_alarms):
        measure()
