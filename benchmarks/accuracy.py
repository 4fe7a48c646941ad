"""Measure a drifting coupling and false alarms. It downloads 2 MB the first time."""

import mne
import numpy as np
from real_noise import draw

import mne_adaptive as ma

N_NULLS = 1000
METHODS = ("hotelling", "fsp", "fmp", "variance_ratio", "replicate_correlation")


def centred_mouse(level):
    epochs = ma.datasets.abr_mouse(level).apply_baseline((None, None))
    return epochs.get_data(), epochs.info["sfreq"]


def drifting_coupling():
    simulated = ma.simulation.simulate_raw(response=None, drift=0.8, random_state=0)
    raw = simulated.raw
    regressed, _ = mne.preprocessing.regress_artifact(
        raw.copy().set_eeg_reference([]), picks="primary", picks_artifact="ref"
    )
    for name, clean in ("regress_artifact", regressed), ("ANC", ma.ANC("ref").fit_transform(raw)):
        reduction = ma.metrics.power_reduction(simulated.noise, clean.get_data("primary"))
        print(f"Drifting coupling, {name}: {10 * np.log10(reduction):.1f} dB removed")


def false_alarms(rng):
    noise, sfreq = centred_mouse(0)
    for method in METHODS:
        options = {"method": method, "sfreq": sfreq, "tmin": -0.005, "n_resamples": 199}
        nulls = (draw(noise, 100, rng) for _ in range(N_NULLS))
        report(method, [ma.detect_response(null, **options) for null in nulls])
    nulls = [
        ma.simulation.simulate_epochs(50, response=None, random_state=rng).epochs
        for _ in range(N_NULLS)
    ]
    anc = ma.ANC("ref", n_taps=9)
    report("after ANC", [ma.detect_response(anc.fit_transform(null)) for null in nulls])
    report("cleaner=ANC", [ma.detect_response(null, cleaner=anc, n_resamples=19) for null in nulls])


def report(name, detections):
    rate = np.mean([detection.p_value <= 0.05 for detection in detections])
    print(f"False alarms at 5%, {name}: {rate:.1%} of {len(detections)}")


if __name__ == "__main__":
    mne.set_log_level("warning")
    drifting_coupling()
    false_alarms(np.random.default_rng(1))
