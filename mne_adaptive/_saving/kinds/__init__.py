"""The table of stored kinds: their lasting names, and the types and shapes of their fields.

A class may move or be renamed freely: only ``where`` changes. Any change to a kind's name or to its
fields is a new format version (docs/development.md).
"""

from ..fields import Kind
from .cancellers import CANCELLERS
from .estimators import ESTIMATORS
from .live import LIVE
from .models import MODELS, MONITOR

# Public classes that hold nothing but their public parameters or attributes.
ALGORITHMS = (
    *("LMS", "NLMS", "BlockLMS", "SignErrorLMS", "SignedRegressorLMS", "SignSignLMS"),
    *("AffineProjection", "SteepestDescent", "RLS", "Lattice", "NormalizedLattice", "Wiener"),
)
RESULTS = (
    *("Audit", "AverageDetails", "Delay", "Detection", "Heartbeats", "LatencyIntensity"),
    *("LevelSeries", "PolarityResponses", "Study", "SweepLatencies", "Threshold", "Verdict"),
    *("WaveNorms", "WaveTracks", "Waves", "algorithms.FilterRun", "datasets.SpeechResponses"),
    *("metrics.GammaIndices", "theory.CrosstalkPrediction", "theory.Prediction"),
    *("simulation.SimulatedECG", "simulation.SimulatedEpochs", "simulation.SimulatedRaw"),
    *("Cohort", "Peaks"),
)

KINDS: dict[str, Kind] = {
    **CANCELLERS,
    **MODELS,
    **MONITOR,
    **ESTIMATORS,
    **{f"algorithms.{name}": Kind() for name in ALGORITHMS},
    **{name: Kind() for name in RESULTS},
    **LIVE,
}
