"""The estimators that are held to the promises. A new one joins with a line in CASES."""

from collections.abc import Callable
from dataclasses import dataclass

import pytest
from scenes import REF, lines_in_noise, reference_noise
from sklearn.base import clone

import mne_adaptive as ma


@dataclass
class Case:
    estimator: object
    method: str  # of the accessor
    scene: Callable = reference_noise  # with strength=0 it holds nothing to remove
    floor: float = 30  # dB by which the error must fall

    def make(self, **params):
        return clone(self.estimator).set_params(**params)

    def for_arrays(self, **params):
        refs = {"ref": REF} if hasattr(self.estimator, "ref") else {}
        return self.make(**{"sfreq": 1000.0, "picks": [0, 1, 2]} | refs | params)

    def in_place(self, inst, **params):
        return getattr(inst.adaptive, self.method)(**self.make(**params).get_params(deep=False))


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
}


def _having(parameter):
    return [name for name, case in CASES.items() if hasattr(case.estimator, parameter)]


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(params=_having("ref"))
def referenced(request):
    return CASES[request.param]


@pytest.fixture(params=_having("stream"))
def streaming(request):
    return CASES[request.param]
