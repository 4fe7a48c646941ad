"""The noise-weighted average."""

from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger

from .. import viz
from .._base.picks import Picks, average_rows, meg_references, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, log_level
from .._base.result import Result
from .._base.sweeps import polarity_labels, read_sweeps, warn_of_one_sided_noise, warn_of_unusable
from .._base.timing import window_samples
from .._base.validate import Window, check_flag
from ._independence import warn_of_repeats
from ._weigher import Averages, Weigher

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class AverageDetails(Result):
    """How a weighted average came about.

    Attributes
    ----------
    ch_names : list
        The averaged channels.
    weights : array, shape (n_epochs, n_channels)
        The weight of each sweep; each channel's sum to 1. With one-sided noise, the slowest waves
        are weighted more evenly. An average reference or a projection is applied after them.
    sweep_noise : array, shape (n_epochs, n_channels)
        The RMS noise of each sweep in the data's units; NaN where it was left out.
    residual_noise : array, shape (n_channels,)
        The RMS noise left in the average, with any bias that one-sided noise may have caused.
    nave : array, shape (n_channels,)
        The number of plain sweeps that would leave as much noise.
    """

    ch_names: list[Any]
    weights: np.ndarray
    sweep_noise: np.ndarray
    residual_noise: np.ndarray
    nave: np.ndarray

    def __repr__(self) -> str:
        worth = " to ".join(dict.fromkeys(f"{n:.0f}" for n in (self.nave.min(), self.nave.max())))
        return (
            f"<AverageDetails | {len(self.weights)} sweeps worth {worth} plain ones, "
            f"{len(self.ch_names)} channels>"
        )

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the noise and the weight of each sweep, and return the figure."""
        return viz.plot_weights(self.sweep_noise, self.weights, self.ch_names, show)

    def _columns(self) -> dict[str, Any]:
        return {"channel": self.ch_names, "nave": self.nave, "residual_noise": self.residual_noise}


def weighted_average(
    epochs: Any,
    *,
    return_details: bool = False,
    picks: Picks = None,
    window: Window | None = None,
    polarity: Any = None,
    per_channel: bool = True,
    sfreq: float | None = None,
    tmin: float = 0.0,
    verbose: Verbose = None,
) -> Any:
    """Average sweeps, each weighted by the inverse of its noise.

    A sweep's noise is its variance about the average, so the response has no say in the weights
    and keeps its amplitude. Where the noise is steady the result is close to the plain mean. The
    quietest quarter of the sweeps all weigh the same, so that a few cannot outweigh the rest.

    Between frequent blinks or heartbeats the quiet sweeps share a slow wave. Where the noise points
    one way like this, the slowest waves are taken partly from the plain mean, and the residual
    noise includes the bias that may be left.

    Parameters
    ----------
    epochs : Epochs | array, shape (n_epochs, n_channels, n_times)
        The sweeps. Those that hold NaN, or are flat or far quieter than the rest (an unplugged or
        railed electrode), are left out with a warning.
    return_details : bool
        Whether to return the weights and the residual noise too.
    picks : str | list | slice | None
        The channels to average. The default is the data and EMG channels; bad ones and MEG
        references are kept, as ``Epochs.average`` keeps them.
    window : tuple of float | None
        The times in seconds over which noise is measured. The default is the whole epoch.
    polarity : "events" | "alternating" | array, shape (n_epochs,) | None
        The stimulus polarity of each sweep: its event type, its place among the stimuli
        (rejected ones too), or a label. The polarities then count equally, so that an
        artifact which follows them cancels. With None, each event type keeps the share that it
        has in a plain mean.
    per_channel : bool
        True weighs each channel's sweeps by its own noise; an average reference or a projection
        that the sweeps obey is then applied to the result. False gives all channels the same
        weights, which keeps every linear relation between them.
    sfreq : float | None
        The sample rate of an array, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    evoked : Evoked | array, shape (n_channels, n_times)
        The average. Its ``nave`` is the number of plain sweeps that would leave the same
        noise, in the good channel that gains least.
    details : AverageDetails
        Only if ``return_details``.

    Notes
    -----
    A sweep is left out as dead if it is flat, or has under a thirtieth of the usual power. Quiet
    sweeps of a resting muscle are kept if they show a response, or if the noise often fades in and
    out. If over a quarter of the sweeps are that quiet, they are left out only when the others
    clearly hold a response that they lack.

    ``polarity="alternating"`` counts the stimuli from the start of each run, and uses the time
    between sweeps to tell an unrelated marker from a stimulus that was not selected. If the count
    stays in doubt, as after a lost trigger or a run of odd length, a warning asks for an array of
    labels. Sweeps that are given as an array are taken to be complete and in order.

    Whitening, as for dSPM, gains less from the weights if all channels share their bursts of noise.
    ``nave`` is then that lower number. It and the residual noise also allow for an average
    reference or a projection.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(200, burstiness=1.0, random_state=0).epochs
    >>> ma.weighted_average(epochs).nave > 2 * len(epochs)
    True
    """
    with log_level(verbose):
        recording = read_sweeps(epochs, sfreq, tmin, "weighted_average")
        rows, part = pick_rows(recording, picks, bads=True), window_samples(recording, window)
        if part.stop - part.start < 3:
            raise ValueError("Noise cannot be measured on under 3 samples. Widen the window.")
        names = [recording.ch_names[row] for row in rows]
        good = ~np.isin(names, [] if recording.info is None else recording.info["bads"])
        good |= not good.any()
        labels = polarity_labels(recording, polarity)
        weigher = Weigher(recording, part, labels, polarity is not None)
        usable = np.array([weigher.usable(row) for row in rows])
        if not usable[good].any():
            raise ValueError(
                "Every sweep holds NaN or infinite samples. Crop or repair the epochs."
            )
        warn_of_unusable(usable[good], list(compress(names, good)), "the average")
        warn_of_repeats(recording.data[:, rows[good][0]], "the average's noise estimate")
        found = weigher.average(rows, usable, good, check_flag("per_channel", per_channel))
        if (doubtful := found.is_doubtful & good).any():
            warn_of_one_sided_noise(list(compress(names, doubtful)))
        noises = np.sqrt(found.noise), np.sqrt(found.residual)
        details = AverageDetails(names, found.weights, *noises, found.nave)
        nave = max(1, round(min(np.nanmin(found.nave[good]), found.whitened_nave)))
        logger.info(f"Weighted {len(recording.data)} sweeps to the worth of {nave} plain ones")
        average = found.data
        if recording.info is not None:
            average = _evoked(recording, rows, found, meg_references(recording, picks))
            average.nave = nave
    return (average, details) if return_details else average


def _evoked(recording: Recording, rows: np.ndarray, found: Averages, references: np.ndarray) -> Any:
    mean = np.full(recording.data.shape[1:], np.nan)
    mean[rows] = found.data
    # References take the channels' mean weights: if those are shared, compensation stays exact.
    usual = found.weights.sum(axis=1) / found.weights.sum()
    mean[references] = np.tensordot(usual[usual > 0], recording.data[:, references][usual > 0], 1)
    return average_rows(recording.inst, np.union1d(rows, references), lambda sweeps: mean)
