"""Clean a simulated recording, and find its response in fewer sweeps. It needs no network."""

import matplotlib.pyplot as plt
import mne

import mne_adaptive as ma

mne.set_log_level("warning")

# A faint spinal response under muscle noise. "ref" hears the muscle alone.
simulated = ma.simulation.simulate_epochs(200, snr=0.001, window=(-0.01, 0.03), random_state=0)
before, truth = simulated.epochs, simulated.response

cleaner = ma.ANC(ref="ref")
after = cleaner.fit_transform(before)
plain, cleaned = before.average(), ma.weighted_average(after)
window = (0.004, 0.010)
p_plain = ma.detect_response(before, window=window).p_value
p_cleaned = ma.detect_response(before, window=window, cleaner=cleaner).p_value
saved = ma.metrics.sweeps_saved(plain, cleaned, truth)

print(f"Sweeps saved: {len(before)} cleaned sweeps are worth {saved * len(before):.0f} plain ones")
print(f"p-value: {p_plain:.3f} before cleaning, {p_cleaned:.3f} after")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
panels = {f"Plain average, p = {p_plain:.3f}": plain, f"Cleaned, p = {p_cleaned:.3f}": cleaned}
for axis, (title, evoked) in zip(axes, panels.items(), strict=True):
    axis.plot(1e3 * evoked.times, 1e6 * evoked.data[0], label=f"{len(before)} sweeps")
    axis.plot(1e3 * truth.times, 1e6 * truth.data[0], "k--", linewidth=1, label="Truth")
    axis.set(title=title, xlabel="Time (ms)")
axes[0].set_ylabel("Amplitude (µV)")
axes[1].legend()
figure.savefig("demo.png", dpi=120)
print("Saved demo.png")
