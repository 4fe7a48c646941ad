"""Deciding whether sweeps hold a response."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger

from .. import viz
from .._base.picks import Picks, match_rows, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, log_level
from .._base.result import Result
from .._base.sweeps import read_sweeps, warn_of_unusable
from .._base.tag import read_tags
from .._base.validate import Window, check_flag, check_option, check_random_state
from ..dsp.detection import statistics
from ._independence import warn_of_shared_samples
from ._resampling import CleanedResamples, check_resamples, with_control
from ._statistics import METHODS, Statistic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_RESAMPLES = 19  # fewer cannot reach p = 0.05
_MOST_RESAMPLES, _MOST_SIGNS = 2 * 10**8, 2 * 10**10  # either takes some 20 GB


@dataclass(frozen=True, repr=False, eq=False)
class Detection(Result):
    """The outcome of :func:`detect_response`.

    Attributes
    ----------
    p_value : float
        The chance that noise alone would stand out this much in any of the picked channels.
    method : str
        The test.
    ch_names : list
        The tested channels.
    p_values : array, shape (n_channels,)
        Each channel's p-value, corrected for testing them all.
    statistics : array, shape (n_channels,)
        Each channel's T², F ratio, variance ratio, correlation or share of sweeps.
    n_epochs : int
        The number of sweeps, without the controls.
    times : array, shape (n_times,)
        The tested times in seconds.
    average : array, shape (n_channels, n_times)
        The tested average, less the controls' and less its own straight line.
    observed : float
        The best standardised statistic over the channels.
    null : array, shape (n_resamples,)
        The same for each resample.
    ch_types : list of str | None
        The channels' types, which set the unit of the plot; ``""`` for an array.
    """

    p_value: float
    method: str
    ch_names: list[Any]
    p_values: np.ndarray
    statistics: np.ndarray
    n_epochs: int
    times: np.ndarray
    average: np.ndarray
    observed: float
    null: np.ndarray
    ch_types: list[str] | None = None

    def __repr__(self) -> str:
        return (
            f"<Detection | p = {self.p_value:.3g} by {self.method}, {self.n_epochs} sweeps, "
            f"{self.times[0]:.3g} to {self.times[-1]:.3g} s, {self.null.size} resamples>"
        )

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the best channel's average beside the null distribution; return the figure."""
        best = int(np.argmin(self.p_values))
        title = f"{self.ch_names[best]}: p = {self.p_value:.3g} ({self.method})"
        average, unit = self.average[best], viz.unit_among(self.ch_types, best)
        return viz.plot_detection(self.times, average, unit, self.null, self.observed, title, show)

    def _columns(self) -> dict[str, Any]:
        return {"channel": self.ch_names, "statistic": self.statistics, "p_value": self.p_values}


