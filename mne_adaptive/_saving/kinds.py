"""The table of stored kinds: their lasting names, and the types and shapes of their fields.

A class may move or be renamed freely: only ``where`` changes. Any change to a kind's name or to its
fields is a new format version (docs/development.md).
"""

from collections import deque
from functools import partial
from math import comb
from numbers import Integral, Real
from typing import Any

import numpy as np

from .fields import (
    ANY,
    ODD,
    Array,
    ByChannel,
    Choice,
    Field,
    Instance,
    Kind,
    Many,
    Maybe,
    Number,
    Part,
    Row,
    Whole,
)

CHANNELS, REFS = "n_channels", "n_refs"
FLAG, ANYTHING = Instance(bool, np.bool_), Instance(object)
NAME = Instance(str, Integral)  # the channels of an array are numbered
REAL, FINITE, SHARE = Instance(Real), Number(), Number(0, 1)
POSITIVE, NOT_NEGATIVE = Number(np.finfo(float).tiny), Number(0)
MEMORY = Number(np.finfo(float).tiny, np.inf)
floats = partial(Array, np.float64)
finite = partial(Array, np.float64, within=FINITE)
ints = partial(Array, np.signedinteger)
flags = partial(Array, np.bool_)


def _is_definite(gram: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return False
    return True


def _has_usable_taps(volterra: Any) -> bool:
    """Tell whether each filter has from 1 to 1024 terms. Without a reference it has none."""
    order = volterra._settings[0]
    terms = [comb(one.n_taps + order, order) - 1 for one in volterra._structures if one]
    fewest = 1 if volterra._template is not None or volterra.ref_names_ else 0
    return all(fewest <= count <= 1024 for count in terms)


# Reference cancellers, which ANC, ALE and the crosstalk methods share.

RULE = Part("fixed", "lms", "affine_projection", "steepest_descent", "rls", "lattice")
_OWN_PAST: dict[str, Field] = {
    "cancellers": Many(Part("canceller", n_channels=1, n_refs=1), CHANNELS),
    "delays": ints(CHANNELS, within=Whole(1)),
}
_CANCELLERS = {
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

# What the other families learn.

_MODELS = {
    "crosstalk": Kind(
        {"filters": finite(REFS, ODD), "error": REAL, "kept": REAL},
        "dsp.crosstalk.steering.Crosstalk",
    ),
    "two_stage_model": Kind(
        {
            "canceller": Part("canceller"),
            "filters": Many(finite("n_sweeps", ODD), CHANNELS),
            "shifts": floats(CHANNELS),
        },
        "dsp.crosstalk.two_stage.TwoStageModel",
        {"a second stage for each channel": lambda x: all(taps.size for taps in x.filters)},
    ),
    "beam": Kind(
        {
            "crosstalk": finite(REFS, ODD),
            "canceller": Part("canceller", n_channels=1),
            "share": SHARE,
        },
        "dsp.crosstalk.blocking.Beam",
    ),
    "blocking_model": Kind(
        {"beams": Many(Maybe(Part("beam")), CHANNELS)}, "dsp.crosstalk.blocking.BlockingModel"
    ),
    "waveforms": Kind(
        {"data": floats(CHANNELS, ANY), "first": Instance(Integral)}, "cancel._stimuli.Waveforms"
    ),
    "volterra_structure": Kind(
        {"delay": FINITE, "n_taps": Whole(0, 1024), "nonlinearity": FINITE, "model_error": FINITE},
        "dsp.artifact.volterra.Structure",
    ),
    "beats": Kind(
        {
            "at": finite("n_beats"),
            "shapes": ints("n_beats", within=Whole(-1)),
            "signs": floats("n_beats", within=Number(-1, 1)),
            "limits": ints("n_beats", 2, within=Whole(0)),
        },
        "dsp.ecg.beats.Beats",
    ),
    "beat_frame": Kind(
        {"before": Whole(1), "after": Whole(1), "width": Whole(1), "known": Number(0, np.inf)},
        "dsp.ecg.beats.Frame",
        {"a QRS within the beat": lambda x: x.width <= x.before + x.after},
    ),
    "detected_beats": Kind(
        {
            "beats": Part("beats"),
            "frame": Part("beat_frame"),
            "interval": REAL,
            "quality": REAL,
            "mean_qrs": finite(ANY, ANY),
        },
        "dsp.ecg.beat_search.DetectedBeats",
        {"a mean QRS for each shape": lambda x: np.all(x.beats.shapes < len(x.mean_qrs))},
    ),
    "mains_lines": Kind(
        {
            "freq": Number(np.finfo(float).tiny, 0.5),
            "orders": ints("n_orders", within=Whole(1, 1024)),
            "min_memory": floats("n_orders", within=NOT_NEGATIVE),
            "memory": Maybe(MEMORY),
            "folded": Maybe(ints(ANY, within=Whole(1, 1024))),
        },
        "dsp.mains.lines.Lines",
        {"rising harmonics": lambda x: x.orders.size and np.all(np.diff(x.orders) > 0)},
        optional=("folded",),
    ),
    "notch_recursion": Kind(
        {"mirrored": FLAG, "debias": Row(SHARE, SHARE), "step": POSITIVE, "forgetting": SHARE},
        "dsp.narrowband.notch.Recursion",
    ),
    "notch_settings": Kind(
        {
            "starts": floats(ANY),
            "structure": Choice("direct", "cascade", "mc1", "mc2"),
            "recursion": Part("notch_recursion"),
            "filter_debias": Maybe(SHARE),
            "refine": FLAG,
            "zero_phase": FLAG,
            "band": Maybe(Row(SHARE, SHARE)),
        },
        "dsp.narrowband.canf.Settings",
        {"from 1 to 32 notches": lambda x: 1 <= x.starts.size <= 32},
    ),
    "denoiser": Kind(
        {
            "frame": Whole(16),
            "subframe": Whole(2),
            "n_modes": Whole(1, 32),
            "adaptation": POSITIVE,
            "subtracts": FLAG,
            "thresholds": FLAG,
        },
        "dsp.denoise.two_stage.Denoiser",
        {"a subframe within the frame": lambda x: x.subframe <= x.frame},
    ),
    "noise_estimate": Kind(
        {"spectrum": floats(ANY), "mode_variances": floats(ANY)}, "dsp.denoise.two_stage.Noise"
    ),
    "gcc_weighting": Kind(
        {
            "name": Choice("ml", "eckart", "scot", "phat", "roth", "plain"),
            "band": Maybe(Row(FINITE, FINITE)),
            "spectrum": Choice("smoothed", "cepstrum"),
            "known": Maybe(Row(floats("n_freqs"), finite("n_freqs"), finite("n_freqs"))),
            "lowpass": POSITIVE,
        },
        "dsp.delay.weightings.Weighting",
        optional=("lowpass",),
    ),
    "correlator": Kind(
        {
            "n_times": Whole(2),
            "max_lag": POSITIVE,
            "weighting": Part("gcc_weighting"),
            "polarity": Choice(1, -1, 0),
        },
        "dsp.delay.woody.Correlator",
        {"lags within the sweep": lambda x: x.max_lag <= x.n_times},
    ),
    "matched_filter": Kind(
        {
            "template": Array(np.complex128, "n_freqs"),
            "weights": floats("n_freqs"),
            "noise": floats("n_freqs"),
            "taper": Maybe(Array(np.complex128, "n_freqs")),
        },
        "dsp.delay.woody.MatchedFilter",
        optional=("taper",),
    ),
}

_MONITOR = {
    "monitor_template": Kind(
        {
            "lags": finite("n_lags"),
            "filters": finite("n_lags", "n_cosines"),
            "shapes": finite("n_lags", "n_cosines"),
            "heights": finite("n_lags"),
            "emphasis": finite("n_cosines"),
            **dict.fromkeys(("width", "noise", "delay_noise", "total_weight"), POSITIVE),
        },
        "dsp.detection.template.Template",
    ),
    "monitor_channel": Kind(
        {
            "template": Part("monitor_template"),
            "min_amplitude": SHARE,
            "max_delay": POSITIVE,
            "threshold": POSITIVE,
            "profiles": finite("n_recent", "n_lags"),
            "weights": finite("n_recent"),
            "sums": finite(3, 3, "n_lags"),
            "recovery": finite(3, 1, "n_lags"),
            "estimates": floats(4),
            "place": Whole(0),
            "n_seen": Whole(0),
            "alarmed": FLAG,
            "state": Whole(0, 2),
        },
        "dsp.detection.change.Follower",
        {
            "the lags of its template": lambda x: (
                x.place < x.profiles.shape[1] == x.template.lags.size
            )
        },
    ),
    "monitor_history": Kind(
        {
            "rows": Many(floats(10, CHANNELS)),
            "sums": finite("n_averages", CHANNELS, ANY),
            "weights": finite("n_averages", CHANNELS),
            "block": Whole(1),
            "n_sweeps": Whole(0),
            "n_baselines": Whole(0),
        },
        "live._history.History",
    ),
}

# The estimators, by their public names. An unfitted one has none of its fields.


def _cleaner(fields: dict[str, Field], rules: dict | None = None) -> Kind:
    names: dict[str, Field] = {
        "ch_names_": Many(NAME, CHANNELS),
        "ref_names_": Many(NAME, REFS),
        "_fitted_names": Many(NAME),
        "sfreq_": POSITIVE,
    }
    known = {
        "channels among the fitted ones": lambda x: (
            x.ch_names_ and {*x.ch_names_, *x.ref_names_} <= {*x._fitted_names}
        )
    }
    return Kind(names | fields, rules=known | (rules or {}))


_TWO_STAGE: dict[str, Field] = {
    "_model": Part("two_stage_model"),
    "_crosstalk": Many(Maybe(Part("crosstalk")), CHANNELS),
    "filters_": floats(CHANNELS, REFS, "n_taps"),
    "restore_filters_": floats(CHANNELS, ANY, ODD),
    "n_taps_": Whole(1, size="n_taps"),
    "memory_": MEMORY,
    "lags_": floats("n_taps"),
}
_BLOCKING: dict[str, Field] = {
    "_model": Part("blocking_model"),
    "n_taps_": Whole(0),
    "crosstalk_": floats(CHANNELS, REFS, "n_lags"),
    "lags_": floats("n_lags"),
}
_HEART: dict[str, Field] = {
    "ecg_name_": NAME,
    "clipped_": flags(CHANNELS),
    "_lead": Whole(0),
    "_known": Maybe(Part("detected_beats")),
    "_templates": floats(CHANNELS, "n_shapes", "n_times"),
    "_lead_templates": floats("n_shapes", "n_times"),
    "_times": floats("n_times"),
}
_HEART_RULES = {
    "a lead among the channels": lambda x: x._lead < len(x.ch_names_) + len(x.ref_names_),
    "a template of the beat's length for each shape": lambda x: (
        x._known is None
        or x._lead_templates.shape
        == (len(x._known.mean_qrs), x._known.frame.before + x._known.frame.after + 1)
    ),
}
_DELAYS = "delay_", "noise_delay_", "velocity_", "noise_velocity_"
_SEARCH: dict[str, Field] = {
    "cv_results_": Instance(dict),
    "n_splits_": Whole(1),
    "multimetric_": FLAG,
    "scorer_": ANYTHING,
}
_REFIT: dict[str, Field] = {
    "best_estimator_": Part(),
    "best_index_": Whole(0),
    "best_params_": Instance(dict),
    "best_score_": REAL,
    "refit_time_": REAL,
}
_ESTIMATORS = {
    "ANC": _cleaner(
        {
            "_model": Part("reference_model", "own_past_model"),
            "filters_": floats(CHANNELS, ANY, "n_taps"),
            "n_taps_": Whole(1, size="n_taps"),
            "memory_": MEMORY,
            "lags_": floats("n_taps"),
        }
    ),
    "ALE": _cleaner(
        {
            "_model": Part("line_model"),
            "filters_": Many(floats(ANY), CHANNELS),
            "delay_": floats(CHANNELS),
            "n_taps_": ints(CHANNELS),
            "memory_": floats(CHANNELS),
        },
        {"delays that agree": lambda x: np.allclose(x.delay_ * x.sfreq_, x._model.delays)},
    ),
    "CRANC": _cleaner(_TWO_STAGE),
    "ECRANC": _cleaner(_TWO_STAGE),
    "MCRANC": _cleaner(_TWO_STAGE),
    "ConstrainedCRANC": _cleaner(_TWO_STAGE | {"crosstalk_": floats(CHANNELS, REFS, ANY)}),
    "GSC": _cleaner(_BLOCKING),
    "MVDR": _cleaner(_BLOCKING | {"amplitude_error_": floats(CHANNELS)}),
    "DDAP": _cleaner(_BLOCKING | dict.fromkeys(_DELAYS, floats(CHANNELS))),
    "VolterraCanceller": _cleaner(
        {
            "_template": Maybe(Part("waveforms")),
            "_settings": Row(Whole(1, 3), Maybe(Whole(1, 1024)), Whole(0)),  # order, taps, lag
            "_structures": Many(Maybe(Part("volterra_structure")), CHANNELS),
            "_first": Instance(Integral),
            "_residue_until": REAL,
            "adapt_window_": Row(FINITE, FINITE),
            "times_": floats("n_times"),
            "artifacts_": floats(CHANNELS, "n_times"),
            "n_taps_": ints(CHANNELS),
            "delay_": floats(CHANNELS),
            "kernels_": Many(floats(ANY, ANY), CHANNELS),
        },
        {
            "lags of up to 0.1 s": lambda x: x._settings[2] <= 0.1 * x.sfreq_ + 2,
            "from 1 to 1024 terms": _has_usable_taps,
        },
    ),
    "ATS": _cleaner(
        _HEART
        | {
            "templates_": floats(CHANNELS, "n_shapes", "n_times"),
            "times_": floats("n_times"),
            "n_beats_": ints("n_shapes"),
        },
        _HEART_RULES,
    ),
    "EOGCanceller": _cleaner(
        {
            "_model": Maybe(Part("eye_model")),
            "_times": floats("n_times"),
            "_averages": floats(2, CHANNELS, "n_times"),
            "_types": Many(Instance(str), CHANNELS),
            "patterns_": floats(CHANNELS, "n_sources"),
            "sources_": Many(Choice("blink", "saccade"), "n_sources"),
            "n_blinks_": Whole(0),
        },
        {
            "a pattern over the channels and the leads": lambda x: (
                x._model is None or len(x._model.patterns) == len(x.ch_names_) + len(x.ref_names_)
            )
        },
    ),
    "eye_model": Kind(
        {
            "patterns": finite("n_sensors", "n_sources"),
            "covariance": finite("n_sensors", "n_sensors"),
            "used": flags("n_sensors"),
            "n_blink_sources": Whole(0, 3),
            "thresholds": Array(np.float64, "n_sources", within=POSITIVE),
            "noises": Array(np.float64, 2, "n_sources", within=NOT_NEGATIVE),
            "powers": Array(np.float64, "n_sources", within=POSITIVE),
        },
        "dsp.eog.removal.EyeModel",
        {"no more blink sources than patterns": lambda x: x.n_blink_sources <= x.powers.size},
    ),
    "ECGGate": _cleaner(
        _HEART
        | {
            "method_": Choice("gate", "clip", "annotate", "discard", "volterra"),
            "thresholds_": floats(CHANNELS),
            "beat_window_": Row(REAL, REAL),
        },
        _HEART_RULES
        | {
            "a gate of a few seconds at most": lambda x: (
                x._known is None or -10 <= x.beat_window_[0] <= x.beat_window_[1] <= 10
            )
        },
    ),
    "MainsCanceller": _cleaner(
        {
            "_causal": FLAG,
            "_lines": Part("mains_lines"),
            "_track": Row(floats("n_frames"), floats("n_frames")),  # times and frequencies
            "freq_": REAL,
            "harmonics_": Many(ints(ANY), CHANNELS),
            "removed_db_": floats(CHANNELS),
        }
    ),
    "CANF": _cleaner(
        {
            "_settings": Part("notch_settings"),
            "freqs_": floats(CHANNELS, "n_components"),
            "track_": floats(CHANNELS, "n_components", "n_times"),
            "times_": floats("n_times"),
        },
        {"a frequency for each notch": lambda x: x.freqs_.shape[1] == x._settings.starts.size},
    ),
    "EMDDenoiser": _cleaner(
        {
            "_denoiser": Part("denoiser"),
            "_noises": Many(Part("noise_estimate"), CHANNELS),
            "noise_psd_": floats(CHANNELS, "n_freqs"),
            "freqs_": floats("n_freqs"),
            "frame_": POSITIVE,
        },
        {
            "the noise at each frequency and in each mode": lambda x: all(
                (noise.spectrum.size, noise.mode_variances.size)
                == (x._denoiser.frame // 2 + 1, x._denoiser.n_modes)
                for noise in x._noises
            )
        },
    ),
    "HarmonicEnhancer": _cleaner(
        {
            "_canceller_taps": Whole(1),
            "_filters": Maybe(Many(floats(ANY), CHANNELS)),
            "_correlations": Many(Maybe(floats(ANY)), CHANNELS),
            "detected_": flags(CHANNELS),
            "p_values_": floats(CHANNELS),
            "f_ratios_": floats(CHANNELS, ANY),
        }
    ),
    "GCC": Kind(
        {
            "ch_names_": Many(NAME, CHANNELS),
            "_fitted_names": Many(NAME),
            "sfreq_": POSITIVE,
            "_correlator": Part("correlator"),
            "_filters": ByChannel(Row(Part("matched_filter"), REAL)),  # with the sweeps' scale
            "template_": floats(CHANNELS, "n_times"),
            "times_": finite("n_times"),
            "n_iter_": Whole(0),
        },
        rules={
            "a correlator of the template's length": lambda x: (
                x._correlator.n_times == x.times_.size
            ),
            "weights at each frequency": lambda x: all(
                matched.weights.size == x._correlator.n_fft // 2 + 1
                for matched, _ in x._filters.values()
            ),
        },
    ),
    "SyntacticClassifier": Kind(
        {
            "means_": floats(4),
            "stds_": floats(4),
            "multipliers_": floats(4),
            "shares_": floats(5),
            "n_normals_": Whole(0),
            "classes_": Array(np.generic, 2),
        }
    ),
    "Monitor": Kind(
        {
            "ch_names_": Many(NAME, CHANNELS),
            "_fitted_names": Many(NAME),
            "sfreq_": POSITIVE,
            "baseline_": Part("Peaks"),
            "max_delay_": floats(CHANNELS),
            "cleaner_": Maybe(Part()),
            "_times": finite(ANY),
            "_part": Instance(slice),
            "_powers": floats(CHANNELS),
            "_followers": Many(Maybe(Part("monitor_channel")), CHANNELS),
            "_history": Part("monitor_history"),
        }
    ),
    "ImmuneSearchCV": Kind(_SEARCH | _REFIT, optional=tuple(_REFIT)),
}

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

# Live objects, which are pickled and never saved in files.


def _live(
    fields: dict[str, Field], where: str | None = None, optional: tuple[str, ...] = ()
) -> Kind:
    return Kind(fields, where, optional=optional, in_files=False)


_ROWS: dict[str, Field] = {"rows": ints(CHANNELS), "ref_rows": ints(REFS)}
_TRACKERS = "n_memories", CHANNELS, "n_orders"
_SUMS: dict[str, Field] = {
    "_first": Part("recording"),
    "_martingale": Part("sign_martingale"),
    "_recent": Instance(deque),
    "_part": Instance(slice),
    "_rows": ints(CHANNELS),
    "_names": Many(NAME, CHANNELS),
    "_sums_by_noise": Part("sums_by_noise"),
}
_LIVE = {
    "rule_settings": _live(
        {
            "kind": Whole(0),
            "rate": REAL,
            "floor": REAL,
            "ceiling": REAL,
            "decay": REAL,
            "n_samples": Whole(1),
        },
        "dsp.filters.state.Settings",
    ),
    "rule_state": _live(
        dict.fromkeys(("weights", "per_channel", "shared", "counters"), Instance(np.ndarray)),
        "dsp.filters.state.State",
    ),
    "tracker": _live(
        {"rule": RULE, "settings": Part("rule_settings"), "state": Part("rule_state")},
        "dsp.filters.rules.Tracker",
    ),
    "canceller_stream": _live(
        _ROWS | {"canceller": Part("canceller")}, "dsp.canceller.streaming.Streamer"
    ),
    "canceller_stream_state": _live(
        {
            "n_seen": Whole(0),
            "tracker": Maybe(Part("tracker")),
            "offsets": Maybe(Row(floats(ANY, ANY), floats(ANY, ANY))),
            "tail": Maybe(Instance(np.ndarray)),
            "watched": Many(Row(Instance(np.ndarray), Instance(np.ndarray)), container=tuple),
            "trends": Maybe(Instance(np.ndarray)),
            "slow_tail": Maybe(Instance(np.ndarray)),
        },
        "dsp.canceller.streaming.StreamState",
        optional=("trends", "slow_tail"),
    ),
    "line_stream": _live(
        _ROWS | {"model": Part("line_model")}, "dsp.canceller.line_enhancer.LineStreamer"
    ),
    "line_stream_state": _live(
        {
            "n_seen": Whole(0),
            "states": Many(Part("canceller_stream_state"), CHANNELS, tuple),
            "pending": Many(Instance(np.ndarray), CHANNELS, tuple),
        },
        "dsp.canceller.line_enhancer.LineStreamState",
    ),
    "mains_stream": _live(
        {"lines": Part("mains_lines"), "rows": ints(CHANNELS)}, "dsp.mains.causal.MainsStreamer"
    ),
    "mains_stream_state": _live(
        {
            "n_seen": Whole(0),
            "phase": REAL,
            "freq": REAL,
            "level": Array(np.complex128, *_TRACKERS),
            "slope": Array(np.complex128, *_TRACKERS),
            "covariance": floats(3, "n_memories", CHANNELS, 1),
            "error_power": floats(*_TRACKERS),
            "mean_precision": floats(CHANNELS),
            "subtracted": Array(np.complex128, 2, CHANNELS, "n_orders"),
            "chunks": Many(Part("mains_stream_chunk"), container=tuple),
        },
        "dsp.mains.causal.MainsState",
    ),
    "mains_stream_chunk": _live(
        {
            "x": floats(CHANNELS, "n_times"),
            "hum": floats(CHANNELS, "n_times"),
            "phases": floats("n_times"),
        },
        "dsp.mains.causal._Chunk",
    ),
    "blink_stream": _live(
        _ROWS
        | {
            "model": Maybe(Part("eye_model")),
            "beamformer": Maybe(Part("eye_filters")),
            "sfreq": POSITIVE,
        },
        "dsp.eog.streaming.BlinkStreamer",
    ),
    "eye_filters": _live(
        {"powers": floats(ANY)} | dict.fromkeys(("filters", "whitener", "basis"), floats(ANY, ANY)),
        "dsp.eog.spatial.Beamformer",
    ),
    "blink_stream_state": _live(
        {
            "n_seen": Whole(0),
            "ends": floats(2, ANY),
            "waiting": floats(ANY, ANY),
            "memories": Many(floats(ANY, ANY, 2)),
        },
        "dsp.eog.streaming.BlinkState",
    ),
    "heart_stream": _live(
        _ROWS
        | {
            "search": Part("live_beat_search"),
            "templates": floats(CHANNELS, ANY, ANY),
            "levels": floats(CHANNELS),
            "lead": Whole(0),
            "delay": Whole(1),
        },
        "dsp.ecg.streaming.HeartStreamer",
    ),
    "heart_stream_state": _live(
        {
            "n_seen": Whole(0),
            "search": Part("live_beat_search_state"),
            "pending": floats(ANY),
            "beats": Many(Row(Instance(Integral), Whole(0), floats(6))),
            "first": REAL,
        },
        "dsp.ecg.streaming.HeartState",
    ),
    "live_beat_search": _live(
        {
            "templates": floats(ANY, ANY),
            "frame": Part("beat_frame"),
            "interval": POSITIVE,
            "sfreq": POSITIVE,
        },
        "dsp.ecg.live_search.LiveSearch",
    ),
    "live_beat_search_state": _live(
        {"recent": floats(ANY), "background": floats(ANY, ANY), "last": REAL, "interval": POSITIVE},
        "dsp.ecg.live_search.SearchState",
    ),
    "notch_stream": _live(
        {
            "settings": Part("notch_settings"),
            "freqs": floats(CHANNELS, ANY),
            "adapts": FLAG,
            "enhances": FLAG,
            "rows": ints(CHANNELS),
        },
        "dsp.narrowband.streaming.NotchStreamer",
    ),
    "notch_stream_state": _live(
        {
            "n_seen": Whole(0),
            "moments": floats(CHANNELS, 3),
            "sections": Many(Many(Part("notch_section")), CHANNELS),
        },
        "dsp.narrowband.streaming.NotchStreamState",
    ),
    "notch_section": _live(
        {
            "coefficients": floats("order"),
            "covariance": floats("n_parameters", "n_parameters"),
            "past": floats(5, "order"),
            "schedule": floats(2),
        },
        "dsp.narrowband.notch.Section",
    ),
    "stream": _live(
        {
            "ch_names": Many(NAME),
            "sfreq": POSITIVE,
            "_sums": floats(2, 2, CHANNELS),
            "_n_watched": Whole(0),
            "_origin": floats(CHANNELS, 1),
            "_streamer": Part(
                "canceller_stream",
                "line_stream",
                "mains_stream",
                "blink_stream",
                "heart_stream",
                "notch_stream",
            ),
            "_waiting": Maybe(floats(ANY, ANY)),
            "_oldest": Whole(0),
            "_zero_counts": Row(Whole(0), Whole(0)),
            "_state": Part(
                "canceller_stream_state",
                "line_stream_state",
                "mains_stream_state",
                "blink_stream_state",
                "heart_stream_state",
                "notch_stream_state",
            ),
        },
        "_base.stream.Stream",
        optional=("_origin", "_zero_counts", "_waiting", "_oldest"),
    ),
    "LSLCallback": _live(
        {
            "_streams": Many(Part("stream"), "n_steps"),
            "_needed": Many(Many(NAME), "n_steps"),
            "_layout": Row(Many(NAME), Instance(list)),
            "_waiting": Instance(dict),
            "_n_seen": Whole(0),
        },
        optional=("_waiting", "_n_seen"),
    ),
    "recording": _live(
        {
            "inst": ANYTHING,
            "data": floats(ANY, ANY, ANY),
            "sfreq": POSITIVE,
            "tmin": FINITE,
            "owned": FLAG,
            "just_fitted": FLAG,
        },
        "_base.recording.Recording",
        optional=("just_fitted",),
    ),
    "sign_martingale": _live(
        {
            "_sums": floats("n_rows", "n_cosines"),
            "_squares": floats("n_rows", "n_cosines"),
            "_weights": floats("n_rows", 1),
            "_count": floats("n_rows", 1),
            "_log_products": floats(ANY, "n_rows"),
            "_log_maximum": REAL,
        },
        "dsp.detection.sequential.SignMartingale",
    ),
    "sums_by_noise": _live(
        {
            "units": floats(CHANNELS),
            "octaves": ints("n_bins"),
            "counts": floats("n_bins", CHANNELS),
            "levels": floats("n_bins", CHANNELS),
            "sums": floats("n_bins", CHANNELS, "n_times"),
            "squares": floats("n_bins", CHANNELS, "n_times"),
            "skew": floats(2, CHANNELS, 4),
            "total_noise": floats(CHANNELS),
        },
        "dsp.detection.running.SumsByNoise",
    ),
    "RunningAverage": _live(
        {"n_epochs": Whole(0), "p_values": Many(SHARE), **_SUMS}, optional=tuple(_SUMS)
    ),
}

KINDS: dict[str, Kind] = {
    **_CANCELLERS,
    **_MODELS,
    **_MONITOR,
    **_ESTIMATORS,
    **{f"algorithms.{name}": Kind() for name in ALGORITHMS},
    **{name: Kind() for name in RESULTS},
    **_LIVE,
}
