"""The offsets about which short or causal segments are cleaned.

A long segment is centred on its own mean. The mean of a short one is mostly noise that should
go, and a causal filter cannot know it. So these keep the fitted offsets while they look right.
"""

from dataclasses import dataclass

import numpy as np

from ..common.signals import Signals, pool

_PLAUSIBLE = 10  # standard deviations; blinks and heartbeats reach about eight


@dataclass(frozen=True)
class FittedOffsets:
    """Fitted offsets, and how far from them a channel may lie before it counts as moved."""

    ref_offsets: np.ndarray  # (n_refs,)
    ref_tolerances: np.ndarray
    offsets: np.ndarray  # (n_channels,)
    tolerances: np.ndarray
    dc_gains: np.ndarray  # (n_refs, n_channels)

    @classmethod
    def learn(cls, signals: Signals, dc_gains: np.ndarray, causal: bool) -> "FittedOffsets":
        """Measure the offsets, and trust them unless they wander from segment to segment."""
        ref_offsets, ref_within, ref_between = pool(signals.ref_levels)
        offsets, within, between = pool(signals.levels)
        pairs = zip(signals.levels, signals.ref_levels, strict=True)
        cleaned = [own._replace(mean=own.mean - refs.mean @ dc_gains) for own, refs in pairs]
        _, _, left = pool(cleaned)
        varied = (between > 0) & (left > 0)
        # The references' means wander if cancelling them spreads the primaries' means further.
        wanders = np.log(left[varied] / between[varied]).sum() > 0
        # A causal segment can only move to its first sample, which is itself that noisy.
        moves = wanders & (ref_between > (ref_within if causal else 0))
        ref_tolerances = np.where(moves, 0.0, _PLAUSIBLE * np.hypot(ref_within, ref_between))
        return cls(ref_offsets, ref_tolerances, offsets, _PLAUSIBLE * within, dc_gains)

    def from_means(self, ref_means: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the offsets of references and primaries, for segments with these means."""
        ref_offsets = self._of_references(ref_means)
        return ref_offsets, means - (ref_means - ref_offsets) @ self.dc_gains

    def from_start(self, ref_first: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the offsets of references and primaries, for segments that begin so."""
        ref_first = np.where(np.isfinite(ref_first), ref_first, self.ref_offsets)
        first = np.where(np.isfinite(first), first, self.offsets)
        ref_offsets, offsets = self.from_means(ref_first, first)
        moved = np.abs(first - self.offsets) > self.tolerances
        moved |= np.any(ref_offsets != self.ref_offsets, axis=1, keepdims=True)
        return ref_offsets, np.where(moved, offsets, self.offsets)

    def _of_references(self, seen: np.ndarray) -> np.ndarray:
        moved = np.abs(seen - self.ref_offsets) > self.ref_tolerances
        return np.where(moved, seen, self.ref_offsets)
