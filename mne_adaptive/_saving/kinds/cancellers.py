"""The kinds of the reference cancellers, which ANC, ALE and the crosstalk methods share."""

import numpy as np

from ..fields import (
    Field,
    Kind,
    Many,
    Maybe,
    Part,
    Whole,
)
from .terms import (
    CHANNELS,
    FLAG,
    MEMORY,
    NOT_NEGATIVE,
    REFS,
    RULE,
    SHARE,
    finite,
    flags,
    floats,
    ints,
)


def _is_definite(gram: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return False
    return True


_OWN_PAST: dict[str, Field] = {
    "cancellers": Many(Part("canceller", n_channels=1, n_refs=1), CHANNELS),
    "delays": ints(CHANNELS, within=Whole(1)),
}
CANCELLERS = {
    "fixed": Kind({"memory": MEMORY}, "dsp.filters.rules.Rule"),
    "rls": Kind({"memory": MEMORY}, "dsp.filters.rules.RLSRule"),
    "lattice": Kind(
        {"memory": MEMORY, "normalized": FLAG, "robust": FLAG}, "dsp.filters.rules.LatticeRule"
    ),
    "lms": Kind(
        {
            "memory": MEMORY,
            "step": NOT_NEGATIVE,
            "guarded": FLAG,
            "leakage": NOT_NEGATIVE,
            "signed_error": FLAG,
            "signed_regressor": FLAG,
            "block_size": Whole(1),
        },
        "dsp.filters.rules.LMSRule",
    ),
    "affine_projection": Kind(
        {
            "memory": MEMORY,
            "step": NOT_NEGATIVE,
            "regularization": NOT_NEGATIVE,
            "order": Whole(1, 64),
        },
        "dsp.filters.rules.ProjectionRule",
    ),
    "steepest_descent": Kind(
        {"memory": MEMORY, "step": Maybe(NOT_NEGATIVE)}, "dsp.filters.rules.DescentRule"
    ),
    "framing": Kind(
        {
            "n_taps": Whole(1),
            "causal": FLAG,
            "scales": finite(REFS),
            "own_past": FLAG,
            "gram": Maybe(finite("n_weights", "n_weights")),
        },
        "dsp.canceller.framing.Framing",
        {
            "a row of gram for each tap of each reference": lambda x: (
                x.gram is None or len(x.gram) == x.n_taps * x.scales.size
            ),
            "a positive definite gram": lambda x: x.gram is None or _is_definite(x.gram),
        },
    ),
    "wiener_solution": Kind(
        {
            "weights": finite(CHANNELS, "n_weights"),
            "gram": finite("n_weights", "n_weights"),
            "mass": NOT_NEGATIVE,
            "errors": floats(CHANNELS),
            "n_refs": Whole(1, size=REFS),
        },
        "dsp.filters.moments.Solution",
        {"a positive definite gram": lambda x: _is_definite(x.gram)},
    ),
    "offsets": Kind(
        {
            "ref_offsets": finite(REFS),
            "ref_tolerances": floats(REFS),
            "offsets": finite(CHANNELS),
            "tolerances": floats(CHANNELS),
            "dc_gains": finite(REFS, CHANNELS),
        },
        "dsp.canceller.offsets.FittedOffsets",
    ),
    "drift": Kind(
        {"step": Whole(1), "cutoff": SHARE, "ref_cutoff": SHARE}, "dsp.canceller.drift.Drift"
    ),
    "canceller": Kind(
        {
            "framing": Part("framing"),
            "solution": Part("wiener_solution"),
            "rule": RULE,
            "offsets": Part("offsets"),
            "coupled": flags(CHANNELS),
            "tracks_the_signal": FLAG,
            "drift": Maybe(Part("drift")),
        },
        "dsp.canceller.fitting.Canceller",
        {
            "a weight for each tap of each reference": lambda x: (
                len(x.solution.gram) == x.framing.n_taps * x.solution.n_refs
            )
        },
        optional=("drift",),
    ),
    "reference_model": Kind(
        {"canceller": Part("canceller")}, "dsp.canceller.models.ReferenceModel"
    ),
    "own_past_model": Kind(_OWN_PAST, "dsp.canceller.models.PastModel"),
    "line_model": Kind(_OWN_PAST, "dsp.canceller.line_enhancer.LineModel"),
}
