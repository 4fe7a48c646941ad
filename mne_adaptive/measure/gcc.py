"""The latency of every sweep."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.cleaner import open_as_fitted
from .._base.picks import Picks, match_rows, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, log_level, warn
from .._base.result import Result
from .._base.tag import add_tag
from .._base.timing import window_samples
from .._base.validate import Window, check_count, check_option, count_jobs
from .._saving.mixins import Savable
from ..dsp.common.threads import each
from ..dsp.delay import woody
from ..dsp.delay.correlation import POLARITIES, shifted, shifted_sum
from ._weighting import read_max_lag, read_weighting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDS = "delay", "standard_error", "coefficient", "at_limit", "ambiguous"


@dataclass(frozen=True, repr=False, eq=False)
class SweepLatencies(Result):
    """The outcome of :meth:`GCC.measure`.

    Attributes
    ----------
    delay : array, shape (n_epochs, n_channels)
        Seconds by which each sweep is later than the template; NaN if it is flat or has gaps.
    standard_error, coefficient, at_limit, ambiguous : array, shape (n_epochs, n_channels)
        As in :class:`Delay`.
    ch_names : list
        The channels.
    times : array, shape (n_times,)
        The compared times in seconds.
    sweeps : array, shape (n_epochs, n_channels, n_times)
        The compared samples.
    ch_types : list of str | None
        The channels' types, which set the unit of the plot; ``""`` for an array.
    """

    delay: np.ndarray
    standard_error: np.ndarray
    coefficient: np.ndarray
    at_limit: np.ndarray
    ambiguous: np.ndarray
    ch_names: list[Any]
    times: np.ndarray
    sweeps: np.ndarray
    ch_types: list[str] | None = None

    def __repr__(self) -> str:
        spread, error = (np.ma.masked_invalid(part) for part in (self.delay, self.standard_error))
        return (
            f"<SweepLatencies | {len(self.delay)} sweeps of {listed(self.ch_names)}, spread "
            f"{1e3 * spread.std():.3g} ms, median error {1e3 * np.ma.median(error):.3g} ms, "
            f"{np.mean(self.at_limit | self.ambiguous):.0%} flagged>"
        )

    def plot(self, channel: Any = None, *, show: bool = True) -> "Figure":
        """Plot one channel's sweeps (by default the first's) as an image, sorted by latency."""
        if channel is not None and channel not in self.ch_names:
            raise ValueError(f"channel must be one of {listed(self.ch_names)}, got {channel!r}.")
        i = 0 if channel is None else self.ch_names.index(channel)
        name, unit = self.ch_names[i], viz.unit_among(self.ch_types, i)
        return viz.plot_sweep_image(
            self.times, self.sweeps[:, i], self.delay[:, i], name, unit, show
        )

    def _columns(self) -> dict[str, Any]:
        n_epochs, n_channels = self.delay.shape
        places = {"epoch": np.repeat(range(n_epochs), n_channels)}
        values = {name: getattr(self, name).ravel() for name in _FIELDS}
        return places | {"channel": self.ch_names * n_epochs} | values


class GCC(Savable, TransformerMixin, BaseEstimator):
    """Measure each sweep's delay against a template, by generalised cross-correlation.

    ``transform`` gives the delays as features, ``measure`` adds their errors and flags, and
    ``align`` shifts the sweeps. Each channel is measured by itself.

    Parameters
    ----------
    max_lag : float | None
        The largest delay to search either way, in seconds; by default a quarter of the window.
        The less it exceeds the true spread, the fewer sweeps go to a wrong peak.
    template : Evoked | array, shape (n_channels, n_times) | None
        The response at no delay, at the sweeps' times. None learns it: the sweeps are averaged,
        aligned and averaged again, as by Woody (1967), and their delays then centre on zero.
    weighting, band, spectrum, polarity
        As in :func:`estimate_delay`. The noise spectrum comes from the sweeps' scatter.
    max_iter : int
        The most passes of measuring and averaging.
    window : tuple of float | None
        The times to compare, in seconds. Leave a stimulus artifact out: it has no delay.
    picks : str | list | slice | None
        The channels; by default the good data and EMG channels.
    sfreq : float | None
        The sample rate of arrays, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.
    n_jobs : int | None
        The threads that share the channels; -1 is all cores. It does not change the result.
    verbose : bool | str | int | None
        MNE's log level during calls.

    Attributes
    ----------
    template_ : array, shape (n_channels, n_times)
        The given template, or the aligned average, within the window.
    times_ : array, shape (n_times,)
        The window's times.
    n_iter_ : int
        The passes made, in the channel that needed most.
    ch_names_ : list
        The fitted channels.
    sfreq_ : float
        The fitted sample rate.

    Notes
    -----
    ``fit_transform`` measures each sweep against the average of the others, since a sweep's own
    noise in the template draws its delay to zero. It therefore differs from ``fit`` and then
    ``transform``, as scikit-learn's ``TargetEncoder`` does.

    Steady tones such as the mains do not steer the alignment. A window that cuts the wave's flanks
    would draw the delays towards zero, and that is corrected for.

    Aligned noise averages to something like a response. ``align`` tags its output, and
    :func:`detect_response` refuses it; pass the sweeps as they were, with ``cleaner=GCC(...)``.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(50, snr=10.0, random_state=0).epochs
    >>> ma.GCC(max_lag=0.002).fit_transform(epochs).shape
    (50, 1)
    """

    def __init__(
        self,
        *,
        max_lag: float | None = None,
        template: Any = None,
        weighting: str = "ml",
        band: Any = "auto",
        spectrum: Any = "smoothed",
        polarity: str = "same",
        max_iter: int = 5,
        window: Window | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.max_lag = max_lag
        self.template = template
        self.weighting = weighting
        self.band = band
        self.spectrum = spectrum
        self.polarity = polarity
        self.max_iter = max_iter
        self.window = window
        self.picks = picks
        self.sfreq = sfreq
        self.tmin = tmin
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the template and the weights from Epochs, a list of them, or a 3-D array."""
        self.fit_measure(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit, and give each sweep's delay against the others: (n_epochs, n_channels) seconds."""
        return self.fit_measure(X).delay

    def transform(self, X: Any) -> np.ndarray:
        """Give the delays of sweeps, or of an Evoked: (n_epochs, n_channels) seconds."""
        return self.measure(X).delay

    def fit_measure(self, X: Any) -> SweepLatencies:
        """Do as ``fit_transform`` does, and give the delays with their errors and flags."""
        with log_level(self.verbose):
            recording = _require_sweeps(Recording.of(X, self.sfreq, self.tmin))
        rows, part = pick_rows(recording, self.picks), window_samples(recording, self.window)
        names, sweeps = [recording.ch_names[row] for row in rows], recording.data[:, rows, part]
        correlator = self._make_correlator(recording, sweeps.shape[2])
        usable = _usable(sweeps, names)
        max_iter = check_count("max_iter", self.max_iter)
        given = self._given_template(recording, names)
        enough = usable.sum(axis=0) >= (2 if given is None else 1)
        if not enough.any():
            raise ValueError(
                "GCC needs two sweeps that are neither flat nor hold NaN, or one and a template. "
                "For the delay between two averages, use estimate_delay."
            )
        templates = np.full(sweeps.shape[1:], np.nan) if given is None else given[:, part].copy()
        filters, found = {}, {}

        def fit_one(i: int) -> int:
            whole = sweeps[usable[:, i], i]
            scale = np.abs(np.diff(whole[0])).max()
            target = (
                None if given is None else correlator.spectra(templates[i], np.ptp(templates[i]))
            )
            spectra = correlator.spectra(whole, scale)
            matched, delays, shares, n_passes = woody.fit(correlator, spectra, target, max_iter)
            filters[int(i)], found[int(i)] = (matched, scale), delays
            if given is None:
                templates[i] = shifted_sum(whole, delays.peaks.lags, shares * delays.peaks.signs)
            return n_passes

        n_iter = max(each(fit_one, np.flatnonzero(enough), count_jobs(self.n_jobs)))
        self._correlator, self._filters = correlator, dict(sorted(filters.items()))
        self._fitted_names, self._types = recording.ch_names[:], recording.ch_types(rows)
        self.template_, self.times_, self.n_iter_ = templates, recording.times[part], n_iter
        self.ch_names_, self.sfreq_ = names, recording.sfreq
        return self._to_result(sweeps, usable, found)

    def measure(self, X: Any) -> SweepLatencies:
        """Do as ``transform`` does, and give the delays with their errors and flags."""
        with log_level(self.verbose):
            return self._measure(_require_sweeps(open_as_fitted(self, X)))

    def align(self, X: Any) -> Any:
        """Give a tagged copy with each sweep of each fitted channel shifted back by its delay.

        The ends are filled by mirroring. A sweep without a delay is left as it is.
        """
        with log_level(self.verbose):
            recording = _require_sweeps(open_as_fitted(self, X))
            lags = self._measure(recording).delay * self.sfreq_
            target = recording.holding(recording.data.copy())
        rows = match_rows(recording, self.ch_names_, self._fitted_names)
        for row, lag in zip(rows, lags.T, strict=True):
            whole = np.isfinite(lag) & np.isfinite(target.data[:, row]).all(axis=1)
            target.data[whole, row] = shifted(target.data[whole, row], lag[whole])
        target.write_back(rows)
        if target.info is not None:
            add_tag(target.info, "GCC")
        return target.inst

    def score(self, X: Any, y: Any = None) -> float:
        """Give the sweeps' mean correlation with the template, once aligned; higher is better.

        Use held-out sweeps. A larger ``max_lag`` or a narrower band raises it on noise too.
        """
        return float(np.nanmean(np.abs(self.measure(X).coefficient)))

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the templates; return the figure."""
        check_is_fitted(self)
        templates = np.nan_to_num(self.template_)[:, None]
        channels = self.ch_names_, getattr(self, "_types", None)
        return viz.plot_waveforms(self.times_, templates, *channels, [], "Template", show)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns that ``transform`` gives."""
        check_is_fitted(self)
        return np.array([f"delay_{name}" for name in self.ch_names_], object)

    def _make_correlator(self, recording: Recording, size: int) -> woody.Correlator:
        sfreq, infos = recording.sfreq, [recording.info]
        return woody.Correlator(
            size,
            read_max_lag(self.max_lag, sfreq, size),
            read_weighting(self.weighting, self.band, self.spectrum, sfreq, size, infos),
            POLARITIES[check_option("polarity", self.polarity, POLARITIES)],
        )

    def _given_template(self, recording: Recording, names: list[Any]) -> np.ndarray | None:
        if self.template is None:
            return None
        inst = self.template if hasattr(self.template, "info") else np.atleast_2d(self.template)
        given = Recording.of(inst, recording.sfreq, recording.tmin)
        if len(given.data) > 1 or not given.has_times_of(recording):
            raise ValueError(
                "template must be one average, at the sweeps' times. Crop or resample."
            )
        by_place = given.info is None or recording.info is None
        if by_place and given.data.shape[1] in (1, len(names)):
            data = np.broadcast_to(given.data[0], (len(names), given.times.size))
        else:
            data = given.data[0, match_rows(given, names, recording.ch_names)]
        part = data[:, window_samples(recording, self.window)]
        if not np.isfinite(part).all() or not np.ptp(part, axis=1).all():
            raise ValueError("template is flat, or holds NaN, in the window. Give a response.")
        return data

    def _measure(self, recording: Recording) -> SweepLatencies:
        first = round((self.times_[0] - recording.tmin) * self.sfreq_)
        if not 0 <= first <= recording.times.size - self.times_.size:
            raise ValueError(
                f"The sweeps must cover the fitted times, {self.times_[0]:g} to "
                f"{self.times_[-1]:g} s. Fit again, with a window that all of them have."
            )
        rows = match_rows(recording, self.ch_names_, self._fitted_names)
        sweeps = recording.data[:, rows, first : first + self.times_.size]
        usable, correlator = _usable(sweeps, self.ch_names_), self._correlator

        def measure_one(i: int) -> woody.SweepDelays:
            matched, scale = self._filters[i]
            spectra = correlator.spectra(sweeps[usable[:, i], i], scale)
            return woody.measure(correlator, matched, spectra)

        found = each(measure_one, np.array(list(self._filters)), count_jobs(self.n_jobs))
        return self._to_result(sweeps, usable, dict(zip(self._filters, found, strict=True)))

    def _to_result(
        self, sweeps: np.ndarray, usable: np.ndarray, found: dict[int, woody.SweepDelays]
    ) -> SweepLatencies:
        values = np.full((len(_FIELDS), *usable.shape), np.nan)
        for i, (peaks, errors, coefficients) in found.items():
            times = peaks.lags / self.sfreq_, errors / self.sfreq_
            values[:, usable[:, i], i] = *times, coefficients, peaks.at_limit, peaks.has_rival
        delay, error, coefficient, at_limit, ambiguous = values
        flags, ch_types = (at_limit == 1, ambiguous == 1), getattr(self, "_types", None)
        return SweepLatencies(
            delay, error, coefficient, *flags, self.ch_names_, self.times_, sweeps, ch_types
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array, tags.input_tags.two_d_array = True, False
        tags.input_tags.allow_nan = True
        return tags


def _require_sweeps(recording: Recording) -> Recording:
    if recording.continuous:
        raise TypeError(
            "GCC needs sweeps: Epochs, an Evoked, or an array of shape (n_epochs, n_channels, "
            "n_times). Cut Raw with mne.Epochs; for two records use estimate_delay."
        )
    return recording


def _usable(sweeps: np.ndarray, names: list[Any]) -> np.ndarray:
    usable = np.isfinite(sweeps).all(axis=2) & (sweeps != sweeps[..., :1]).any(axis=2)
    if not usable.all():
        spoilt = [name for name, ok in zip(names, usable.all(axis=0), strict=True) if not ok]
        warn(f"Sweeps that are flat or hold NaN in {listed(spoilt)} get NaN as their delay.")
    return usable
