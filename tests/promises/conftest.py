"""The estimators that are held to the promises. A new one joins with a line in CASES.

What its definition rules out goes in exemptions.py.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from promises.exemptions import EXEMPTIONS, check_names, check_use
from scenes import (
    EVENTS,
    PULSES,
    REF,
    blinks,
    bursts,
    crosstalk,
    heartbeats,
    hum,
    lines_in_noise,
    reference_noise,
    stimulus_artifacts,
    vowel,
)
from sklearn.base import clone

import mne_adaptive as ma


@dataclass
class Case:
    estimator: object
    method: str  # of the accessor
    scene: Callable = reference_noise  # with strength=0 it holds nothing to remove
    floor: float = 30  # dB by which the error must fall
    choice: dict = field(default_factory=dict)  # what tells the accessor to use this estimator

    def make(self, **params):
        return clone(self.estimator).set_params(**params)

    def for_arrays(self, **params):
        refs = {name: REF for name in ("ref", "ecg", "eog") if hasattr(self.estimator, name)}
        return self.make(**{"sfreq": 1000.0, "picks": [0, 1, 2]} | refs | params)

    def in_place(self, inst, **params):
        params = self.make(**params).get_params(deep=False) | self.choice
        return getattr(inst.adaptive, self.method)(**params)


def _tied(estimator, **params):
    """Make the case of a crosstalk method, which is tied to stimuli."""
    method = estimator.__name__.lower().replace("constrainedcranc", "constrained")
    if "adapt_window" in estimator("ref").get_params():
        params["adapt_window"] = (0.061, 0.099)  # free of response however the scene is cut
    made = estimator("ref", events=EVENTS, tmin=-0.1, **params)
    return Case(made, "cancel_crosstalk", crosstalk, 20, {"method": method})


CASES = {
    "anc": Case(ma.ANC("ref"), "cancel_noise"),
    "anc-tracking": Case(ma.ANC("ref", memory=1.0), "cancel_noise"),
    "anc-causal": Case(ma.ANC("ref", memory=1.0, causal=True), "cancel_noise"),
    "anc-nlms": Case(ma.ANC("ref", algorithm="nlms", memory=1.0), "cancel_noise"),
    "anc-fixed": Case(ma.ANC("ref", algorithm="wiener"), "cancel_noise"),
    "anc-descent": Case(ma.ANC("ref", algorithm="steepest_descent"), "cancel_noise"),
    "anc-lattice": Case(ma.ANC("ref", algorithm="lattice", memory=1.0), "cancel_noise"),
    "anc-block": Case(ma.ANC("ref", algorithm="block_lms", memory=1.0), "cancel_noise"),
    "anc-signs": Case(ma.ANC("ref", algorithm="sign_sign", memory=1.0), "cancel_noise"),
    "anc-affine": Case(ma.ANC("ref", algorithm="affine_projection", memory=1.0), "cancel_noise"),
    "ale": Case(ma.ALE(n_taps=32), "enhance_lines", lines_in_noise, 6),
    "ale-tracking": Case(ma.ALE(n_taps=32, memory=2.0), "enhance_lines", lines_in_noise, 6),
    "canf": Case(ma.CANF(2), "enhance_lines", lines_in_noise, 12),
    "harmonic": Case(
        ma.HarmonicEnhancer(65.0, alpha=1e-3, window=(None, None), onset=0.0),
        "enhance_harmonics",
        vowel,
        12,
    ),
    "emd": Case(ma.EMDDenoiser(frame=0.064), "denoise_emd", bursts, 4),
    "mvdr": _tied(ma.MVDR),
    "gsc": _tied(ma.GSC, gains=0.2),
    "cranc": _tied(ma.CRANC),
    "ecranc": _tied(ma.ECRANC),
    "mcranc": _tied(ma.MCRANC),
    "constrained": _tied(ma.ConstrainedCRANC, n_crosstalk_taps=1),
    "volterra": Case(
        ma.VolterraCanceller(
            "ref", adapt_window=(0, 0.03), max_lag=0.0015, events=PULSES, tmin=-0.1
        ),
        "remove_stim_artifact",
        stimulus_artifacts,
    ),
    "ats": Case(ma.ATS("ref"), "remove_ecg", heartbeats, 15),
    "gate": Case(ma.ECGGate("ref"), "remove_ecg", heartbeats, 2),
    "eog": Case(ma.EOGCanceller("ref"), "remove_eog", blinks, 15),
    "mains": Case(ma.MainsCanceller(), "remove_mains", hum, 25),
}


# Read from the files, so that a run of one file checks every name too.
_SOURCE = "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob("test_*.py"))
check_names(EXEMPTIONS, re.findall(r"^def (test_\w+)", _SOURCE, re.MULTILINE), CASES)


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem(name):
    """Mark the exempt runs of a test, before the command line selects among them."""
    made = yield
    items = [item for item in made if hasattr(item, "callspec")] if isinstance(made, list) else []
    check_use(EXEMPTIONS, name, [item.callspec.params for item in items])
    for item in items:
        for exemption in EXEMPTIONS:
            if exemption.covers(name, item.callspec.params):
                cases = ", ".join(exemption.cases)
                item.add_marker(pytest.mark.skip(f"exempt ({cases}): {exemption.reason}"))
    return made


def _having(*names):
    return [key for key, case in CASES.items() if all(hasattr(case.estimator, x) for x in names)]


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(params=_having("ref"))
def referenced(request):
    return CASES[request.param]


@pytest.fixture(params=_having("causal", "stream"))
def streaming(request):
    return CASES[request.param]
