"""Finding a stimulus's spike and its ringing by their curvature, and interpolating over them.

Curvature is the size of the second difference, taken over a lag that suits the spike's width.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..common.segments import row_blocks

# In seconds.
_TRIGGER_ERROR = 0.0025  # triggers lie up to 2 ms off; closer edges belong to one pulse
_LATEST_ONSET = 0.0005  # no response begins so soon
_LONGEST_DELAY = 0.004  # that an amplifier's filter adds to the onset, at low sample rates
_WIDEST, _TOO_NARROW = 0.001, 7e-5  # lags: the most for a spike, and too little for a response
_BRIEF = 0.004  # so near a pulse, little is lost by interpolating strong ringing too
_LONGEST_SPIKE, _LONGEST_RECOVERY = 0.01, 0.004  # after these, a response is too likely

# Curvature over the range within three lags: a Gaussian 1.5 lags wide, and a band-limited impulse.
_SHARP, _IMPULSIVE = 0.4, 0.9
# Shares of the peak's curvature.
_CLEAR = 0.3  # this is the spike, even where a response may lie
_SPIKE = 0.1  # above this the samples are interpolated, and below it smoothed
_STRONG_RINGING, _FAINTEST = 0.03, 0.002  # is smoothed harder, and is left alone
# Times the median curvature, as a + b / sqrt(waveforms): for one, 6 and 3 Gaussian deviations.
_STANDS_OUT, _ABOVE_NOISE = (1.5, 7.5), (1.2, 3.3)
_FOOT, _PLATEAU, _RECOVERED = 0.15, 0.5, 0.0005  # shares of the spike's height
_FAST_RECOVERY = 0.1  # the least share by which it falls in a lag; anything slower is a tail
_ORDER, _ATTENUATION = 3, 24  # of the smoother: steep, to spare a response under the ringing
_END_STIFFNESS = 2  # weighs the second difference as the third weighs the fastest ringing
_RINGING_LAGS = 10  # within which a sharp edge may be the ringing of a wider pulse
_SURROUNDINGS = 80  # lags on either side: enough to show the noise, and to hold all ringing
_SHORTEST_BASELINE, _LONGEST_RINGING = 16, 200  # samples


@dataclass(frozen=True)
class Search:
    """Where to look in frames of some length. Without a window, the spike lies at time zero."""

    zero: int
    length: int
    sfreq: float
    window: slice | None = None
    burst: int = 0  # the samples from time zero to the last of several known pulses

    def samples(self, seconds: float) -> int:
        """Round a time up to samples."""
        return ceil(seconds * self.sfreq - 1e-9)

    @property
    def latest_onset(self) -> int:
        """The last sample at which a spike can begin without doubt; filters add two."""
        delay = min(2, int(_LONGEST_DELAY * self.sfreq))
        return self.zero + max(self.samples(_LATEST_ONSET), delay)

    @property
    def span(self) -> slice:
        """The samples at which a spike may peak."""
        error = self.samples(_TRIGGER_ERROR)
        if self.window is not None:
            start = min(self.window.start, max(self.window.start, self.zero) - error - 1)
            return slice(max(start, 0), self.window.stop)
        late = max(error, min(6, self.samples(2 * _LONGEST_DELAY)))  # a causal filter's peak
        start, stop = np.clip(
            [self.zero - error - 1, self.zero + self.burst + late + 1], 0, self.length
        )
        return slice(int(start), int(stop))

    @property
    def rows(self) -> np.ndarray:
        """The samples to learn from: the span and, for a tail, as much baseline before it."""
        start, stop = self.span.start, self.span.stop
        return np.arange(max(2 * start - stop, 0) if self.window else start, stop)

    @property
    def lags(self) -> list[int]:
        """The lags to try, shortest first."""
        most = max(round(_WIDEST * self.sfreq), min(2, round(2 * _WIDEST * self.sfreq)))
        if self.window is not None:
            most = max(2, (self.window.stop - self.window.start) // 6)
        return [2**power for power in range(max(most, 1).bit_length())]


class Spike(NamedTuple):
    """One pulse. ``start:stop`` is interpolated, and the rest of ``first:last`` is smoothed."""

    first: int
    start: int
    stop: int
    last: int
    fallen: int  # where its steep part ends; from there to ``stop`` the amplifier recovers
    weights: np.ndarray  # for the smoother, of each sample in the frame

    @property
    def reach(self) -> int:
        """The samples of a frame on which its removal depends."""
        return max(self.stop, self.last) + _ORDER + 1

    def removed(self, waves: np.ndarray) -> np.ndarray:
        """Give a copy of (n_waves, n_times) without the spike and its ringing."""
        waves, n_times = waves.copy(), waves.shape[1]
        _smooth(waves[:, self.stop :], self.weights[self.stop : self.last])
        _smooth(waves[:, : self.start][:, ::-1], self.weights[self.first : self.start][::-1])
        if ends := [end for end in (self.start - 1, self.stop) if 0 <= end < n_times]:
            ramp = np.linspace(0, 1, self.stop - self.start + 2)[1:-1]
            left, right = waves[:, ends[:1]], waves[:, ends[-1:]]
            waves[:, self.start : self.stop] = left + (right - left) * ramp
        return waves


def curvature(waves: np.ndarray, lag: int = 1) -> np.ndarray:
    """Give the RMS, over (n_waves, n_times), of the second difference at each sample."""
    size = waves.shape[1]
    before, after = (np.clip(np.arange(size) + step, 0, size - 1) for step in (-lag, lag))
    return _rms_of(lambda part: part.take(before, 1) + part.take(after, 1) - 2 * part, waves)


def find_spikes(waves: np.ndarray, search: Search) -> list[Spike]:
    """Find the pulses, in order, in an average or in the sweeps' deviations from theirs."""
    span, count = search.span, max(len(waves) - 1, 1)
    found: list[Spike] = []
    for lag in search.lags:
        reach = max(_SURROUNDINGS * lag, search.samples(2 * _LONGEST_SPIKE))
        near = slice(max(span.start - reach, 0), span.stop + reach)
        curve = np.zeros(search.length)
        curve[near] = curvature(waves[:, near], lag)
        usual = np.median(curve[near])
        if span.start >= _SHORTEST_BASELINE * lag:  # a response may fill the rest
            usual = min(usual, np.median(curve[near.start : span.start]))
        usual = max(usual, 1e-12 * np.abs(waves[:, span]).max())  # rounding is no spike
        least, noise = (usual * (a + b / np.sqrt(count)) for a, b in (_STANDS_OUT, _ABOVE_NOISE))
        edges = span.start + np.flatnonzero(curve[span] > least)
        ranges = [np.ptp(waves[:, max(at - 3 * lag, 0) : at + 3 * lag + 1], axis=1) for at in edges]
        sharpness = np.zeros(curve.size)
        sharpness[edges] = curve[edges] / _rms(np.reshape(ranges, (-1, len(waves))).T)
        edges = edges[sharpness[edges] >= _SHARP]
        narrow = lag <= _TOO_NARROW * search.sfreq
        if search.window is None and lag > 1 and not narrow:
            edges = edges[edges <= search.latest_onset + search.burst + 2 * lag]
        if not edges.size:
            continue
        peak = edges[np.argmax(curve[edges])]
        edges = edges[curve[edges] >= (_SPIKE if search.window else _CLEAR) * curve[peak]]
        pause = max(search.samples(_TRIGGER_ERROR), 4 * lag)
        several = bool(search.window or search.burst)
        pulses = np.split(edges, np.flatnonzero(several & (np.diff(edges) > pause)) + 1)
        spikes = [_outline(waves, curve, pulse, lag, noise, search) for pulse in pulses]
        impulse = lag == 1 and sharpness[peak] >= _IMPULSIVE
        impulse &= peak <= search.zero + search.samples(_TRIGGER_ERROR)
        if search.window or narrow or impulse or _onset(waves, spikes[0]) <= search.latest_onset:
            found, reach = _merged(spikes), _RINGING_LAGS * lag
            if curve[max(peak - reach, 0) : peak + reach].max() < 2 * curve[peak]:
                break
    return found


