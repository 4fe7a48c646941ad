"""Save each case that has no file of the present format yet, and list it in SHA256SUMS.

A saved file is never rewritten. If a correction changes what an old one gives, renew its expected
output instead: ``python tests/saved/make.py ANC.v1``.
"""

import copy
import dataclasses
import hashlib
import inspect
import pickle
import sys
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma
from mne_adaptive.io.estimators import FORMAT_VERSION

FOLDER = Path(__file__).parent
CHECKSUMS = FOLDER / "SHA256SUMS"
STORED = 200  # samples of each output
# These hold objects of MNE or scikit-learn, whose pickles are theirs to keep or break.
NOT_PICKLED = {"ImmuneSearchCV", "Pipeline", "VolterraCanceller"}


def cases():
    """Give, by name, the data and an estimator for them."""
    import scenes

    def raw(scene):
        return scene(4000).raw()

    tied, noisy = scenes.crosstalk(30, 400).epochs(), raw(scenes.reference_noise)
    artifacts = scenes.stimulus_artifacts(30, 400).epochs()
    array = ma.simulation.simulate_array(40, random_state=0).epochs
    pulse, quiet = {"adapt_window": (0, 0.03)}, {"adapt_window": (0.061, 0.099)}
    times = np.arange(200) / 20_000
    abrs = np.array([ma.simulation.abr(times, delay=d) for d in np.linspace(0, 2e-4, 6)])
    drifting = scenes.reference_noise(8000).raw()
    drifting.apply_function(lambda x: x + 1e-3 * np.exp(-drifting.times / 5), picks="a")
    annotated = ma.ANC("ref", adapt=False)
    annotated.notes = plain_public_objects()
    with_cohort = ma.ANC("ref", n_taps=1)
    with_cohort.notes = {"Cohort": annotated.notes["Cohort"]}
    return {
        "ANC": (noisy, ma.ANC("ref", algorithm=ma.algorithms.NLMS(step_size=0.1))),
        "ANC-descent": (noisy, ma.ANC("ref", algorithm=ma.algorithms.SteepestDescent())),
        "ANC-drift": (drifting, ma.ANC("ref")),
        "ANC-lattice": (noisy, ma.ANC("ref", algorithm="lattice", memory=1.0, causal=True)),
        "ANC-lms": (noisy, ma.ANC("ref", algorithm=ma.algorithms.LMS(step_size=0.01))),
        "ANC-notes": (noisy, annotated),
        "ANC-own-past": (
            scenes.hum(30, 400).epochs(),
            ma.ANC("prestimulus", n_taps=8, ref_delay=0.04),
        ),
        "ANC-rls": (noisy, ma.ANC("ref", memory=1.0)),
        "ALE": (raw(scenes.lines_in_noise), ma.ALE(n_taps=8, picks="a")),
        "ATS": (raw(scenes.heartbeats), ma.ATS("ref")),
        "ATS-no-heart": (noisy, ma.ATS("ref")),
        "ATS-sweeps": (scenes.heartbeats(30, 400).epochs(), ma.ATS("ref")),
        "CANF": (raw(scenes.lines_in_noise), ma.CANF(2, picks="a")),
        "CRANC": (tied, ma.CRANC("ref", **quiet)),
        "ECRANC": (tied, ma.ECRANC("ref", **quiet)),
        "MCRANC": (tied, ma.MCRANC("ref", **quiet)),
        "ConstrainedCRANC": (tied, ma.ConstrainedCRANC("ref", n_crosstalk_taps=1)),
        "DDAP": (array, ma.DDAP(array.ch_names[1:], n_taps=8)),
        "GSC": (tied, ma.GSC("ref", gains=0.2)),
        "MVDR": (tied, ma.MVDR("ref")),
        "ECGGate": (raw(scenes.heartbeats), ma.ECGGate("ref")),
        "EOGCanceller": (raw(scenes.blinks), ma.EOGCanceller("ref")),
        "EMDDenoiser": (raw(scenes.bursts), ma.EMDDenoiser()),
        "HarmonicEnhancer": (raw(scenes.vowel), ma.HarmonicEnhancer(65.0)),
        "MainsCanceller": (raw(scenes.hum), ma.MainsCanceller()),
        "VolterraCanceller": (
            artifacts,
            ma.VolterraCanceller(artifacts.average("a"), picks="a", **pulse),
        ),
        "VolterraCanceller-array": (
            artifacts,
            ma.VolterraCanceller(artifacts.average("a").data[0], picks="a", **pulse),
        ),
        "VolterraCanceller-tail": (artifacts, ma.VolterraCanceller(picks="a", **pulse)),
        "Monitor": (
            ma.simulation.simulate_epochs(40, snr=4.0, sfreq=4000, random_state=0).epochs,
            ma.Monitor(window=(0.002, 0.011), cleaner=ma.ANC("ref", n_taps=3), max_delay=0.001),
        ),
        "ANC-cohort": (noisy, with_cohort),
        "GCC": (abrs[:, None], ma.GCC(sfreq=20_000)),
        "SyntacticClassifier": (abrs, ma.SyntacticClassifier(sfreq=20_000)),
        "ImmuneSearchCV": (
            tied,
            ma.ImmuneSearchCV(ma.MVDR("ref"), {"n_taps": (1, 8)}, n_iter=4, cv=2, random_state=0),
        ),
        "Pipeline": (noisy, make_pipeline(ma.ANC("ref"), "passthrough", ma.EMDDenoiser())),
    }


