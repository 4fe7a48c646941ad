"""Sorting heartbeats by shape, finding those that were missed, and timing each precisely."""

import math
from typing import NamedTuple

import numpy as np

from ..common.jit import kernel
from ..common.peaks import local_peaks, parabola_peak
from ..common.signals import MEDIAN_ABS
from .qrs import Bands, Rhythm, background, refractory_time

_FEWEST_ALIKE = 3  # beats that make a shape
_MISFIT = 0.06  # the share of its energy by which a beat may differ from its shape
_GAINS = 0.55, 1.8  # the sizes that a beat of one shape may have
_SEEDS = 60  # beats tried as a cluster's start; each is compared with every other
_WIDE_HEIGHT = 0.3  # of the usual height, which a slow beat must reach
_ODD_EVIDENCE = 5.0  # too little to split a normal interval
_INTERVAL_COST, _PAUSE_COST = 10.0, 4.0  # log odds for each squared log ratio, and their limit
_WIDE_SNR = 16  # in power: a slow beat stands 4 standard deviations out of the noise
_NOISE_MARGIN = 1.5  # times the noise's expected energy, which varies from beat to beat
_LEAST_GAIN = 0.35  # of a candidate; under the smallest beat's, so that the rhythm decides
_NEW_BEAT_COST = 2  # log odds against a match where the QRS detector saw no burst


class BeatClasses(NamedTuple):
    """Beats by shape, the commonest first."""

    times: np.ndarray  # of each shape's largest deflection
    shapes: np.ndarray  # -1 for a beat like no other
    width: float  # half of the commonest QRS's duration


class _Match(NamedTuple):
    """How well one shape fits each beat."""

    at: np.ndarray  # in samples, not whole
    gain: np.ndarray
    misfit: np.ndarray  # the energy that is left
    energy: np.ndarray


def classify_beats(bands: Bands, rhythm: Rhythm, most_shapes: int, dedicated: bool) -> BeatClasses:
    """Cluster the detected beats by shape, and find missed ones with a matched filter.

    A lead that is not ``dedicated`` to the heart holds other spikes too. There an odd shape must
    disturb the rhythm to count as a beat.
    """
    lead, rate = _whitened(bands, rhythm.centre)
    interval = rhythm.interval
    half = int(rate * min(1.7 / rhythm.centre, 0.3 * interval)) + 1
    matcher = _Matcher(lead, half, int(max(0.8 * interval * rate, 4 * half)))
    at = np.minimum(np.round(rhythm.times * rate).astype(int), lead.size - 1)
    at = matcher.with_wide_beats(at, min(0.38 * rate, 0.6 * interval * rate))
    del lead  # the matcher has a copy
    shapes = matcher.cluster(at, most_shapes)
    at = matcher.search(at, shapes, interval * rate, refractory_time(interval) * rate, dedicated)
    shapes = matcher.cluster(at, most_shapes)
    places, labels = matcher.assign(at, shapes)
    counts = np.bincount(labels[labels >= 0], minlength=len(shapes))
    order = np.argsort(-counts, kind="stable")
    labels = np.where(labels >= 0, np.argsort(order)[labels], -1)
    energy = np.cumsum(shapes[order[0]] ** 2)
    onset_and_end = np.searchsorted(energy, energy[-1] * np.array([0.02, 0.98]))
    width = np.abs(onset_and_end - half).max() + 1
    places, first = np.unique(places, return_index=True)
    return BeatClasses(places / rate, labels[first], float(width / rate))


def _whitened(bands: Bands, centre: float) -> tuple[np.ndarray, float]:
    """Join the band with its neighbours, each scaled by its background."""
    higher = [2 * centre] if 2 * centre in bands.centres else []
    gain = np.zeros(bands.gain(max([centre, *higher])).size)
    levels = {
        at: np.quantile(bands.envelope(at)[0], [0.5, 0.98]) for at in (centre / 2, centre, *higher)
    }
    floor = 0.15 * levels[centre][1]  # so that a clean lead keeps its own shapes
    for at, (noise, _) in levels.items():
        part = bands.gain(at)
        gain[: part.size] += part / np.hypot(noise * np.sqrt(centre / at), floor)
    return bands.filtered(gain, 5.0, np.real)