def _outline(
    waves: np.ndarray, curve: np.ndarray, edges: np.ndarray, lag: int, noise: float, search: Search
) -> Spike:
    """Follow the curvature outwards from a pulse's sharp edges."""
    peak, envelope = curve[edges].max(), ndimage.grey_closing(curve, 4 * lag + 1)

    def reach(share: float, start: int, stop: int) -> tuple[int, int]:
        floor = max(share * peak, noise)
        return start - _fall(envelope[:start][::-1], floor), stop + _fall(envelope[stop:], floor)

    start, clear = reach(_CLEAR, edges[0], edges[-1] + 1)
    start, fallen = reach(_SPIKE, start, clear)
    latest = search.zero + search.burst + int(_LONGEST_SPIKE * search.sfreq) + 1
    limit = max(search.window.stop if search.window else latest, clear)
    early, late = reach(_STRONG_RINGING, start, fallen)
    brief, fallen = int(_BRIEF * search.sfreq), min(fallen, limit)
    start = min(start, max(early, edges[0] - brief))
    stop = max(fallen, min(late, edges[0] + brief, limit))
    away = _departure(waves, start)
    height = away[start:stop].max()
    if plateau := _plateau(away[stop:][: search.samples(_LONGEST_SPIKE)], height):
        stop = reach(_SPIKE, start, stop + plateau)[1]
    ahead = away[stop:][: search.samples(_LONGEST_RECOVERY) + lag]
    stop = min(stop + _recovery(ahead, lag, max(noise / 3, _RECOVERED * height)), limit)
    first, last = reach(_FAINTEST, start, stop)
    first, last = max(first, start - _LONGEST_RINGING), min(last, stop + _LONGEST_RINGING)
    strength = np.maximum(envelope / (_STRONG_RINGING * peak), 1)
    weights = _smoother_weight(waves[:, max(start - 2 * lag, 0) : stop + 2 * lag], lag) / strength
    return Spike(first, start, stop, last, fallen, weights)


