"""
The latency of single sweeps
============================

A softer sound evokes a later response. Measure that in single records of a mouse's brainstem
response, each of which is the mean of two sweeps. The first run downloads 6 MB.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_adaptive as ma

mne.set_log_level("warning")

levels = {level: ma.datasets.abr_mouse(level) for level in (90, 70, 50)}
for epochs in levels.values():
    epochs.filter(300, 3000, method="iir")

# Delays count from the template, here the average of records that are not measured below. Keep
# max_lag under half the distance between the waves, so that one is not taken for the next.
template = levels[90][200:].average()
gcc = ma.GCC(template=template, max_lag=0.0005, window=(0.001, 0.007))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for level, epochs in levels.items():
    found = gcc.fit_measure(epochs[:200])
    print(f"{level} dB: {found}")
    # Leave out the records whose best match lies at max_lag, or has a close rival.
    delays = 1e3 * found.delay[~(found.at_limit | found.ambiguous)]
    evoked = epochs.average().crop(0.001, 0.007)
    left.plot(1e3 * evoked.times, 1e6 * evoked.data[0], label=f"{level} dB")
    label = f"Median {np.median(delays):.2f} ms"
    right.hist(delays, np.linspace(-0.5, 0.5, 61), alpha=0.7, label=label)
left.set(title="Averages", xlabel="Time (ms)", ylabel="Amplitude (µV)")
right.set(title="Single records", xlabel="Delay against the template (ms)", ylabel="Records")
left.legend()
right.legend()
plt.show()
