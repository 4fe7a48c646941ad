"""Reading what format version 1 wrote. This module alone knows that release's layout.

Its files and pickles name each class by its module, and its pickles hold named tuples by position.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from .kinds import KINDS

# Each internal class's kind, and a named tuple's fields in their order.
_CLASSES = {
    "_base.stimuli.Waveforms": ("waveforms", "data first"),
    "dsp.anchors.Anchors": ("offsets", ""),
    "dsp.beats.Beats": ("beats", "at shapes signs limits"),
    "dsp.beats.Frame": ("beat_frame", "before after width known"),
    "dsp.betting.Bettor": ("sign_martingale", ""),
    "dsp.blocking.Beam": ("beam", "crosstalk canceller share"),
    "dsp.blocking.BlockingModel": ("blocking_model", ""),
    "dsp.denoising.Denoiser": (
        "denoiser",
        "frame subframe n_modes adaptation subtracts thresholds",
    ),
    "dsp.denoising.Noise": ("noise_estimate", "spectrum mode_variances"),
    "dsp.fitting.Canceller": ("canceller", ""),
    "dsp.framing.Framing": ("framing", ""),
    "dsp.leads.Sighting": ("detected_beats", "beats frame interval quality portraits"),
    "dsp.lines.LineModel": ("line_model", ""),
    "dsp.lines.LineMoment": ("line_stream_state", "n_seen moments pending"),
    "dsp.lines.LineStreamer": ("line_stream", "model rows ref_rows"),
    "dsp.mains.Lines": ("mains_lines", "freq orders shortest memory"),
    "dsp.mains_stream.MainsStreamer": ("mains_stream", ""),
    "dsp.mains_stream.Moment": ("mains_stream_state", ""),
    "dsp.mains_stream._Piece": ("mains_stream_chunk", "x hum phases"),
    "dsp.models.PastModel": ("own_past_model", ""),
    "dsp.models.ReferenceModel": ("reference_model", ""),
    "dsp.moments.Solution": ("wiener_solution", "weights gram mass errors n_refs"),
    "dsp.narrowband.Plan": ("notch_settings", ""),
    "dsp.notch.Recursion": ("notch_recursion", "mirrored debias step forgetting"),
    "dsp.restoring.RestoringModel": ("two_stage_model", ""),
    "dsp.rules.DescentRule": ("steepest_descent", ""),
    "dsp.rules.LMSRule": ("lms", ""),
    "dsp.rules.LatticeRule": ("lattice", ""),
    "dsp.rules.ProjectionRule": ("affine_projection", ""),
    "dsp.rules.RLSRule": ("rls", ""),
    "dsp.rules.Rule": ("fixed", ""),
    "dsp.rules.Tracker": ("tracker", ""),
    "dsp.state.Settings": ("rule_settings", "kind rate floor ceiling decay n_samples"),
    "dsp.state.State": ("rule_state", "weights own shared counters"),
    "dsp.steering.Crosstalk": ("crosstalk", "filters error kept"),
    "dsp.streaming.Moment": ("canceller_stream_state", "n_seen tracker offsets tail watched"),
    "dsp.streaming.Streamer": ("canceller_stream", "canceller rows ref_rows"),
    "dsp.volterra.Structure": ("volterra_structure", "delay n_taps bend sloppiness"),
    "dsp.weightings.Weighting": ("gcc_weighting", "name band spectrum known"),
    "dsp.woody.Matcher": ("matched_filter", "template weights noise"),
    "dsp.woody.Search": ("correlator", "n_times max_lag weighting polarity"),
}
_NOW_PACKAGES = "dsp.mains", "dsp.narrowband"
_PUBLIC = {kind.rpartition(".")[2]: kind for kind, entry in KINDS.items() if not entry.where}
# By kind, the fields that version 2 calls otherwise.
_RENAMED = {
    "CANF": {"_plan": "_settings"},
    "GCC": {"_search": "_correlator", "_matchers": "_filters"},
    "RunningAverage": {"_bettor": "_martingale"},
    "canceller": {"anchors": "offsets", "hasty": "tracks_the_signal"},
    "detected_beats": {"portraits": "mean_qrs"},
    "line_stream_state": {"moments": "states"},
    "mains_lines": {"shortest": "min_memory"},
    "mains_stream_state": {
        "spread": "covariance",
        "misfit": "error_power",
        "usual": "mean_precision",
        "played": "subtracted",
        "pieces": "chunks",
    },
    "rule_state": {"own": "per_channel"},
    "sign_martingale": {"_wealth": "_log_products", "_best": "_log_maximum"},
    "stream": {"_moment": "_state"},
    "volterra_structure": {"bend": "nonlinearity", "sloppiness": "model_error"},
}


class StandIn:
    """What a pickle loads in place of an internal class, until its owner translates it."""

    path: ClassVar[str]

    def fields(self) -> dict[str, Any]:
        """Give the fields by their names in version 1."""
        if isinstance(self, tuple):
            return dict(zip(_CLASSES[self.path][1].split(), self, strict=True))
        return dict(vars(self))


class _TupleStandIn(StandIn, tuple[Any, ...]):
    def __new__(cls, *values: Any) -> "_TupleStandIn":
        return super().__new__(cls, values)


def register_old_modules() -> None:
    """Let pickle find a stand-in wherever version 1 had a stored class."""
    for path, (_, positions) in _CLASSES.items():
        home, _, name = path.rpartition(".")
        full = f"mne_adaptive.{home}"
        if home in _NOW_PACKAGES:
            import_module(full)
        module = sys.modules.setdefault(full, ModuleType(full))
        base = _TupleStandIn if positions else StandIn
        setattr(module, name, type(name, (base,), {"path": path}))


def translate(path: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Give the kind and the fields that version 2 has for an object of version 1."""
    kind = _CLASSES[path][0] if path in _CLASSES else _PUBLIC.get(path.rpartition(".")[2], path)
    return kind, upgrade(kind, fields)


def upgrade(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Give an object's fields as version 2 has them."""
    if kind in ("ATS", "ECGGate") and fields.get("_known", True) is None:
        fields = fields | {"_lead_templates": np.zeros((0, 0))}  # left out without a heartbeat
    renamed = _RENAMED.get(kind, {})
    fields = {renamed.get(name, name): value for name, value in fields.items()}
    fitted = KINDS[kind].fields if kind in KINDS else {}
    if "sfreq_" in fitted and "sfreq_" not in fields:  # drop what a failed fit left behind
        return {name: value for name, value in fields.items() if name not in fitted}
    return fields
