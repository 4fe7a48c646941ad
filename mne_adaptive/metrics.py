"""Measures of what a method achieved.

Each takes arrays with time as the last axis, or MNE objects, and gives one figure for all
that it is given. For a ratio in decibels take ``10 * np.log10``.
"""

from typing import Any, NamedTuple

import numpy as np

from ._base.pitch import read_comb, require_cycles
from ._base.recording import Recording
from ._base.timing import window_samples
from ._base.validate import Window, check_count, check_option, check_positive

__all__ = [
    "GammaIndices",
    "distortion_index",
    "gamma_indices",
    "harmonic_mse",
    "local_snr",
    "m_index",
    "overall_snr",
    "power_reduction",
    "snr_gain",
    "sweeps_saved",
    "template_mse",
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
    estimate, truth = _same_shape(estimate=estimate, truth=truth)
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
    primary, estimate, truth = _same_shape(primary=primary, estimate=estimate, truth=truth)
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
    before, after = _same_shape(before=before, after=after)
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
    before, after = _same_shape(response_before=response_before, response_after=response_after)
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
        return m_index(*_same_shape(plain=plain, improved=improved, truth=truth))
    averaged = hasattr(plain, "nave")
    plain, improved = _same_shape(plain=plain, improved=improved)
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
    before, after = _same_shape(artifact=artifact, residual=residual)
    timed = _as_recording(artifact, sfreq, tmin)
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


def overall_snr(
    response: Any, f0: float, *, n_harmonics: int = 7, sfreq: float | None = None
) -> float:
    """Divide the mean power at a pitch's harmonics by that of the other bins up to the next one.

    This is the oSNR of Fallatah and Dajani (2012). Any comb filter raises it, on noise too, so it
    proves no gain.

    Parameters
    ----------
    response : array | Evoked
        The steady part, without the onset. It is cut to a whole number of periods.
    f0 : float
        The pitch in Hz.
    n_harmonics : int
        The harmonics that count, from the fundamental up.
    sfreq : float | None
        The sample rate of an array, in Hz.

    Returns
    -------
    snr : float
        About 1 for white noise.
    """
    orders = np.arange(1, check_count("n_harmonics", n_harmonics) + 1)
    return _line_ratio(response, f0, sfreq, orders, (0, orders[-1] + 0.9))


def local_snr(response: Any, f0: float, *, harmonic: int = 1, sfreq: float | None = None) -> float:
    """Divide the power at one harmonic by the mean up to those beside it (the thesis's lSNR).

    Under the fundamental lie the EEG and the mains, so there only the bins above it count.

    Parameters
    ----------
    response, f0, sfreq
        As in :func:`overall_snr`.
    harmonic : int
        1 for the fundamental; the one at the first formant, for an FFR.

    Returns
    -------
    snr : float
        About 1 for white noise.
    """
    order = check_count("harmonic", harmonic)
    return _line_ratio(response, f0, sfreq, np.array([order]), (max(order - 1, 1), order + 1))


def harmonic_mse(
    response: Any,
    f0: Any,
    *,
    n_harmonics: int = 7,
    domain: str = "time",
    sfreq: float | None = None,
) -> float:
    """Give the mean squared distance from a response's own harmonics (the thesis's MSEq).

    Any comb filter lowers it, on noise too.

    Parameters
    ----------
    response, f0, n_harmonics, sfreq
        As in :func:`overall_snr`, but nothing is cut, and ``f0`` may be a contour.
    domain : "time" | "frequency"
        Whether waveforms or amplitude spectra are compared.

    Returns
    -------
    mse : float
        In the data's units, squared.
    """
    recording = _as_recording(response, sfreq)
    comb = read_comb(recording, f0, n_harmonics, slice(None))
    require_cycles(comb, comb.voiced)
    x = _centred_rows(recording)
    return template_mse(x, comb.projection(x, comb.voiced), domain=domain)


def template_mse(response: Any, template: Any, *, domain: str = "time") -> float:
    """Give the mean squared distance from a clean response (the thesis's MSEd).

    Parameters
    ----------
    response, template : array | Evoked
        Of one shape.
    domain : "time" | "frequency"
        Whether waveforms or amplitude spectra are compared. Spectra ignore a delay.

    Returns
    -------
    mse : float
        In the data's units, squared.
    """
    pair = np.array(_same_shape(response=response, template=template))
    if check_option("domain", domain, ("time", "frequency")) == "frequency":
        pair = 2 * np.abs(np.fft.rfft(pair, norm="forward"))
    return float(np.mean((pair[0] - pair[1]) ** 2))


def _line_ratio(
    response: Any, f0: Any, sfreq: float | None, orders: np.ndarray, band: tuple[float, float]
) -> float:
    """Set some harmonics against the bins that are none, in a band that is given in pitches."""
    recording = _as_recording(response, sfreq)
    period = recording.sfreq / check_positive("f0", f0, "a steady pitch in Hz")
    n_periods = int((recording.data.shape[2] + 0.5) / period)
    if n_periods < 2 or band[1] > period / 2:
        raise ValueError(
            "The response must last two periods, and be sampled fast enough for the harmonic after "
            "the last that counts. Check that f0 is in Hz."
        )
    x = _centred_rows(recording)[:, : round(n_periods * period)]
    power = np.mean(np.abs(np.fft.rfft(x)) ** 2, axis=0)
    bins = np.arange(power.size)
    between = (bins > band[0] * n_periods) & (bins <= band[1] * n_periods) & (bins % n_periods > 0)
    return _ratio(power[orders * n_periods].mean(), power[between].mean())


def _as_recording(inst: Any, sfreq: float | None, tmin: float = 0.0) -> Recording:
    return Recording.of(inst if hasattr(inst, "info") else np.atleast_2d(inst), sfreq, tmin)


def _centred_rows(recording: Recording) -> np.ndarray:
    x = _same_shape(response=recording.data)[0].reshape(-1, recording.data.shape[2])
    return np.asarray(x - x.mean(axis=1, keepdims=True))


def _same_shape(**inputs: Any) -> list[np.ndarray]:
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