class _Matcher:
    """Compares stretches of ``2 * half + 1`` samples of a lead."""

    def __init__(self, lead: np.ndarray, half: int, noise_length: int) -> None:
        self.half, self.noise_length = half, noise_length
        self._padded, self._size = np.pad(lead, 4 * half), np.abs(lead)
        self.lead = self._padded[4 * half : -4 * half]

    def cut(self, at: np.ndarray, reach: int) -> np.ndarray:
        windows = np.lib.stride_tricks.sliding_window_view(self._padded, 2 * reach + 1)
        return np.asarray(windows[np.clip(at + 4 * self.half - reach, 0, len(windows) - 1)])

    def noise(self, at: np.ndarray) -> np.ndarray:
        """Give the variance around these samples."""
        return np.asarray((background(self._size, at, self.noise_length) / MEDIAN_ABS) ** 2) + 1e-12

    def match(self, at: np.ndarray, shape: np.ndarray) -> _Match:
        """Fit a shape's lag and gain to each beat, at the peak of their cross-correlation."""
        reach = 2 * self.half // 3 + 1
        lagged = np.lib.stride_tricks.sliding_window_view(np.pad(shape, 2 * reach), 2 * reach + 1)
        wide, rows = self.cut(at, self.half + reach), np.arange(at.size)
        products = wide @ lagged[:, ::-1]
        best = 1 + np.argmax(products[:, 1:-1], axis=1)
        left, middle, right = (products[rows, best + step] for step in (-1, 0, 1))
        shift = parabola_peak(left, middle, right)
        product = middle + shift * (right - left) / 4
        energy = np.sum(self.cut(at + best - reach, self.half) ** 2, axis=1)
        shape_energy = shape @ shape
        gain = product / shape_energy
        allowed = np.clip(gain, *_GAINS)
        misfit = energy - allowed * (2 * gain - allowed) * shape_energy
        return _Match(at + best - reach + shift, gain, misfit, energy)

    def fits(self, match: _Match, noise: np.ndarray) -> np.ndarray:
        from_noise = _NOISE_MARGIN * (2 * self.half + 1) * noise
        return np.asarray(match.misfit < _MISFIT * match.energy + from_noise)

    def with_wide_beats(self, at: np.ndarray, clearance: float) -> np.ndarray:
        """Add the strong deflections that lie clear of all beats, but are too slow for the band."""
        heights = np.abs(self.cut(at, self.half // 2)).max(axis=1)
        found = local_peaks(self._size, clearance, _WIDE_HEIGHT * np.median(heights))
        after = np.clip(np.searchsorted(at, found), 1, at.size - 1)
        clear = np.minimum(np.abs(at[after] - found), np.abs(found - at[after - 1])) > clearance
        found = found[clear & (self._size[found] ** 2 > _WIDE_SNR * self.noise(found))]
        return np.sort(np.concatenate([at, found]))

    def cluster(self, at: np.ndarray, most: int) -> list[np.ndarray]:
        """Take the commonest shape, then the commonest among the beats that it does not fit."""
        shapes: list[np.ndarray] = []
        noise = self.noise(at)
        while len(shapes) < most and at.size >= (_FEWEST_ALIKE if shapes else 1):
            stride = -(-at.size // _SEEDS)  # rounded up
            shape = self._most_typical(at[::stride])
            for _ in range(3):
                match = self.match(at, shape)
                members = self.fits(match, noise)
                members[np.argmin(match.misfit / (match.energy + noise))] = True
                shape = self._average(match.at[members], 1 / (noise + np.median(noise))[members])
            if members.sum() >= _FEWEST_ALIKE or not shapes:
                shapes.append(shape)
            elif at.size > _SEEDS:
                break
            at, noise = at[~members], noise[~members]
        return shapes

    def assign(self, at: np.ndarray, shapes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Give each beat's place and shape."""
        matches = _Match(*np.stack([self.match(at, shape) for shape in shapes], axis=1))
        labels = np.argmin(matches.misfit, axis=0)
        best = _Match(*(field[labels, np.arange(at.size)] for field in matches))
        known = self.fits(best, self.noise(at)) | (best.misfit < 0.5 * best.energy)
        return np.where(known, best.at, at), np.where(known, labels, -1)

    def search(
        self,
        at: np.ndarray,
        shapes: list[np.ndarray],
        interval: float,
        refractory: float,
        dedicated: bool,
    ) -> np.ndarray:
        """Add the places that match the commonest shape, and keep those that suit the rhythm."""
        from scipy import signal  # slow to import

        size = shapes[0] @ shapes[0]
        gains = signal.oaconvolve(self.lead, shapes[0][::-1], "same") / size
        found = local_peaks(gains, self.half, _LEAST_GAIN)
        places = np.round(self.assign(at, shapes)[0]).astype(int)
        at = np.unique(np.clip(np.concatenate([places, found]), 0, self.lead.size - 1))
        gain_std = background(np.abs(gains), at, self.noise_length) / MEDIAN_ABS + 1e-6
        # Gaussian log-likelihood ratio of gain 1 against 0, lowered where the shape fits badly.
        noise, evidence = self.noise(at), np.full(at.size, -np.inf)
        for shape in shapes:
            match = self.match(at, shape)
            excess = np.maximum(match.misfit / ((2 * self.half + 1) * noise), 1.0)
            odds = (match.gain - 0.5) * (shape @ shape) / size / (gain_std**2 * excess)
            if not dedicated:
                usual = self.fits(match, 2 * noise) & (shape is shapes[0])
                odds = np.where(usual, odds, np.minimum(odds, _ODD_EVIDENCE))
            evidence = np.maximum(evidence, odds)
        burst = np.isin(at, places)
        evidence[burst] = np.maximum(evidence[burst], 0.0)
        # Compressed, so that one large spike cannot outweigh the rhythm.
        evidence = np.sign(evidence) * 4 * np.log1p(np.abs(evidence) / 4)
        evidence -= np.where(burst, 0, _NEW_BEAT_COST)
        return at[_best_sequence(at, evidence, interval, refractory)]

    def _most_typical(self, at: np.ndarray) -> np.ndarray:
        """Give the stretch, centred on its largest sample, that most others resemble."""
        at = at + np.argmax(np.abs(self.cut(at, self.half // 2)), axis=1) - self.half // 2
        cuts = self.cut(at, self.half)
        units = cuts / (np.linalg.norm(cuts, axis=1, keepdims=True) + 1e-12)
        return np.asarray(cuts[np.argmax(np.sum(np.maximum(units @ units.T, 0) ** 8, axis=1))])

    def _average(self, at: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Average some beats, with the largest sample of the result in the middle."""
        wide = np.average(self.cut(np.round(at).astype(int), 2 * self.half), 0, weights)
        first = int(np.argmax(np.abs(wide[self.half : -self.half])))
        return np.asarray(wide[first : first + 2 * self.half + 1]) + 1e-12


def _best_sequence(
    at: np.ndarray, evidence: np.ndarray, interval: float, refractory: float
) -> np.ndarray:
    """Mark the candidates with the most evidence, less a cost for each unusual interval.

    Dynamic programming over ``at``, rising samples, and their log odds ``evidence``.
    """
    totals = evidence - _PAUSE_COST * (at > 1.5 * interval)
    previous, best_so_far = np.full(at.size, -1), np.zeros(at.size, np.int64)
    _link(totals, previous, best_so_far, at, evidence, float(interval), float(refractory))
    chosen, i = np.zeros(at.size, bool), best_so_far[-1]
    while i >= 0:
        chosen[i], i = True, previous[i]
    return chosen


@kernel
def _link(
    totals: np.ndarray,
    previous: np.ndarray,
    best_so_far: np.ndarray,
    at: np.ndarray,
    evidence: np.ndarray,
    interval: float,
    refractory: float,
) -> None:
    """Find each candidate's best total and predecessor, and the best candidate up to each."""
    for i in range(1, at.size):
        for j in range(i - 1, -1, -1):
            gap = at[i] - at[j]
            if gap < refractory:
                continue
            source, ratio = best_so_far[j] if gap > 2 * interval else j, math.log(gap / interval)
            cost = min(_INTERVAL_COST * ratio * ratio, _PAUSE_COST) - 1.0
            if totals[source] + evidence[i] - cost > totals[i]:
                totals[i], previous[i] = totals[source] + evidence[i] - cost, source
            if gap > 2 * interval:
                break
        best_so_far[i] = i if totals[i] > totals[best_so_far[i - 1]] else best_so_far[i - 1]
