"""A tail of one or two exponentials, which is extrapolated only if the window bears it out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .volterra import Noise
from .waveform import best_decays

_N_DECAYS = 48  # time constants on the first grid
_REFINEMENTS = 2  # of that grid, each four times finer
_DECAY_PENALTY = 3  # the parameters that the criterion charges for each exponential
_SLOWEST = 8  # time constant, over the fitted stretch: a slower decay is not told from a step
_FEWEST = 4  # samples of tail for each exponential
_LEAST_SIZE = 4.5  # times the noise, which Gaussian noise passes once in 150,000
_MOST_MISFIT, _MODEL_ERROR = 1.5, 0.01  # times the noise, plus this share of the tail
_AGREEMENT = 0.7  # of two extrapolations; noise alone seldom parts them further
_LENGTHS = 1.0, 0.75, 0.5  # shares of the window to try, since its end may hold a response's foot


class Tail(NamedTuple):
    """A tail over the whole frame, which is zero before ``start``."""

    start: int
    constants: np.ndarray  # in samples
    sizes: np.ndarray  # at the start

    def waveform(self, n_times: int) -> np.ndarray:
        """Give its samples."""
        return np.asarray(self.sizes @ _decays(self.constants, np.arange(n_times) - self.start))


@dataclass(frozen=True)
class TailFit:
    """One waveform, and what is known of its noise."""

    y: np.ndarray
    rows: np.ndarray  # consecutive: some baseline, and the window
    correlation: np.ndarray | None  # of the noise in these
    error: float  # the noise's size
    onset: int  # the baseline ends here

    def after(self, fallen: int) -> Tail | None:
        """Give the tail that follows a spike, or None if there is no evidence of one."""
        room, baseline = self.rows[-1] + 1 - fallen, self.y[self.rows[0] : self.onset]
        if room < _FEWEST:
            return None
        rest = self.y[fallen : fallen + room]
        if np.abs(rest - np.median(baseline if baseline.size else rest)).max() < self._least:
            return None
        tails = (self._best(fallen, fallen + round(share * room)) for share in _LENGTHS)
        sound = (tail for tail in tails if tail)
        if not (tail := next(sound, None)) or not tail.constants.size:
            return None
        sizes = np.abs(tail.waveform(fallen + room))
        if sizes[-1] < _MODEL_ERROR * sizes.max():  # next to nothing is extrapolated
            return tail
        # A foot of the tail's own sign passes for a slower decay, which a shorter fit lacks.
        if (shorter := next(sound, None)) and shorter.constants.size:
            long, short = (
                abs(x.waveform(self.y.size)[fallen + room :].sum()) for x in (tail, shorter)
            )
            return shorter if short < _AGREEMENT * long else tail
        return tail

    def _best(self, fallen: int, stop: int) -> Tail | None:
        """Fit up to a sample. The ringing may end anywhere from the spike to halfway there."""
        extra = np.geomspace(1, (stop - fallen) / 2 + 1, 5)
        starts = np.unique(np.round(fallen - 1 + extra).astype(int))
        least, best = np.inf, None
        for start in starts[stop - starts >= _FEWEST]:
            cost, tail, holds = self._fit(start, stop)
            if cost < least:
                least, best = cost, tail if holds else None
            elif best:
                break
        return best

    @property
    def _least(self) -> float:
        return _LEAST_SIZE * self.error

    def _fit(self, start: int, stop: int) -> tuple[float, Tail, bool]:
        """Give the Bayesian information criterion, the best tail, and whether it holds."""
        kept = (self.rows < self.onset) | ((self.rows >= start) & (self.rows < stop))
        rows, total = self.rows[kept], stop - self.rows[0]
        correlation = None if self.correlation is None else self.correlation[np.ix_(kept, kept)]
        noise = Noise(correlation, np.ones(rows.size))
        target = noise.whiten(self.y[rows], 0.0)[0][:, 0]

        times = rows[rows >= start] - start
        # Whitening is linear, so for coloured noise one matrix spares many triangular solves.
        whitener = None
        if correlation is not None:
            whitener = noise.whiten(np.eye(rows.size)[:, rows >= start], 0.0)[0]

        def design(constants: np.ndarray) -> np.ndarray:
            if whitener is None:
                return noise.whiten(_decays(constants, rows - start).T, 0.0)[0]
            return np.asarray(whitener @ np.exp(-times[:, None] / constants))

        grid = np.geomspace(1, _SLOWEST * (stop - start), _N_DECAYS)
        coarse, fits = design(grid), []
        floor = 1e-12 * np.var(self.y[self.rows]) + 1e-300
        for count in range(min((stop - start) // _FEWEST, 2) + 1):
            constants, spacing = best_decays(target, coarse, grid, count), grid[1] / grid[0]
            for _ in range(_REFINEMENTS if count else 0):
                finer = np.ravel(constants[:, None] * spacing ** np.linspace(-1.5, 1.5, 13))
                constants, spacing = best_decays(target, design(finer), finer, count), spacing**0.25
            columns = design(constants)
            sizes = np.linalg.lstsq(columns, target, rcond=None)[0]
            power = np.mean((target - columns @ sizes) ** 2)
            cost = total * np.log(power * rows.size / total + floor)
            cost += np.log(total) * (start + _DECAY_PENALTY * count)
            fits.append((float(cost), Tail(start, constants, sizes)))
        # A second exponential that does not hold may be a foot, or noise. The first may yet do.
        fits.sort(key=lambda fit: fit[0])
        for cost, tail in fits:
            if self._holds(tail, rows, grid[-1]):
                return cost, tail, True
        return *fits[0], False

    def _holds(self, tail: Tail, rows: np.ndarray, slowest: float) -> bool:
        """Tell whether a tail fits, stands out, is seen to decay, and only decays from there."""
        waveform, inside = tail.waveform(self.y.size), rows >= tail.start
        residual = (self.y - waveform)[rows]
        misfit = (residual - residual.mean())[inside]
        allowed = _MOST_MISFIT * self.error + _MODEL_ERROR * np.abs(waveform[rows]).max()
        if np.sqrt(np.mean(misfit**2)) > allowed:
            return False
        if not tail.constants.size:
            return True
        beyond = np.sign(waveform[rows[-1]]) * waveform[rows[-1] :]
        grows = max(np.max(beyond - np.minimum.accumulate(beyond)), -beyond.min())
        falls = np.abs(tail.sizes * np.expm1((tail.start - rows[-1]) / tail.constants))
        decays = tail.constants.max() < slowest and falls.min() > self._least
        return bool(decays and grows <= self.error)


def _decays(constants: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-np.maximum(times, 0) / constants[:, None]) * (times >= 0))
