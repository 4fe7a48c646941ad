"""Update rules, for the ``algorithm`` parameter of the estimators, and for plain arrays.

A name such as ``"rls"`` stands for the object with its defaults. Pass the object to set its
parameters, or to let a search reach them as ``algorithm__step_size``. Each object's ``run``
filters arrays from a cold start.

Steps are relative: they are the textbooks' for references scaled to unit power.
"""

from typing import Any

from ._algorithm import Algorithm as _Algorithm
from ._algorithm import FilterRun
from ._gradient import (
    LMS,
    NLMS,
    AffineProjection,
    BlockLMS,
    SignedRegressorLMS,
    SignErrorLMS,
    SignSignLMS,
    SteepestDescent,
)
from ._least_squares import RLS, Lattice, NormalizedLattice, Wiener

__all__ = [
    "LMS",
    "NLMS",
    "RLS",
    "AffineProjection",
    "BlockLMS",
    "FilterRun",
    "Lattice",
    "NormalizedLattice",
    "SignErrorLMS",
    "SignSignLMS",
    "SignedRegressorLMS",
    "SteepestDescent",
    "Wiener",
]

_BY_NAME: dict[str, type[_Algorithm]] = {
    "rls": RLS,
    "lattice": Lattice,
    "normalized_lattice": NormalizedLattice,
    "wiener": Wiener,
    "ls": Wiener,
    "steepest_descent": SteepestDescent,
    "lms": LMS,
    "nlms": NLMS,
    "block_lms": BlockLMS,
    "sign_error": SignErrorLMS,
    "signed_regressor": SignedRegressorLMS,
    "sign_sign": SignSignLMS,
    "affine_projection": AffineProjection,
}


def _resolve(algorithm: Any) -> _Algorithm:
    if isinstance(algorithm, _Algorithm):
        return algorithm
    if isinstance(algorithm, str) and (name := algorithm.lower().replace("-", "_")) in _BY_NAME:
        return _BY_NAME[name]()
    raise ValueError(
        f"algorithm must be one of {', '.join(map(repr, _BY_NAME))}, or an object such as "
        f"mne_adaptive.algorithms.RLS(), got {algorithm!r}."
    )
