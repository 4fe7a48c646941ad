"""What a canceller can gain at best, from a model or from a recording (Parsa 1996, ch. 3 and 4).

The predictions hold for filters of unlimited length that have converged on steady noise. They
are plain ratios of power; for decibels take ``10 * np.log10``.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from . import viz
from ._base.annotations import Prefixes, annotated_samples, spans_between_joins
from ._base.picks import Picks, find_rows, pick_rows
from ._base.recording import Recording
from ._base.reporting import listed
from ._base.result import Result
from ._base.sweeps import without_locked_average
from ._base.validate import check_count, check_positive
from .dsp.canceller import spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "CrosstalkPrediction",
    "Prediction",
    "delay_bound",
    "ecg_probability",
    "muscle_spectrum",
    "predict_anc",
    "predict_cranc",
    "predict_from_data",
]

# Welch segments for each reference, of which chance fits about one.
_WANTED_SEGMENTS, _MIN_SEGMENTS = 16, 4
_DECAY_TIMES = 30  # after which an action potential has no energy left above rounding


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The noise before and after the best possible canceller.

    From a model each attribute describes one primary. From data it has a first axis of
    channels, and those that need the shared noise on its own are None.

    Attributes
    ----------
    power_reduction : float | array
        Parsa's I: all noise before over all noise after (eqs. 3.8 and 3.16). The response
        passes unchanged, so this is also the gain in SNR, and the factor of sweeps saved.
    residue_reduction : float | None
        Parsa's R: the same for the shared noise alone (eqs. 3.9 and 3.17).
    freqs : array, shape (n_freqs,)
        In Hz.
    before, after : array, shape (..., n_freqs)
        The density of all noise in the primary. Their ratio is eqs. 3.6 and 3.14.
    residue : array, shape (n_freqs,) | None
        The density of the shared noise that is left (eq. 3.4).
    filters : array of complex, shape (..., n_refs, n_freqs)
        The best filter on each reference (eq. 3.3).
    ch_names : list
        The primaries.
    """

    power_reduction: Any
    residue_reduction: float | None
    freqs: np.ndarray
    before: np.ndarray
    after: np.ndarray
    residue: np.ndarray | None
    filters: np.ndarray
    ch_names: list[Any]

    def __repr__(self) -> str:
        ends = 10 * np.log10([np.min(self.power_reduction), np.max(self.power_reduction)])
        gain = " to ".join(dict.fromkeys(f"{end:.1f}" for end in ends))
        return f"<Prediction | {gain} dB less noise with {self.filters.shape[-2]} references>"

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the noise before and after over frequency, and return the figure."""
        before, after = np.atleast_2d(self.before, self.after)
        return viz.plot_prediction(self.freqs, before, after, self.ch_names, show)

    def _columns(self) -> dict[str, Any]:
        columns = {"channel": self.ch_names, "power_reduction": self.power_reduction}
        extra = {"residue_reduction": self.residue_reduction}
        return columns | ({} if self.residue_reduction is None else extra)


@dataclass(frozen=True, repr=False, eq=False)
class CrosstalkPrediction(Result):
    """What a canceller makes of a response that its reference holds too.

    Attributes
    ----------
    distortion : float
        The distortion index of the response alone, without any noise (eq. 3.21).
    snr_gain : float
        The gain in squared peak over noise variance, in single sweeps (eq. 3.25).
    times : array, shape (n_times,)
        In seconds.
    before, after : array, shape (n_times,)
        The response as it goes in and as it comes out.
    """

    distortion: float
    snr_gain: float
    times: np.ndarray
    before: np.ndarray
    after: np.ndarray

    def __repr__(self) -> str:
        return f"<CrosstalkPrediction | distortion {self.distortion:.3g}, gain {self.snr_gain:.3g}>"

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the response before and after, and return the figure."""
        return viz.plot_responses(self.times, self.before, self.after, show)

    def _columns(self) -> dict[str, Any]:
        return {"distortion": [self.distortion], "snr_gain": [self.snr_gain]}


