"""Cleaning data as they arrive."""

from typing import Any, Protocol

import numpy as np
from mne.utils import logger

from .._saving.mixins import VersionedPickle
from ..dsp.canceller.streaming import sums_about
from ..dsp.filters.rules import DivergenceError
from ..dsp.trouble.packets import find_lost_packets
from .cleaner import diverged
from .learning import warn_of_gaps
from .reporting import listed, warn
from .timing import check_weights

_POWER_WINDOW = 2048  # samples over which the power before and after is compared
_HARM = 2.0  # times the power that went in: 3 dB


class AnyStreamer(Protocol):
    """A method's part in a stream. Its states count ``n_seen``, and are never changed once made."""

    @property
    def rows(self) -> np.ndarray:
        """The rows that it cleans."""

    @property
    def ref_rows(self) -> np.ndarray:
        """The rows that it only reads."""

    def begin(self) -> Any:
        """Give the state before the first sample."""

    def advance(self, state: Any, data: np.ndarray, other: np.ndarray, /) -> Any:
        """Take in new samples, clean those that are due in place, and give the next state.

        Without a ``delay``, these are ``data``, (1, n_channels, n_times), and ``other`` holds their
        weights. With one, ``data`` are (n_channels, n_times), and ``other`` holds those now due.
        """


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
    delay : int
        The samples by which all channels come out late; 0 for most methods. The first so many are
        zero.
    """

    _zero_counts = 0, 0  # the values seen outside lost packets, and the zeros among them
    _waiting: np.ndarray | None = None  # the last ``delay`` samples, then a row for the lost ones
    _oldest = 0  # the column at which that ring begins

    def __init__(self, streamer: AnyStreamer, ch_names: list[Any], sfreq: float) -> None:
        self.ch_names, self.sfreq = list(ch_names), sfreq
        self._streamer = streamer
        self._state: Any = streamer.begin()
        self._n_watched, self._zero_counts = 0, (0, 0)
        self._sums = np.zeros((2, 2, streamer.rows.size))  # (values, squares) by (before, after)
        if self.delay:
            self._waiting = np.zeros((len(ch_names) + 1, self.delay))
            self._waiting[-1] = 1.0

    @property
    def delay(self) -> int:
        """The samples by which the output is late."""
        return int(getattr(self._streamer, "delay", 0))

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
        new = np.empty((shape[0] + 1, shape[1]))  # with a row that marks the lost samples
        new[:-1], weights = chunk, np.ones((1, shape[1]))
        data = new[:-1]
        if sample_weight is not None:
            weights = check_weights(sample_weight, weights.shape)
            if np.any(weights > 1):
                raise ValueError("A stream's sample_weight must lie from 0 to 1. Scale it down.")
        rows, ref_rows = self._streamer.rows, self._streamer.ref_rows
        if not np.isfinite(data).all():
            gappy = np.asarray(~np.isfinite(data).all(axis=1))
            warn_of_gaps(self.ch_names, rows[gappy[rows]], ref_rows[gappy[ref_rows]])
        lost, *counts = find_lost_packets(data, np.append(rows, ref_rows), *self._zero_counts)
        new[-1], n_lost = lost, np.count_nonzero(lost)
        due = self._due(new)
        given, lost_due = due[:-1], np.flatnonzero(due[-1])
        before = np.where(due[-1] > 0, np.nan, given) if lost_due.size else given
        state, cleaned = self._advance(new, before, weights)
        self._check_power(before, cleaned)
        self._state, self._zero_counts = state, (counts[0], counts[1])
        self._enqueue(new)
        if lost_due.size:
            cleaned[:, lost_due] = given[:, lost_due]
        if n_lost:
            logger.info(f"{n_lost} samples are zero in all channels, and are taken as lost.")
        return cleaned

    def _pass_and_restart(self, chunk: np.ndarray) -> np.ndarray:
        """Give a chunk uncleaned, as late as ever, and go on from the fitted state."""
        new = np.vstack([chunk, np.zeros(chunk.shape[1])])  # none of it is lost
        due = self._due(new)[:-1]
        self._enqueue(new)
        self._state = self._streamer.begin()
        return due

    def _due(self, new: np.ndarray) -> np.ndarray:
        """Give the samples that came ``delay`` before these."""
        if self._waiting is None:
            return new
        count = min(new.shape[1], self.delay)
        front = self._waiting[:, self._oldest : self._oldest + count]
        return np.hstack([front, self._waiting[:, : count - front.shape[1]], new[:, : -self.delay]])

    def _enqueue(self, new: np.ndarray) -> None:
        """Write over the oldest samples; moving the others would cost more than the cleaning."""
        if self._waiting is None:
            return
        new = new[:, -self.delay :]
        count = min(new.shape[1], self.delay - self._oldest)
        self._waiting[:, self._oldest : self._oldest + count] = new[:, :count]
        self._waiting[:, : new.shape[1] - count] = new[:, count:]
        self._oldest = (self._oldest + new.shape[1]) % self.delay

    def _advance(
        self, new: np.ndarray, due: np.ndarray, weights: np.ndarray
    ) -> tuple[Any, np.ndarray]:
        """Give the next state, and the samples that are ``due``, cleaned."""
        cleaned = due.copy()
        if self.delay:  # without one, the new samples are those that are due
            data = np.where(new[-1] > 0, np.nan, new[:-1]) if new[-1].any() else new[:-1]
            return self._streamer.advance(self._state, data, cleaned), cleaned
        try:
            return self._streamer.advance(self._state, cleaned[None], weights), cleaned
        except DivergenceError as error:
            raise diverged(self.ch_names[error.row], f"{error.sample / self.sfreq:g} s") from None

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
            if noisier.size and was.any():  # an earlier step's delay gives only zeros
                warn(
                    f"The stream adds noise to {listed([self.ch_names[row] for row in noisier])}: "
                    "the coupling or the units have changed since the fit. Fit again, with a "
                    "memory short enough to follow."
                )
