"""The noise-weighted average."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger

from .. import viz
from .._base.picks import Picks, meg_references, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, log_level, warn
from .._base.result import Result
from .._base.sweeps import polarity_labels, read_sweeps
from .._base.timing import window_samples
from .._base.validate import Window, check_flag
from ..dsp.detection import averaging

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
        The weight of each sweep; each channel's sum to 1.
    sweep_noise : array, shape (n_epochs, n_channels)
        The RMS noise of each sweep in the data's units; NaN where it was left out.
    residual_noise : array, shape (n_channels,)
        The RMS noise left in the average.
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
    and keeps its amplitude. Where the noise is steady the result is close to the plain mean.

    Parameters
    ----------
    epochs : Epochs | array, shape (n_epochs, n_channels, n_times)
        The sweeps. Those that are flat or hold NaN are left out, with a warning.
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
        True weighs each channel's sweeps by its own noise. False gives all channels the same
        weights, which keeps an average reference or a projection exact.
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
        noise, in the good channel where that is least.
    details : AverageDetails
        Only if ``return_details``.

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
        usable = np.array([averaging.usable_sweeps(recording.data[:, row], part) for row in rows])
        _check_usable(usable[good], [name for name, ok in zip(names, good, strict=True) if ok])
        weigher = _Weigher(
            recording, part, polarity_labels(recording, polarity), polarity is not None
        )
        shared = None
        if not check_flag("per_channel", per_channel):
            usable[:] = usable[good].all(axis=0)
            shared = weigher.shared_weights(rows[good], usable[0])
        details = weigher.details(rows, usable, shared)
        nave = max(1, round(np.nanmin(details.nave[good])))
        logger.info(f"Weighted {len(recording.data)} sweeps to the worth of {nave} plain ones")
        average = _average(recording, rows, details.weights, nave, meg_references(recording, picks))
    return (average, details) if return_details else average


@dataclass(frozen=True)
class _Weigher:
    """Weighs each channel's sweeps within their event types, or their polarities."""

    recording: Recording
    window: slice
    labels: np.ndarray
    balanced: bool

    def shared_weights(self, rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        if not kept.any():
            raise ValueError("No sweep is whole in every channel. Use per_channel=True.")
        groups, shares = self._groups(kept)
        sweeps = averaging.side_by_side(self.recording.data[:, rows, self.window][kept], groups)
        return averaging.weigh(sweeps, groups, shares).weights

    def details(
        self, rows: np.ndarray, usable: np.ndarray, shared: np.ndarray | None
    ) -> AverageDetails:
        weights, noise = np.zeros(usable.T.shape), np.full(usable.T.shape, np.nan)
        residual, nave = np.full((2, rows.size), np.nan)
        for i, (row, kept) in enumerate(zip(rows, usable, strict=True)):
            if kept.any():
                sweeps = self.recording.data[kept, row, self.window]
                groups, shares = self._groups(kept)
                if shared is None:
                    found = averaging.weigh(sweeps, groups, shares)
                else:
                    found = averaging.assess(sweeps, groups, shared)
                weights[kept, i], noise[kept, i], residual[i], nave[i] = found
        names = [self.recording.ch_names[row] for row in rows]
        return AverageDetails(names, weights, np.sqrt(noise), np.sqrt(residual), nave)

    def _groups(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        groups, shares = averaging.group(self.labels[kept], self.balanced)
        counts = np.bincount(groups)
        if self.balanced and (counts.size < 2 or counts.min() < 2):
            raise ValueError(
                "polarity needs at least two usable sweeps of each of two polarities, but the "
                f"counts are {listed(counts.tolist())}. Give each sweep's polarity as an array, "
                "or leave polarity=None."
            )
        return groups, shares


def _check_usable(usable: np.ndarray, names: list[Any]) -> None:
    if not usable.any():
        raise ValueError("Every sweep holds NaN or infinite samples. Crop or repair the epochs.")
    if not usable.all():
        spoilt = [name for name, kept in zip(names, usable, strict=True) if not kept.all()]
        warn(
            f"{np.sum(~usable.all(axis=0))} sweeps are flat or hold NaN in {listed(spoilt)}, and "
            "are left out of the average there."
        )


def _average(
    recording: Recording, rows: np.ndarray, weights: np.ndarray, nave: int, references: np.ndarray
) -> Any:
    mean = np.full(recording.data.shape[1:], np.nan)
    for row, weight in zip(rows, weights.T, strict=True):
        if weight.any():
            mean[row] = weight[weight > 0] @ recording.data[weight > 0, row]
    if recording.info is None:
        return mean[rows]
    # References take the channels' mean weights: if those are shared, compensation stays exact.
    usual = weights.sum(axis=1) / weights.sum()
    mean[references] = np.tensordot(usual[usual > 0], recording.data[:, references][usual > 0], 1)
    evoked = recording.inst.average(picks=np.union1d(rows, references), method=lambda sweeps: mean)
    evoked.nave = nave
    return evoked
