"""Weighing every channel's sweeps within their event types, or their polarities."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._base.recording import Recording
from .._base.reporting import listed
from .._base.safeguards.projections import projected, projector
from .._base.timing import window_samples
from ..dsp.detection import averaging, one_sided
from ..dsp.detection.dead_sweeps import usable_sweeps

_COVARIANCE_SAMPLES = 50_000  # enough for the noise covariance of some hundred channels


class Averages(NamedTuple):
    """The average of each channel, and how it came about. Noise is given as variance."""

    data: np.ndarray  # (n_channels, n_times)
    weights: np.ndarray  # (n_epochs, n_channels)
    noise: np.ndarray  # (n_epochs, n_channels)
    residual: np.ndarray
    nave: np.ndarray
    is_doubtful: np.ndarray  # the channels whose error is mostly due to one-sided noise
    whitened_nave: float


@dataclass(frozen=True)
class Weigher:
    """A recording, with the samples on which noise is measured and each sweep's label."""

    recording: Recording
    window: slice
    labels: np.ndarray
    balanced: bool  # whether the labels count equally

    def usable(self, row: int) -> np.ndarray:
        """Mark a channel's sweeps that are whole, and alive within the window."""
        sweeps = self.recording.data[:, row]
        whole = np.isfinite(sweeps).all(axis=1, keepdims=True)
        return usable_sweeps(np.where(whole, sweeps[:, self.window], np.nan), self.labels)

    def average(
        self, rows: np.ndarray, usable: np.ndarray, good: np.ndarray, per_channel: bool
    ) -> Averages:
        """Average the usable sweeps, (n_channels, n_epochs). Bad channels steer no others."""
        shared = None
        if not per_channel:
            usable = np.broadcast_to(usable[good].all(axis=0), usable.shape)
            shared = self._shared_weights(rows[good], usable[0])
        weights, noise = np.zeros(usable.T.shape), np.full(usable.T.shape, np.nan)
        variance = np.full(rows.size, np.nan)
        data = np.full((rows.size, self.recording.times.size), np.nan)
        skewed = np.zeros(rows.size, bool)
        for i in np.flatnonzero(usable.any(axis=1)):
            kept, sweeps = usable[i], self.recording.data[usable[i], rows[i]]
            part, (groups, shares) = sweeps[:, self.window], self._groups(kept)
            if shared is None:
                found = averaging.weigh(part, groups, shares)
            else:
                found = averaging.assess(part, groups, shared)
            weights[kept, i], noise[kept, i], variance[i] = found[:3]
            data[i] = found.weights @ sweeps
            if found.residual > 0:
                evidence = one_sided.evidence(averaging.departures(part, groups, found.weights))
                skewed[i] = evidence > one_sided.threshold(rows.size)
        residual = variance + self._back_off(rows, weights, data, skewed & good, per_channel)
        counts = usable.sum(axis=1)
        mean_noise = np.nansum(noise, axis=0) / np.maximum(counts, 1)
        noisy = good & (variance > 0)
        whitened = self._whitened_nave(rows[noisy], weights[:, noisy], variance[noisy])
        is_doubtful = residual > one_sided.DOUBTFUL * variance
        # Shared out by each channel's noise, this is a step that whitening takes anyway.
        shares = np.where(counts > 0, mean_noise, np.nan)
        if per_channel and (matrix := projector(self.recording, rows, shares)) is not None:
            data = projected(matrix, data)
            residual = self._projected_noise(matrix, rows, weights, residual)
        nave = np.divide(mean_noise, residual, out=counts.astype(float), where=residual != 0)
        return Averages(data, weights, noise, residual, nave, is_doubtful, whitened)

    def _shared_weights(self, rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        if not kept.any():
            raise ValueError("No sweep is whole in every channel. Use per_channel=True.")
        groups, shares = self._groups(kept)
        sweeps = averaging.side_by_side(self.recording.data[:, rows, self.window][kept], groups)
        return averaging.weigh(sweeps, groups, shares).weights

    def _back_off(
        self,
        rows: np.ndarray,
        weights: np.ndarray,
        data: np.ndarray,
        skewed: np.ndarray,
        per_channel: bool,
    ) -> np.ndarray:
        """Move ``data`` towards the plain mean where it may be biased; give the error that adds."""
        errors = np.zeros(rows.size)
        concerned = skewed if per_channel else skewed.any() & np.isfinite(data).all(axis=1)
        biases = {i: self._bias(rows[i], weights[:, i], data[i]) for i in np.flatnonzero(concerned)}
        shares = {i: bias.best_shares for i, bias in biases.items()}
        if biases and not per_channel:
            shares = dict.fromkeys(biases, np.max([shares[i] for i in np.flatnonzero(skewed)], 0))
        for i, bias in biases.items():
            correction = bias.correction(shares[i])
            data[i] += correction - self._baseline(correction)
            errors[i] = bias.error(shares[i])
        return errors

    def _bias(self, row: int, weights: np.ndarray, average: np.ndarray) -> one_sided.Bias:
        kept = weights > 0
        groups, shares = self._groups(kept)
        residuals = averaging.departures(self.recording.data[kept, row], groups, weights[kept])
        cosines, plain = fft.dct(residuals, norm="ortho"), averaging.plain_weights(groups, shares)
        sets = cosines, cosines**2, np.ones(groups.size), weights[kept], plain
        return one_sided.estimate_bias(fft.dct(average, norm="ortho"), *sets)

    def _baseline(self, wave: np.ndarray) -> float:
        """Give a wave's mean over the sweeps' baseline, if they have one."""
        times, baseline = self.recording.times, getattr(self.recording.inst, "baseline", None)
        if baseline is None or baseline[1] < times[0] or baseline[0] > times[-1]:
            return 0.0
        within = tuple(np.clip(baseline, times[0], times[-1]))
        return float(wave[window_samples(self.recording, within)].mean())

    def _whitened_nave(self, rows: np.ndarray, weights: np.ndarray, variances: np.ndarray) -> float:
        if rows.size < 2:
            return np.inf
        # About averages with each channel's own weights, the sweeps would seem to have full rank.
        plain = self._residuals(rows, 1.0 * (weights > 0)).reshape(rows.size, -1)
        weighted = self._weighted_residuals(rows, weights)
        varies = plain.any(axis=1) & weighted.any(axis=1)
        if varies.sum() < 2:
            return np.inf
        return averaging.whitened_nave(plain[varies], weighted[varies], variances[varies])

    def _projected_noise(
        self, matrix: np.ndarray, rows: np.ndarray, weights: np.ndarray, variances: np.ndarray
    ) -> np.ndarray:
        """Give the variances of the averages once ``matrix`` has mixed them."""
        noisy, mixed = variances > 0, variances.copy()
        if noisy.any():
            terms = self._weighted_residuals(rows[noisy], weights[:, noisy])
            sizes = np.linalg.norm(terms, axis=1)
            terms *= (np.sqrt(variances[noisy]) / np.where(sizes > 0, sizes, np.inf))[:, None]
            part = matrix[np.ix_(noisy, noisy)]
            mixed[noisy] = np.sum(part @ (terms @ terms.T) * part, axis=1)
        return mixed

    def _weighted_residuals(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.reshape(self._residuals(rows, weights) * weights.T[..., None], (rows.size, -1))

    def _residuals(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Give some samples of each sweep's noise, as (n_channels, n_epochs, n_samples)."""
        n_epochs, n_times = len(weights), self.window.stop - self.window.start
        step = -(-n_epochs * n_times // _COVARIANCE_SAMPLES)
        samples = np.arange(0, n_times, min(step, n_times))
        residuals = np.zeros((rows.size, n_epochs, samples.size))
        for i, (row, kept) in enumerate(zip(rows, weights.T > 0, strict=True)):
            sweeps, groups = self.recording.data[kept, row, self.window], self._groups(kept)[0]
            residuals[i, kept] = averaging.departures(sweeps, groups, weights[kept, i])[:, samples]
        return residuals

    def _groups(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        groups, shares = averaging.group(self.labels[kept], self.balanced)
        counts = np.bincount(groups)
        if self.balanced and (counts.size < 2 or counts.min() < 2):
            raise ValueError(
                "polarity needs at least two usable sweeps of each of two polarities, but the "
                f"counts are {listed(counts.tolist())}. Give each sweep's polarity as an array, "
                "or leave polarity=None."
            )
        return groups, shares
