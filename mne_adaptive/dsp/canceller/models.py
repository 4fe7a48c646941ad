"""The two ways to cancel: from reference channels, and from a channel's own past."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ..common.signals import Signals
from ..common.threads import Progress, each
from ..filters.passes import located
from . import cancelling, fitting, scoring
from .drift import Drift
from .outliers import is_robust, without_outliers

OnIdle = Callable[[np.ndarray], None]  # told which primaries will be left alone, before any write


@dataclass(frozen=True)
class Recipe:
    """What to fit; what is None is chosen from the data."""

    n_taps: int | None
    memory: float | None  # samples
    causal: bool
    make_rule: fitting.MakeRule
    sfreq: float

    def fit(self, signals: Signals, own_past: bool = False) -> fitting.Canceller:
        """Fit a canceller, and once more without the outliers if its rule asks for that."""
        drift = None if own_past else Drift.at(self.sfreq)
        options = self.n_taps, self.memory, self.causal, self.make_rule, drift
        canceller = fitting.fit(signals, *options)
        if is_robust(canceller):
            canceller = fitting.fit(without_outliers(canceller, signals), *options)
        return canceller


@dataclass(frozen=True)
class ReferenceModel:
    """One canceller for all primaries."""

    canceller: fitting.Canceller

    @property
    def cancellers(self) -> list[fitting.Canceller]:
        """The one canceller."""
        return [self.canceller]

    def clean(
        self, signals: Signals, out: np.ndarray, progress: Progress, on_idle: OnIdle
    ) -> np.ndarray:
        """Write the cleaned primaries to ``out``, and mark which those are: all or none."""
        signals = without_outliers(self.canceller, signals)
        frames = cancel_all(self.canceller, signals, out, progress, on_idle)
        return np.full(signals.rows.size, frames is not None)

    def reduction(self, signals: Signals, counted: np.ndarray) -> float:
        """Give the mean dB removed from the ``counted`` samples when they are held out."""
        signals = without_outliers(self.canceller, signals)
        return scoring.held_out_reduction(self.canceller, signals, counted)


@dataclass(frozen=True)
class PastModel:
    """A canceller for each primary, whose reference is that primary some samples earlier.

    It subtracts its prediction, which never draws on an excluded sample.
    """

    cancellers: list[fitting.Canceller]
    delays: np.ndarray

    @classmethod
    def fit(cls, signals: Signals, delays: np.ndarray, recipe: Recipe) -> Self:
        """Fit each primary by itself. One that is all gaps is fitted as if it were flat."""

        def fit_one(channel: int) -> fitting.Canceller:
            pair = with_own_past(signals, channel, delays[channel])
            if signals.missing[channel] == 1:
                pair.data[:] = 0.0
            return recipe.fit(pair, own_past=True)

        return cls(each(fit_one, np.arange(delays.size), signals.n_jobs), delays)

    def clean(
        self, signals: Signals, out: np.ndarray, progress: Progress, on_idle: OnIdle
    ) -> np.ndarray:
        """Write the cleaned primaries to ``out``, and mark which those are."""
        can_diverge = any(canceller.rule.can_diverge for canceller in self.cancellers)
        helps = partial(self._helps, signals)
        return clean_each(signals, out, helps, self._result, can_diverge, progress, on_idle)

    def reduction(self, signals: Signals, counted: np.ndarray) -> float:
        """Give the mean dB predicted of the ``counted`` samples when they are held out."""
        reductions = []
        for channel, canceller in enumerate(self.cancellers):
            with located(rows=signals.rows[[channel]]):
                pair = self._prepared(signals, channel)
                known = counted & ~np.ma.getmaskarray(self._predict(signals, channel)[0])
                reductions.append(scoring.held_out_reduction(canceller, pair, known))
        return float(np.mean(reductions))

    def _result(self, signals: Signals, channel: int) -> np.ndarray:
        return signals.data[:, signals.rows[channel]] - self._predict(signals, channel)[0].filled(0)

    def _predict(self, signals: Signals, channel: int) -> tuple[np.ma.MaskedArray, np.ndarray]:
        """Give the prediction, masked where a tap lacks its sample, and the offset under it."""
        canceller, pair = self.cancellers[channel], self._prepared(signals, channel)
        frames, out = cancelling.frame(canceller, pair), np.empty_like(pair.data)
        with located(rows=signals.rows[[channel]]):
            cancelling.cancel(canceller, pair, frames, out)
        known = np.isfinite(pair.data[:, 0])
        estimate = np.subtract(pair.data[:, 0], out[:, 0], where=known, out=np.zeros(known.shape))
        offsets = np.empty(known.shape)
        for (batch, gaps), (start, stop) in zip(frames, pair.spans, strict=True):
            offsets[:, start:stop] = batch.offsets
            if gaps is not None:
                known[:, start:stop] &= ~gaps
            known[:, start : start + self.delays[channel] + canceller.framing.past] = False
        return np.ma.array(estimate, mask=~known), offsets

    def _helps(self, signals: Signals, channel: int) -> bool:
        canceller, pair = self.cancellers[channel], self._prepared(signals, channel)
        return scoring.helps(canceller, pair, cancelling.frame(canceller, pair))

    def _prepared(self, signals: Signals, channel: int) -> Signals:
        pair = with_own_past(signals, channel, self.delays[channel])
        return without_outliers(self.cancellers[channel], pair)


def cancel_all(
    canceller: fitting.Canceller,
    signals: Signals,
    out: np.ndarray,
    progress: Progress,
    on_idle: OnIdle,
    forward_only: bool = False,
) -> cancelling.Frames | None:
    """Write every cleaned primary and give the frames; or, if that would not help, neither."""
    frames = cancelling.frame(canceller, signals)
    if not scoring.helps(canceller, signals, frames):
        on_idle(np.ones(signals.rows.size, bool))
        return None
    cancelling.cancel(canceller, signals, frames, out, progress, forward_only)
    return frames


def clean_each(
    signals: Signals,
    out: np.ndarray,
    helps: Callable[[int], bool],
    result: Callable[[Signals, int], np.ndarray],
    can_diverge: bool,
    progress: Progress,
    on_idle: OnIdle,
) -> np.ndarray:
    """Write the result for each primary that it helps, once nothing can fail; mark those."""

    def write(channel: int) -> None:
        out[:, signals.rows[channel]] = result(signals, channel)
        progress(signals.weights.size)

    channels = np.arange(signals.rows.size)
    changed = np.array(each(helps, channels, signals.n_jobs))
    if (idle := ~changed & (signals.missing < 1)).any():
        on_idle(idle)
    if can_diverge and out is signals.data:
        for channel in channels[changed]:
            result(signals, channel)  # a dry run, so that divergence leaves the data unchanged
    each(write, channels[changed], signals.n_jobs)
    return changed


def with_own_past(signals: Signals, channel: int, delay: int) -> Signals:
    """Pair a primary with its delayed self, which holds the first sample until it begins.

    Excluded samples are missing from it.
    """
    own = signals.data[:, signals.rows[channel]]
    data, rows = np.stack([own, _delayed(own, signals.spans, delay)], axis=1), np.arange(2)
    excluded = np.zeros(own.shape, bool)
    if signals.excluded is not None:
        hidden = _delayed(signals.excluded, signals.spans, delay)
        data[:, 1][hidden], excluded = np.nan, signals.excluded | hidden
    for start, stop in signals.spans:
        excluded[:, start : min(start + delay, stop)] = True
    weights = signals.weights * ~excluded
    return Signals(data, rows[:1], rows[1:], weights, signals.spans, signals.continuous, excluded)


def _delayed(values: np.ndarray, spans: list[tuple[int, int]], delay: int) -> np.ndarray:
    delayed = np.empty_like(values)
    for start, stop in spans:
        begin = min(start + delay, stop)
        delayed[:, start:begin] = values[:, start, None]
        delayed[:, begin:stop] = values[:, start : start + stop - begin]
    return delayed