def delay_bound(snr: float, band: tuple[float, float], duration: float) -> float:
    """Give the Cramér-Rao bound on the error of a delay (Agarwal 1991, eq. 2.30).

    It holds for a random signal with a flat spectrum, in two records with equal noise.

    Parameters
    ----------
    snr : float
        The signal's power over the noise's within the band, as a plain ratio.
    band : tuple of float
        The signal's lowest and highest frequency in Hz.
    duration : float
        The length of a record in seconds.

    Returns
    -------
    error : float
        The least standard deviation of an unbiased estimate, in seconds.
    """
    snr = check_positive("snr", snr, "a plain ratio of powers, not decibels")
    duration = check_positive("duration", duration, "a time in seconds")
    if np.shape(band) != (2,) or not 0 <= band[0] < band[1] < np.inf:
        raise ValueError(f"band must be a rising pair of frequencies in Hz, got {band!r}.")
    cubed_band = float(band[1]) ** 3 - float(band[0]) ** 3
    return float(np.sqrt(3 * (1 + 2 * snr) / (8 * np.pi**2 * duration * snr**2 * cubed_band)))


def ecg_probability(
    beat_duration: float, sweep_duration: float, *, heart_rate: float = 60.0, sfreq: float = np.inf
) -> float:
    """Give the chance that a sweep overlaps a heartbeat (Parsa 1996, eq. VI.1).

    It is the share of sweeps that discarding costs. Parsa also divides by the stimulus rate. That
    is left out: how often stimuli come does not change the chance for one sweep, and the shares
    in his table VI.1 (7 to 11%) all lie above the divided values.

    Parameters
    ----------
    beat_duration, sweep_duration : float
        The seconds for which a beat matters, and the length of a sweep.
    heart_rate : float
        Beats a minute. The stimuli must keep no step with them.
    sfreq : float
        The sample rate in Hz, for his count in whole samples.

    Returns
    -------
    probability : float
        From 0 to 1.
    """
    beat = check_positive("beat_duration", beat_duration, "a time in seconds")
    sweep = check_positive("sweep_duration", sweep_duration, "a time in seconds")
    step = 1 / check_positive("sfreq", sfreq, "a sample rate in Hz", infinite=True)
    rate = check_positive("heart_rate", heart_rate, "beats a minute") / 60
    return float(np.clip((beat + sweep - 2 * step) * rate, 0, 1))


def muscle_spectrum(
    freqs: Any, *, decay_rate: float = 500.0, sfreq: float | None = None
) -> np.ndarray:
    """Give the spectrum of Parsa's muscle noise (eq. 3.11).

    Parameters
    ----------
    freqs : array
        In Hz.
    decay_rate : float
        The decay rate of a motor unit's action potential, per second.
    sfreq : float | None
        Given, the spectrum is that of eq. 3.10 sampled at this rate, as ``simulation`` samples
        it. Aliasing lifts its tail, which at 10 kHz lowers R by up to 1.3 dB.

    Returns
    -------
    density : array
        One-sided, per Hz, of noise with a variance of 1.
    """
    omega = 2 * np.pi * np.asarray(freqs, float)
    decay_rate = check_positive("decay_rate", decay_rate, "a rate per second")
    if sfreq is None:
        return np.asarray(
            32 / decay_rate * (omega / decay_rate) ** 2 / (1 + (omega / decay_rate) ** 2) ** 3
        )
    decay = decay_rate / check_positive("sfreq", sfreq, "None or a rate in Hz")
    samples = np.arange(2 + _DECAY_TIMES / decay)
    z = np.exp(-decay - 1j * omega / sfreq)
    energy = np.sum((samples * (2 - decay * samples) * np.exp(-decay * samples)) ** 2)
    # The z-transform of those samples, in closed form.
    transform = 2 * z / (1 - z) ** 2 - decay * z * (1 + z) / (1 - z) ** 3
    return np.asarray(2 / sfreq * np.abs(transform) ** 2 / energy)


