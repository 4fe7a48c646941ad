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
from .cancelling import restore_drift, subtract_slow
from .fitting import Canceller, TooFewSamplesError, fine_blocks
from .selection import coupled_channels

_PERIOD, _PERIOD_PER_WEIGHT = 1024, 40  # samples between an idle stream's tests for a coupling
_TEST_PERIODS = (1, 4, 16)  # to look back: a strong coupling shows soon, a faint one later
_TEST_LEVEL = 1e-7  # tests are repeated without end, so each is far stricter than a single one


class StreamState(NamedTuple):
    """All that a stream carries between chunks."""

    n_seen: int = 0
    tracker: Tracker | None = None  # None while there is nothing to remove
    offsets: tuple[np.ndarray, np.ndarray] | None = None  # of references and primaries
    tail: np.ndarray | None = None  # the end of the delay lines, gaps included
    watched: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # an idle stream's data and weights
    trends: np.ndarray | None = None  # the state of the drift's trackers
    slow_tail: np.ndarray | None = None  # the end of the references' shared slow part


class Streamer(NamedTuple):
    """A canceller with the roles of the rows. Advancing never changes an earlier state."""

    canceller: Canceller
    rows: np.ndarray
    ref_rows: np.ndarray

    def begin(self) -> StreamState:
        """Give the state before the first sample."""
        found = self.canceller.coupled.any()
        return StreamState(
            tracker=self.canceller.rule.start(self.canceller.solution) if found else None
        )

    def advance(self, state: StreamState, data: np.ndarray, weights: np.ndarray) -> StreamState:
        """Clean ``data``, of shape (1, n_channels, n_times), in place."""
        drift, framing, n_times = self.canceller.drift, self.canceller.framing, data.shape[2]
        if drift is None or not drift.cutoff or not n_times:
            return self._advance(state, data, weights)
        signals = Signals(data, self.rows, self.ref_rows, weights, [(0, n_times)], True)
        n_rows = self.rows.size + self.ref_rows.size
        trends = drift.start(1, n_rows) if state.trends is None else state.trends.copy()
        fast, refs = drift.split_causally(signals, trends)
        cleaned = fast.copy()
        advanced = self._advance(state, cleaned, weights)
        with np.errstate(invalid="ignore"):
            slow = refs - fast[:, self.ref_rows]
        tail = slow[..., :1].repeat(framing.past, 2) if state.slow_tail is None else state.slow_tail
        slow = np.concatenate([tail, slow], axis=2)
        lines = np.ascontiguousarray(slow.transpose(0, 2, 1) * framing.scales)
        subtract_slow(self.canceller.solution, lines, self.rows, 0, n_times, cleaned)
        restore_drift(signals, fast, cleaned, data)
        return advanced._replace(trends=trends, slow_tail=slow[..., n_times:].copy())

    def _advance(self, state: StreamState, data: np.ndarray, weights: np.ndarray) -> StreamState:
        done, n_times = 0, data.shape[2]
        # Tests fall on fixed sample counts, so that the chunking cannot matter.
        period = max(_PERIOD, _PERIOD_PER_WEIGHT * self.canceller.framing.n_weights)
        while state.tracker is None and done < n_times:
            stop = min(done + period - state.n_seen % period, n_times)
            piece = data[..., done:stop].copy(), weights[:, done:stop].copy()
            state = StreamState(state.n_seen + stop - done, watched=(*state.watched, piece))
            if state.n_seen % period == 0:
                state = self._test_coupling(state, period)
            done = stop
        if done == n_times:
            return state
        with located(sample=state.n_seen - done):
            return self._clean(state, data, done, weights[:, done:].copy())

    def _test_coupling(self, state: StreamState, period: int) -> StreamState:
        """Start cleaning if the latest samples hold noise, or else keep them for the next test."""
        data, weights = (np.concatenate(part, -1) for part in zip(*state.watched, strict=True))
        for count in _TEST_PERIODS:
            latest = data[..., -count * period :].copy(), weights[:, -count * period :].copy()
            if (found := self._start_from(*latest)) is not None:
                return found._replace(n_seen=state.n_seen)
        return StreamState(state.n_seen, watched=(latest,))

    def _start_from(self, data: np.ndarray, weights: np.ndarray) -> StreamState | None:
        """Start from the least-squares filters of these samples if they hold noise."""
        signals = Signals(data, self.rows, self.ref_rows, weights, [(0, data.shape[2])], True)
        framing, rule = self.canceller.framing, self.canceller.rule
        try:
            batches, blocks = fine_blocks(signals, framing)
        except TooFewSamplesError:
            return None
        if not rule.adapts or not coupled_channels(blocks, np.inf, True, _TEST_LEVEL).any():
            return None
        solution = least_squares(batches, np.flatnonzero(signals.missing))
        tracker = rule.start(rule.steady_state(solution))
        offsets = signals.ref_levels[0].mean, signals.levels[0].mean
        tail = self._lines(data[..., data.shape[2] - framing.n_taps :], offsets[0])[:, 1:]
        return StreamState(0, tracker, offsets, tail)

    def _clean(
        self, state: StreamState, data: np.ndarray, start: int, weights: np.ndarray
    ) -> StreamState:
        assert state.tracker is not None
        framing, first = self.canceller.framing, data[:, :, start]
        offsets = state.offsets or self.canceller.offsets.from_start(
            first[:, self.ref_rows], first[:, self.rows]
        )
        lines, tail = self._lines(data[..., start:], offsets[0]), state.tail
        if tail is None:
            opening = np.repeat(lines[:, :1], framing.n_taps, axis=1)
            if np.isfinite(opening).all():
                framing.pad(opening)
            tail = opening[:, :-1]
        lines = np.concatenate([tail, lines], axis=1)
        tail = lines[:, weights.shape[1] :].copy()
        weights[:, : max(framing.past - state.n_seen, 0)] = 0.0
        gaps = fill_gaps(lines, framing.n_taps)
        missed = np.empty(0, int) if gaps is None else np.flatnonzero(gaps)
        weights[:, missed] = 0.0
        untouched = data[..., start + missed]
        batch = Batch(data, self.rows, start, offsets[1], lines, weights)
        tracker = state.tracker.run(batch, Pass(data), self.canceller.limits)
        data[..., start + missed] = untouched
        return StreamState(state.n_seen + weights.shape[1], tracker, offsets, tail)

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
