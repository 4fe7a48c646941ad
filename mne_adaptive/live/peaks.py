"""The two numbers by which a response is followed: its latency and its size."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._base.picks import Picks, pick_rows
from .._base.recording import Recording
from .._base.reporting import listed, warn
from .._base.result import Result
from .._base.timing import response_samples
from .._base.validate import Window, check_option, check_random_state
from ..dsp.detection import peaks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNS = {"abs": (1, -1), "pos": (1,), "neg": (-1,)}
_LEAST_NOISE = 16  # samples before time zero, from which an average's noise is judged


@dataclass(frozen=True, eq=False, repr=False)
class Peaks(Result):
    """Each channel's first peak and peak-to-peak amplitude, from :func:`measure_peaks`.

    Attributes
    ----------
    ch_names : list
        The channels; indices, for an array.
    latency, latency_error : array, shape (n_channels,)
        The first peak's time and its standard error, in seconds. NaN where there is no peak.
    peak_to_peak, peak_to_peak_error : array, shape (n_channels,)
        The amplitude and its standard error, in the data's units.
    sign : array, shape (n_channels,)
        1 or -1, as the first peak points; 0 where there is none.
    times : array, shape (n_times,)
        The window's times in seconds.
    average : array, shape (n_channels, n_times)
        The waveforms that were measured.
    ch_types : list of str | None
        The channels' types, which set the unit of the plot; ``""`` for an array.
    """

    ch_names: list[Any]
    latency: np.ndarray
    latency_error: np.ndarray
    peak_to_peak: np.ndarray
    peak_to_peak_error: np.ndarray
    sign: np.ndarray
    times: np.ndarray
    average: np.ndarray
    ch_types: list[str] | None = None

    def __repr__(self) -> str:
        if len(self.ch_names) != 1:
            return f"<Peaks | {len(self.ch_names)} channels>"
        return (
            f"<Peaks | first at {1e3 * self.latency[0]:.4g} ± {1e3 * self.latency_error[0]:.2g} "
            f"ms, {self.peak_to_peak[0]:.3g} ± {self.peak_to_peak_error[0]:.2g} peak to peak>"
        )

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the waveforms with their first peaks, and return the figure."""
        marks, unit = (self.latency, self.latency_error), viz.unit_among(self.ch_types)
        return viz.plot_peaks(self.times, self.average, *marks, self.ch_names, unit, show)

    def _columns(self) -> dict[str, Any]:
        names = "latency", "latency_error", "peak_to_peak", "peak_to_peak_error", "sign"
        return {"channel": self.ch_names} | {name: getattr(self, name) for name in names}


def measure_peaks(
    inst: Any,
    *,
    window: Window | None = None,
    mode: str = "abs",
    picks: Picks = None,
    sfreq: float | None = None,
    tmin: float = 0.0,
    random_state: Any = 0,
) -> Peaks:
    """Measure the first peak's latency and the peak-to-peak amplitude, with standard errors.

    The first peak is the earliest that reaches 40% of the largest, and is placed between samples.
    For the largest peak, use :meth:`mne.Evoked.get_peak`. Noise has peaks too, and adds to the
    amplitude: filter first, and test for a response with :func:`detect_response`.

    Parameters
    ----------
    inst : Epochs | Evoked | array
        Sweeps are averaged, and resampled for the errors. For an average, the errors come from the
        noise before time zero, and are NaN if that has under 16 samples.
    window : tuple of float | None
        The times to search, in seconds; by default all from time zero on.
    mode : "abs" | "pos" | "neg"
        Which way the peak may point, as in :meth:`mne.Evoked.get_peak`.
    picks : str | list | slice | None
        The channels; by default the good data and EMG channels.
    sfreq : float | None
        The sample rate of an array, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.
    random_state : int | Generator | RandomState | None
        The seed of the resampling.

    Returns
    -------
    peaks : Peaks
        With ``latency`` and ``peak_to_peak`` for each channel.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(200, snr=4.0, random_state=0).epochs
    >>> print(f"{ma.measure_peaks(epochs, picks='primary').latency[0]:.3f}")
    0.005
    """
    signs, rng = SIGNS[check_option("mode", mode, SIGNS)], check_random_state(random_state)
    recording = Recording.of(inst, sfreq, tmin)
    if recording.continuous and recording.info is not None:
        raise TypeError("measure_peaks needs Epochs or an Evoked. Cut Raw with mne.Epochs.")
    part, rows = response_samples(recording, window), pick_rows(recording, picks)
    times, names = recording.times[part], [recording.ch_names[row] for row in rows]
    if times.size < 3:
        raise ValueError("A peak cannot be found in under 3 samples. Widen the window.")
    before = recording.times < min(times[0], 0) - 0.5 / recording.sfreq
    averages, found = np.full((rows.size, times.size), np.nan), np.full((rows.size, 5), np.nan)
    whole = np.isfinite(recording.data[:, :, part]).all(axis=2)[:, rows]
    for channel in np.flatnonzero(whole.any(axis=0)):
        sweeps = recording.data[whole[:, channel], rows[channel]]
        averages[channel], resamples = peaks.bootstrap(sweeps[:, part], np.ones(len(sweeps)), rng)
        noise = sweeps[0, before & np.isfinite(sweeps[0])]
        if len(sweeps) == 1 and noise.size >= _LEAST_NOISE:
            resamples = peaks.with_noise(averages[channel], noise, rng)
        found[channel] = peaks.measure(averages[channel], resamples, signs)
    if spoilt := [names[channel] for channel in np.flatnonzero(~whole.all(axis=0))]:
        warn(f"Sweeps with NaN or infinite samples in window are left out in {listed(spoilt)}.")
    return as_peaks(recording, rows, found, times, averages)


def as_peaks(
    recording: Recording,
    rows: np.ndarray,
    found: np.ndarray,
    times: np.ndarray,
    average: np.ndarray,
) -> Peaks:
    """Turn rows of ``peaks.measure`` from samples into seconds."""
    (place, place_error, size, size_error, sign), period = found.T, times[1] - times[0]
    latency = times[0] + period * place, period * place_error
    names, signs = [recording.ch_names[row] for row in rows], np.nan_to_num(sign).astype(int)
    return Peaks(names, *latency, size, size_error, signs, times, average, recording.ch_types(rows))
