"""The stretches of a recording that its stimuli's artifacts cover, which may overlap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.event_model import Drift, Term, Train, solve
from .estimation import Artifacts, Trials
from .waveform import faded, template_from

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

    @cached_property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """The frames' samples in a flat channel, and which of them lie within their span."""
        samples = self.train.first[:, None] + np.arange(self.length)
        inside = (samples >= self.limits[:, :1]) & (samples < self.limits[:, 1:])
        samples[~inside] = 0
        return samples, inside

    @cached_property
    def _unusable(self) -> np.ndarray:
        samples, inside = self.positions
        return np.asarray(~(inside & self.usable[samples]))

    def cut(self, channel: np.ndarray) -> np.ndarray:
        """Copy the frames, with NaN for what may not be learnt from."""
        cuts = channel.ravel()[self.positions[0]] if self.continuous else channel.copy()
        cuts[self._unusable | np.isinf(cuts)] = np.nan
        return np.asarray(cuts)

    def learnable(self, cuts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Mark the frames that are whole in these samples and, if any are, alone in them."""
        whole = np.isfinite(cuts[:, rows]).all(axis=1)
        if not self.continuous:
            return np.asarray(whole)
        gaps = np.diff(self.onsets, prepend=-np.inf, append=np.inf)
        last = self.first + rows[-1]
        alone = whole & (gaps[1:] > last) & (gaps[:-1] > last - self.first - rows[0])
        return np.asarray(alone if alone.any() else whole)

    def trials(self, cuts: np.ndarray, rows: np.ndarray) -> Trials:
        """Prepare whole frames. Their noise is read at the end, or in a long enough baseline."""
        room = min(self.length - rows[-1] - 1, max(2 * rows.size, self.length // 3))
        quiet = slice(self.length - max(room, self.length // 8, 2), self.length)
        if self.n_before > min(1.5 * rows.size, max(room, _SHORTEST_QUIET)):
            quiet = slice(0, self.n_before - 1)
        return Trials(filled(cuts, rows), rows, quiet)

    def template(self, channel: np.ndarray) -> np.ndarray:
        """Average a reference over the frames."""
        cuts = self.cut(channel)
        if self.overlap:
            per_frame = np.tile(self._deconvolved(channel), (self.onsets.size, 1))
            cuts = self.cut(self.subtracted(channel, per_frame)) + per_frame
        gaps = np.isnan(cuts).mean(axis=1)
        if gaps.min() == 1:
            return np.zeros(self.length)
        cuts = cuts[gaps == gaps.min()]
        return template_from(filled(cuts, np.flatnonzero(np.isfinite(cuts[0]))), self.n_before)

    def fit(
        self, channel: np.ndarray, rows: np.ndarray, estimate: Callable[[Trials], Artifacts | None]
    ) -> tuple[Artifacts, np.ndarray] | None:
        """Give what ``estimate`` finds, and each frame's artifact; None if there is none."""
        cuts, found = self.cut(channel), None
        if not (learnable := self.learnable(cuts, rows)).any():
            return None
        for _ in range(_ROUNDS if self.overlap else 1):
            if (artifacts := estimate(self.trials(cuts[learnable], rows))) is None:
                break
            scores = np.tile(artifacts.scores.mean(axis=0), (learnable.size, 1))
            scores[learnable] = artifacts.scores
            per_frame = np.dot(scores, artifacts.waveforms)
            per_frame = faded(per_frame) if self.continuous else per_frame
            settled = found and np.abs(per_frame - found[1]).max() < _SETTLED * artifacts.error
            found = artifacts, per_frame
            if settled or not self.overlap:
                break
            cuts = self.cut(self.subtracted(channel, per_frame)) + per_frame
        return found

    def power_ratio(self, channel: np.ndarray, rows: np.ndarray, artifact: np.ndarray) -> float:
        """Give the factor by which subtracting an artifact lowers the average's power there."""
        cuts = self.cut(channel)
        if not (learnable := self.learnable(cuts, rows)).any():
            return 1.0
        average = cuts[learnable][:, rows].mean(axis=0)
        before, after = np.var(average), np.var(average - artifact[rows])
        return float(before / max(after, 1e-20 * before)) if before > 0 else 1.0

    def sweep_power_ratio(self, channel: np.ndarray, artifact: np.ndarray) -> float:
        """Give that factor over the frames' whole length, where the tails of others count too."""
        cleaned = self.subtracted(channel, np.broadcast_to(artifact, self._unusable.shape))
        cuts = [self.cut(x) for x in (channel, cleaned)]
        if not (gaps := np.isnan(cuts[0]).sum(axis=1)).min() < self.length:
            return 1.0
        # Frames with further gaps would put steps into the average.
        best = gaps == gaps.min()
        before, after = (np.ma.masked_invalid(x[best]).mean(axis=0).var() for x in cuts)
        return float(before / max(after, 1e-20 * before)) if before > 0 else 1.0

    def subtracted(self, channel: np.ndarray, artifacts: np.ndarray) -> np.ndarray:
        """Give a channel less an artifact for each frame."""
        if not self.continuous:
            return np.asarray(channel - artifacts)
        total = self.train.singly().add(np.zeros(channel.size), artifacts)
        return np.asarray(channel - total.reshape(channel.shape))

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
    """Put the other frames' mean, or else the frame's level, in place of NaN."""
    if not np.isnan(cuts).any():
        return cuts
    levels = np.nanmedian(cuts[:, rows], axis=1, keepdims=True)
    mean = np.ma.masked_invalid(cuts - levels).mean(axis=0).filled(0.0)
    return np.where(np.isnan(cuts), levels + mean, cuts)