def predict_anc(
    freqs: Any, shared: Any, primary_noise: Any, ref_noise: Any, paths: Any = 1.0
) -> Prediction:
    """Predict what one or more references can remove, from the spectra of the noise's parts.

    Parameters
    ----------
    freqs : array, shape (n_freqs,)
        Rising frequencies in Hz, over the band that matters.
    shared : array, shape (n_freqs,) | float
        The density, in the primary, of the noise that the references hear too.
    primary_noise : array, shape (n_freqs,) | float
        The density of the primary's own noise, which no canceller can remove.
    ref_noise : array, shape (n_freqs,) or (n_refs, n_freqs) | float
        The density of each reference's own noise, unrelated to that of any other channel.
    paths : array of complex, shape (n_freqs,) or (n_refs, n_freqs) | float
        The frequency response from the shared noise in the primary to each reference.

    Returns
    -------
    prediction : Prediction
        With Parsa's two indices.

    Examples
    --------
    >>> import numpy as np
    >>> from mne_adaptive import theory
    >>> theory.predict_anc(np.linspace(0, 500, 50), 1.0, 0.01, 0.01)
    <Prediction | 17.1 dB less noise with 1 references>
    """
    freqs = np.asarray(freqs, float)
    if freqs.ndim != 1 or freqs.size < 2 or not np.all(np.diff(freqs) > 0):
        raise ValueError("freqs must be two or more rising frequencies in Hz.")
    shared = _spectrum("shared", shared, freqs)
    own = _spectrum("primary_noise", primary_noise, freqs)
    ref_noise, paths = _spectrum("ref_noise", ref_noise, freqs, 2), np.atleast_2d(paths)
    heard = shared * _spectrum("paths", np.abs(paths), freqs, 2) ** 2
    if len(heard) != len(ref_noise) and min(len(heard), len(ref_noise)) > 1:
        raise ValueError(f"paths has {len(heard)} references and ref_noise {len(ref_noise)}.")
    if not shared.any():
        raise ValueError("shared is zero throughout, so there is nothing to cancel.")
    # A reference without noise of its own is taken to have 300 dB less than it hears.
    ref_noise = np.maximum(ref_noise, 1e-30 * heard.max(axis=1, keepdims=True) + 1e-300)
    left = 1 / (1 + np.sum(heard / ref_noise, axis=0))
    before, after, residue = shared + own, shared * left + own, shared * left**2
    return Prediction(
        power_reduction=float(spectra.power_ratio(before, after, freqs)),
        residue_reduction=float(spectra.power_ratio(shared, residue, freqs)),
        freqs=freqs,
        before=before,
        after=after,
        residue=residue,
        filters=shared * left * np.conj(paths) / ref_noise + 0j,
        ch_names=["primary"],
    )


def predict_cranc(
    response: Any,
    sfreq: float,
    shared: Any,
    primary_noise: Any,
    ref_noise: Any,
    paths: Any = 1.0,
    *,
    crosstalk: Any,
    n_sweeps: int = 1,
) -> CrosstalkPrediction:
    """Predict the distortion and SNR gain of CRANC or MCRANC (eqs. 4.16 to 4.25, and app. III).

    Parameters
    ----------
    response : array, shape (n_times,) | Evoked
        The response in the primary, over the whole window in which the second stage learns.
    sfreq : float
        The sample rate in Hz.
    shared, primary_noise, ref_noise, paths : array, shape (n_freqs,) | float
        As in :func:`predict_anc`, for one reference. Densities are one-sided and per Hz, at
        ``np.fft.rfftfreq(n_times, 1 / sfreq)``.
    crosstalk : array of complex, shape (n_freqs,) | float
        The frequency response from the response in the primary to that in the reference.
    n_sweeps : int
        1 is CRANC, and more is MCRANC. 0 is the first stage alone: ANC that learns where there
        is no response.

    Returns
    -------
    prediction : CrosstalkPrediction
        With ``distortion`` and ``snr_gain``.
    """
    response = np.squeeze(response.get_data() if hasattr(response, "get_data") else response)
    count = check_count("n_sweeps", n_sweeps, 0)
    if response.ndim != 1 or response.size < 4 or not 0 < np.abs(response).max() < np.inf:
        raise ValueError("response must be one channel's finite waveform, and not all zero.")
    freqs = np.fft.rfftfreq(response.size, 1 / check_positive("sfreq", sfreq, "a rate in Hz"))
    _spectrum("crosstalk", np.abs(crosstalk), freqs)
    first = predict_anc(freqs, shared, primary_noise, ref_noise, paths)
    if len(first.filters) > 1:
        raise ValueError("These equations cover one reference. Give one path and one ref_noise.")
    transform = np.fft.rfft(response)
    taken = crosstalk * first.filters[0]  # the share of the response that the first stage removes
    density = 2 * np.abs(transform) ** 2 / (response.size * sfreq)
    # The second stage's Wiener filter: a cross-spectrum over the spectrum of its input.
    heard = count * density * np.abs(1 - taken) ** 2 + first.after
    second = min(count, 1) * density * taken * np.conj(1 - taken) / np.maximum(heard, 1e-300)
    after = np.fft.irfft(transform * (1 - taken) * (1 + count * second), response.size)
    noise = first.after * (np.abs(1 + second) ** 2 + (count - 1) * np.abs(second) ** 2)
    kept = np.max(after**2) / np.max(response**2)
    return CrosstalkPrediction(
        distortion=float(np.sum((after - response) ** 2) / np.sum(response**2)),
        snr_gain=float(kept * spectra.power_ratio(first.before, noise, freqs)),
        times=np.arange(response.size) / sfreq,
        before=response,
        after=after,
    )


