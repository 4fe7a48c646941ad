"""
Weighting real sweeps
=====================

Weigh a mouse's brainstem sweeps by their noise. The first run downloads 2 MB.
"""

import matplotlib.pyplot as plt
import mne

import mne_adaptive as ma

mne.set_log_level("warning")

# A third of the records hold a piece of a heartbeat, and there is no reference to cancel it with.
epochs = ma.datasets.abr_mouse(level=60).apply_baseline((None, None))
few, others = epochs[::8], epochs[[i for i in range(len(epochs)) if i % 8]]

plain = few.average()
weighted, details = ma.weighted_average(few, return_details=True)
detection = ma.detect_response(few, window=(0.001, 0.008))

print(f"Sweeps saved: {len(few)} weighted records are worth {weighted.nave} plain ones")
print(f"Residual noise: {1e6 * details.residual_noise[0]:.2f} µV")
print(f"p-value: {detection.p_value:.3f}")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
rest = ma.weighted_average(ma.ATS().fit_transform(others))  # enough to learn the heartbeat from
for axis, title, evoked in zip(axes, ("Plain", "Weighted"), (plain, weighted), strict=True):
    axis.plot(1e3 * evoked.times, 1e6 * evoked.data[0], label=f"{len(few)} records")
    axis.plot(1e3 * rest.times, 1e6 * rest.data[0], "k--", lw=1, label=f"The other {len(others)}")
    axis.set(title=f"{title} average", xlabel="Time (ms)")
axes[0].set_ylabel("Amplitude (µV)")
axes[1].legend()
figure.savefig("mouse_abr.png", dpi=120)
print("Saved mouse_abr.png")
