"""The kinds of what the other families learn."""

from numbers import Integral

import numpy as np

from ..fields import (
    ANY,
    ODD,
    Array,
    Choice,
    Instance,
    Kind,
    Many,
    Maybe,
    Number,
    Part,
    Row,
    Whole,
)
from .terms import (
    CHANNELS,
    FINITE,
    FLAG,
    MEMORY,
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    REFS,
    SHARE,
    finite,
    floats,
    ints,
)

MODELS = {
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

MONITOR = {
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
