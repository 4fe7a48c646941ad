"""Cleaning an mne-lsl stream."""

import contextlib
import copy
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import mne
import numpy as np

from .._base.reporting import listed, silenced, warn
from .._base.stream import Stream
from .._saving.mixins import VersionedPickle

_WARM_UP = 3.0  # seconds of made-up data that take every kernel through its compilation


class LSLCallback(VersionedPickle):
    """Clean live data with a chain of fitted causal estimators.

    Pass it to ``add_callback`` of an mne-lsl stream. The kernels are compiled when it is made, so
    that the first chunk is as fast as the rest. It carries the filters' state: make one for each
    stream.

    Steps that look ahead make all channels and the timestamps equally late, so triggers stay in
    step. If a filter diverges, that chunk passes uncleaned, with a warning, and it restarts.

    Parameters
    ----------
    estimators : estimator | Pipeline | list
        Fitted estimators that have ``stream()``, in the order in which they clean. Channels are
        matched by name, or by position if they were fitted on arrays. The stream must have the
        fitted sample rate, and should have the fitted units.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> raw = ma.simulation.simulate_raw(random_state=0).raw
    >>> callback = ma.LSLCallback(ma.ANC("ref", causal=True).fit(raw))
    >>> chunk, stamps = raw.get_data(stop=100).T, raw.times[:100]
    >>> callback(chunk, stamps, raw.info)[0].shape  # as stream.add_callback(callback) calls it
    (100, 2)
    """

    _n_seen = 0
    _waiting: Mapping[int, np.ndarray] = MappingProxyType({})  # by step, then the timestamps

    def __init__(self, estimators: Any) -> None:
        chain = _flatten(estimators)
        if unable := [type(step).__name__ for step in chain if not hasattr(step, "stream")]:
            raise TypeError(
                f"{listed(unable)} cannot work on a stream. ATS, EOGCanceller and CANF can, and "
                "ANC, ALE and MainsCanceller with causal=True. Give the others to RunningAverage "
                "or Monitor as cleaner=."
            )
        if not chain:
            raise ValueError("LSLCallback needs at least one fitted estimator.")
        self._streams = [step.stream() for step in chain]
        self._needed = [[*step.ch_names_, *step.ref_names_] for step in chain]
        self._layout: tuple[list[str], list[tuple[list[int], list[int]]]] = [], []
        with silenced():
            for stream in copy.deepcopy(self._streams):
                _warm_up(stream)

    @property
    def delay(self) -> int:
        """The samples by which the output is late: the sum of the steps' delays."""
        return sum(stream.delay for stream in self._streams)

    def __repr__(self) -> str:
        return f"<LSLCallback | {', '.join(map(repr, self._streams))}>"

    def __call__(
        self, data: np.ndarray, timestamps: np.ndarray, info: mne.Info
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give a cleaned copy of (n_times, n_channels), of the same type, and the timestamps."""
        if not isinstance(info, mne.Info):
            raise TypeError("info must be the stream's mne.Info, which names the channels.")
        if np.ndim(data) != 2 or data.shape[1] != len(info["ch_names"]):
            raise ValueError(
                f"A chunk must have shape (n_times, {len(info['ch_names'])}), as mne-lsl gives it, "
                f"got {np.shape(data)}. For (n_channels, n_times), use the estimator's stream()."
            )
        if info["ch_names"] != self._layout[0]:
            self._layout = list(info["ch_names"]), self._match(info)
        rows = np.array(data.T, float, order="C")
        delay = 0
        for step, stream in enumerate(self._streams):
            # The zeros that earlier steps give at first would be a step in every channel's offset.
            self._process(step, rows[:, max(delay - self._n_seen, 0) :])
            delay += stream.delay
        self._n_seen += len(data)
        if data.dtype.kind in "iu":
            rows = np.clip(rows.round(), np.iinfo(data.dtype).min, np.iinfo(data.dtype).max)
        return rows.astype(data.dtype, copy=False).T, self._late_timestamps(timestamps)

    def _process(self, step: int, rows: np.ndarray) -> None:
        """Take all channels through one step, in place, which makes them all equally late."""
        stream, (fitted, present) = self._streams[step], self._layout[1][step]
        if fitted == present == list(range(len(rows))) and len(rows) == len(stream.ch_names):
            rows[:] = _process_or_pass(stream, rows)  # the usual case, which needs no reordering
            return
        chunk = np.zeros((len(stream.ch_names), rows.shape[1]))
        chunk[fitted] = rows[present]
        rows[present] = _process_or_pass(stream, chunk)[fitted]
        if stream.delay and len(present) < len(rows):
            others = np.delete(np.arange(len(rows)), present)
            rows[others] = self._delayed(step, rows[others], (others.size, stream.delay), 0.0)

    def _delayed(
        self, line: int, values: np.ndarray, shape: tuple[int, ...], start: Any
    ) -> np.ndarray:
        """Pass values, with time last, through a delay line that at first holds ``start``."""
        if (waiting := self._waiting.get(line)) is None or waiting.shape != shape:
            waiting = np.broadcast_to(start, shape)
        queue = np.concatenate([waiting, values], axis=-1)
        self._waiting = {**self._waiting, line: queue[..., values.shape[-1] :].copy()}
        return queue[..., : values.shape[-1]]

    def _late_timestamps(self, timestamps: np.ndarray) -> np.ndarray:
        """Give the times at which the samples that come out were recorded."""
        if not self.delay or timestamps is None or not len(timestamps):
            return timestamps
        start = timestamps[0] + np.arange(-self.delay, 0) / self._streams[0].sfreq
        return self._delayed(len(self._streams), np.asarray(timestamps), start.shape, start)

    def _match(self, info: mne.Info) -> list[tuple[list[int], list[int]]]:
        """Give, for each step, where its channels lie in its own chunks and in the stream's."""
        places, present = [], info["ch_names"]
        for stream, needed in zip(self._streams, self._needed, strict=True):
            if not np.isclose(info["sfreq"], stream.sfreq, rtol=1e-4):
                raise ValueError(
                    f"The stream runs at {info['sfreq']:g} Hz, but the fit was at "
                    f"{stream.sfreq:g} Hz. Fit on data of this stream."
                )
            by_place = not isinstance(needed[0], str) and len(present) == len(stream.ch_names)
            names = stream.ch_names if by_place else present
            if missing := [name for name in needed if name not in names]:
                raise ValueError(
                    f"The stream lacks the fitted channels {listed(missing)}. Fit on data of this "
                    "stream, after any pick or rename."
                )
            shared = stream.ch_names if names == stream.ch_names else needed
            places.append(
                (list(map(stream.ch_names.index, shared)), list(map(names.index, shared)))
            )
        return places


def _process_or_pass(stream: Stream, chunk: np.ndarray) -> np.ndarray:
    """Clean a chunk, or give it uncleaned: mne-lsl drops a stream whose callback raises."""
    try:
        return stream.process(chunk)
    except (ArithmeticError, ValueError) as error:
        passed = stream._pass_and_restart(chunk)
        warn(f"A chunk passes uncleaned, and the filter starts afresh from its fit. {error}")
        return passed


def _flatten(estimators: Any) -> list[Any]:
    if hasattr(estimators, "steps"):
        estimators = [step for _, step in estimators.steps if step not in (None, "passthrough")]
    if not isinstance(estimators, list | tuple):
        return [estimators]
    return [step for part in estimators for step in _flatten(part)]


def _warm_up(stream: Any) -> None:
    """Feed a stream what every canceller acts on: a mains hum in all of its channels."""
    rng, size = np.random.default_rng(0), max(round(_WARM_UP * stream.sfreq), 4096)
    phases = 2 * np.pi * np.arange(size) / stream.sfreq
    mains = np.sin(50 * phases) + np.sin(60 * phases)
    data = mains + 0.1 * rng.standard_normal((len(stream.ch_names), size))
    for chunk in np.split(data, [1, 8, 100, size // 2], axis=1):
        # Its step size was set for other data, so it may diverge here.
        with contextlib.suppress(FloatingPointError):
            stream.process(chunk)
