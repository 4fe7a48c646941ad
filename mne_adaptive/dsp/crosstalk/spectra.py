"""The spectra of the sweeps' averages, and the cross-spectral matrices of their noise."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import fft, ndimage

from ..common.signals import Signals
from ..common.sweeps import Sweeps
from ..common.threads import each

RIDGE = 1e-10  # of the noise's power; it only keeps the matrices invertible
# At either end of the window, as a share and in samples. A longer one would hide an early response
# from one channel more than from another.
_TAPER, _LONGEST_TAPER = 0.1, 16
_SPECTRA_PER_CHANNEL = 40  # behind each frequency's matrix, whose inverse is then biased by 1/40

_Result = TypeVar("_Result")


class Spectra(NamedTuple):
    """The averages and the noise of a primary followed by its references."""

    omega: np.ndarray  # radians a sample
    averages: np.ndarray  # (n_freqs, n_channels, n_groups), scaled to the noise of one sweep
    noise: np.ndarray  # (n_freqs, n_channels, n_channels)
    scales: np.ndarray  # the size of each channel's noise, which has been divided out
    dof: float  # the spectra behind each matrix


class _Transform(NamedTuple):
    """One channel's part of the ``Spectra``."""

    averages: np.ndarray  # (n_freqs, n_groups)
    residuals: np.ndarray  # (n_freqs, n_sweeps)
    scale: float


def measure(channels: list[np.ndarray], sweeps: Sweeps) -> Spectra:
    """Give the spectra, without 0 Hz, of the sweeps of channels of shape (n_epochs, n_times)."""
    return _combine([_transform(channel, sweeps) for channel in channels], sweeps)


def for_each_primary(
    work: Callable[[Spectra], _Result], signals: Signals, sweeps: Sweeps
) -> list[_Result | None]:
    """Work on the spectra of each primary with the references; None if too few sweeps are whole."""
    refs = [signals.data[:, row] for row in signals.ref_rows]
    if not (shared := sweeps.whole(*refs)).enough:
        return [None] * signals.rows.size
    transformed = [_transform(ref, shared) for ref in refs]

    def work_on(row: int) -> _Result | None:
        primary = signals.data[:, row]
        if (own := shared.whole(primary)).groups.size < shared.groups.size:
            return work(measure([primary, *refs], own)) if own.enough else None
        return work(_combine([_transform(primary, shared), *transformed], shared))

    return each(work_on, signals.rows, signals.n_jobs)


def _transform(channel: np.ndarray, sweeps: Sweeps) -> _Transform:
    from_edge = np.minimum(np.arange(sweeps.length), np.arange(sweeps.length)[::-1]) + 0.5
    ramp = np.minimum(from_edge / min(_TAPER * sweeps.length, _LONGEST_TAPER), 1)
    taper = np.sin(np.pi / 2 * ramp) ** 2  # a Tukey window
    cut = sweeps.cut(channel)
    cut -= cut[:, :1].copy()  # which leaves a flat channel exactly zero
    cut -= cut.mean(axis=1, keepdims=True)
    means = sweeps.averages(cut)
    cut -= means[sweeps.groups] if len(means) > 1 else means
    scale = np.sqrt(np.vdot(cut, cut) / cut.size) or np.abs(means).max() or 1.0
    cut *= taper / scale
    averages = fft.rfft(means * taper)[:, 1:].T * np.sqrt(np.bincount(sweeps.groups)) / scale
    return _Transform(averages, fft.rfft(cut)[:, 1:].T, scale)


def _combine(channels: list[_Transform], sweeps: Sweeps) -> Spectra:
    averages, residuals, scales = zip(*channels, strict=True)
    stacked, dof = np.stack(residuals, axis=1), sweeps.groups.size - averages[0].shape[1]
    noise = stacked @ stacked.conj().transpose(0, 2, 1) / dof
    # Few sweeps are made up for by smoothing over an odd number of frequencies.
    width = min(int(_SPECTRA_PER_CHANNEL * len(channels) / dof) // 2 * 2 + 1, len(noise))
    noise = ndimage.uniform_filter1d(noise, width, axis=0) if width > 1 else noise
    noise += RIDGE * sweeps.length * np.eye(len(channels))
    omega = 2 * np.pi * fft.rfftfreq(sweeps.length)[1:]
    return Spectra(omega, np.stack(averages, axis=1), noise, np.array(scales), dof * width)
