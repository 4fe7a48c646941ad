"""The kinds of live objects, which are pickled and never saved in files."""

from collections import deque
from numbers import Integral

import numpy as np

from ..fields import (
    ANY,
    Array,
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
    NAME,
    POSITIVE,
    REAL,
    REFS,
    RULE,
    SHARE,
    floats,
    ints,
)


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
LIVE = {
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
