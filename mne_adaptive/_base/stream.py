"""Cleaning data as they arrive."""

from typing import Any

import numpy as np
from mne.utils import logger

from .._saving.mixins import VersionedPickle
from ..dsp.canceller.line_enhancer import LineStreamer
from ..dsp.canceller.streaming import Streamer, sums_about
from ..dsp.filters.rules import DivergenceError
from ..dsp.mains.causal import MainsStreamer
from ..dsp.trouble.packets import find_lost_packets
from .cleaner import diverged
from .learning import warn_of_gaps
from .reporting import listed, warn
from .timing import check_weights

_POWER_WINDOW = 2048  # samples over which the power before and after is compared
_HARM = 2.0  # times the power that went in: 3 dB


class Stream(VersionedPickle):
    """A causal cleaner that is fed a chunk at a time. Make one with ``stream()``.

    How the data are cut into chunks does not change the result, and a stream can be pickled.
    Samples that are zero in all channels count as lost: they stay zero, and teach nothing.

    Attributes
    ----------
    ch_names : list
        The rows of a chunk: all channels of the fitted data, in their order.
    sfreq : float
        The sample rate in Hz.
    """

    _zero_counts = 0, 0  # the values seen outside lost packets, and the zeros among them

    def __init__(
        self, streamer: Streamer | LineStreamer | MainsStreamer, ch_names: list[Any], sfreq: float
    ) -> None:
        self.ch_names, self.sfreq = list(ch_names), sfreq
        self._streamer = streamer
        self._state: Any = streamer.begin()
        self._n_watched, self._zero_counts = 0, (0, 0)
        self._sums = np.zeros((2, 2, streamer.rows.size))  # (values, squares) by (before, after)

    def __repr__(self) -> str:
        seconds = self._state.n_seen / self.sfreq
        return f"<Stream | {len(self.ch_names)} channels, {seconds:g} s processed>"

    def process(self, chunk: Any, sample_weight: Any = None) -> np.ndarray:
        """Clean the next samples.

        Parameters
        ----------
        chunk : array, shape (n_channels, n_times)
            The samples, of any number. It is not changed.
        sample_weight : array, shape (n_times,) | None
            How much each sample teaches, from 0 to 1.

        Returns
        -------
        cleaned : array, shape (n_channels, n_times)
            A copy with the picked channels cleaned. After an error the stream is as it was.
        """
        if hasattr(chunk, "get_data"):
            raise TypeError("A chunk must be an array. Pass raw.get_data(), or use transform.")
        shape = np.shape(chunk)
        if len(shape) != 2 or shape[0] != len(self.ch_names) or np.iscomplexobj(chunk):
            raise ValueError(
                f"A chunk must be real, of shape ({len(self.ch_names)}, n_times): all fitted "
                f"channels, references included, with time last. Got shape {shape}."
            )
        data, weights = np.array(chunk, float, order="C"), np.ones((1, shape[1]))
        if sample_weight is not None:
            weights = check_weights(sample_weight, weights.shape)
            if np.any(weights > 1):
                raise ValueError("A stream's sample_weight must lie from 0 to 1. Scale it down.")
        rows, ref_rows, gappy = self._streamer.rows, self._streamer.ref_rows, ~np.isfinite(data)
        if gappy.any():
            warn_of_gaps(self.ch_names, rows[gappy[rows].any(1)], ref_rows[gappy[ref_rows].any(1)])
        lost, *counts = find_lost_packets(data, np.append(rows, ref_rows), *self._zero_counts)
        if lost.any():
            data[:, lost] = np.nan
        given = data.copy()
        try:
            state = self._streamer.advance(self._state, data[None], weights)
        except DivergenceError as error:
            raise diverged(self.ch_names[error.row], f"{error.sample / self.sfreq:g} s") from None
        self._check_power(given, data)
        self._state, self._zero_counts = state, (counts[0], counts[1])
        if lost.any():
            data[:, lost] = np.asarray(chunk)[:, lost]
            logger.info(f"{lost.sum()} samples are zero in all channels, and are taken as lost.")
        return data

    def _check_power(self, before: np.ndarray, after: np.ndarray) -> None:
        """Warn of channels that come out much noisier than they go in."""
        if not before.size:
            return
        rows = self._streamer.rows
        if not self._n_watched:
            self._origin = np.nan_to_num(before[rows, :1], posinf=0.0, neginf=0.0)
        for i, part in enumerate((before, after)):
            self._sums[:, i] += sums_about(part, rows, self._origin)
        self._n_watched += before.shape[1]
        if self._n_watched >= _POWER_WINDOW:
            was, now = self._sums[1] - self._sums[0] ** 2 / self._n_watched
            self._n_watched, self._sums[:] = 0, 0.0
            noisier = rows[now > _HARM * was + 1e-300]
            if noisier.size:
                warn(
                    f"The stream adds noise to {listed([self.ch_names[row] for row in noisier])}: "
                    "the coupling or the units have changed since the fit. Fit again, with a "
                    "memory short enough to follow."
                )
