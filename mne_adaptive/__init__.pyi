from . import algorithms, datasets, metrics, simulation, theory
from .auditing.audit import audit
from .auditing.result import Audit
from .cancel.anc import ANC
from .cancel.ats import ATS
from .cancel.constrained import ConstrainedCRANC
from .cancel.cranc import CRANC, ECRANC, MCRANC
from .cancel.ddap import DDAP
from .cancel.eog import EOGCanceller
from .cancel.gate import ECGGate
from .cancel.gsc import GSC
from .cancel.mains import MainsCanceller
from .cancel.mvdr import MVDR
from .cancel.volterra import VolterraCanceller
from .cohort.measure import measure_abr
from .cohort.result import Cohort
from .enhance.ale import ALE
from .enhance.canf import CANF
from .enhance.emd import EMDDenoiser
from .enhance.harmonic import HarmonicEnhancer
from .io.abr import list_abr, read_abr
from .io.estimators import read_estimator, save
from .io.series import LevelSeries
from .live.callback import LSLCallback
from .live.monitor import Monitor
from .live.peaks import Peaks, measure_peaks
from .live.running import RunningAverage
from .measure.average import AverageDetails, weighted_average
from .measure.delay import Delay, estimate_delay
from .measure.detect import Detection, detect_response
from .measure.gcc import GCC, SweepLatencies
from .measure.heartbeats import Heartbeats, find_heartbeats
from .measure.intensity import LatencyIntensity, latency_intensity
from .measure.norms import WaveNorms
from .measure.polarities import PolarityResponses, split_polarities
from .measure.spectrum import psd_array_cepstrum
from .measure.syntactic import SyntacticClassifier, Verdict
from .measure.threshold import Threshold, estimate_threshold
from .measure.waves import Waves, WaveTracks, find_waves, track_waves
from .report import add_to_report
from .search.cv import ImmuneSearchCV
from .search.immune import immune_minimize
from .search.scoring import cleaning_score
from .search.splitting import indexable_epochs, split_raw
from .search.suggest import suggest_pipeline
from .study import Study, run_study

__version__: str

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
    "Audit",
    "AverageDetails",
    "Cohort",
    "ConstrainedCRANC",
    "Delay",
    "Detection",
    "ECGGate",
    "EMDDenoiser",
    "EOGCanceller",
    "HarmonicEnhancer",
    "Heartbeats",
    "ImmuneSearchCV",
    "LSLCallback",
    "LatencyIntensity",
    "LevelSeries",
    "MainsCanceller",
    "Monitor",
    "Peaks",
    "PolarityResponses",
    "RunningAverage",
    "Study",
    "SweepLatencies",
    "SyntacticClassifier",
    "Threshold",
    "Verdict",
    "VolterraCanceller",
    "WaveNorms",
    "WaveTracks",
    "Waves",
    "add_to_report",
    "algorithms",
    "audit",
    "cleaning_score",
    "datasets",
    "detect_response",
    "estimate_delay",
    "estimate_threshold",
    "find_heartbeats",
    "find_waves",
    "immune_minimize",
    "indexable_epochs",
    "latency_intensity",
    "list_abr",
    "measure_abr",
    "measure_peaks",
    "metrics",
    "psd_array_cepstrum",
    "read_abr",
    "read_estimator",
    "run_study",
    "save",
    "simulation",
    "split_polarities",
    "split_raw",
    "suggest_pipeline",
    "theory",
    "track_waves",
    "weighted_average",
]
