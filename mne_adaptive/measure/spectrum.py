"""Smooth spectra of short records, by cepstrum thresholding."""

from typing import Any

import mne
import numpy as np
from scipy import fft

from .._base.annotations import Prefixes, annotated_samples, spans_between_joins
from .._base.picks import Picks, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, log_level, warn
from .._base.timing import window_samples
from .._base.validate import Window, check_finite, check_positive, is_auto
from ..dsp.common.cepstrum import smooth_periodogram
from ..dsp.common.segments import find_segments

_SHORTEST, _RAW_SEGMENT = 8, 2048  # samples


def psd_array_cepstrum(
    x: Any,
    sfreq: float,
    *,
    fmin: float = 0.0,
    fmax: float = np.inf,
    threshold: float | str = "auto",
    taper: Any = "boxcar",
    verbose: Verbose = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate smooth spectra by cepstrum thresholding (Venkatanarayana and Prasad 2010).

    The log periodogram is transformed, and only the coefficients that stand out from their known
    scatter are kept. That suits broad spectra; it loses sharp lines, and their power. The mean
    is removed first.

    Parameters
    ----------
    x : array, shape (..., n_times)
        The records. One with NaN gives NaN.
    sfreq : float
        The sample rate in Hz.
    fmin, fmax : float
        The frequencies to return, in Hz.
    threshold : float | "auto"
        The paper's μ: the standard deviations that a coefficient must exceed. 0 keeps the
        periodogram. ``"auto"`` chooses it for each record, so that about a tenth of the kept
        coefficients are noise.
    taper : str | tuple
        A window of :func:`scipy.signal.get_window`. Use ``"hann"`` on spectra that span over 40 dB.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    psds : array, shape (..., n_freqs)
        The one-sided densities, in the square of the data's unit per hertz.
    freqs : array, shape (n_freqs,)
        The frequencies in Hz.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_adaptive as ma
    >>> psds, freqs = ma.psd_array_cepstrum(np.random.default_rng(0).standard_normal(1000), 2.0)
    >>> np.allclose(psds[1:-1], 1.0, rtol=0.1)
    True
    """
    from scipy.signal import get_window  # slow to import

    if hasattr(x, "info"):
        raise TypeError("x must be an array. For an MNE object use inst.adaptive.compute_psd().")
    if np.iscomplexobj(x) or np.ndim(x) == 0 or (size := np.shape(x)[-1]) < _SHORTEST:
        raise ValueError(f"x must be real, with at least {_SHORTEST} samples along its last axis.")
    sfreq, meaning = check_positive("sfreq", sfreq, "a sample rate in Hz"), '"auto", or from 0 up'
    limit = None if is_auto(threshold) else check_finite("threshold", threshold, meaning)
    if limit is not None and limit < 0:
        raise ValueError(f"threshold must be {meaning}, got {threshold!r}.")
    freqs = fft.rfftfreq(size, 1 / sfreq)
    if not (kept := (freqs >= fmin) & (freqs <= fmax)).any():
        raise ValueError(f"No frequency lies from fmin={fmin!r} to fmax={fmax!r}. Widen the range.")
    with log_level(verbose):
        whole, window = np.isfinite(x).all(axis=-1, keepdims=True), get_window(taper, size)
        if not whole.all():
            warn("Records with NaN or infinite samples get NaN as their spectrum.")
        records = np.where(whole, x, 0.0).astype(float)
        records -= records[..., :1].copy()  # which leaves a flat record exactly zero
        records -= records.mean(axis=-1, keepdims=True)
        power = np.abs(fft.rfft(records * window)) ** 2 / (sfreq * (window @ window))
        power[..., 0] = power[..., 1]  # the logarithm of the removed mean would swamp the rest
        psds = smooth_periodogram(power, size, limit)
        psds[..., 1 : (size + 1) // 2] *= 2
    return np.where(whole, psds, np.nan)[..., kept], freqs[kept]


def compute_psd(
    inst: Any,
    duration: float | None,
    window: Window | None,
    picks: Picks,
    skip_by_annotation: Prefixes,
    params: dict[str, Any],
) -> Any:
    """Give an MNE spectrum; the accessor's method of this name says how."""
    recording = Recording.of(inst)
    rows, part = pick_rows(recording, picks), window_samples(recording, window)
    if not recording.continuous:
        psds, freqs = psd_array_cepstrum(recording.data[:, rows, part], recording.sfreq, **params)
        return _as_spectrum(recording, rows, psds, freqs)
    length = min(_RAW_SEGMENT, part.stop - part.start)
    if duration is not None:
        length = round(check_positive("duration", duration, "a time in seconds") * recording.sfreq)
    usable, bad = (
        np.zeros(recording.data.shape[::2], bool),
        annotated_samples(recording, skip_by_annotation, rows),
    )
    usable[:, part] = True if bad is None else ~bad[:, part]
    spans = [(max(start, part.start), stop) for start, stop in spans_between_joins(recording)]
    starts = find_segments(usable, spans, max(length, 2))[:, 1:]
    if not starts.size:
        raise ValueError(f"No {length} samples lie between BAD spans. Give a shorter duration.")
    means = []
    for row in rows:
        segments = recording.data[0, row, starts + np.arange(length)]
        psds, freqs = psd_array_cepstrum(segments, recording.sfreq, **params)
        means.append(np.ma.masked_invalid(psds).mean(axis=0).filled(np.nan))
    return _as_spectrum(recording, rows, np.array([means]), freqs)


def _as_spectrum(
    recording: Recording, rows: np.ndarray, psds: np.ndarray, freqs: np.ndarray
) -> Any:
    from mne.time_frequency import SpectrumArray  # slow to import

    from ._epochs_spectrum import SweepSpectra

    # MNE's constructors take data channels alone, although its spectra can hold EMG.
    stand_in, inst = mne.create_info(rows.size, recording.sfreq, "eeg"), recording.inst
    if recording.has_sweeps:
        spectrum = SweepSpectra(psds, stand_in, freqs, inst.events, inst.event_id)
        spectrum.carry(inst)
    else:
        spectrum = SpectrumArray(psds[0], stand_in, freqs)
    spectrum.info = mne.pick_info(inst.info, rows.tolist())
    return spectrum
