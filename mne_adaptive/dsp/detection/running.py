"""A weighted average of sweeps that arrive one by one, in constant memory.

What a sweep should weigh is known only later: the first ones may turn out to be dead. So sweeps are
summed by the octave of their noise power, and those sums are weighted when the average is read.
"""

from typing import Self

import numpy as np
from scipy import fft

from . import one_sided
from .averaging import LEAST_CORRECTED
from .dead_sweeps import FEW, far_quieter

_REGULARISER = 0.5  # of a quiet sweep's noise; it keeps the noise estimates' scatter from costing
_OCTAVES = 40  # either way from the first sweep's noise; this bounds the memory
_LACKS_RESPONSE = 4.0  # a live sweep's own power is never this far under its departure's
_RANKS = (np.arange(200) + 0.5) / 200  # at which the bins stand for single sweeps


def capped_weights(noise: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """Give inverse-variance weights, in which no sweep counts for more than a quiet one."""
    total = np.maximum(noise, quiet) + _REGULARISER * quiet
    return np.asarray(1 / np.where(total > 0, total, np.inf))


class SumsByNoise:
    """For each octave of noise and each channel, the sums of the sweeps' cosines."""

    def __init__(self, n_channels: int, n_times: int) -> None:
        self.units = np.zeros(n_channels)  # the noise at octave 0
        self.octaves = np.empty(0, int)  # rising
        self.counts, self.levels = np.zeros((2, 0, n_channels))  # levels: the summed noise
        self.sums = np.zeros((0, n_channels, n_times))
        self.squares = self.sums.copy()  # of departures from the average of the time
        self.skew = np.zeros((2, n_channels, one_sided.N_MEASURES))  # sums, and sums of squares
        self.total_noise = np.zeros(n_channels)

    @classmethod
    def from_weighted_sum(cls, sums: np.ndarray, spectra: np.ndarray, tallies: np.ndarray) -> Self:
        """Take over a weighted sum, as so many equal sweeps with the same average and noise."""
        new, (counts, total_noise, total, residual) = cls(*sums.shape), tallies
        total, place = np.where(total > 0, total, 1.0), new._place(0)
        new.units, new.total_noise = counts * residual / total**2, total_noise
        new.counts[place], new.levels[place] = counts, counts * new.units
        new.sums[place] = fft.dct(sums, norm="ortho") * (counts / total)[:, None]
        new.squares[place, :, 1:] = spectra * new.units[:, None]
        return new

    @property
    def n_dead(self) -> np.ndarray:
        """The sweeps that are left out, in each channel."""
        return np.asarray(np.sum(self.counts * self._find_dead(), axis=0))

    @property
    def n_biased_cosines(self) -> np.ndarray:
        """In each channel, the slowest cosines that a weighted test cannot trust."""
        found, counts = np.zeros(self.units.size, int), self.counts.sum(axis=0)
        if (skewed := one_sided.z_score(*self.skew) > one_sided.TEST_THRESHOLD).any():
            shares = self.counts * self._weights(self.counts)
            for i in np.flatnonzero(skewed):
                moved = one_sided.moved_share(shares[:, i], self.counts[:, i] / counts[i])
                found[i] = one_sided.biased_cosines(moved, counts[i])
        return found

    def add(self, sweep: np.ndarray) -> None:
        """Take in a finite sweep, (n_channels, n_times). A channel of zeros is passed over."""
        cosines = fft.dct(sweep, norm="ortho")
        # The weights see only what a sweep does not share, and so shrink no response.
        departure = cosines - np.einsum("bc,bct->ct", self._weights(self.counts), self.sums)
        departure[:, 0] = 0.0
        noise, power = np.mean(departure[:, 1:] ** 2, axis=1), np.mean(cosines[:, 1:] ** 2, axis=1)
        noise = np.maximum(noise, 1e-26 * power)  # rounding, in noiseless data
        level = np.asarray(np.where(_LACKS_RESPONSE * power < noise, power, noise))
        live = np.flatnonzero(level > 0)
        self.units = np.where(self.units > 0, self.units, level)
        octaves = np.clip(np.round(np.log2(level[live] / self.units[live])), -_OCTAVES, _OCTAVES)
        for octave in np.setdiff1d(octaves, self.octaves):
            self._place(int(octave))
        at = np.searchsorted(self.octaves, octaves), live
        self.counts[at] += 1
        self.levels[at] += level[live]
        self.sums[at] += cosines[live]
        self.squares[at] += departure[live] ** 2
        self.total_noise[live] += noise[live]
        loudness = one_sided.loudness(noise, self._quiet(self.counts))[live, None]
        scores = loudness * one_sided.skewnesses(fft.idct(departure[live], norm="ortho"))
        self.skew[:, live] += scores, scores**2

    def average(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the average, its ``nave`` by channel, and where one-sided noise rules its error."""
        counts = self.counts * ~self._find_dead()
        weights, n_sweeps = self._weights(counts), counts.sum(axis=0)
        cosines = np.einsum("bc,bct->ct", weights, self.sums)
        data = fft.idct(cosines, norm="ortho")
        data[n_sweeps == 0] = np.nan
        naves, is_doubtful = np.full(len(data), np.nan), np.zeros(len(data), bool)
        skewed = one_sided.z_score(*self.skew) > one_sided.threshold(len(data))
        for i in np.flatnonzero(n_sweeps).tolist():
            variance = error = self._variance(i, weights[:, i])
            if skewed[i]:
                plain = (counts[:, i] > 0) / n_sweeps[i]
                sums = self.sums[:, i] - np.outer(self.counts[:, i], cosines[i])
                sets = sums, self.squares[:, i], counts[:, i], weights[:, i], plain
                bias = one_sided.estimate_bias(cosines[i], *sets)
                data[i] += bias.correction(bias.best_shares)
                error += bias.error(bias.best_shares)
            naves[i] = self.total_noise[i] / self.counts[:, i].sum() / error
            is_doubtful[i] = error > one_sided.DOUBTFUL * variance
        return data, naves, is_doubtful

    def _variance(self, channel: int, weights: np.ndarray) -> float:
        """Give the noise left in the average, by the sandwich formula of ``averaging``."""
        squares = self.squares[:, channel, 1:]
        spectrum, levels = weights @ squares, self._mean_levels()[:, channel]
        if not spectrum.any():
            return float(np.finfo(float).tiny)
        dof = spectrum.sum() ** 2 / np.sum(spectrum**2)
        variance = weights**2 @ squares.mean(axis=1)
        loud = levels > self._quiet(self.counts)[channel]
        dependence = (weights * self.counts[:, channel]) @ loud
        return float(variance / max(1 - 2 * dependence / dof, LEAST_CORRECTED) ** 2)

    def _place(self, octave: int) -> int:
        """Make an empty bin, and give its position."""
        place = int(np.searchsorted(self.octaves, octave))
        self.octaves = np.insert(self.octaves, place, octave)
        self.counts, self.levels, self.sums, self.squares = (
            np.insert(part, place, 0.0, axis=0)
            for part in (self.counts, self.levels, self.sums, self.squares)
        )
        return place

    def _mean_levels(self) -> np.ndarray:
        return np.asarray(self.levels / np.maximum(self.counts, 1))

    def _quiet(self, counts: np.ndarray) -> np.ndarray:
        """Give the noise that the quietest few sweeps stay under, in each channel."""
        if not len(counts):
            return self.units
        place = np.argmax(np.cumsum(counts, axis=0) > FEW * counts.sum(axis=0), axis=0)
        return np.asarray(self._mean_levels()[place, np.arange(place.size)])

    def _weights(self, counts: np.ndarray) -> np.ndarray:
        """Give the weight of one sweep in each bin, (n_bins, n_channels)."""
        weights = capped_weights(self._mean_levels(), self._quiet(counts)) * (counts > 0)
        total = np.sum(weights * counts, axis=0)
        return np.asarray(weights / np.where(total > 0, total, 1.0))

    def _find_dead(self) -> np.ndarray:
        dead, levels = np.zeros(self.counts.shape, bool), self._mean_levels()
        for i in np.flatnonzero(self.counts.any(axis=0)):
            ranks = np.cumsum(self.counts[:, i]) / self.counts[:, i].sum()
            typical = levels[np.searchsorted(ranks, _RANKS), i]
            if (quiet := typical[far_quieter(typical)]).size:
                dead[:, i] = levels[:, i] <= quiet.max()
        return dead