def plain_public_objects():
    """Give every algorithm, and every result with its fields' names for their values."""
    found = {}
    for module in (ma, ma.algorithms, ma.datasets, ma.metrics, ma.simulation, ma.theory):
        for name in module.__all__:
            if not isinstance(cls := getattr(module, name), type):
                continue
            if dataclasses.is_dataclass(cls) or issubclass(cls, tuple):
                found[name] = (
                    object.__new__(cls) if not issubclass(cls, tuple) else cls(*cls._fields)
                )
                for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
                    vars(found[name])[field.name] = field.name
            elif module is ma.algorithms:
                required = inspect.signature(cls).parameters.values()
                found[name] = cls(*(1 for one in required if one.default is one.empty))
    return found


def live_cases():
    """Give, by name, the data still to come and an object that has taken in the rest."""
    import scenes

    def begun(scene, estimator):
        raw = scene(4000).raw()
        stream = estimator.fit(raw).stream()
        stream.process(raw.get_data(stop=3001))
        return raw.get_data(start=3001), stream

    raw = scenes.reference_noise(4000).raw()
    callback = ma.LSLCallback(ma.ANC("ref", causal=True, memory=1.0).fit(raw))
    callback(raw.get_data(stop=3001).T, raw.times[:3001], raw.info)
    sweeps = scenes.crosstalk(30, 400).epochs().get_data()[:, :1, :100]
    return {
        "stream-ANC": begun(scenes.reference_noise, ma.ANC("ref", causal=True, memory=1.0)),
        "stream-ALE": begun(scenes.lines_in_noise, ma.ALE(n_taps=8, picks="a", causal=True)),
        "stream-blinks": begun(scenes.blinks, ma.EOGCanceller("ref")),
        "stream-ATS": begun(scenes.heartbeats, ma.ATS("ref")),
        "stream-CANF": begun(scenes.lines_in_noise, ma.CANF(2, zero_phase=False, memory=1.0)),
        "stream-mains": begun(scenes.hum, ma.MainsCanceller(causal=True)),
        "LSLCallback": ((raw.get_data(start=3001).T, raw.times[3001:], raw.info), callback),
        "RunningAverage": (sweeps[10:], ma.RunningAverage(sfreq=1000).update(sweeps[:10])),
    }


def output(saved, data):
    if hasattr(saved, "process"):
        found = saved.process(data)[0]
    elif isinstance(saved, ma.LSLCallback):
        found = saved(*data)[0][:, 0]
    elif isinstance(saved, ma.RunningAverage):
        average = saved.update(data).average[0]
        found = np.append(average / np.abs(average).max(), saved.p_values)
    elif isinstance(saved, ma.Monitor):
        found = copy.deepcopy(saved).update(data).to_data_frame()["amplitude"].to_numpy()
    else:
        found = saved.predict(data) if hasattr(saved, "explain") else saved.transform(data)
    values = np.ravel(found if isinstance(found, np.ndarray) else found.get_data(0))
    return values[:: max(1, values.size // STORED)]


def load(file):
    return ma.read_estimator(file) if file.suffix == ".h5" else pickle.loads(file.read_bytes())


def checksum(file):
    return hashlib.sha256(file.read_bytes()).hexdigest()


def add_files():
    for name, (data, estimator) in cases().items():
        if not (file := FOLDER / f"{name}.v{FORMAT_VERSION}.h5").exists():
            estimator.fit(data)
            ma.save(estimator, file)
            np.save(file.with_suffix(".npy"), output(estimator, data))
        if name not in NOT_PICKLED and not file.with_suffix(".pkl").exists():
            file.with_suffix(".pkl").write_bytes(pickle.dumps(load(file)))
    for name, (data, live) in live_cases().items():
        if not (file := FOLDER / f"{name}.v{FORMAT_VERSION}.pkl").exists():
            file.write_bytes(pickle.dumps(live))
            np.save(file.with_suffix(".npy"), output(live, data))
    listed = CHECKSUMS.read_text().split()
    with CHECKSUMS.open("a") as sums:
        for file in sorted([*FOLDER.glob("*.h5"), *FOLDER.glob("*.pkl")]):
            if file.name not in listed:
                sums.write(f"{checksum(file)}  {file.name}\n")


def renew_outputs(stems):
    every = cases() | live_cases()
    for stem in stems:
        file = min([*FOLDER.glob(f"{stem}.h5"), *FOLDER.glob(f"{stem}.pkl")])
        np.save(FOLDER / f"{stem}.npy", output(load(file), every[stem.split(".")[0]][0]))


if __name__ == "__main__":
    sys.path.append(str(FOLDER.parent))
    renew_outputs(sys.argv[1:]) if sys.argv[1:] else add_files()
