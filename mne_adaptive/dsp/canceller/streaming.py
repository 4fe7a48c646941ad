"""A causal canceller that is fed a chunk at a time."""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel
from ..common.signals import Signals
from ..filters.moments import least_squares
from ..filters.passes import located
from ..filters.regressors import Batch, delay_lines, fill_gaps
from ..filters.rules import Tracker
from ..filters.state import Pass
from .fitting import Canceller, TooFewSamplesError, fine_blocks
from .selection import coupled_channels

_WATCH_SAMPLES, _WATCH_SAMPLES_PER_WEIGHT = 1024, 40  # between looks for a coupling
_LOOKS = (1, 4, 16)  # periods to look back: a strong coupling shows soon, a faint one later


class Moment(NamedTuple):
    """All that a stream carries between chunks."""

    n_seen: int = 0
    tracker: Tracker | None = None  # None while there is nothing to remove
    offsets: tuple[np.ndarray, np.ndarray] | None = None  # of references and primaries
    tail: np.ndarray | None = None  # the end of the delay lines, gaps included
    watched: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # the latest data and weights


class Streamer(NamedTuple):
    """A canceller with the roles of the rows. Advancing never changes an earlier moment."""

    canceller: Canceller
    rows: np.ndarray
    ref_rows: np.ndarray

    def begin(self) -> Moment:
        """Give the moment before the first sample."""
        found = self.canceller.coupled.any()
        return Moment(tracker=self.canceller.rule.start(self.canceller.solution) if found else None)

    def advance(self, moment: Moment, data: np.ndarray, weights: np.ndarray) -> Moment:
        """Clean ``data``, of shape (1, n_channels, n_times), in place."""
        done, n_times = 0, data.shape[2]
        # Looks fall on fixed sample counts, so that the chunking cannot matter.
        period = max(_WATCH_SAMPLES, _WATCH_SAMPLES_PER_WEIGHT * self.canceller.framing.n_weights)
        while moment.tracker is None and done < n_times:
            stop = min(done + period - moment.n_seen % period, n_times)
            piece = data[..., done:stop].copy(), weights[:, done:stop].copy()
            moment = Moment(moment.n_seen + stop - done, watched=(*moment.watched, piece))
            moment, done = (
                self._look(moment, period) if moment.n_seen % period == 0 else moment,
                stop,
            )
        if done == n_times:
            return moment
        with located(sample=moment.n_seen - done):
            return self._clean(moment, data, done, weights[:, done:].copy())

    def _look(self, moment: Moment, period: int) -> Moment:
        """Start cleaning if the latest samples hold noise, or else keep them for the next look."""
        data, weights = (np.concatenate(part, -1) for part in zip(*moment.watched, strict=True))
        for count in _LOOKS:
            latest = data[..., -count * period :].copy(), weights[:, -count * period :].copy()
            if (found := self._start_from(*latest)) is not None:
                return found._replace(n_seen=moment.n_seen)
        return Moment(moment.n_seen, watched=(latest,))

    def _start_from(self, data: np.ndarray, weights: np.ndarray) -> Moment | None:
        """Start from the least-squares filters of these samples if they hold noise."""
        signals = Signals(data, self.rows, self.ref_rows, weights, [(0, data.shape[2])], True)
        framing, rule = self.canceller.framing, self.canceller.rule
        try:
            batches, blocks = fine_blocks(signals, framing)
        except TooFewSamplesError:
            return None
        # Looks are repeated without end, so each must be far stricter than a single test.
        if not rule.adapts or not coupled_channels(blocks, np.inf, True, level=1e-7).any():
            return None
        tracker = rule.start(rule.settle(least_squares(batches, np.flatnonzero(signals.missing))))
        offsets = signals.ref_levels[0].mean, signals.levels[0].mean
        tail = self._lines(data[..., data.shape[2] - framing.n_taps :], offsets[0])[:, 1:]
        return Moment(0, tracker, offsets, tail)

    def _clean(self, moment: Moment, data: np.ndarray, start: int, weights: np.ndarray) -> Moment:
        assert moment.tracker is not None
        framing, first = self.canceller.framing, data[:, :, start]
        offsets = moment.offsets or self.canceller.anchors.from_start(
            first[:, self.ref_rows], first[:, self.rows]
        )
        lines, tail = self._lines(data[..., start:], offsets[0]), moment.tail
        if tail is None:
            opening = np.repeat(lines[:, :1], framing.n_taps, axis=1)
            if np.isfinite(opening).all():
                framing.pad(opening)
            tail = opening[:, :-1]
        lines = np.concatenate([tail, lines], axis=1)
        tail = lines[:, weights.shape[1] :].copy()
        weights[:, : max(framing.past - moment.n_seen, 0)] = 0.0
        gaps = fill_gaps(lines, framing.n_taps)
        missed = np.empty(0, int) if gaps is None else np.flatnonzero(gaps)
        weights[:, missed] = 0.0
        untouched = data[..., start + missed]
        batch = Batch(data, self.rows, start, offsets[1], lines, weights)
        tracker = moment.tracker.run(batch, Pass(data), self.canceller.limits)
        data[..., start + missed] = untouched
        return Moment(moment.n_seen + weights.shape[1], tracker, offsets, tail)

    def _lines(self, data: np.ndarray, ref_offsets: np.ndarray) -> np.ndarray:
        source = np.ascontiguousarray(data), self.ref_rows, (0, data.shape[2])
        return delay_lines(*source, ref_offsets, self.canceller.framing.scales, 1, True)


@kernel
def sums_about(data: np.ndarray, rows: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Give the sums of these rows' finite departures from their origins, and of their squares."""
    sums = np.zeros((2, rows.size))
    for i in range(rows.size):
        x, origin, total, squares = data[rows[i]], origins[i, 0], 0.0, 0.0
        for t in range(x.size):
            step = x[t] - origin if abs(x[t]) < np.inf else 0.0
            total += step
            squares += step * step
        sums[0, i], sums[1, i] = total, squares
    return sums
