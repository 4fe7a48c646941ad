"""
From ABR files to a table
=========================

Go from a clinic's files to a threshold and a table of waves. The first run downloads 7 MB.
"""

import mne

import mne_adaptive as ma

mne.set_log_level("warning")

series = ma.read_abr(ma.datasets.abr_human("P3"))  # or a list of your own files
threshold = ma.estimate_threshold(series, window=(0.001, 0.011))
tracks = ma.track_waves(series, norms="human", threshold=threshold.threshold)
curve = ma.latency_intensity(series, wave="V")
print(series, threshold, curve, sep="\n")

table = tracks.to_data_frame()
table.to_csv("abr_waves.csv", index=False)
print("Latencies in ms:")
print((1e3 * table.pivot(index="level", columns="wave", values="latency")).round(2))

tracks.plot(show=False).savefig("abr_waves.png", dpi=120)
curve.plot(show=False).savefig("abr_curve.png", dpi=120)
print("Saved abr_waves.csv, abr_waves.png and abr_curve.png")
