"""Cleaning data as they arrive."""

from typing import Any

import numpy as np

from ..dsp.lines import LineStreamer
from ..dsp.rules import DivergenceError
from ..dsp.streaming import Streamer
from .cleaner import diverged, warn_of_gaps
from .timing import check_weights


class Stream:
    """A causal cleaner that is fed a chunk at a time. Make one with ``stream()``.

    How the data are cut into chunks does not change the result, and a stream can be pickled.

    Attributes
    ----------
    ch_names : list
        The rows of a chunk: all channels of the fitted data, in their order.
    sfreq : float
        The sample rate in Hz.
    """

    def __init__(
        self, streamer: Streamer | LineStreamer, ch_names: list[Any], sfreq: float
    ) -> None:
        self.ch_names, self.sfreq = list(ch_names), sfreq
        self._streamer = streamer
        self._moment: Any = streamer.begin()

    def __repr__(self) -> str:
        seconds = self._moment.n_seen / self.sfreq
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
        try:
            self._moment = self._streamer.advance(self._moment, data[None], weights)
        except DivergenceError as error:
            raise diverged(self.ch_names[error.row], f"{error.sample / self.sfreq:g} s") from None
        return data
