"""
A study on Dask
===============

Find the thresholds of several recordings on a local Dask cluster, of which one file is missing.
"""

import joblib
from distributed import Client

import mne_adaptive as ma


def analyse(files):
    tracks = ma.track_waves(ma.read_abr(files), norms="human")
    return {"threshold": tracks.threshold, "wave V at 60 dB": tracks[60].latency["V"]}


recordings = {person: ma.datasets.abr_human(person) for person in ("P3", "P6")}
recordings["P9"] = ["missing.txt"]

# For other machines, give Client your scheduler's address.
local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
with Client(n_workers=2, **local), joblib.parallel_config(backend="dask"):
    study = ma.run_study(analyse, recordings, n_jobs=-1)

print(study.to_data_frame().to_string())
study.plot(show=False).savefig("study_on_dask.png", dpi=120)
print("Saved study_on_dask.png")
