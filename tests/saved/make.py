"""Save each estimator that has no file of the present format yet. Never change an older file."""

import sys
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma
from mne_adaptive.io.estimators import FORMAT_VERSION

FOLDER = Path(__file__).parent
STORED = 200  # samples of each output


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
    return {
        "ANC": (noisy, ma.ANC("ref", algorithm=ma.algorithms.NLMS(step_size=0.1))),
        "ANC-lattice": (noisy, ma.ANC("ref", algorithm="lattice", memory=1.0, causal=True)),
        "ANC-own-past": (
            scenes.hum(30, 400).epochs(),
            ma.ANC("prestimulus", n_taps=8, ref_delay=0.04),
        ),
        "ALE": (raw(scenes.lines_in_noise), ma.ALE(n_taps=8, picks="a")),
        "ATS": (raw(scenes.heartbeats), ma.ATS("ref")),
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
        "EMDDenoiser": (raw(scenes.bursts), ma.EMDDenoiser()),
        "HarmonicEnhancer": (raw(scenes.vowel), ma.HarmonicEnhancer(65.0)),
        "MainsCanceller": (raw(scenes.hum), ma.MainsCanceller()),
        "VolterraCanceller": (
            artifacts,
            ma.VolterraCanceller(artifacts.average("a"), picks="a", **pulse),
        ),
        "VolterraCanceller-tail": (artifacts, ma.VolterraCanceller(picks="a", **pulse)),
        "GCC": (abrs[:, None], ma.GCC(sfreq=20_000)),
        "SyntacticClassifier": (abrs, ma.SyntacticClassifier(sfreq=20_000)),
        "ImmuneSearchCV": (
            tied,
            ma.ImmuneSearchCV(ma.MVDR("ref"), {"n_taps": (1, 8)}, n_iter=4, cv=2, random_state=0),
        ),
        "Pipeline": (noisy, make_pipeline(ma.ANC("ref"), "passthrough", ma.EMDDenoiser())),
    }


def output(estimator, data):
    found = estimator.predict(data) if hasattr(estimator, "explain") else estimator.transform(data)
    values = np.ravel(found if isinstance(found, np.ndarray) else found.get_data(0))
    return values[:: max(1, values.size // STORED)]


if __name__ == "__main__":
    sys.path.append(str(FOLDER.parent))
    for name, (data, estimator) in cases().items():
        if not (file := FOLDER / f"{name}.v{FORMAT_VERSION}.h5").exists():
            ma.save(estimator.fit(data), file)
            np.save(file.with_suffix(".npy"), output(estimator, data))
