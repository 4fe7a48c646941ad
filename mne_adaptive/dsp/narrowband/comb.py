"""A comb of harmonics applied to the sweeps of a channel, gaps and all."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..common.signals import Signals
from ..common.sinusoids import Stretch
from . import harmonics, risk
from .harmonics import FEWEST_CYCLES, Comb, Evidence


@dataclass(frozen=True)
class Channel:
    """One channel's sweeps between two joins."""

    sweeps: np.ndarray
    allowed: np.ndarray  # the samples that may be learnt from, if they are finite
    comb: Comb

    @cached_property
    def stretch(self) -> Stretch:
        """The sweeps without their levels."""
        return Stretch.of(self.sweeps, 1.0 * self.allowed)

    @cached_property
    def learns(self) -> np.ndarray:
        """The samples that are learnt from."""
        return np.asarray(self.stretch.weights > 0)

    @cached_property
    def shared(self) -> np.ndarray:
        """The times at which the average counts: those that over half of the sweeps have."""
        counts = self.learns.sum(axis=0)
        return np.asarray(2 * counts > counts.max())

    @cached_property
    def mean(self) -> np.ndarray:
        """The average of the samples that are learnt from; zero if they are too few."""
        total = np.sum(self.stretch.x * self.learns, axis=0)
        enough = self.comb.cycles(self.shared) >= FEWEST_CYCLES
        return np.asarray(enough * total / np.maximum(self.learns.sum(axis=0), 1))

    @cached_property
    def evidence(self) -> Evidence:
        """The F-test of the average's harmonics, and their gains."""
        if not self.mean.any():
            nothing = np.zeros((self.comb.n_harmonics, 1))
            return Evidence(nothing[:, 0], 1.0, nothing)
        cosines = self.comb.cosines((self.mean - self._lines)[None], self.shared)[0]
        return harmonics.weigh_evidence(cosines, self.comb.counts(self.shared)[0])

    def shrunk(self) -> np.ndarray:
        """Give each sweep's harmonics, with the gains that suit the average."""
        gains = self.evidence.gains

        def shrink(comb: Comb, x: np.ndarray, learns: np.ndarray) -> np.ndarray:
            cosines = comb.cosines(x, learns)
            # With fewer samples, a lower cosine has the same frequency.
            same = np.arange(cosines.shape[2]) * self.shared.sum() // learns.sum()
            return comb.waves(cosines * gains[:, np.minimum(same, gains.shape[1] - 1)], learns)

        return self.by_gap_pattern(self.stretch.x - self._lines, shrink)

    def by_gap_pattern(
        self, x: np.ndarray, work: Callable[[Comb, np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Work on the sweeps that have the same gaps together. Too short ones give zero."""
        out, groups = np.zeros(x.shape), dict[bytes, list[int]]()
        for sweep, learns in enumerate(self.learns):
            groups.setdefault(learns.tobytes(), []).append(sweep)
        for members in groups.values():
            if self.comb.cycles(learns := self.learns[members[0]]) >= FEWEST_CYCLES:
                out[members] = work(self.comb, x[members], learns)
        return out

    def restored(self, x: np.ndarray) -> np.ndarray:
        """Give enhanced sweeps their levels and their gaps back."""
        level = self.stretch.levels - Stretch.of(x, self.stretch.weights).levels
        return np.where(np.isfinite(self.sweeps), x + level, self.sweeps)

    def energies(
        self, enhance: Callable[["Channel"], np.ndarray], weights: np.ndarray
    ) -> np.ndarray:
        """Give the average's energy, and how much of its response's an enhancer recovers."""
        sweeps = Stretch.of(self.sweeps, weights)
        shares = sweeps.weights / np.maximum(sweeps.weights.sum(axis=0), 1e-300)
        mean, counted = np.sum(shares * sweeps.x, axis=0), sweeps.weights.mean(axis=0)[None]
        if (count := np.count_nonzero(sweeps.weights.any(axis=1))) > 1:
            noise = sweeps._replace(x=(sweeps.x - mean) / np.sqrt(count - 1))  # free of response
        else:
            noise = Stretch.of(mean[None], counted)
        probe = risk.noise_probe(noise)[:1]
        before, after = (
            np.sum(shares * enhance(one), axis=0, keepdims=True)
            for one in (self, replace(self, sweeps=self.sweeps + probe))
        )
        return risk.energies(mean[None], before, probe, after - before, counted)

    def autocorrelation(self, n_lags: int) -> np.ndarray:
        """Give the average's autocorrelation over the times at which it counts."""
        x = self.mean * self.shared
        return harmonics.autocorrelation(x, n_lags) * x.size / max(self.shared.sum(), 1)

    @cached_property
    def _lines(self) -> np.ndarray:
        return self.comb.steady_lines(self.mean, self.shared) if self.mean.any() else self.mean


@dataclass(frozen=True)
class CombedSignals(Signals):
    """Signals with a pitch."""

    comb: Comb = None  # type: ignore[assignment]
    learns: np.ndarray = field(default_factory=lambda: np.empty(0))

    @cached_property
    def main(self) -> slice:
        """The span with the most to learn from, on which the response is judged."""
        return max((slice(*span) for span in self.spans), key=lambda at: self.learns[:, at].sum())

    def channel(self, index: int, span: slice | None = None) -> Channel:
        """Give a primary within a span, by default the main one."""
        span = span or self.main
        comb = self.comb if len(self.spans) == 1 else self.comb.part(span)
        return Channel(self.data[:, self.rows[index], span], self.learns[:, span], comb)
