"""Parsa's two stages (1996, ch. 4): cancel the noise, then restore what that took of the response.

The first stage splits a primary into its noise estimate and an error signal. The response in that
estimate is the error's, filtered; the second stage learns the filter and adds it back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..canceller import cancelling
from ..canceller.fitting import Canceller
from ..canceller.models import OnIdle, cancel_all
from ..canceller.outliers import without_outliers
from ..canceller.selection import growing_order
from ..common import fir
from ..common.signals import Signals
from ..common.sweeps import Sweeps
from ..common.threads import Progress, each
from ..filters.moments import RIDGE
from ..filters.regressors import tap_lags
from . import steering
from .spectra import measure

_MOST_TAPS = 41  # that "auto" tries
_PRIOR_TAP = 3.0  # the standard deviation of a tap, which bounds those the data leave open
_LEAST_GAIN = 0.01  # of 1 - GW that the recursion makes up for, so it amplifies 100 times at most
_GRID = 2**13  # frequencies; the recursion's hundreds of taps must not wrap around
_NEGLIGIBLE_TAP = 1e-4  # of the largest, or of 1; the recursion's taps end there


@dataclass(frozen=True)
class TwoStageModel:
    """One first stage, and each primary's second: (n_sweeps, n_taps), the sweep's own first."""

    canceller: Canceller
    filters: list[np.ndarray]
    shifts: np.ndarray  # that put each primary's offset back

    def clean(
        self, signals: Signals, out: np.ndarray, progress: Progress, on_idle: OnIdle
    ) -> np.ndarray:
        """Write the cleaned primaries to ``out``, and mark which those are: all or none."""
        signals = without_outliers(self.canceller, signals)
        frames = cancel_all(self.canceller, signals, out, progress, on_idle, forward_only=True)
        if frames is None:
            return np.zeros(signals.rows.size, bool)

        def restore(channel: int) -> None:
            own, (now, *earlier) = out[:, signals.rows[channel]], self.filters[channel]
            error = _error_signal(own, signals, frames)
            gaps, added = np.isnan(error), np.full(error.shape, self.shifts[channel])
            error[gaps] = 0.0
            for start, stop in signals.spans:
                added[:, start:stop] += fir.convolve(error[:, start:stop], now)
            if earlier and signals.sweeps is not None:
                sweeps = signals.sweeps.select(signals.sweeps.usable)
                for steps, taps in enumerate(earlier, 1):
                    sweeps.add(added, sweeps.cut(fir.convolve(error, taps))[sweeps.earlier(steps)])
            added[gaps] = 0.0
            if signals.annotated is not None:  # bad spans draw on themselves, but nothing else does
                error = _error_signal(own, replace(signals, annotated=None), frames)
                inside = gaps & ~np.isnan(error)
                added[inside] = (
                    self.shifts[channel] + fir.convolve(np.nan_to_num(error), now)[inside]
                )
            own += added

        each(restore, np.arange(signals.rows.size), signals.n_jobs)
        return np.ones(signals.rows.size, bool)


def first_stage(
    canceller: Canceller, signals: Signals
) -> Callable[[int], tuple[np.ndarray, np.ndarray]]:
    """Give a function from a row to its error signal, NaN in gaps, and its noise estimate."""
    frames, out = cancelling.frame(canceller, signals), np.empty_like(signals.data)
    cancelling.cancel(canceller, signals, frames, out, forward_only=True)

    def split(row: int) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(invalid="ignore"):
            estimate = signals.data[:, row] - out[:, row]
        return _error_signal(out[:, row], signals, frames), estimate

    return split


def fit_second(
    error: np.ndarray, estimate: np.ndarray, sweeps: Sweeps, n_taps: int | None, n_sweeps: int
) -> np.ndarray:
    """Give the filter that predicts the noise estimate from the error's mean over sweeps.

    The two share only the response (eq. 4.21), so their cross-spectrum is that of their averages.
    The mean of ``n_sweeps`` holds noise besides, which shrinks the filter (eqs. 4.22 and 4.36).

    Each frequency counts by the inverse of its noise. Enough taps would fit that noise too, and
    give the plain average back, so their number is that with the least expected error on sweeps
    left out (Mallows's Cp). ``error`` and ``estimate`` are (n_epochs, n_times).
    """
    spectra = measure([error, estimate], sweeps)
    lags = tap_lags(n_taps or max(1, min(_MOST_TAPS, sweeps.length // 4)), False)
    order, averages = growing_order(lags), spectra.averages * spectra.scales[:, None]
    noise = np.einsum("fii->if", spectra.noise).real * spectra.scales[:, None] ** 2
    signal = steering.signal_share(np.mean(np.abs(averages[:, 0]) ** 2, axis=1) / noise[0] - 1)
    phasors = np.exp(-1j * np.outer(spectra.omega, lags[order]))
    weighted = 2 * phasors.conj().T / (noise[1] + 2 * noise[0])
    responses = signal[:, None] * averages[:, 0]
    signal_gram = ((weighted * np.sum(np.abs(responses) ** 2, axis=1)) @ phasors).real
    # Where there is a response, its share has allowed for the noise of the averages already.
    extra = np.maximum(sweeps.groups.size / n_sweeps - signal * averages.shape[2], 0)
    gram = signal_gram + ((weighted * noise[0] * extra) @ phasors).real
    ridge = 1 / _PRIOR_TAP**2 + RIDGE * gram[0, 0]
    # With the taps in growing order, one Cholesky factor solves for every length of filter.
    whiten = np.linalg.inv(np.linalg.cholesky(gram + ridge * np.eye(lags.size)))
    cross = (weighted @ np.sum(responses.conj() * averages[:, 1], axis=1)).real
    projections = whiten @ cross
    leverage = np.einsum("ij,jk,ik->i", whiten, signal_gram, whiten)
    n_taps = n_taps or 1 + int(np.argmin(np.cumsum(2 * leverage - projections**2)))
    taps, used = np.zeros(lags.size), np.sort(order[:n_taps])[::-1]
    taps[order[:n_taps]] = projections[:n_taps] @ whiten[:n_taps, :n_taps]
    return fir.centred(taps[None, used], lags[used[0]])


def offset_change(
    error: np.ndarray, estimate: np.ndarray, filters: np.ndarray, signals: Signals
) -> float:
    """Give how far the two stages move a primary's mean, over the response too.

    They keep its mean where the first stage learns, which on its own holds more noise.
    """
    counted = signals.weights > 0
    if signals.sweeps is not None:
        counted |= signals.sweeps.select(signals.sweeps.usable).covered(counted.shape)
    known = counted & np.isfinite(error)
    return float(np.mean(filters.sum() * error[known] - estimate[known])) if known.any() else 0.0


def recursion(first: np.ndarray, crosstalk: np.ndarray) -> np.ndarray:
    """Give ``GW / (1 - GW)``, for first-stage filters W and crosstalk G with a row a reference.

    Solving it over frequency runs any unstable part of the recursion backwards in time, where it
    is stable; the gain is bounded where the first stage leaves almost nothing.
    """
    omega = 2 * np.pi * np.fft.rfftfreq(_GRID)
    gain = 1 - np.sum(fir.response(first, omega) * fir.response(crosstalk, omega), axis=0)
    inverse = gain.conj() / np.maximum(np.abs(gain), _LEAST_GAIN) ** 2
    taps = np.fft.fftshift(np.fft.irfft(inverse - 1))[1:]
    large = np.abs(taps) > _NEGLIGIBLE_TAP * max(np.abs(taps).max(), 1.0)
    reach = np.abs(np.flatnonzero(large) - taps.size // 2).max(initial=0)
    return taps[None, taps.size // 2 - reach : taps.size // 2 + reach + 1]


def _error_signal(cleaned: np.ndarray, signals: Signals, frames: cancelling.Frames) -> np.ndarray:
    """Take offset and drift from a primary's first-stage output; make gaps and bad spans NaN."""
    error = np.where(np.isfinite(cleaned), cleaned, np.nan)
    for (_, gaps), (start, stop) in zip(frames, signals.spans, strict=True):
        if gaps is not None:
            error[:, start:stop][gaps] = np.nan
    if signals.annotated is not None:
        error[ndimage.maximum_filter1d(signals.annotated, frames[0].batch.n_taps + 1)] = np.nan
    if (drift := frames.drift) is not None and drift.cutoff:  # the second stage would amplify it
        slow = error - drift.above(drift.cutoff, error[:, None], signals)[:, 0]
        if not signals.continuous:  # the trend that all epochs share may be the response's
            slow -= np.ma.masked_invalid(slow).mean(axis=0).filled(0.0)
        error -= slow
    rows = np.arange(1)
    alone = Signals(error[:, None], rows, rows[:0], signals.weights, signals.spans, False)
    for levels, (start, stop) in zip(alone.levels, signals.spans, strict=True):
        error[:, start:stop] -= levels.mean
    return error