def detect_response(
    epochs: Any,
    *,
    window: Window | None = None,
    method: str = "hotelling",
    cleaner: Any = None,
    control: Any = None,
    picks: Picks = None,
    noise_window: Window | None = None,
    f0: Any = None,
    weighted: bool = True,
    n_resamples: int | None = None,
    random_state: Any = 0,
    sfreq: float | None = None,
    tmin: float = 0.0,
    verbose: Verbose = None,
) -> Detection:
    """Test whether the sweeps share a waveform that noise would not give.

    Every method is compared with its values after flipping the signs of random sweeps. That
    cancels a response and keeps the noise, whatever its spectrum and however it varies between
    sweeps. Where the noise points one way, as blinks and heartbeats do, the slowest waves are
    tested unweighted. Flipping also cancels a stimulus artifact, which therefore counts as a
    response unless ``window`` leaves it out or ``control`` shows it.

    Parameters
    ----------
    epochs : Epochs | array, shape (n_epochs, n_channels, n_times)
        At least six sweeps that do not overlap within the window. Dead ones are left out, as in
        :func:`weighted_average`.
    window : tuple of float | None
        The times to test in seconds; by default all from time zero on. The mean and the slope
        over the window are ignored, so let it cover a wave's rise and fall.
    method : str
        ``"hotelling"``: T² on cosine features. ``"fsp"`` and ``"fmp"``: the average's variance
        over the noise at the window's middle sample, or at all of its samples.
        ``"variance_ratio"``: the average's variance over that in ``noise_window``.
        ``"replicate_correlation"``: the correlation of two halves' averages.
        ``"harmonic_f"``: the power at the harmonics of ``f0`` over that between them.
        ``"frequency_consistency"``: the share of sweeps that agree on their strongest frequency,
        beyond that in ``noise_window``. Without one, sums of two sweeps are set against their
        differences.
    cleaner : estimator | None
        A transformer or pipeline that returns sweeps. Pass the sweeps uncleaned: a clone is
        fitted anew on every resample, so that the null includes the cleaning.
    control : Epochs | array | None
        Sweeps with the same artifact and no response. The difference from them is then tested.
    picks : str | list | slice | None
        The channels to test. The default is the good data and EMG channels, without the
        cleaner's references.
    noise_window : tuple of float | None
        Times that hold no response. For ``"variance_ratio"`` the default is all before time zero.
        For ``"frequency_consistency"`` it must be no shorter than ``window``, and cannot go with
        ``cleaner`` or ``control``; the response's phase may then vary between sweeps.
    f0 : float | array | None
        For ``"harmonic_f"``, the pitch or its contour, as in :class:`HarmonicEnhancer`.
    weighted : bool
        Whether noisy sweeps count for less. False gives the classical, unweighted statistics.
    n_resamples : int | None
        The number of sign flips: by default 999, or 199 with a cleaner. The least p-value is
        ``1 / (n_resamples + 1)``. The limit is 200 million, or 20 billion over the number of
        sweeps if that is less.
    random_state : int | Generator | RandomState | None
        Seeds the flips. The default makes the p-value repeatable.
    sfreq : float | None
        The sample rate of an array, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    detection : Detection
        With ``p_value``, a float over all picks.

    Raises
    ------
    ValueError
        If the data carry the tag of a method after which noise can pass for a response, or
        if the cleaner subtracts a stimulus artifact within the window and there is no ``control``.

    Notes
    -----
    A cleaner that can make noise look like a response leaves a tag such as
    ``[mne_adaptive:v1:ALE]`` in ``info["proc_history"]``. The tag survives copying, averaging,
    saving to FIF, ``anonymize``, ``add_channels`` and a list of Epochs. It is lost:

    - in arrays, and in exports to other formats;
    - in MNE's concatenations, ``combine_evoked`` and ``grand_average``, if the first item is
      untagged;
    - when tagged channels are added to untagged data with ``force_update_info=True``.

    Older files have the tag in ``info["description"]``. It counts there too, but ``anonymize`` and
    ``add_channels`` lose it.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(100, snr=1.0, random_state=0).epochs
    >>> ma.detect_response(epochs, picks="primary").p_value
    0.001
    """
    with log_level(verbose):
        check_option("method", method, METHODS)
        check_flag("weighted", weighted)
        swaps_windows = method == "frequency_consistency" and noise_window is not None
        if swaps_windows and (cleaner is not None or control is not None):
            raise ValueError(
                "A null made from noise_window cannot include a cleaner or controls. Leave it out."
            )
        if n_resamples is None:
            n_resamples = 999 if cleaner is None else 199
        own, recording, is_control = _read(epochs, control, sfreq, tmin)
        most = min(_MOST_RESAMPLES, _MOST_SIGNS // len(recording.data))
        shape = check_resamples(n_resamples, _FEWEST_RESAMPLES, most) + 1, len(recording.data)
        signs = 2 * check_random_state(random_state).integers(2, size=shape, dtype=np.int8) - 1
        signs[0] = 1

        resamples = None if cleaner is None else CleanedResamples(cleaner, recording, is_control)
        tested = recording if resamples is None else resamples.observed
        references = resamples.references if resamples is not None and picks is None else []
        rows = pick_rows(tested, picks, without=references)
        names = [tested.ch_names[row] for row in rows]
        test = Statistic.place(tested, method, (window, noise_window), f0, is_control, weighted)
        precautions = test.precautions(tested, rows)
        warn_of_unusable(np.array([taken.usable for taken in precautions]), names, "the test")
        warn_of_shared_samples(own, names[0], tested.times[test.windows[0]])
        if resamples is not None and control is None:
            _refuse_residue(resamples.residue_until, tested.times[test.windows[0].start])
        if resamples is None:
            values, average = test.values(tested, rows, precautions, signs)
        else:
            cleaned = resamples.each(signs)
            found = ((r, match_rows(r, names, tested.ch_names)) for r in cleaned)
            parts = (test.values(*pair, precautions, signs[:1]) for pair in found)
            observed, average = next(parts)
            values = np.concatenate([observed, *(part[0] for part in parts)])
        result = _conclude(test, tested, rows, values, average)
        logger.info(f"Response: p = {result.p_value:.3g} by {method} on {result.n_epochs} sweeps")
    return result


def _conclude(
    test: Statistic, recording: Recording, rows: np.ndarray, values: np.ndarray, average: np.ndarray
) -> Detection:
    scores = statistics.standardise(values, test.is_skewed)
    p_values, best = statistics.corrected_p_values(scores), scores.max(axis=(1, 2))
    # Hotelling's last two columns are not T², and so are not reported.
    reported = scores[0, :, :-2] if test.method == "hotelling" else scores[0]
    times = recording.times[test.windows[0]]
    return Detection(
        p_value=float(p_values.min()),
        method=test.method,
        ch_names=[recording.ch_names[row] for row in rows],
        p_values=p_values,
        statistics=values[0, np.arange(rows.size), reported.argmax(axis=1)],
        n_epochs=int(np.sum(~test.is_control)),
        times=times,
        average=average[:, : times.size],
        observed=float(best[0]),
        null=best[1:],
        ch_types=recording.ch_types(rows),
    )


def _read(
    epochs: Any, control: Any, sfreq: float | None, tmin: float
) -> tuple[Recording, Recording, np.ndarray]:
    """Give the sweeps, the same followed by the controls, and which of these are controls."""
    given = {"detect_response": epochs} | ({} if control is None else {"control": control})
    parts = [read_sweeps(inst, sfreq, tmin, name) for name, inst in given.items()]
    for name, part in zip(given, parts, strict=True):
        if tags := read_tags(part.info):
            raise ValueError(
                f"These sweeps went through {listed(tags)}, after which noise can pass for a "
                "response. Pass the uncleaned sweeps, and that estimator as cleaner=."
            )
        if len(part.data) < statistics.MIN_SWEEPS:
            raise ValueError(
                f"{name} needs at least {statistics.MIN_SWEEPS} sweeps for a p-value, got "
                f"{len(part.data)}. Record more, or reject fewer."
            )
    recording = parts[0] if control is None else with_control(*parts)
    return parts[0], recording, np.arange(len(recording.data)) >= len(parts[0].data)


def _refuse_residue(until: float, start: float) -> None:
    if start <= until:
        raise ValueError(
            f"The cleaner subtracts a stimulus artifact up to {until:g} s, and flipping signs "
            "cannot tell what it leaves from a response. Give control=, sweeps with the same "
            "artifact and no response, or a window past that time."
        )
