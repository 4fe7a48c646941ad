"""
Monitoring an operation
=======================

Replay a simulated operation through mne-lsl, in real time. A stimulus comes every 391.7 ms, under
mains, heartbeat, artifact and muscle. The response fades to a fifth, and then returns. This takes
about a minute, and needs the ``lsl`` extra. It is for research; the monitor is no medical device.
"""

import os
import time
from pathlib import Path

import mne
import numpy as np
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma

# This keeps the replay on this computer. LSL reads its settings once, when it is first loaded.
settings = Path("lsl_api.cfg").resolve()
settings.write_text("""
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
MachineAddresses = {127.0.0.1}
AddressesOverride = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
""")
os.environ["LSLAPICFG"] = str(settings)

from mne_lsl.player import PlayerLSL  # noqa: E402
from mne_lsl.stream import EpochsStream, StreamLSL  # noqa: E402

mne.set_log_level("error")
SFREQ, INTERVAL, CHANNELS = 4000.0, 0.3917, ["primary", "ref"]
SWEEP = {"tmin": -0.02, "tmax": 0.03, "baseline": None, "picks": CHANNELS}


def record(sizes, seed):
    """Simulate a sweep for each size of the response, with a trigger channel."""
    duration = (len(sizes) + 2) * INTERVAL
    troubles = {"artifact": 30, "ecg": 10, "stimulus_rate": 1 / INTERVAL}
    made = ma.simulation.simulate_raw(duration, snr=0.5, sfreq=SFREQ, random_state=seed, **troubles)
    data, response = made.raw.get_data(CHANNELS), made.response.data[0]
    data += 5e-5 * ma.simulation.mains(duration, SFREQ, random_state=seed)
    triggers = np.zeros(data.shape[1])
    for onset, size in zip(made.events[:, 0], sizes, strict=False):
        data[0, onset : onset + response.size] += (size - 1) * response
        triggers[onset : onset + 8] = 1
    info = mne.create_info([*CHANNELS, "trigger"], SFREQ, ["eeg", "eeg", "stim"])
    return mne.io.RawArray(np.vstack([data, triggers]), info)


# %%
# Before the operation, fit the cleaners and take the baseline. The mains and the heartbeat are
# removed from the running stream, and the artifact and the muscle from each sweep.

before = record(np.ones(150), seed=0)
events = mne.find_events(before)
continuous = make_pipeline(ma.MainsCanceller(causal=True), ma.ATS(events=events))
baseline = mne.Epochs(continuous.fit_transform(before), events, preload=True, **SWEEP)
baseline.crop(tmax=SWEEP["tmax"], include_tmax=False)  # as mne-lsl cuts its epochs
# The window takes in the start of the artifact's tail, which would else pass for a response.
by_sweep = make_pipeline(ma.VolterraCanceller(adapt_window=(0, 0.004)), ma.ANC("ref"))
monitor = ma.Monitor(window=(0.004, 0.02), cleaner=by_sweep).fit(baseline)
callback = ma.LSLCallback(continuous)

# %%
# During the operation, hand each new sweep to the monitor.

sizes = np.repeat([1.0, 0.2, 1.0], [25, 30, 45])
name, state = f"operation-{os.getpid()}", None
with PlayerLSL(record(sizes, seed=1), chunk_size=100, name=name):
    stream = StreamLSL(bufsize=10, name=name).connect(timeout=30).add_callback(callback)
    sweeps = EpochsStream(stream, 50, 1, "trigger", **SWEEP).connect(acquisition_delay=0.05)
    deadline = time.monotonic() + 3 * sizes.size * INTERVAL
    while monitor.n_epochs < sizes.size - 10 and time.monotonic() < deadline:
        time.sleep(0.2)
        if count := sweeps.n_new_epochs:
            new = sweeps.get_data(n_epochs=count)
            monitor.update(mne.EpochsArray(new, baseline.info, tmin=baseline.tmin))
            if monitor.state != state:
                state = monitor.state
                print(f"Sweep {monitor.n_epochs}: {state}")
    sweeps.disconnect()
    stream.disconnect()

monitor.plot(show=False).savefig("monitoring.png", dpi=120)
print("Saved monitoring.png")
