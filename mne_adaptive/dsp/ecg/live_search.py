"""Finding beats of known shapes in a lead as it arrives, a hop at a time.

Each shape is fitted at every lag by robust regression, so drift and stimulus artifacts neither
hide a beat nor pass for one.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..common.signals import MEDIAN_ABS
from .beats import Frame
from .qrs import MAINS, refractory_time

_SAMPLES_A_WIDTH = 12  # are enough for a QRS; faster leads are averaged down
_REACH, _LOOK_AHEAD = 1.5, 1.0  # in widths: half of what is fitted; the wait for a better fit
_WIDEST = 0.07  # seconds; a wider QRS is known by its middle, which keeps the delay short
_HOP = 0.06  # seconds; a longer one costs less time, and more of the P wave
_MAINS_SPAN = 0.4  # seconds, which tell 50 from 60 Hz, and over which neither drifts much
_TUKEY = 4.7  # standard deviations, at which the biweight ends
_CUTOFFS = 3.0, 1.2, 0.6, 0.4  # the same by round, in QRS heights, where the noise is less
_GAINS = 0.5, 2.0  # below half of a template, subtracting it adds more than it removes
_MISFIT, _NOISE_MARGIN = 0.2, 3.0  # what a beat may leave: of its own energy, and of the noise's
_ON_TIME = 0.8, 1.25  # in intervals since the last beat
# For a beat on time, and for any other:
_LEAST_ODDS = 0.5, 5.0  # the log-likelihood ratio against noise
_LEAST_SEEN = 0.35, 0.6  # the share of its energy that no artifact or gap hides


class SearchState(NamedTuple):
    """What the search remembers. Times are in samples at the full rate."""

    recent: np.ndarray  # the lead, averaged down
    background: np.ndarray  # (1 + n_shapes, n): by lag, the size of the noise and of each gain
    last: float  # the latest beat
    interval: float  # the running mean


@dataclass(frozen=True)
class LiveSearch:
    """A lead's templates, (n_shapes, frame.length), and the fitted interval in samples."""

    templates: np.ndarray
    frame: Frame
    interval: float
    sfreq: float

    @property
    def step(self) -> int:
        """The samples that are averaged into one."""
        return max(1, self._width // _SAMPLES_A_WIDTH)

    @property
    def hop(self) -> int:
        """The samples between searches, too few to hold two beats."""
        return self.step * max(1, int(min(_HOP * self.sfreq, 0.45 * self.interval) / self.step))

    @property
    def latency(self) -> int:
        """The most samples that pass between a beat's peak and its discovery."""
        return self.hop + self.step * (self._reach + self._look_ahead + 2)

    @property
    def _width(self) -> int:
        return min(self.frame.width, round(_WIDEST * self.sfreq))

    @property
    def _reach(self) -> int:
        return max(3, round(_REACH * self._width / self.step))

    @property
    def _look_ahead(self) -> int:
        return round(_LOOK_AHEAD * self._width / self.step)

    @property
    def _n_searched(self) -> int:
        return self.hop // self.step + self._look_ahead + 2 * self._reach

    @property
    def _waves(self) -> np.ndarray:
        """Give a level, a slope, each QRS's derivative and the QRS: (n_shapes, 4, n_times)."""
        size, margin = 2 * self._reach + 1, (self._reach + 1) * self.step
        padded = np.pad(self.templates, ((0, 0), (margin, margin)), "edge")
        first = margin + self.frame.before - self._reach * self.step - self.step // 2
        qrs = padded[:, first : first + size * self.step].reshape(-1, size, self.step).mean(axis=2)
        line = np.linalg.qr(np.vander(np.arange(size), 2))[0].T
        qrs = (qrs - qrs @ line.T @ line) / self._height
        return np.array([[*line, np.gradient(one), one] for one in qrs])

    @property
    def _height(self) -> float:
        """The unit of all amplitudes here."""
        return float(np.abs(self.templates[0]).max() or np.abs(self.templates).max())

    @property
    def _mains(self) -> np.ndarray:
        rate = self.sfreq / self.step
        return _mains_basis(self.sfreq, rate, max(round(_MAINS_SPAN * rate), self._n_searched))

    def begin(self) -> SearchState:
        """Give the state before any data."""
        background = np.empty((1 + len(self.templates), 0))
        return SearchState(
            np.full(self._mains.shape[1], np.nan), background, -np.inf, self.interval
        )

    def advance(
        self, state: SearchState, samples: np.ndarray, stop: int
    ) -> tuple[SearchState, int | None]:
        """Take in the hop that ends at ``stop``. A beat gives its shape, and becomes ``last``."""
        new = np.where(np.isfinite(samples), samples, np.nan).reshape(-1, self.step).mean(axis=1)
        state = state._replace(recent=np.append(state.recent[new.size :], new / self._height))
        if np.isnan(new).all():
            return state, None
        noise = np.median(state.background[0]) if state.background.size else 0.0
        windows = sliding_window_view(self._without_mains(state.recent), 2 * self._reach + 1)
        fits = _fit_shapes(windows, self._waves, noise)
        sizes = np.vstack([fits.noise, np.abs(fits.gain) / MEDIAN_ABS])[:, : new.size]
        background = np.hstack([state.background, sizes])[:, -round(self.interval / self.step) :]
        state = state._replace(background=background)
        lags = np.arange(len(windows)) + self._reach - self._n_searched
        at = stop + self.step * (lags + fits.shift) + self.step // 2
        removed = (2 * fits.gain - 1) * fits.energy * self._are_beats(fits, at, state)
        shape, lag = np.unravel_index(np.argmax(removed), removed.shape)
        if removed[shape, lag] <= 0 or lag >= new.size:  # the next hop decides on a later one
            return state, None
        gap, interval = at[shape, lag] - state.last, state.interval
        if gap < 3 * self.interval:  # limited, so that a missed beat changes little
            interval += 0.3 * np.clip(gap - interval, -0.2 * interval, 0.2 * interval)
        return state._replace(last=float(at[shape, lag]), interval=float(interval)), int(shape)

    def _without_mains(self, recent: np.ndarray) -> np.ndarray:
        """Give the part to search. The fit is to differences, which hold little of slow waves."""
        steps, basis = np.diff(recent), np.diff(self._mains)
        known = np.isfinite(steps)
        if known.sum() < 2 * len(basis):
            return recent[-self._n_searched :]
        steps, basis = steps[known], basis[:, known]
        residual, ridge = steps, 1e-6 * np.diag(np.sum(basis**2, axis=1) + 1e-12)
        for _ in range(3):
            weighted = basis * _biweight(residual, _TUKEY * _median_size(residual) + 1e-6)
            factors = np.linalg.solve(weighted @ basis.T + ridge, weighted @ steps)
            residual = steps - factors @ basis
        return np.asarray(recent - factors @ self._mains)[-self._n_searched :]

    def _are_beats(self, fits: "_Fits", at: np.ndarray, state: SearchState) -> np.ndarray:
        levels, gaps = np.median(state.background, axis=1), at - state.last
        on_time = (gaps > _ON_TIME[0] * state.interval) & (gaps < _ON_TIME[1] * state.interval)
        odds = (fits.gain - 0.5) * fits.seen / (levels[1:, None] ** 2 + 1e-12)
        from_noise = _NOISE_MARGIN * (2 * self._reach + 1) * levels[0] ** 2
        return np.asarray(
            (gaps > refractory_time(state.interval / self.sfreq) * self.sfreq)
            & (fits.gain > _GAINS[0])
            & (fits.gain < _GAINS[1])
            & (np.abs(fits.shift) < 1)
            & (fits.seen > np.where(on_time, *_LEAST_SEEN))
            & (odds > np.where(on_time, *_LEAST_ODDS))
            & (fits.misfit < _MISFIT * fits.gain**2 * fits.energy + from_noise)
        )


@lru_cache(8)
def _mains_basis(sfreq: float, rate: float, length: int) -> np.ndarray:
    """Give a slope and the mains' sinusoids, which may change in size and phase."""
    times = np.arange(length) / rate
    waves = np.exp(2j * np.pi * np.extract(sfreq / 2 > MAINS, MAINS)[:, None] * times)
    waves = np.vstack([waves, waves * times])
    return np.vstack([times, waves.real, waves.imag])


class _Fits(NamedTuple):
    """How each shape fits at each lag: (n_shapes, n_lags)."""

    gain: np.ndarray
    shift: np.ndarray  # in samples
    energy: np.ndarray  # of the shape, where it has weight
    seen: np.ndarray  # the same, as a share of its whole energy
    misfit: np.ndarray  # the weighted energy that is left
    noise: np.ndarray  # (n_lags,): the size of what the first shape leaves


def _fit_shapes(windows: np.ndarray, waves: np.ndarray, noise: float) -> _Fits:
    """Fit by reweighted least squares, with a cutoff for outliers that narrows in each round."""
    known, n_waves = np.isfinite(windows), waves.shape[1]
    middles = np.take_along_axis(np.sort(windows), known.sum(axis=1, keepdims=True) // 2, 1)
    x = residual = np.where(known, windows - middles, 0.0)
    columns, ridge = waves.swapaxes(1, 2), 1e-9 * np.eye(n_waves)
    pairs = (columns[..., None] * columns[..., None, :]).reshape(*columns.shape[:2], -1)
    for round_, cutoff in enumerate(cutoffs := np.hypot(_CUTOFFS, _TUKEY * noise)):
        if round_ == 1:  # drift no longer looks like an artifact
            known = known & ~_with_tails(known & (np.abs(residual) > cutoffs[0]))
        weights = known * _biweight(residual, cutoff)
        grams = (weights @ pairs).reshape(len(waves), -1, n_waves, n_waves)
        inverses = np.linalg.inv(grams + ridge)
        factors = (inverses @ ((weights * x) @ columns)[..., None])[..., 0]
        residual = x - factors @ waves
    gain, energy = factors[..., -1], 1 / inverses[..., -1, -1]
    return _Fits(
        gain,
        -factors[..., -2] / np.maximum(gain, _GAINS[0]),
        energy,
        energy / (np.sum(waves[:, -1] ** 2, axis=1, keepdims=True) + 1e-12),
        np.sum(weights * residual**2, axis=2),
        _median_size(residual[0]),
    )


def _with_tails(artifacts: np.ndarray) -> np.ndarray:
    """Mark as many samples again after an artifact, whose decay could pass for an R wave's."""
    if not artifacts.any():
        return artifacts
    times = np.arange(artifacts.shape[-1])
    latest = np.maximum.accumulate(np.where(artifacts, times, -times.size - 1), axis=-1)
    return np.asarray(times - latest <= artifacts.sum(axis=-1, keepdims=True))


def _biweight(residual: np.ndarray, cutoff: float | np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(1 - (residual / cutoff) ** 2, 0) ** 2)


def _median_size(x: np.ndarray) -> np.ndarray:
    """Give a robust standard deviation along the last axis."""
    middle = x.shape[-1] // 2
    return np.asarray(np.partition(np.abs(x), middle)[..., middle] / MEDIAN_ABS)
