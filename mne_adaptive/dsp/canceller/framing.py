"""Turning signals into batches: offsets, scales, padding, and where learning must pause."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.segments import reached
from ..common.signals import Signals
from ..filters.regressors import Batch, delay_lines, extrapolate, fill_gaps, tap_lags


class Frame(NamedTuple):
    """A batch, and the samples of it that cannot be cleaned because a reference is missing."""

    batch: Batch
    gaps: np.ndarray | None  # (n_epochs, n_times)


@dataclass(frozen=True)
class Framing:
    """How references become regressors."""

    n_taps: int
    causal: bool
    scales: np.ndarray  # bring each reference to unit power
    own_past: bool  # whether the reference is the primary, delayed
    gram: np.ndarray | None = None  # once known, it predicts the references past their ends

    @property
    def n_weights(self) -> int:
        """The length of a regressor."""
        return self.n_taps * self.scales.size

    @property
    def past_only(self) -> bool:
        """Whether no tap reaches into the future, whichever way the filter tracks."""
        return self.causal or self.own_past

    @property
    def past(self) -> int:
        """The lag of the oldest tap."""
        return int(tap_lags(self.n_taps, self.past_only)[0])

    def centred(self, signals: Signals) -> list[Batch]:
        """Frame each segment about its own mean, as learning needs."""
        levels = zip(signals.ref_levels, signals.levels, strict=True)
        return [self.frame(signals, i, r.mean, p.mean).batch for i, (r, p) in enumerate(levels)]

    def frame(
        self, signals: Signals, span: int, ref_offsets: np.ndarray, offsets: np.ndarray
    ) -> Frame:
        """Frame one span about the given offsets, each of shape (n_epochs, n_channels)."""
        start, stop = signals.spans[span]
        source = signals.data, signals.ref_rows, (start, stop)
        lines = delay_lines(*source, ref_offsets, self.scales, self.n_taps, self.past_only)
        gaps = fill_gaps(lines, self.n_taps)
        self.pad(lines)
        past, future = self.past, self.n_taps - 1 - self.past
        weights = signals.weights[:, start:stop].copy()
        weights[:, :past] = 0.0  # nothing is learnt from padding
        weights[:, max(stop - start - future, 0) :] = 0.0
        if gaps is not None:
            weights[gaps] = 0.0
        if signals.excluded is not None:
            marks = np.pad(signals.excluded[:, start:stop], ((0, 0), (past, future)))
            weights[reached(marks, self.n_taps)] = 0.0
        offsets = np.ascontiguousarray(offsets)
        return Frame(Batch(signals.data, signals.rows, start, offsets, lines, weights), gaps)

    def pad(self, lines: np.ndarray) -> None:
        """Fill the lines' padding by linear prediction; causally, from the first sample alone."""
        n_refs, gram = self.scales.size, self.gram
        if gram is None or self.n_taps == 1:
            return
        if self.past_only:
            earlier = np.linalg.solve(gram[-n_refs:, -n_refs:], gram[-n_refs:, :-n_refs])
            lines[:, : self.past] = (lines[:, self.past] @ earlier).reshape(len(lines), -1, n_refs)
        elif lines.shape[1] >= 2 * self.n_taps:
            earlier = np.linalg.solve(gram[n_refs:, n_refs:], gram[n_refs:, :n_refs])
            later = np.linalg.solve(gram[:-n_refs, :-n_refs], gram[:-n_refs, -n_refs:])
            extrapolate(lines, self.past, earlier.T.copy(), later.T.copy())

    def dc_gains(self, weights: np.ndarray) -> np.ndarray:
        """Give what each primary hears of a constant on each reference: (n_refs, n_channels)."""
        return (weights.reshape(len(weights), self.n_taps, -1).sum(axis=1) * self.scales).T
