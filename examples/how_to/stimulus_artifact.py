"""
Removing the stimulus artifact
==============================

Take a real artifact of tens of millivolts off the response of a brain slice. The artifact of a
weaker stimulus serves as the reference. Reading these files needs the ``pyabf`` extra.
"""

import matplotlib.pyplot as plt
import mne

import mne_adaptive as ma

mne.set_log_level("warning")

# The event types "1" to "11" are rising currents. The artifact begins at 0.4 ms.
epochs = ma.datasets.stim_artifact(5).apply_baseline((0, 0.00025))
strong = epochs["11"]

# The response begins at about 1.5 ms. Neither the reference nor adapt_window, in which the filter
# learns, may hold any of it.
weak = epochs["4"].average().crop(None, 0.0016)
versions = {
    "Recorded": strong,
    "With the reference": ma.VolterraCanceller(weak, adapt_window=(0, 0.0014)).fit_transform(
        strong
    ),
    "With no reference": ma.VolterraCanceller().fit_transform(strong),
}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for (label, inst), style in zip(versions.items(), ("0.6", "C0", "C1--"), strict=True):
    evoked = inst.average().crop(None, 0.01)
    print(f"{label}: {1e3 * abs(evoked.get_data(tmax=0.0014)).max():.2f} mV before the response")
    for axis in axes:
        axis.plot(1e3 * evoked.times, 1e3 * evoked.data[0], style, label=label)
axes[0].set(title="The whole artifact", xlabel="Time (ms)", ylabel="Amplitude (mV)")
axes[1].set(title="The same, magnified", xlabel="Time (ms)", ylim=(-3, 3))
axes[0].legend()
plt.show()
