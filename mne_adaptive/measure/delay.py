"""The delay between two records."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import viz
from .._base.picks import Picks, pick_one
from .._base.recording import Recording
from .._base.result import Result
from .._base.timing import window_samples
from .._base.validate import Window, check_option
from ..dsp.delay.correlation import POLARITIES
from ..dsp.delay.pairwise import pair_delay
from ._weighting import read_max_lag, read_weighting

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Delay(Result):
    """The outcome of :func:`estimate_delay`.

    Attributes
    ----------
    delay : float
        Seconds by which ``y`` is later than ``x``.
    standard_error : float
        In seconds. It describes the chosen peak, not the chance that another is the right one.
    coefficient : float
        The correlation of the aligned, weighted records; negative if one is inverted.
    at_limit : bool
        Whether the peak lies on ``max_lag``, so that the delay may be larger.
    ambiguous : bool
        Whether another peak is at least 0.8 times as high.
    lags, correlation : array
        The weighted correlation at each whole sample of the search, with the lags in seconds.
    """

    delay: float
    standard_error: float
    coefficient: float
    at_limit: bool
    ambiguous: bool
    lags: np.ndarray
    correlation: np.ndarray

    def __repr__(self) -> str:
        flags = ", on the search limit" * self.at_limit + ", with a close rival" * self.ambiguous
        return (
            f"<Delay | {1e3 * self.delay:.4g} ± {1e3 * self.standard_error:.2g} ms, "
            f"r = {self.coefficient:.2f}{flags}>"
        )

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the correlation, with the delay and its standard error; return the figure."""
        return viz.plot_correlation(
            self.lags, self.correlation, self.delay, self.standard_error, show
        )

    def _columns(self) -> dict[str, Any]:
        names = "delay", "standard_error", "coefficient", "at_limit", "ambiguous"
        return {name: [getattr(self, name)] for name in names}


def estimate_delay(
    x: Any,
    y: Any,
    sfreq: float | None = None,
    *,
    max_lag: float | None = None,
    weighting: str = "ml",
    band: Any = "auto",
    spectrum: Any = "smoothed",
    polarity: str = "same",
    window: Window | None = None,
    picks: Picks = None,
) -> Delay:
    """Find the delay between two records by generalised cross-correlation (Agarwal 1991).

    Parameters
    ----------
    x, y : array, shape (n_times,) | Evoked | Raw
        Two records of one signal, at the same times. Their gains and offsets may differ.
    sfreq : float | None
        The sample rate of arrays, in Hz.
    max_lag : float | None
        The largest delay to search either way, in seconds; by default a quarter of the window.
    weighting : "ml" | "eckart" | "scot" | "phat" | "roth" | "plain"
        How much each frequency counts. ``"ml"``, maximum likelihood, has the least error.
    band : "auto" | tuple of float | None
        The frequencies to use, in Hz. ``"auto"`` finds where the records share a signal, up to
        ``info["lowpass"]``, and None uses all. SCOT, PHAT and Roth's weighting fail on a
        band-limited signal unless confined.
    spectrum : "smoothed" | "cepstrum" | tuple
        How the spectra behind the weighting are estimated, or the known ``(freqs, signal,
        noise)``: frequencies in Hz and two densities. With ``"ml"`` that is the optimal receiver.
    polarity : "same" | "inverted" | "either"
        The sign of the signal in ``y`` against that in ``x``.
    window : tuple of float | None
        The times to compare, in seconds. An array starts at zero.
    picks : str | int | None
        The channel, if MNE objects have several.

    Returns
    -------
    delay : Delay
        With ``delay`` in seconds, positive when ``y`` is later.

    Notes
    -----
    Each record is tapered over the part that it shares with the other, so their ends do not bias
    the delay. ``band="auto"`` also leaves out frequencies that hold only leakage from the window's
    edges, so filtered arrays need no setting. Only Roth's weighting treats ``x`` and ``y``
    differently. ``spectrum="cepstrum"`` smooths as :func:`psd_array_cepstrum` does; it gave larger
    errors than the default in our measurements.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_adaptive as ma
    >>> times = np.arange(200) / 20000
    >>> early, late = ma.simulation.abr(times), ma.simulation.abr(times, delay=0.00032)
    >>> round(ma.estimate_delay(early, late, 20000).delay, 6)
    0.00032
    """
    sign = POLARITIES[check_option("polarity", polarity, POLARITIES)]
    first, second = (_open(inst, sfreq, name) for name, inst in (("x", x), ("y", y)))
    if not first.has_times_of(second):
        raise ValueError(
            f"x and y must have the same times, but have {first.times.size} and "
            f"{second.times.size} samples at {first.sfreq:g} and {second.sfreq:g} Hz, from "
            f"{first.tmin:g} and {second.tmin:g} s. Crop or resample one."
        )
    part, rate = window_samples(first, window), first.sfreq
    records = [found.data[0, pick_one(found, picks), part] for found in (first, second)]
    limit = read_max_lag(max_lag, rate, records[0].size)
    for name, record in zip("xy", records, strict=True):
        if not np.isfinite(record).all() or not np.ptp(record):
            raise ValueError(f"{name} is flat, or holds NaN or infinity. Choose another window.")
    infos = first.info, second.info
    weights = read_weighting(weighting, band, spectrum, rate, records[0].size, infos)
    found = pair_delay(records[0], records[1], limit, weights, sign)
    return Delay(
        delay=found.lag / rate + second.tmin - first.tmin,
        standard_error=found.error / rate,
        coefficient=found.coefficient,
        at_limit=found.at_limit,
        ambiguous=found.has_rival,
        lags=np.arange(-int(limit), int(limit) + 1) / rate,
        correlation=found.curve,
    )


def _open(inst: Any, sfreq: float | None, name: str) -> Recording:
    is_row = not hasattr(inst, "info") and np.ndim(inst) == 1
    recording = Recording.of(np.asanyarray(inst)[None] if is_row else inst, sfreq)
    if len(recording.data) > 1:
        raise TypeError(f"{name} must be one record. For the delays of many sweeps, use GCC.")
    return recording
