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
from .measure.average import AverageDetails, weighted_average
from .measure.detect import Detection, detect_response
from .measure.heartbeats import Heartbeats, find_heartbeats
from .measure.polarities import PolarityResponses, split_polarities

__version__ = "0.1.0"

__all__ = [
    "ALE",
    "ANC",
    "ATS",
    "CANF",
    "CRANC",
    "DDAP",
    "ECRANC",
    "GSC",
    "MCRANC",
    "MVDR",
    "AverageDetails",
    "ConstrainedCRANC",
    "Detection",
    "ECGGate",
    "HarmonicEnhancer",
    "Heartbeats",
    "MainsCanceller",
    "PolarityResponses",
    "VolterraCanceller",
    "algorithms",
    "datasets",
    "detect_response",
    "find_heartbeats",
    "metrics",
    "simulation",
    "split_polarities",
    "theory",
    "weighted_average",
]

_accessor.register()
