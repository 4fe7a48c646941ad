"""
One pipeline against three interferences
========================================

Take a simulated SEP from under heartbeat, stimulus artifact and muscle. It needs no network.
"""

import matplotlib.pyplot as plt
import mne
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma

mne.set_log_level("warning")


def cut(raw, events):
    """Give the sweeps around the stimuli."""
    return mne.Epochs(raw, events, tmin=-0.005, tmax=0.03, preload=True)


# "ref" hears the muscle and the heart, and half of the response too.
setup = {"ecg": 50, "artifact": 30, "crosstalk": 0.5}
recording = ma.simulation.simulate_raw(30, snr=0.1, random_state=0, **setup)
events, both = recording.events, ["primary", "ref"]

# Stimuli too weak to evoke anything show the artifact's shape.
weak = ma.simulation.simulate_raw(90, response=None, current=0.6, random_state=1, **setup)
template = cut(weak.raw.adaptive.remove_ecg(events=weak.events, picks=both), weak.events)

pipeline = make_pipeline(
    ma.ATS(events=events, picks=both),
    ma.VolterraCanceller(template, adapt_window=(0, 0.0045), events=events, picks=both),
    ma.MVDR(ref="ref", events=events),
)
pipeline.fit(recording.raw)

steps = [
    "Recorded",
    "Heartbeat removed (ATS)",
    "Artifact removed (Volterra)",
    "Muscle removed (MVDR)",
]
truth = recording.response.copy().crop(0.004, 0.012)
figure, axes = plt.subplots(4, 2, figsize=(10, 8), sharex="col", layout="constrained")
for count, (step, (left, right)) in enumerate(zip(steps, axes, strict=True)):
    raw = pipeline[:count].transform(recording.raw) if count else recording.raw
    evoked = cut(raw, events).average("primary")
    distortion = ma.metrics.distortion_index(evoked.copy().crop(0.004, 0.012), truth)
    print(f"{step}: distortion {distortion:.2f}")
    left.plot(raw.times[:20_000], 1e6 * raw.get_data("primary")[0, :20_000], linewidth=0.5)
    left.set(title=step, ylabel="Amplitude (µV)")
    right.plot(1e3 * evoked.times, 1e6 * evoked.data[0], label=f"{evoked.nave} sweeps")
    right.plot(1e3 * truth.times, 1e6 * truth.data[0], "k--", linewidth=1, label="Truth")
    right.set(title=f"Average, distortion {distortion:.2f}", ylim=(-12, 8))
left.set_xlabel("Time (s)")
right.set_xlabel("Time (ms)")
right.legend()
figure.savefig("demo.png", dpi=120)
print("Saved demo.png")