def predict_from_data(
    inst: Any,
    ref: Picks,
    *,
    picks: Picks = None,
    n_fft: int | None = None,
    events: np.ndarray | None = None,
    skip_by_annotation: Prefixes = "bad",
    sfreq: float | None = None,
) -> Prediction:
    """Predict what references can remove, from the cross-spectra of a short recording.

    This tells whether a reference is worth recording. The chance likeness of short data is
    taken out, so an unrelated reference gives about 1. A coupling that drifts reads too low.

    Parameters
    ----------
    inst : Raw | Epochs | array
        The recording. Any stimulus-locked average is set aside.
    ref : str | int | list
        The references, by name, type or index.
    n_fft : int | None
        The length of a Welch segment in samples, which should be many times that of the
        couplings. By default it is the longest, up to 1024, that gives 16 for each reference.
    picks, events, skip_by_annotation, sfreq
        As in :class:`mne_adaptive.ANC`. Segments with NaN in any channel are left out.

    Returns
    -------
    prediction : Prediction
        With ``power_reduction`` for each picked channel.
    """
    recording = Recording.of(inst, sfreq)
    ref_rows, names = find_rows(recording, ref, "ref"), recording.ch_names
    rows = pick_rows(recording, picks, without=[names[row] for row in ref_rows])
    data = without_locked_average(recording, events)
    usable = np.all([np.isfinite(data[:, row]) for row in (*rows, *ref_rows)], axis=0)
    if (bad := annotated_samples(recording, skip_by_annotation, (*rows, *ref_rows))) is not None:
        usable &= ~bad
    spans = spans_between_joins(recording)
    if n_fft is None:
        n_fft = spectra.longest_segment(usable, spans, _WANTED_SEGMENTS * ref_rows.size)
    segments = spectra.find_segments(usable, spans, check_count("n_fft", n_fft, 8))
    needed = _MIN_SEGMENTS * ref_rows.size
    if len(segments) < needed:
        raise ValueError(
            f"Only {len(segments)} whole segments of {n_fft} samples lie outside NaN and BAD "
            f"spans, and {listed([names[row] for row in ref_rows])} need {needed}. "
            "Use more data, or a smaller n_fft."
        )
    before, after, filters = spectra.partial_spectra(data, rows, ref_rows, segments, n_fft)
    freqs, density = np.fft.rfftfreq(n_fft, 1 / recording.sfreq), 2 / recording.sfreq
    reduction = spectra.power_ratio(before, after, freqs)
    primaries = [names[row] for row in rows]
    return Prediction(
        reduction, None, freqs, density * before, density * after, None, filters, primaries
    )


def _spectrum(name: str, values: Any, freqs: np.ndarray, n_axes: int = 1) -> np.ndarray:
    """Give finite densities, none negative, with this many axes and frequency last."""
    if np.iscomplexobj(values) or not np.all((np.asarray(values) >= 0) & np.isfinite(values)):
        raise ValueError(f"{name} must be finite, and a density must be real and not negative.")
    array = np.array(values, float, ndmin=n_axes)
    if array.ndim > n_axes or array.shape[-1] not in (1, freqs.size):
        raise ValueError(
            f"{name} must be a number, or have a last axis of {freqs.size} frequencies, got shape "
            f"{np.shape(values)}."
        )
    return array * np.ones(freqs.size)
