"""Comparing a channel's power before and after cleaning, octave by octave."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

_FEWEST_BLOCKS = 32  # into which a short recording is cut, so that a glitch spoils few
_SHORTEST_BLOCK = 16  # samples; it holds two bands
_AT_ONCE = 2**15  # samples, which stay in the processor's cache
_FIRST_OCTAVE = 4  # bins; those below form one band, since the taper blurs them
_GLITCHES = 0.01  # the share of blocks that is set aside; blinks come more often
_GLITCH_BLOCKS = 2  # that are set aside at least, since one glitch may straddle two
_BAND_LIMIT = 2.0  # the power ratio that one band may reach, as the price of gains in others
_TOTAL_LIMIT = 1.03  # the same for all bands together; fitting weights to noise costs less
_CHANCE = 25.0  # a squared z-score: in few samples, noise may happen to cancel the signal
_EMPTY = 1e-2  # of a strong band's power; what stays under it lies in a filter's stop band
# Gating a strong rhythm spreads a little of it, and restoring a response lifts the sensors' noise.
# So a weak band may rise to this share of the strongest octave's power, but not past this ratio.
_WEAK, _WEAK_LIMIT = 0.05, 8.0
_TINY = np.finfo(float).tiny
_LARGEST_RATIO = 1e6  # which stands for noise added to a flat channel


class Rise(NamedTuple):
    """A band in which the power rose."""

    ratio: float
    low: float  # cycles a sample
    high: float


@dataclass(frozen=True)
class Blocks:
    """Pieces of one length. Data are C-contiguous, (n_epochs, n_channels, n_times)."""

    epochs: np.ndarray
    starts: np.ndarray
    length: int

    @classmethod
    def covering(cls, spans: list[tuple[int, int]], good: np.ndarray, longest: float) -> Self:
        """Cut the spans of each epoch into blocks, and keep those whose samples are all good."""
        room = max(stop - start for start, stop in spans)
        wanted = min(room, longest, max(good.size / _FEWEST_BLOCKS, 4 * _SHORTEST_BLOCK))
        length = max(int(wanted), _SHORTEST_BLOCK)
        while fft.next_fast_len(length, real=True) != length:
            length -= 1
        # Blocks overlap where they must, so that they reach each span's end.
        firsts = [
            np.linspace(start, stop - length, int(np.ceil((stop - start) / length - 0.1)))
            for start, stop in spans
            if stop - start >= length
        ]
        starts = np.concatenate([[], *firsts]).astype(np.int64)
        epochs = np.repeat(np.arange(len(good)), starts.size)
        blocks = cls(epochs, np.tile(starts, len(good)), length)
        if not starts.size or good.all():
            return blocks
        windows = np.lib.stride_tricks.sliding_window_view(good, length, 1)
        return blocks._select(windows[epochs, blocks.starts].all(axis=1))

    def some(self, count: int) -> Self:
        """Keep so many, in no step with anything that repeats."""
        return self._select(np.sort(np.random.default_rng(0).permutation(self.starts.size)[:count]))

    @cached_property
    def edges(self) -> np.ndarray:
        """The first bin of each band, and the end of the last."""
        n_bins = self.length // 2 + 1
        n_octaves = round(np.log2(n_bins / _FIRST_OCTAVE))
        return np.array([1, *(_FIRST_OCTAVE * 2 ** np.arange(n_octaves)), n_bins])

    def powers(self, data: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give the power about a straight line, (n_rows, n_blocks, n_bands); NaN over gaps."""
        windows = np.lib.stride_tricks.sliding_window_view(data, self.length, 2)
        powers = np.empty((rows.size, self.starts.size, self.edges.size - 1))
        step = max(1, _AT_ONCE // (self.starts.size * self.length))
        for first in range(0, rows.size, step):
            x = _detrended(windows[self.epochs, rows[first : first + step, None], self.starts])
            with np.errstate(invalid="ignore", over="ignore"):
                parts = fft.rfft(np.multiply(x, self._taper, out=x)).view(float)
                squares = np.square(parts, out=parts)
                powers[first : first + step] = np.add.reduceat(squares, 2 * self.edges[:-1], 2)
        return powers

    def rough_powers(self, data: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give ``powers`` as one band, from a few samples of each block."""
        within = np.linspace(0, self.length - 1, _SHORTEST_BLOCK).astype(np.int64)
        places = (self.epochs * data[0].size + self.starts)[:, None] + within
        x = _detrended(data.take(rows[:, None, None] * data.shape[2] + places))
        return np.asarray(np.einsum("cbt,cbt->cb", x, x)[..., None])

    def worst_rise(self, before: np.ndarray, after: np.ndarray) -> Rise | None:
        """Give the band whose power rose most, from one channel's powers, if any clearly did."""
        old, new = _summed(before, after, without_glitches=True)
        n_blocks = np.isfinite(before + after).all(axis=1).sum() - _GLITCH_BLOCKS
        if n_blocks < 1 or not new[-1] > 0:
            return None
        widths = np.diff(self.edges)
        widths = np.append(widths, 1 / np.sum((new[:-1] / new[-1]) ** 2 / widths))
        ratios = _ratios(old, new)
        surely = ratios * np.maximum(1 - _CHANCE / (2 * n_blocks * widths), 0)
        allowed = _WEAK * old[1:-1].max() * ratios[:-1] / np.maximum(new[:-1], _TINY)
        excess = surely[:-1] / np.clip(allowed, _BAND_LIMIT, _WEAK_LIMIT)
        if excess.max() > 1:
            band = int(excess.argmax())
        elif surely[-1] > _TOTAL_LIMIT:
            band = int(np.argmax((new - old)[:-1]))
        else:
            return None
        low, high = np.minimum(self.edges[band : band + 2] / self.length, 0.5)
        return Rise(float(ratios[band]), low, high)

    @cached_property
    def _taper(self) -> np.ndarray:
        """Tukey's window, flat over the middle half."""
        inward = 1 - np.abs(np.linspace(-1, 1, self.length + 2)[1:-1])
        return np.asarray(np.sin(np.pi * np.minimum(inward, 0.5)) ** 2)

    def _select(self, which: np.ndarray) -> Self:
        return replace(self, epochs=self.epochs[which], starts=self.starts[which])


def may_have_risen(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Mark the channels whose powers, in some blocks, make all blocks worth a look.

    Those reach half of the limit in decibels, which allows for the blocks that were not seen.
    """
    limit = _BAND_LIMIT if before.shape[2] > 1 else _TOTAL_LIMIT
    ratios = [_ratios(*_summed(before, after, trimmed)) for trimmed in (False, True)]
    return np.asarray(np.max(ratios, axis=(0, 2)) ** 2 > limit)


def _detrended(x: np.ndarray) -> np.ndarray:
    """Take a straight line out of each row, in place."""
    lines = np.array([np.ones(x.shape[-1]), np.linspace(-1, 1, x.shape[-1])])
    rows = x.reshape(-1, x.shape[-1])
    with np.errstate(invalid="ignore", over="ignore"):
        rows -= (rows @ lines.T / np.sum(lines**2, axis=1)) @ lines
    return rows.reshape(x.shape)


def _summed(
    before: np.ndarray, after: np.ndarray, without_glitches: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Sum powers of shape (..., n_blocks, n_bands) over the blocks; append the bands' total."""
    known = np.isfinite(before + after).all(axis=-1, keepdims=True)
    both = np.where(known, [before, after], 0.0)
    both = np.concatenate([both, both.sum(axis=-1, keepdims=True)], axis=-1)
    if without_glitches:
        # A glitch is loud afterwards, whichever channel it came from. A removed artifact is not.
        count = max(_GLITCH_BLOCKS, round(_GLITCHES * after.shape[-2]))
        both = np.take_along_axis(both, np.argsort(both[1:], axis=-2)[..., :-count, :], axis=-2)
    old, new = both.sum(axis=-2)
    return old, new


def _ratios(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    rank = 3 * (old.shape[-1] - 2) // 4  # not the strongest band, which may hold a line
    strong = np.sort(np.minimum(old, new)[..., :-1])[..., rank, None]
    floor = np.maximum(new / _LARGEST_RATIO, np.maximum(_EMPTY * strong, _TINY))
    return np.asarray(new / np.maximum(old, floor))
