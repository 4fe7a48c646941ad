"""Finding blinks and saccades: large waves that recur with one scalp map and the right shape."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.signals import MEDIAN_ABS
from ..common.sweeps import MIN_SWEEPS
from . import shapes
from .channels import Channels
from .spatial import Beamformer, loaded, moments

APART = 0.3  # seconds between two blinks, and from a peak to where its blink has ended
_FEWEST_BLINKS, _FEWEST_SACCADES = 3, 6  # fewer could be any waves that happen to agree
_TRIED = 4  # channels of each sort that start a search
_SAME_PEAKS = 0.7  # the share of its peaks from which a channel adds nothing to another
_SLACK = 4  # slow samples by which one wave's peak may differ between channels
_FLANK = 0.2  # seconds from a peak to where its map's baseline is taken
_MOST_IMBALANCE = 0.6  # the steps' mean sign: the gaze comes back, and an electrode need not
_UNIFORM = 0.2  # of a map's mean, as its spread; the eyes' maps fall steeply over the head
_CLEAR = 8.0  # standard deviations, which no response reaches in single sweeps at the scalp
_FIRST_THRESHOLD = 0.7  # of the threshold, since one channel is noisier than a spatial filter
_HEIGHT_LIMIT = 15.0  # standard deviations that one peak may count for, in choosing channels
_MOST_PEAKS = 300  # that are compared with each other
_SAME_MAP = 0.75  # the cosine between two scalp maps of one source
_TRIED_MAP = 0.95  # the cosine from which a second search would find the same
_OUTLIER = 10.0  # standard deviations, past which a sample counts as if it were no larger
_BLOCK = 0.25  # seconds within which the variance is measured, to bound the noise
_ONE_SIDED = 1.5  # times the opposite peaks of the same rank; noise and rhythms give 1
_SECOND_CHANNEL = 0.1  # of the largest in a map; a pop shows in one channel alone
_VARYING = 0.3  # of the peaks, which must stand out from the locked median; noise lifts a few


class Source(NamedTuple):
    """Waves that share a scalp map."""

    pattern: np.ndarray  # (n_channels,)
    peaks: np.ndarray  # slow samples


class _Start(NamedTuple):
    """The peaks of one channel, from which a search may start."""

    channel: int
    common: bool  # whether the noise that all channels share was taken out
    peaks: np.ndarray
    heights: np.ndarray


@dataclass(frozen=True)
class Search:
    """Searches the channels of one recording. ``locked`` are the slow samples of its sweeps."""

    channels: Channels
    threshold: float
    locked: np.ndarray

    @cached_property
    def used(self) -> np.ndarray:
        """The channels that take part."""
        return np.asarray(self.channels.usable & (self.scales > 0))

    @cached_property
    def scales(self) -> np.ndarray:
        """The standard deviation of each channel's noise."""
        return np.array([self.noise(x) for x in self.channels.band])

    @cached_property
    def limits(self) -> np.ndarray:
        """Weights that keep each sample within ``_OUTLIER``, so that one glitch cannot rule."""
        largest = np.full(self.channels.grid.size, _OUTLIER)
        for channel in np.flatnonzero(self.used):
            largest = np.maximum(
                largest, np.abs(self.channels.band[channel]) / self.scales[channel]
            )
        return (_OUTLIER / largest) ** 2

    def noise(self, x: np.ndarray) -> float:
        """Give a robust standard deviation, which holds even if blinks follow each other closely.

        The median would then measure their side lobes. Those are smooth, so they add little to
        the variance within the quieter blocks, which is about a quarter of the whole in EEG.
        """
        if not self._blocks.size:
            return 0.0
        within, x = x[self._blocks].std(axis=1), x[self.channels.weights > 0]
        return float(min(np.median(np.abs(x)) / MEDIAN_ABS, 2 * np.quantile(within, 0.3)))

    @cached_property
    def _blocks(self) -> np.ndarray:
        blocks = self.channels.grid.blocks(_BLOCK)
        return np.asarray(blocks[np.all(self.channels.weights[blocks] > 0, axis=1)])

    def resting(self, peaks: np.ndarray) -> np.ndarray:
        """Give the weights of the samples away from these peaks.

        Other large artifacts stay in, so that the filters learn to reject them.
        """
        near = np.zeros(self.channels.grid.size, bool)
        near[peaks] = True
        for seconds in (APART, APART / 2):  # the second, if blinks leave no time between them
            weights = self.channels.weights * ~self.channels.grid.widened(near, seconds)
            if np.count_nonzero(weights) > near.size / 10:
                break
        return np.asarray(weights * self.limits)

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """Give the channels' loaded covariance over the weighted samples."""
        return loaded(moments(self.channels.band, weights), weights)

    def blinks(self) -> Source | None:
        """Give the blinks, if there are any."""
        starts = []
        for channel, common, x in self._views():
            x = x / (self.noise(x) or np.inf)
            for sign in (1, -1):
                peaks = self._peaks(sign * x, _FIRST_THRESHOLD)
                starts.append(_Start(channel, common, peaks, sign * x[peaks]))
        best, tried = None, list[np.ndarray]()
        for start in self._likeliest(starts):
            pattern = self._commonest(self._pulse_maps(start.peaks), start.common, _FEWEST_BLINKS)
            if pattern is None or np.any(self._likeness(pattern, tried) > _TRIED_MAP):
                continue
            tried.append(pattern)
            if found := self._blinks_like(pattern, start.peaks):
                tried.append(-pattern)  # its side lobes
                best = found if best is None else max(best, found, key=self._energy)
        return best

    def saccades(self, known: list[Source]) -> Source | None:
        """Give saccades whose map and times differ from those of the known sources, if any do."""
        grid, starts, tried = self.channels.grid, [], list[np.ndarray]()
        taken = np.zeros(grid.size, bool)
        for source in known:
            taken[source.peaks] = True
        free = ~grid.widened(taken, 1.5 * APART)
        for channel, common, x in self._views():
            change = shapes.steps(x, grid)
            change /= self.noise(change) or np.inf
            peaks = self._peaks(np.abs(change) * free, _FIRST_THRESHOLD)
            starts.append(_Start(channel, common, peaks, change[peaks]))
        for start in self._likeliest(starts):
            flanks = grid.around(start.peaks, self._lags(-shapes.STEP / 2, shapes.STEP / 2))
            maps = self.channels.band[:, flanks] @ [-1.0, 1.0] * np.sign(start.heights)
            pattern = self._commonest(maps, start.common, _FEWEST_SACCADES)
            if pattern is None or np.any(np.abs(self._likeness(pattern, tried)) > _TRIED_MAP):
                continue
            tried.append(pattern)
            if found := self._saccades_like(pattern, start.peaks, free, known):
                return found
        return None

    def _views(self) -> Iterator[tuple[int, bool, np.ndarray]]:
        """Give each channel as it is, and less the noise that a reference electrode gives all."""
        for channel in np.flatnonzero(self.used).tolist():
            x = self.channels.band[channel] / self.scales[channel]
            yield channel, False, x
            if self._common_noise is not None:
                yield channel, True, x - self._common_noise

    @cached_property
    def _common_noise(self) -> np.ndarray | None:
        """The mean of the scaled channels, if it holds most of their power."""
        mean = (self.used / np.where(self.used, self.scales, 1.0)) @ self.channels.band
        mean /= max(self.used.sum(), 1)
        return mean if self.used.sum() > 2 and self.noise(mean) ** 2 > 0.5 else None

    def _blinks_like(self, pattern: np.ndarray, peaks: np.ndarray) -> Source | None:
        """Find the waves with this map, and keep them if they are blinks."""
        grid = self.channels.grid
        for _ in range(2):  # the first peaks miss some blinks, which then count as rest
            x, explained, beamformer = self._filtered(pattern[:, None], peaks)
            noise = self.noise(x) or np.inf
            peaks = self._peaks(x / noise * explained)
            if peaks.size < _FEWEST_BLINKS:
                return None
            pattern = np.mean(self._pulse_maps(peaks) / x[peaks], axis=1)
        height, rank = np.median(x[peaks]), peaks.size // 2
        explained[grid.around(peaks, np.arange(grid.count(shapes.REACH)))] = False  # undershoots
        opposite = np.sort(-x[grid.peaks(-x * explained, APART, 0.0)])[::-1]
        if opposite.size > rank and height < _ONE_SIDED * opposite[rank]:
            return None
        wave = np.median(self._waves(beamformer, peaks[x[peaks] >= height]), axis=0)
        if not shapes.is_blink(wave, grid) or not self._is_ocular(pattern, peaks, x / noise):
            return None
        return Source(pattern, peaks)

    def _saccades_like(
        self, pattern: np.ndarray, peaks: np.ndarray, free: np.ndarray, known: list[Source]
    ) -> Source | None:
        """Find the steps with this map, and keep them if they are saccades."""
        patterns = np.column_stack([pattern, *(source.pattern for source in known)])
        if np.any(self._likeness(pattern, list(patterns.T[1:])) ** 2 > _SAME_MAP):
            return None  # such as vertical movements, which the blinks' filter hears
        others = [source.peaks for source in known]
        x, explained, beamformer = self._filtered(patterns, np.concatenate([peaks, *others]))
        change = shapes.steps(x, self.channels.grid)
        change /= self.noise(change) or np.inf
        peaks = self._peaks(np.abs(change) * (explained & free))
        signs = np.sign(change[peaks])
        if peaks.size < _FEWEST_SACCADES or abs(signs.mean()) > _MOST_IMBALANCE:
            return None
        wave = np.median(signs[:, None] * self._waves(beamformer, peaks), axis=0)
        if not shapes.is_saccade(wave, self.channels.grid) or not self._is_ocular(
            pattern, peaks, change
        ):
            return None
        return Source(pattern, peaks)

    def _likeness(self, pattern: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
        """Give the cosine between a map and each of some others, in scaled channels."""
        maps = np.column_stack([pattern, *others])
        return _cosines(maps[self.used] / self.scales[self.used, None])[0, 1:]

    def _pulse_maps(self, peaks: np.ndarray) -> np.ndarray:
        """Give each channel's height at the peaks, over their flanks: (n_channels, n_peaks)."""
        flanks = self.channels.grid.around(peaks, self._lags(-_FLANK, 0, _FLANK))
        return np.asarray(self.channels.band[:, flanks] @ [-0.5, 1.0, -0.5])

    def _energy(self, source: Source) -> float:
        """Rate how much a source disturbs the primary in which it is largest."""
        head = self.used & ~self.channels.is_lead
        heights = np.median(self._pulse_maps(source.peaks)[head], axis=1) / self.scales[head]
        return float(source.peaks.size * np.max(heights**2, initial=0.0))

    def _likeliest(self, starts: list[_Start]) -> list[_Start]:
        """Keep the starts that are worth a search: the best few of each sort."""
        ranked = sorted(starts, key=lambda x: -np.minimum(np.abs(x.heights), _HEIGHT_LIMIT).sum())
        sorts: dict[tuple[bool, bool], list[_Start]] = {}
        for start in ranked:
            sort = sorts.setdefault((not self.channels.is_lead[start.channel], start.common), [])
            is_new = all(_share_near(start.peaks, one.peaks) < _SAME_PEAKS for one in sort)
            if len(sort) < _TRIED and start.peaks.size and is_new:
                sort.append(start)
        return [start for key in sorted(sorts) for start in sorts[key]]

    def _peaks(self, x: np.ndarray, share: float = 1.0) -> np.ndarray:
        x = x * (self.channels.weights > 0)
        return self.channels.grid.peaks(x, APART, share * self.threshold)

    def _lags(self, *seconds: float) -> np.ndarray:
        return np.round(np.multiply(seconds, self.channels.grid.rate)).astype(np.int64)

    def _commonest(self, maps: np.ndarray, common: bool, fewest: int) -> np.ndarray | None:
        """Give the median of the maps, (n_channels, n), that resemble the most typical one."""
        if maps.shape[1] < fewest:
            return None
        scaled = maps[self.used] / self.scales[self.used, None]
        some = np.argsort(np.sum(scaled**2, axis=0))[:: 1 + maps.shape[1] // _MOST_PEAKS]
        maps, scaled = maps[:, some], scaled[:, some]
        scaled -= common * scaled.mean(axis=0)
        alike = _cosines(scaled) > _SAME_MAP
        sizes = np.minimum(np.abs(scaled).max(axis=0), _HEIGHT_LIMIT)
        members = alike[np.argmax(alike @ sizes)]
        if members.sum() < fewest:
            return None
        units = maps[:, members] / np.linalg.norm(scaled[:, members], axis=0)
        return np.asarray(np.median(units, axis=1))

    def _filtered(
        self, patterns: np.ndarray, peaks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Beamformer]:
        """Give the first pattern's source, where the patterns explain the data, and the filters."""
        beamformer = Beamformer.of(self.covariance(self.resting(peaks)), patterns, self.used)
        band = self.channels.band
        return (
            beamformer.filters[0] @ band,
            beamformer.explains(band, self.channels.grid),
            beamformer,
        )

    def _waves(self, beamformer: Beamformer, peaks: np.ndarray) -> np.ndarray:
        """Cut the first source, with its whole band, around each peak."""
        reach = self.channels.grid.count(shapes.REACH)
        samples = self.channels.grid.around(peaks, np.arange(-reach, reach + 1))
        waves = (beamformer.filters[0] @ self.channels.slow)[samples]
        return np.asarray(waves - waves.mean(axis=1, keepdims=True))

    def _is_ocular(self, pattern: np.ndarray, peaks: np.ndarray, x: np.ndarray) -> bool:
        """Rule out a wave over the whole head, one electrode's trouble, and a response.

        ``x`` is the signal that has these peaks, in standard deviations of its noise.
        """
        sizes = np.abs(pattern[self.used]) / self.scales[self.used]
        head = np.flatnonzero(self.used & ~self.channels.is_lead)
        if head.size > 2 and pattern[head].std() < _UNIFORM * abs(pattern[head].mean()):
            heights = np.abs(self.channels.band[np.ix_(head, peaks)]) / self.scales[head, None]
            if np.median(heights) < _CLEAR:
                return False
        if self.channels.is_lead[self.used][np.argmax(sizes)]:
            return True
        if sizes.size > 1 and np.sort(sizes)[-2] < _SECOND_CHANNEL * sizes.max():
            return False
        if len(self.locked) < MIN_SWEEPS:
            return True
        # A response is much the same in every sweep. Blinks are not, even if each sweep has one.
        varying = x.copy()
        varying[self.locked] -= np.median(x[self.locked], axis=0)
        return bool(np.mean(np.abs(varying[peaks]) > _FIRST_THRESHOLD * self.threshold) > _VARYING)


def _cosines(maps: np.ndarray) -> np.ndarray:
    units = maps / (np.linalg.norm(maps, axis=0) + np.finfo(float).tiny)
    return np.asarray(units.T @ units)


def _share_near(peaks: np.ndarray, others: np.ndarray) -> float:
    """Give the share of the larger set of peaks that the two have in common."""
    near = np.searchsorted(others, peaks + _SLACK) > np.searchsorted(others, peaks - _SLACK)
    return float(near.sum() / max(peaks.size, others.size, 1))
