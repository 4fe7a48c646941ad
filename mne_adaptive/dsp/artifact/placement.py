"""The stretches of a recording that its stimuli's artifacts cover, which may overlap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.event_model import Drift, Term, Train, solve
from ..common.jit import kernel
from ..common.segments import row_blocks
from .estimation import Artifacts, Trials
from .frames import Frames, PerFrame, repeated
from .waveform import template_from

_ROUNDS = 5  # of taking the neighbours' tails out of each sweep
_SETTLED = 0.1  # of the average's standard error; a smaller change ends the rounds
_SHORTEST_QUIET = 16  # samples


@dataclass(frozen=True)
class Stimuli:
    """Frames of one length around the stimuli. Channels are (n_epochs, n_times)."""

    onsets: np.ndarray  # rising, with the epochs end to end
    limits: np.ndarray  # (n, 2): the span of each
    first: int  # a frame's first sample, counted from its stimulus
    length: int
    usable: np.ndarray  # flat: the samples that may be learnt from
    continuous: bool
    burst: int = 0  # the samples to the last pulse, where each stimulus is a quick run of them

    @property
    def n_before(self) -> int:
        """The samples of a frame that precede its stimulus."""
        return int(np.clip(-self.first, 0, self.length))

    @cached_property
    def train(self) -> Train:
        """The frames."""
        return Train.at(self.onsets + self.first, 0 * self.onsets, self.limits, self.length)

    @property
    def overlap(self) -> bool:
        """Whether a frame reaches into the next."""
        return bool(self.continuous and np.any(np.diff(self.onsets) < self.length))

    def rows(self, window: slice) -> np.ndarray:
        """Give the samples to fit: the window, and as much of the baseline just before it."""
        has_baseline = window.start <= self.n_before
        extra = min(window.start, window.stop - window.start) if has_baseline else 0
        return np.arange(window.start - extra, window.stop)

    def until(self, stop: int) -> "Stimuli":
        """Shorten the frames, for work that needs only their start."""
        return replace(self, length=min(int(stop), self.length))

    def cut(self, channel: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Copy some frames, with NaN for what may not be learnt from."""
        starts, limits = (self.onsets[which] + self.first), self.limits[which]
        cuts = np.empty((starts.size, self.length))
        _cut(cuts, channel.ravel(), self.usable, starts, np.ascontiguousarray(limits))
        return cuts

    def learnable(self, channel: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Mark the frames that are whole in these samples and, if any are, alone in them."""
        whole = np.isfinite(self.until(rows[-1] + 1).cut(channel)[:, rows]).all(axis=1)
        if not self.continuous:
            return np.asarray(whole)
        gaps = np.diff(self.onsets, prepend=-np.inf, append=np.inf)
        last = self.first + rows[-1]
        alone = whole & (gaps[1:] > last) & (gaps[:-1] > last - self.first - rows[0])
        return np.asarray(alone if alone.any() else whole)

    def trials(self, cuts: np.ndarray, rows: np.ndarray) -> Trials:
        """Prepare whole frames in place. Their noise is read at the end, or in a long baseline."""
        room = min(self.length - rows[-1] - 1, max(2 * rows.size, self.length // 3))
        quiet = slice(self.length - max(room, self.length // 8, 2), self.length)
        if self.n_before > min(1.5 * rows.size, max(room, _SHORTEST_QUIET)):
            quiet = slice(0, self.n_before - 1)
        filled(cuts, rows)
        cuts -= np.median(cuts[:, rows], axis=1, keepdims=True)
        return Trials(cuts, rows, quiet)

    def template(self, channel: np.ndarray) -> np.ndarray:
        """Average a reference over the frames."""
        cuts = self._alone(channel, repeated(self._deconvolved(channel)) if self.overlap else None)
        gaps = np.isnan(cuts).mean(axis=1)
        if gaps.min() == 1:
            return np.zeros(self.length)
        cuts = cuts[gaps == gaps.min()]
        return template_from(filled(cuts, np.flatnonzero(np.isfinite(cuts[0]))), self.n_before)

    def fit(
        self, channel: np.ndarray, rows: np.ndarray, estimate: Callable[[Trials], Artifacts | None]
    ) -> Frames | None:
        """Give each frame's artifact as ``estimate`` finds it; None if there is none."""
        learnable, found = self.learnable(channel, rows), None
        if not learnable.any():
            return None
        for _ in range(_ROUNDS if self.overlap else 1):
            artifacts = estimate(self.trials(self._alone(channel, found, learnable), rows))
            if artifacts is None:
                break
            last, found = found, Frames(artifacts, learnable, self.continuous)
            if last and found.distance(last) < _SETTLED * artifacts.error:
                break
        return found

    def power_ratio(self, channel: np.ndarray, rows: np.ndarray, artifact: np.ndarray) -> float:
        """Give the factor by which subtracting an artifact lowers the average's power there."""
        if not (learnable := self.learnable(channel, rows)).any():
            return 1.0
        average = self.until(rows[-1] + 1).cut(channel, learnable)[:, rows].mean(axis=0)
        before, after = np.var(average), np.var(average - artifact[rows])
        return float(before / max(after, 1e-20 * before)) if before > 0 else 1.0

    def sweep_power_ratio(self, channel: np.ndarray, artifact: np.ndarray) -> float:
        """Give that factor over the frames' whole length, where the tails of others count too."""
        cleaned = self.subtracted(channel, repeated(artifact))
        cuts = [self.cut(x) for x in (channel, cleaned)]
        if not (gaps := np.isnan(cuts[0]).sum(axis=1)).min() < self.length:
            return 1.0
        # Frames with further gaps would put steps into the average.
        best = gaps == gaps.min()
        before, after = (np.ma.masked_invalid(x[best]).mean(axis=0).var() for x in cuts)
        return float(before / max(after, 1e-20 * before)) if before > 0 else 1.0

    def subtracted(self, channel: np.ndarray, artifacts: PerFrame) -> np.ndarray:
        """Give a channel less an artifact for each frame."""
        cleaned, frames = channel.copy(), np.arange(self.onsets.size)
        for part in row_blocks(frames.size, self.length):
            if self.continuous:
                self.train.select(frames[part]).singly().add(
                    cleaned.ravel(), -artifacts(frames[part])
                )
            else:
                cleaned[part] -= artifacts(frames[part])
        return cleaned

    def _alone(
        self,
        channel: np.ndarray,
        artifacts: PerFrame | None,
        which: np.ndarray | slice = slice(None),
    ) -> np.ndarray:
        """Cut some frames, each without the artifacts of the others."""
        if artifacts is None:
            return self.cut(channel, which)
        cuts = self.cut(self.subtracted(channel, artifacts), which)
        frames = np.arange(self.onsets.size)[which]
        for part in row_blocks(*cuts.shape):
            cuts[part] += artifacts(frames[part])
        return cuts

    def _deconvolved(self, channel: np.ndarray) -> np.ndarray:
        """Give the one waveform, from time zero on, whose overlapping copies best fit a channel."""
        x = channel.ravel()
        weights = (self.usable & np.isfinite(x)).astype(float)
        drift = Drift(np.unique(self.limits, axis=0), False)
        residual = drift.remove(np.where(weights > 0, x, 0.0), weights)
        term = Term(
            self.train.part(self.n_before, self.length), np.zeros((1, self.length - self.n_before))
        )
        return np.pad(solve(residual, weights, drift, [term], 0.01)[0][0], (self.n_before, 0))


def filled(cuts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Put the other frames' mean, or else the frame's level, in place of NaN, and give the cuts."""
    if (gaps := np.isnan(cuts)).any():
        levels, known = np.nanmedian(cuts[:, rows], axis=1, keepdims=True), ~gaps
        cuts -= levels
        mean = cuts.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
        np.copyto(cuts, mean, where=gaps)
        cuts += levels
    return cuts


@kernel
def _cut(
    cuts: np.ndarray, x: np.ndarray, usable: np.ndarray, starts: np.ndarray, limits: np.ndarray
) -> None:
    for frame in range(starts.size):
        for t in range(cuts.shape[1]):
            at = starts[frame] + t
            known = limits[frame, 0] <= at < limits[frame, 1] and usable[at] and abs(x[at]) < np.inf
            cuts[frame, t] = x[at] if known else np.nan
