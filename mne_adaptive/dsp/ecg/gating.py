"""What can be done about heartbeats without a template: gates, limits, and a nonlinear filter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..artifact.volterra import expand
from ..common.event_model import Drift
from ..common.signals import MEDIAN_ABS
from .beats import Beats, Frame, Layout

_NONLINEAR_TAPS, _NONLINEAR_ORDER = 3, 3
_LINEAR_TAPS = 9
_STEEP = 0.15  # of the steepest slope; the P and T waves are mostly flatter


def qrs_reach(templates: np.ndarray, frame: Frame) -> tuple[int, int]:
    """Give the samples before and after the peak within which the QRS's steep slopes lie."""
    part = frame.around(3.0)
    smoothing = frame.width // 4 + 1
    slopes = np.abs(np.gradient(ndimage.uniform_filter1d(templates[:, part], smoothing), axis=1))
    total = np.sum(slopes / (slopes.max(axis=1, keepdims=True) + 1e-300), axis=0)
    steep = np.flatnonzero(total >= _STEEP * total.max()) + part.start - frame.before
    return max(-steep[0], 0) + smoothing, max(steep[-1], 0) + smoothing


@dataclass(frozen=True)
class Gates:
    """The samples from ``first`` to ``last`` after each beat's peak."""

    layout: Layout
    beats: Beats
    first: int
    last: int

    @cached_property
    def spans(self) -> np.ndarray:
        """The start and stop of each gate that lies in the data."""
        spans = np.round(self.beats.at)[:, None].astype(int) + np.array([self.first, self.last + 1])
        spans = np.clip(spans, self.beats.limits[:, :1], self.beats.limits[:, 1:])
        return np.asarray(spans[spans[:, 1] > spans[:, 0]])

    @cached_property
    def covered(self) -> np.ndarray:
        """Which samples lie in a gate."""
        size = self.layout.weights.size + 1
        opened, closed = (np.bincount(edges, minlength=size) for edges in self.spans.T)
        return np.asarray(np.cumsum(opened - closed)[:-1] > 0)

    def baseline(self, channel: np.ndarray) -> np.ndarray:
        """Give the flat channel's slow level, from the samples outside the gates."""
        x, usable = channel.ravel(), np.isfinite(channel.ravel()) & ~self.covered
        usable &= self.layout.weights > 0
        level, size = np.zeros(x.size), 4 * (self.last - self.first + 1)
        overall = np.median(x[usable]) if usable.any() else 0.0
        for start, stop in self.layout.spans:
            known = usable[start:stop]
            total, mass = (
                ndimage.uniform_filter1d(y, size, mode="constant")
                for y in (np.where(known, x[start:stop] - overall, 0.0), known.astype(float))
            )
            level[start:stop] = overall + total / (mass + 1e-6)
        return level

    def background(self, channel: np.ndarray) -> float:
        """Give a channel's standard deviation about its baseline between the gates, robustly."""
        sizes = np.abs(channel.ravel() - self.baseline(channel))
        sizes = sizes[np.isfinite(sizes) & ~self.covered & (self.layout.weights > 0)]
        return float(np.median(sizes) / MEDIAN_ABS) if sizes.size else np.nan

    def limited(self, channel: np.ndarray, baseline: np.ndarray, threshold: float) -> np.ndarray:
        """Give a channel that stays this near to its baseline within the gates."""
        x = channel.ravel()
        held = np.clip(x, baseline - threshold, baseline + threshold)
        return np.where(self.covered & np.isfinite(x), held, x).reshape(channel.shape)


@dataclass(frozen=True)
class NonlinearCanceller:
    """Predicts a clipped heartbeat from an unclipped lead with a fixed Volterra filter."""

    layout: Layout
    terms: np.ndarray  # (n_terms, n_samples), without their level
    regressors: np.ndarray  # the same without what follows the stimuli, to learn from
    usable: np.ndarray  # where the lead is finite
    drift: Drift

    @classmethod
    def of(cls, layout: Layout, lead: np.ndarray, frame: Frame) -> "NonlinearCanceller":
        """Expand the lead, whose taps are spaced by the width of the QRS."""
        x, weights = layout.flatten(lead)
        drift, spacing = layout.drift(frame.drift_block), max(1, frame.width // 4)
        lags = spacing * (np.arange(_LINEAR_TAPS) - _LINEAR_TAPS // 2)
        x /= np.abs(x - np.median(x)).max() or 1.0
        taps = np.zeros((_LINEAR_TAPS, x.size))
        for start, stop in layout.spans:
            delayed = np.clip(np.arange(start, stop) - lags[:, None], start, stop - 1)
            taps[:, start:stop] = x[delayed]
        middle = taps[_LINEAR_TAPS // 2 - 1 :][:_NONLINEAR_TAPS]
        terms = np.vstack([taps, expand(middle - np.median(x), _NONLINEAR_ORDER)[_NONLINEAR_TAPS:]])
        terms -= np.average(terms, axis=1, weights=weights + 1e-300)[:, None]
        regressors = terms.copy()
        for term in regressors:
            layout.remove_responses(term, weights, drift)
        return cls(layout, terms, regressors, weights > 0, drift)

    def cleaned(self, channel: np.ndarray) -> np.ndarray:
        """Give a channel less what the lead predicts of it."""
        x, weights = self.layout.flatten(channel)
        weights = weights * self.usable
        self.layout.remove_responses(x, weights, self.drift)
        weighted = self.regressors * weights
        kernel = np.linalg.lstsq(weighted @ self.regressors.T, weighted @ x, rcond=1e-10)[0]
        return np.asarray(channel - (kernel @ self.terms * self.usable).reshape(channel.shape))
