"""Heartbeats in a recording whose epochs lie end to end, and what surrounds them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.event_model import Drift, Term, Train, solve
from ..common.jit import kernel
from ..common.sweeps import MIN_SWEEPS, Sweeps

_BEFORE, _AFTER = 0.35, 0.7  # seconds from the QRS, which hold any P and T wave
_DRIFT_BLOCK = 1.87  # beats; not a whole number, so that blocks keep no step with the heart
_LEAST_COVER = 0.08  # of the best-covered lag's weight; below it a template is mostly noise
TOLERANCE = 0.02  # a solver stops once a step gains this share of what fitting noise would


class Frame(NamedTuple):
    """The extent of a beat's template, in samples."""

    before: int
    after: int
    width: int  # half of the QRS
    known: float = np.inf  # how far from the peak the template holds; past that it only fades

    @classmethod
    def of(cls, before: float, after: float, width: float, sfreq: float) -> "Frame":
        """Round times in seconds, and keep them within what a beat can last."""
        half = max(2, round(width * sfreq))
        n_before = max(round(min(before, _BEFORE) * sfreq), 2 * half)
        n_after = max(round(min(after, _AFTER) * sfreq), 2 * half)
        return cls(n_before, n_after, half)

    @property
    def length(self) -> int:
        """The number of samples."""
        return self.before + self.after + 1

    @property
    def drift_block(self) -> float:
        """The samples over which the baseline is taken for a straight line."""
        return _DRIFT_BLOCK * self.length

    def around(self, widths: float) -> slice:
        """Give the samples within so many widths of the peak."""
        reach = min(round(widths * self.width), self.before, self.after)
        return slice(self.before - reach, self.before + reach + 1)

    def taper(self, fades: int = 3) -> np.ndarray:
        """Give a Tukey window that falls to zero over the outer ``1 / fades`` of either side."""
        lags = np.arange(-self.before, self.after + 1)
        reach = np.abs(lags) / (np.where(lags < 0, self.before, self.after) + 1)
        return np.asarray(np.sin(np.pi / 2 * np.minimum(fades * (1 - reach), 1)) ** 2)

    def zero_baseline(self, templates: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Set the level before the QRS to zero, in templates that short sweeps gave.

        Both arrays are (n_shapes, length). ``masses`` is the weight of data behind each lag;
        lags with little are interpolated.
        """
        templates, lags = templates.copy(), np.arange(self.length)
        for template, mass in zip(templates, masses, strict=True):
            seen = mass >= _LEAST_COVER * mass.max()
            template[:] = np.interp(lags, lags[seen], template[seen])
        level = np.median(templates[:, : max(self.before - self.width, 1)], axis=1, keepdims=True)
        return np.asarray((templates - level) * self.taper(8))


class Beats(NamedTuple):
    """Beats in order of time. One whose peak lies outside its span shows only a part."""

    at: np.ndarray  # samples, not whole
    shapes: np.ndarray  # -1 for a beat like no other
    signs: np.ndarray  # -1 in sweeps that were stored inverted
    limits: np.ndarray  # (n, 2): the span of each

    @classmethod
    def none(cls) -> "Beats":
        """Give no beats."""
        return cls(np.empty(0), np.empty(0, np.int64), np.empty(0), np.empty((0, 2), np.int64))

    @property
    def inside(self) -> np.ndarray:
        """Which have their peak within their span."""
        return self.clear_of_edges(0)

    def clear_of_edges(self, margin: int) -> np.ndarray:
        """Mark those that lie at least so many samples within their span."""
        start, stop = self.limits.T - 0.5
        return np.asarray((self.at >= start + margin) & (self.at < stop - margin))

    def select(self, which: np.ndarray) -> "Beats":
        """Keep some."""
        return Beats(*(field[which] for field in self))

    def joined(self, other: "Beats") -> "Beats":
        """Merge with others."""
        both = Beats(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
        return both.select(np.lexsort((both.at, both.limits[:, 0])))

    def train(self, frame: Frame) -> Train:
        """Place a template at each beat of a known shape."""
        at, shapes, signs, limits = self.select(self.shapes >= 0)
        return Train.at(at - frame.before, shapes, limits, frame.length, signs)


@dataclass(frozen=True)
class Layout:
    """What all channels of a recording share."""

    sfreq: float
    n_times: int  # of one epoch
    spans: np.ndarray  # (n, 2): stretches without a join or a bad annotation
    weights: np.ndarray  # (n_epochs * n_times,)
    sweeps: Sweeps | None  # the stimuli, if they are known
    continuous: bool

    @classmethod
    def of(
        cls,
        sfreq: float,
        weights: np.ndarray,
        joins: list[tuple[int, int]],
        bad: np.ndarray | None,
        sweeps: Sweeps | None,
        continuous: bool,
    ) -> "Layout":
        """Flatten what is given by epoch and time."""
        good = np.ones(weights.shape, bool) if bad is None else ~bad
        starts, stops = good.copy(), good.copy()
        starts[:, 1:] &= ~good[:, :-1]
        stops[:, :-1] &= ~good[:, 1:]
        for start, stop in joins:
            starts[:, start], stops[:, stop - 1] = good[:, start], good[:, stop - 1]
        spans = np.column_stack([np.flatnonzero(starts), np.flatnonzero(stops) + 1])
        return cls(sfreq, weights.shape[1], spans, weights.ravel(), sweeps, continuous)

    @cached_property
    def stimuli(self) -> Train | None:
        """The responses' windows, for the event types that are common enough to average."""
        if self.sweeps is None:
            return None
        sweeps = self.sweeps.select(
            np.bincount(self.sweeps.groups)[self.sweeps.groups] >= MIN_SWEEPS
        )
        if not sweeps.starts.size:
            return None
        origins = sweeps.epochs * self.n_times
        limits = np.column_stack([origins, origins + self.n_times])
        return Train.at(origins + sweeps.starts, sweeps.groups, limits, sweeps.length)

    def drift(self, length: float) -> Drift:
        """Cut the spans into blocks of about this many samples; shorter spans have no slope."""
        sizes = np.diff(self.spans)[:, 0]
        counts = np.maximum(sizes // length, 1).astype(int)
        spans = np.repeat(np.arange(counts.size), counts)
        places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        shares = (places[:, None] + np.arange(2)) / counts[spans, None]
        blocks = self.spans[spans, :1] + np.round(shares * sizes[spans, None]).astype(np.int64)
        return Drift(blocks, bool(sizes.max(initial=0) >= length))

    def flatten(self, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give a flat copy of a channel, or of its start, and its weights; 0 where unusable."""
        x, weights = np.empty(channel.size), np.empty(channel.size)
        _copy_usable(x, weights, channel.ravel(), self.weights[: channel.size])
        return x, weights

    def remove_responses(
        self, channel: np.ndarray, weights: np.ndarray, drift: Drift
    ) -> list[Term]:
        """Take the drift and the stimulus-locked averages out of a flat channel, in place."""
        drift.remove(channel, weights)
        if (stimuli := self.stimuli) is None:
            return []
        term = Term(stimuli, np.zeros((stimuli.kinds.max() + 1, stimuli.length)))
        return [term._replace(waveforms=solve(channel, weights, drift, [term], TOLERANCE)[0])]

    def residual_energy(self, channel: np.ndarray) -> float:
        """Give the weighted energy of what is neither slow drift nor locked to the stimuli."""
        x, weights = self.flatten(channel)
        self.remove_responses(x, weights, self.drift(2 * self.sfreq))
        return float(weights @ x**2)

    def with_short_responses(self, length: int) -> "Layout":
        """Shorten the response windows to at most ``length`` samples."""
        if self.sweeps is None:
            return self
        return replace(self, sweeps=self.sweeps._replace(length=min(self.sweeps.length, length)))


@kernel
def _copy_usable(x: np.ndarray, kept: np.ndarray, channel: np.ndarray, weights: np.ndarray) -> None:
    origin = 0.0
    for t in range(channel.size):  # sums about one of the samples stay exact on a large offset
        if weights[t] > 0 and abs(channel[t]) < np.inf:
            origin = channel[t]
            break
    for t in range(channel.size):
        usable = (weights[t] > 0) & (abs(channel[t]) < np.inf)
        x[t] = channel[t] - origin if usable else 0.0
        kept[t] = weights[t] if usable else 0.0
