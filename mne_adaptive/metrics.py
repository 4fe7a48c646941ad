"""Measures of what a method achieved.

Each takes arrays with time as the last axis, or MNE objects, and gives plain ratios over all
that it is given. For decibels take ``10 * np.log10``.
"""

from typing import Any, NamedTuple

import numpy as np

from ._base.recording import Recording
from ._base.timing import window_samples
from ._base.validate import Window

__all__ = [
    "GammaIndices",
    "distortion_index",
    "gamma_indices",
    "m_index",
    "power_reduction",
    "snr_gain",
    "sweeps_saved",
]


def distortion_index(estimate: Any, truth: Any) -> float:
    """Divide the energy of the error by that of the response (Parsa 1996, eq. 3.21).

    Parameters
    ----------
    estimate, truth : array | Evoked
        The estimated and the true response, of one shape.

    Returns
    -------
    distortion : float
        0 for a perfect estimate, and 1 for one that is zero throughout.
    """
    estimate, truth = _alike(estimate=estimate, truth=truth)
    return float(np.sum((estimate - truth) ** 2) / _positive(np.sum(truth**2), "truth"))


def m_index(primary: Any, estimate: Any, truth: Any) -> float:
    """Divide the primary's squared error by the estimate's (Madhavan 1985, section 5.2).

    Parameters
    ----------
    primary, estimate, truth : array | Raw | Epochs | Evoked
        The signal in its noise, after cleaning, and alone, of one shape.

    Returns
    -------
    index : float
        Above 1 where cleaning helped. Any harm to the signal counts against it.
    """
    primary, estimate, truth = _alike(primary=primary, estimate=estimate, truth=truth)
    return _ratio(np.sum((primary - truth) ** 2), np.sum((estimate - truth) ** 2))


def power_reduction(before: Any, after: Any) -> float:
    """Divide the noise power before cleaning by that after it (Parsa 1996, eq. 3.8).

    Parameters
    ----------
    before, after : array | Raw | Epochs | Evoked
        Noise without a response, of one shape. Each channel's offset is ignored.

    Returns
    -------
    reduction : float
        Above 1 where noise was removed; infinite if none is left.
    """
    before, after = _alike(before=before, after=after)
    return _ratio(_positive(_power(before), "before"), _power(after))


def snr_gain(
    response_before: Any, response_after: Any, noise_before: Any, noise_after: Any
) -> float:
    """Divide the SNR after cleaning by the SNR before (Parsa 1996, eq. 3.25).

    The SNR is the response's squared peak over the noise's variance, so a method that shrinks
    the response as much as the noise gains nothing.

    Parameters
    ----------
    response_before, response_after : array | Evoked
        The response without noise, as it went in and as it came out.
    noise_before, noise_after : array | Raw | Epochs | Evoked
        The noise without the response, likewise.

    Returns
    -------
    gain : float
        A ratio of powers.
    """
    before, after = _alike(response_before=response_before, response_after=response_after)
    kept = np.max(after**2) / _positive(np.max(before**2), "response_before")
    return float(kept * power_reduction(noise_before, noise_after))


def sweeps_saved(plain: Any, improved: Any, truth: Any = None) -> float:
    """Tell how many times more sweeps a plain average needs to do as well.

    The noise power of an average falls with the number of sweeps, so this is a ratio of the
    noise powers that two methods leave with the same number.

    Parameters
    ----------
    plain, improved : array | Epochs | Evoked
        With ``truth``, the two averages. Without it, the sweeps before and after cleaning, with
        epochs as the first axis; noise is then the scatter about their average.
    truth : array | Evoked | None
        The true response. With it, any distortion counts against the method; without it,
        distortion goes unseen.

    Returns
    -------
    factor : float
        For example, 4 where a quarter of the sweeps suffice.
    """
    if truth is not None:
        return m_index(*_alike(plain=plain, improved=improved, truth=truth))
    averaged = hasattr(plain, "nave")
    plain, improved = _alike(plain=plain, improved=improved)
    if averaged or plain.ndim < 2 or len(plain) < 2:
        raise ValueError("An average does not show its noise. Give truth, or the single sweeps.")
    return _ratio(_power(plain - plain.mean(axis=0)), _power(improved - improved.mean(axis=0)))


class GammaIndices(NamedTuple):
    """How far a stimulus artifact fell, as ratios of amplitude.

    Attributes
    ----------
    peak : float
        Of its largest value.
    spike, tail : float
        Of its standard deviation within the spike, and in the rest. The tail is what bends a
        response.
    """

    peak: float
    spike: float
    tail: float


def gamma_indices(
    artifact: Any,
    residual: Any,
    spike_window: Window,
    *,
    sfreq: float | None = None,
    tmin: float = 0.0,
) -> GammaIndices:
    """Give the three indices of stimulus artifact reduction (Parsa 1996, eqs. 5.9 to 5.11).

    Parameters
    ----------
    artifact, residual : array | Evoked | Epochs
        The artifact before and after cleaning, without a response and from a baseline of zero.
    spike_window : tuple of float
        The spike's start and end in seconds.
    sfreq, tmin : float
        The sample rate of arrays in Hz, and the time of their first sample.

    Returns
    -------
    indices : GammaIndices
        ``peak``, ``spike`` and ``tail``. For decibels take ``20 * np.log10``.
    """
    before, after = _alike(artifact=artifact, residual=residual)
    timed = Recording.of(
        artifact if hasattr(artifact, "info") else np.atleast_2d(before), sfreq, tmin
    )
    inside = np.zeros(before.shape[-1], bool)
    inside[window_samples(timed, spike_window, "spike_window")] = True
    if not 2 <= inside.sum() <= inside.size - 2:
        raise ValueError("spike_window must hold at least two samples, and leave two for the tail.")
    spike, tail = (
        np.sqrt(_ratio(_power(before[..., part]), _power(after[..., part])))
        for part in (inside, ~inside)
    )
    peak = _ratio(_positive(np.abs(before).max(), "artifact"), np.abs(after).max())
    return GammaIndices(peak, float(spike), float(tail))


def _alike(**inputs: Any) -> list[np.ndarray]:
    """Give finite arrays of one shape, but for axes of length one."""
    arrays = [
        np.asarray(x.get_data() if hasattr(x, "get_data") else x, float) for x in inputs.values()
    ]
    names = {tuple(x.ch_names) for x in inputs.values() if hasattr(x, "ch_names")}
    if len({np.squeeze(array).shape for array in arrays}) > 1 or len(names) > 1:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in zip(inputs, arrays, strict=True))
        raise ValueError(f"The inputs differ: {shapes}. Pick the same channels and times in each.")
    for name, array in zip(inputs, arrays, strict=True):
        if not array.size or not np.isfinite(array).all():
            raise ValueError(f"{name} is empty or holds NaN. Select finite samples.")
    return [array.reshape(arrays[0].shape) for array in arrays]


def _power(noise: np.ndarray) -> float:
    return float(np.mean(np.var(noise, axis=-1)))


def _positive(value: float, name: str) -> float:
    if not value > 0:
        raise ValueError(f"{name} is flat, so there is nothing to compare with.")
    return value


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else np.inf if numerator else 1.0
