"""Running a rule on bare arrays as a textbook would: causally, from zero, with silence before."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.signals import Signals
from ..filters.lattice import no_trace
from ..filters.moments import Solution, least_squares
from ..filters.regressors import Batch, fill_gaps
from ..filters.rules import LatticeRule, RLSRule, Rule, Tracker
from ..filters.state import Pass
from .outliers import find_outliers

PRIOR_MASS = 0.01  # the samples' worth of evidence that least squares grants its first weights
_DIVERGED = 1e6  # times a primary's RMS


@dataclass(frozen=True)
class Problem:
    """References and primaries, each of shape (n_channels, n_times), and how to filter them."""

    rule: Rule
    refs: np.ndarray
    primaries: np.ndarray  # C-contiguous float64
    n_taps: int
    weights: np.ndarray  # (n_times,), from 0 to 1
    initial: np.ndarray  # (n_channels, n_refs, n_taps) by rising lag

    def run(self, every: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Give the errors, and the filters after every so many samples, or after the last."""
        batch, tracker = self._begin()
        errors, filters = np.empty_like(batch.data), []
        limits = np.where(
            self.rule.can_diverge & (self._sizes > 0), _DIVERGED * self._sizes, np.inf
        )
        for first in range(0, batch.n_times, every or batch.n_times):
            part = batch.samples(first, min(first + (every or batch.n_times), batch.n_times))
            tracker = tracker.run(part, Pass(errors), limits)
            filters.append(tracker.rule.weights(tracker.state))
        if (gaps := self._framed[1]) is not None:
            errors[..., gaps[0]] = batch.data[..., gaps[0]]
        taps = np.reshape(filters, (len(filters), len(self.primaries), self.n_taps, -1))
        return errors[0], (taps * self._scales)[:, :, ::-1].transpose(0, 1, 3, 2)

    def orders(self, a_posteriori: bool) -> np.ndarray:
        """Give a lattice's errors with every number of taps: (n_channels, n_taps, n_times)."""
        batch, tracker = self._begin()
        errors = np.empty((1, batch.rows.size, self.n_taps, batch.n_times))
        trace = no_trace()._replace(errors=errors, a_posteriori=a_posteriori)
        tracker.run(batch, Pass(batch.data, 0.0), np.full(batch.rows.size, np.inf), trace)
        if (gaps := self._framed[1]) is not None:
            errors[..., gaps[0]] = batch.data[:, :, None, gaps[0]]
        return errors[0]

    def outliers(self) -> np.ndarray:
        """Mark the samples at which a lattice, converged on all the data, meets an outlier."""
        batch = self._framed[0]
        if not batch.weights.any():
            return np.zeros(batch.n_times, bool)
        return find_outliers(self.rule.start(self._solve(batch)), batch)[0]

    def _begin(self) -> tuple[Batch, Tracker]:
        if isinstance(self.rule, LatticeRule) and self.rule.robust:
            second = replace(self.rule, robust=False)
            return replace(self, rule=second, weights=self.weights * ~self.outliers())._begin()
        batch, n_refs = self._framed[0], len(self.refs)
        # RLS's soft-constrained start, in the form that stays the same from sample to sample,
        # as a lattice needs.
        lags = np.arange(self.n_taps)[::-1].repeat(n_refs)
        forgets = isinstance(self.rule, LatticeRule | RLSRule)
        forgetting = 1 - 1 / self.rule.memory if forgets else 1.0
        gram = np.diag(forgetting**-lags)
        initial = (self.initial.transpose(0, 2, 1) / self._scales)[:, ::-1].reshape(-1, lags.size)
        prior = Solution(initial, gram, PRIOR_MASS, self._sizes, n_refs)
        return batch, self.rule.start_cold(prior, lambda: self._solve(batch))

    def _solve(self, batch: Batch) -> Solution:
        return least_squares([batch], np.flatnonzero(~np.isfinite(self.primaries).all(axis=1)))

    @cached_property
    def _framed(self) -> tuple[Batch, np.ndarray | None]:
        lines = np.zeros((1, self.n_taps - 1 + self.weights.size, len(self.refs)))
        np.multiply(self.refs.T, self._scales, out=lines[0, self.n_taps - 1 :])
        gaps, rows = fill_gaps(lines, self.n_taps), np.arange(len(self.primaries))
        weights = self.weights[None] if gaps is None else self.weights * ~gaps
        return Batch(self.primaries[None], rows, 0, np.zeros((1, rows.size)), lines, weights), gaps

    @cached_property
    def _scales(self) -> np.ndarray:
        sizes = self._rms(self.refs)
        return 1 / np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return self._rms(self.primaries)

    def _rms(self, data: np.ndarray) -> np.ndarray:
        rows, span = np.arange(len(data)), (0, self.weights.size)
        levels = Signals(data[None], rows, rows[:0], self.weights[None], [span], True).levels[0]
        return np.hypot(levels.mean[0], np.sqrt(levels.variance[0]))