def _plateau(away: np.ndarray, height: float) -> int:
    """Count the samples for which a wide or clipped pulse stays high, if it is seen to end."""
    count = _leading(away >= _PLATEAU * height)
    ends = count < away.size and away[:count].max(initial=0.0) < (1 + _FOOT) * height
    return count if ends else 0


def _recovery(away: np.ndarray, lag: int, least: float) -> int:
    """Count the samples over which the spike still falls quickly, and by more than ``least``."""
    falls = away[:-lag] - away[lag:]
    left = away[:-lag] - away.min(initial=np.inf)
    return _leading(falls > np.maximum(_FAST_RECOVERY * left, least))


def _smoother_weight(spike: np.ndarray, lag: int) -> float:
    """Give the weight that lowers the ringing's frequency ``_ATTENUATION`` times.

    An amplifier rings at the top of its band, where most of the spike's curvature lies too.
    """
    second = spike[:, : -2 * lag] - 2 * spike[:, lag:-lag] + spike[:, 2 * lag :]
    gain = np.sum((second[:, lag:] - second[:, :-lag]) ** 2) / (np.sum(second**2) or 1.0)
    frequency = 2 * np.arcsin(np.sqrt(np.clip(gain / 4, 0.1, 1))) / lag
    return float((2 * np.sin(frequency / 2)) ** (2 * _ORDER) / _ATTENUATION)


def _smooth(waves: np.ndarray, weights: np.ndarray) -> None:
    """Smooth the first samples in place, up to a few that stay (Whittaker's smoother)."""
    size = weights.size
    if size and (total := min(size + _ORDER, waves.shape[1])) > _ORDER:
        differences = np.diff(np.eye(total), _ORDER, axis=0)
        # The end next to the spike is free, and would follow the ringing unless kept straight.
        differences = np.vstack(
            [differences, _END_STIFFNESS * np.diff(np.eye(total)[:5], 2, axis=0)]
        )
        penalty = differences[:, :size].T @ differences
        change = np.linalg.solve(penalty[:, :size] + np.diag(weights), penalty)
        waves[:, :size] -= waves[:, :total] @ change.T


def _merged(spikes: list[Spike]) -> list[Spike]:
    """Join pulses that touch, and end each one's ringing short of its neighbours."""
    merged = spikes[:1]
    for spike in spikes[1:]:
        earlier = merged.pop()
        meet = spike.first - earlier.last < _ORDER  # so the smoother has no quiet samples to hold
        if spike.start - earlier.stop < (4 if meet else 2) * _ORDER:
            stop = max(spike.stop, earlier.stop)
            merged.append(spike._replace(first=earlier.first, start=earlier.start, stop=stop))
        else:
            merged.append(earlier._replace(last=min(earlier.last, spike.start - _ORDER)))
            merged.append(spike._replace(first=max(spike.first, earlier.stop + _ORDER)))
    return merged


def _onset(waves: np.ndarray, spike: Spike) -> int:
    away = _departure(waves, spike.start)[spike.start : spike.fallen]
    return spike.start + int(np.argmax(away >= _FOOT * away.max()))


def _departure(waves: np.ndarray, start: int) -> np.ndarray:
    """Give the RMS distance from the level just before a sample."""
    before = slice(max(start - 4, 0), start or None)
    return _rms_of(lambda part: part - np.median(part[:, before], axis=1, keepdims=True), waves)


def _fall(envelope: np.ndarray, floor: float) -> int:
    """Count the samples until an envelope reaches the floor, or a trough from which it doubles."""
    count = _leading(envelope > floor)
    rising = _leading(envelope[:count] <= 2 * np.minimum.accumulate(envelope[:count]))
    return count if rising == count else int(np.argmin(envelope[:rising]))


def _leading(marks: np.ndarray) -> int:
    return int(np.argmin(np.append(marks, False)))


def _rms_of(function: Callable[[np.ndarray], np.ndarray], waves: np.ndarray) -> np.ndarray:
    """Give the RMS over the waves of a function of each."""
    blocks = (function(waves[part]) for part in row_blocks(*waves.shape))
    return np.asarray(np.sqrt(sum(np.einsum("ij,ij->j", x, x) for x in blocks) / len(waves)))


def _rms(waves: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", waves, waves) / len(waves)))
