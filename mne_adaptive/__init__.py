"""Adaptive noise cancellation, averaging and detection of evoked potentials.

Importing the package adds the ``adaptive`` attribute to MNE's Raw, Epochs and Evoked.
"""

from . import accessor as _accessor
from . import algorithms, datasets, metrics, simulation, theory
from .cancel.anc import ANC
from .cancel.ats import ATS
from .cancel.constrained import ConstrainedCRANC
from .cancel.cranc import CRANC, ECRANC, MCRANC
from .cancel.ddap import DDAP
from .cancel.gate import ECGGate
from .cancel.gsc import GSC
from .cancel.mains import MainsCanceller
from .cancel.mvdr import MVDR
from .cancel.volterra import VolterraCanceller
from .enhance.ale import ALE
from .enhance.canf import CANF
from .enhance.harmonic import HarmonicEnhancer
from .io.abr import read_abr
from .io.series import LevelSeries
from .measure.average import AverageDetails, weighted_average
from .measure.delay import Delay, estimate_delay
from .measure.detect import Detection, detect_response
from .measure.gcc import GCC, SweepLatencies
from .measure.heartbeats import Heartbeats, find_heartbeats
from .measure.intensity import LatencyIntensity, latency_intensity
from .measure.norms import WaveNorms
from .measure.polarities import PolarityResponses, split_polarities
from .measure.syntactic import SyntacticClassifier, Verdict
from .measure.threshold import Threshold, estimate_threshold
from .measure.waves import Waves, WaveTracks, find_waves, track_waves

__version__ = "0.1.0"

__all__ = [
    "ALE",
    "ANC",
    "ATS",
    "CANF",
    "CRANC",
    "DDAP",
    "ECRANC",
    "GCC",
    "GSC",
    "MCRANC",
    "MVDR",
    "AverageDetails",
    "ConstrainedCRANC",
    "Delay",
    "Detection",
    "ECGGate",
    "HarmonicEnhancer",
    "Heartbeats",
    "LatencyIntensity",
    "LevelSeries",
    "MainsCanceller",
    "PolarityResponses",
    "SweepLatencies",
    "SyntacticClassifier",
    "Threshold",
    "Verdict",
    "VolterraCanceller",
    "WaveNorms",
    "WaveTracks",
    "Waves",
    "algorithms",
    "datasets",
    "detect_response",
    "estimate_delay",
    "estimate_threshold",
    "find_heartbeats",
    "find_waves",
    "latency_intensity",
    "metrics",
    "read_abr",
    "simulation",
    "split_polarities",
    "theory",
    "track_waves",
    "weighted_average",
]

_accessor.register()
