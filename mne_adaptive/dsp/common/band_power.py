"""Comparing a channel's power before and after cleaning, octave by octave."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

_FEWEST_BLOCKS = 32  # into which a short recording is cut, so that a glitch spoils few
_SHORTEST_BLOCK = 16  # samples; it holds two bands
_SLOPE = np.linspace(-1, 1, _SHORTEST_BLOCK)
_FIRST_OCTAVE = 4  # bins; those below form one band, since the taper blurs them
_GLITCHES = 0.01  # the share of blocks that is set aside; blinks come more often
_GLITCH_BLOCKS = 2  # that are set aside at least, since one glitch may straddle two
_BAND_LIMIT = 2.0  # the power ratio that one band may reach, as the price of gains in others
_TOTAL_LIMIT = 1.03  # the same for all bands together; fitting weights to noise costs less
_CHANCE = 25.0  # a squared z-score: in few samples, noise may happen to cancel the signal
_EMPTY = 1e-2  # of a strong band's power; what stays under it lies in a filter's stop band
# Cleaning only part of the time spreads a strong rhythm over the other bands. They may rise to
# this share of its power, but not past this ratio.
_SPLATTER, _SPLATTER_LIMIT = 0.05, 8.0
_TINY = np.finfo(float).tiny
_LARGEST_RATIO = 1e6  # which stands for noise added to a flat channel


class Rise(NamedTuple):
    """A band in which the power rose."""

    ratio: float
    low: float  # cycles a sample
    high: float


@dataclass(frozen=True)
class Blocks:
    """Pieces of one length. Its methods take one channel, of shape (n_epochs, n_times)."""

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
        return blocks._select(blocks._cut(good).all(axis=1)) if starts.size else blocks

    def some(self, count: int) -> Self:
        """Keep so many, in no step with anything that repeats."""
        return self._select(np.sort(np.random.default_rng(0).permutation(self.starts.size)[:count]))

    @cached_property
    def edges(self) -> np.ndarray:
        """The first bin of each band, and the end of the last."""
        n_bins = self.length // 2 + 1
        n_octaves = round(np.log2(n_bins / _FIRST_OCTAVE))
        return np.array([1, *(_FIRST_OCTAVE * 2 ** np.arange(n_octaves)), n_bins])

    def powers(self, channel: np.ndarray) -> np.ndarray:
        """Give the power about a straight line, (n_blocks, n_bands); NaN in blocks with gaps."""
        x = self._cut(channel)
        with np.errstate(invalid="ignore", over="ignore"):
            x -= x[:, :1].copy()  # so that a flat block has no power, not even from rounding
            x -= (x @ self._lines.T) @ self._lines
            x *= self._taper
            parts = fft.rfft(x).view(float)
            return np.add.reduceat(np.square(parts, out=parts), 2 * self.edges[:-1], axis=1)

    def rough_powers(self, channel: np.ndarray) -> np.ndarray:
        """Give ``powers`` as one band, from a few samples of each block."""
        x = channel[self.epochs[:, None], self._some_samples]
        with np.errstate(invalid="ignore", over="ignore"):
            x -= x.mean(axis=1, keepdims=True)
            x -= np.outer(x @ _SLOPE, _SLOPE / (_SLOPE @ _SLOPE))
            return np.asarray(np.einsum("bt,bt->b", x, x)[:, None])

    def worst_rise(self, before: np.ndarray, after: np.ndarray) -> Rise | None:
        """Give the band whose power rose most, if some band or their sum clearly did."""
        old, new, n_blocks = _summed(before, after, without_glitches=True)
        if not new[-1] > 0:
            return None
        widths = np.diff(self.edges)
        widths = np.append(widths, 1 / np.sum((new[:-1] / new[-1]) ** 2 / widths))
        ratios = _ratios(old, new)
        surely = ratios * np.maximum(1 - _CHANCE / (2 * n_blocks * widths), 0)
        splatter = _SPLATTER * new[1:-1].max() * ratios[:-1] / np.maximum(new[:-1], _TINY)
        excess = surely[:-1] / np.clip(splatter, _BAND_LIMIT, _SPLATTER_LIMIT)
        if excess.max() > 1:
            band = int(excess.argmax())
        elif surely[-1] > _TOTAL_LIMIT:
            band = int(np.argmax((new - old)[:-1]))
        else:
            return None
        low, high = np.minimum(self.edges[band : band + 2] / self.length, 0.5)
        return Rise(float(ratios[band]), low, high)

    @cached_property
    def _some_samples(self) -> np.ndarray:
        places = np.linspace(0, self.length - 1, _SHORTEST_BLOCK).astype(np.int64)
        return np.asarray(self.starts[:, None] + places)

    @cached_property
    def _lines(self) -> np.ndarray:
        """An orthonormal offset and slope."""
        lines = np.array([np.ones(self.length), np.linspace(-1, 1, self.length)])
        return np.asarray(lines / np.linalg.norm(lines, axis=1, keepdims=True))

    @cached_property
    def _taper(self) -> np.ndarray:
        """Tukey's window, flat over the middle half."""
        inward = 1 - np.abs(np.linspace(-1, 1, self.length + 2)[1:-1])
        return np.asarray(np.sin(np.pi * np.minimum(inward, 0.5)) ** 2)

    def _select(self, which: np.ndarray) -> Self:
        return replace(self, epochs=self.epochs[which], starts=self.starts[which])

    def _cut(self, channel: np.ndarray) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(channel, self.length, 1)
        return np.asarray(windows[self.epochs, self.starts])


def band_may_have_risen(before: np.ndarray, after: np.ndarray) -> bool:
    """Tell from the ``powers`` of a few blocks whether all are worth looking at."""
    return _nears(_BAND_LIMIT, before, after)


def total_may_have_risen(before: np.ndarray, after: np.ndarray) -> bool:
    """Tell the same from the ``rough_powers`` of many."""
    return _nears(_TOTAL_LIMIT, before, after)


def _nears(limit: float, before: np.ndarray, after: np.ndarray) -> bool:
    """Tell whether some ratio reaches half of the limit in decibels, to allow for error."""
    sums = (_summed(before, after, without_glitches)[:2] for without_glitches in (False, True))
    return any(_ratios(*pair).max() ** 2 > limit for pair in sums)


def _summed(
    before: np.ndarray, after: np.ndarray, without_glitches: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """Give both powers in each band and then in all, and count the blocks behind them."""
    known = np.isfinite(before + after).all(axis=1)
    before, after = (np.column_stack([x[known], x[known].sum(axis=1)]) for x in (before, after))
    if without_glitches:
        # A glitch is loud afterwards, whichever channel it came from. A removed artifact is not.
        usual = np.argsort(after, axis=0)[: -max(_GLITCH_BLOCKS, round(_GLITCHES * len(after)))]
        before, after = (np.take_along_axis(x, usual, axis=0) for x in (before, after))
    return before.sum(axis=0), after.sum(axis=0), len(after)


def _ratios(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    strong = np.sort(np.minimum(old, new)[:-1])[3 * (old.size - 2) // 4]  # lines fill a band or two
    floor = np.maximum(new / _LARGEST_RATIO, max(_EMPTY * strong, _TINY))
    return np.asarray(new / np.maximum(old, floor))
