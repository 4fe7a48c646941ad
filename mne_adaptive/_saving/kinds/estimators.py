"""The estimators, by their public names. An unfitted one has none of its fields."""

from math import comb
from numbers import Integral
from typing import Any

import numpy as np

from ..fields import (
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
    Part,
    Row,
    Whole,
)
from .terms import (
    ANYTHING,
    CHANNELS,
    FINITE,
    FLAG,
    MEMORY,
    NAME,
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    REFS,
    finite,
    flags,
    floats,
    ints,
)


def _has_usable_taps(volterra: Any) -> bool:
    """Tell whether each filter has from 1 to 1024 terms. Without a reference it has none."""
    order = volterra._settings[0]
    terms = [comb(one.n_taps + order, order) - 1 for one in volterra._structures if one]
    fewest = 1 if volterra._template is not None or volterra.ref_names_ else 0
    return all(fewest <= count <= 1024 for count in terms)


def _cleaner(fields: dict[str, Field], rules: dict | None = None) -> Kind:
    names: dict[str, Field] = {
        "ch_names_": Many(NAME, CHANNELS),
        "ref_names_": Many(NAME, REFS),
        "_fitted_names": Many(NAME),
        "_types": Many(Instance(str), CHANNELS),
        "sfreq_": POSITIVE,
    }
    known = {
        "channels among the fitted ones": lambda x: (
            x.ch_names_ and {*x.ch_names_, *x.ref_names_} <= {*x._fitted_names}
        )
    }
    return Kind(names | fields, rules=known | (rules or {}), optional=("_types",))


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
ESTIMATORS = {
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
            "_types": Many(Instance(str), CHANNELS),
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
        optional=("_types",),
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
