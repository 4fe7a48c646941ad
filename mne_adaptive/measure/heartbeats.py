"""Finding heartbeats."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger

from .. import viz
from .._base.annotations import Prefixes, annotated_samples, spans_between_joins
from .._base.heart import (
    HEART_RATES,
    MOST_SHAPES,
    choose_lead,
    lead_rows,
    lead_search,
    response_windows,
    warn_of_lead_off,
)
from .._base.picks import Picks, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, counted, log_level, warn
from .._base.result import Result
from .._base.validate import Window
from ..dsp.common.signals import Signals
from ..dsp.ecg.lead_off import complete_beats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EVENT_ID = 999  # as in mne.preprocessing.find_ecg_events


@dataclass(frozen=True, repr=False, eq=False)
class Heartbeats(Result):
    """The outcome of :func:`find_heartbeats`. Its length is the number of beats.

    Attributes
    ----------
    times : array, shape (n_beats,)
        Each QRS's largest deflection, to a fraction of a sample, in seconds on the data's own
        ``times``. MNE's ``apply_pca_obs`` takes them as ``qrs_times``.
    epochs : array of int, shape (n_beats,)
        The epoch that holds each; 0 in continuous data.
    events : array of int, shape (n_beats, 3)
        The beats as MNE events with the code 999. For Raw they include ``first_samp``; for epochs
        they count samples with the epochs end to end.
    shapes : array of int, shape (n_beats,)
        0 for the commonest shape, 1 for the next, and -1 for a beat like no other.
    rate : float
        The typical beats a minute; for short sweeps, the beats over the time that they cover.
    ch_name : str | int
        The channel in which they were found.
    waveforms : array, shape (n_shapes, n_times)
        The mean QRS of each shape, with the peak in the middle.
    sfreq : float
        The sample rate in Hz.
    ch_type : str
        The channel's type, which sets the unit of the plot; ``""`` for an array.
    """

    times: np.ndarray
    epochs: np.ndarray
    events: np.ndarray
    shapes: np.ndarray
    rate: float
    ch_name: Any
    waveforms: np.ndarray
    sfreq: float
    ch_type: str = ""

    def __len__(self) -> int:
        return self.times.size

    def __repr__(self) -> str:
        return (
            f"<Heartbeats | {len(self)} in {self.ch_name!r}, {self.rate:.0f} a minute, "
            f"{counted(len(self.waveforms), 'shape')}>"
        )

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the shapes beside the heart rate from beat to beat; return the figure."""
        lags = (np.arange(self.waveforms.shape[1]) - self.waveforms.shape[1] // 2) / self.sfreq
        beats, unit = (self.times, self.epochs, self.shapes), viz.unit_of(self.ch_type)
        return viz.plot_heartbeats(lags, self.waveforms, *beats, unit, show)

    def _columns(self) -> dict[str, Any]:
        return {"epoch": self.epochs, "time": self.times, "shape": self.shapes}


def find_heartbeats(
    inst: Any,
    ecg: Picks = None,
    *,
    picks: Picks = None,
    heart_rates: tuple[float, float] = HEART_RATES,
    events: np.ndarray | None = None,
    window: Window | None = None,
    skip_by_annotation: Prefixes = "bad",
    sfreq: float | None = None,
    tmin: float = 0.0,
    verbose: Verbose = None,
) -> Heartbeats:
    """Find the heartbeats in an ECG lead, or in a channel that they contaminate.

    It looks for a regular train of bursts in bands from an adult's QRS to a mouse's, so neither
    the species nor the polarity need be known. It then sorts the beats by shape, and finds the
    missed ones with a matched filter. Levels are local, so a noisy spell affects only itself.

    Parameters
    ----------
    inst : Raw | Epochs | array
        At least three seconds of data, or sweeps that are longer than a QRS.
    ecg : str | int | list | None
        The lead. None takes an ECG channel or, without one, the clearest of ``picks``.
    picks : str | list | slice | None
        Contaminated channels to search in place of a lead; by default the data and EMG channels.
    heart_rates, events, window
        As in :class:`ATS`. Without ``events``, regular stimulus artifacts can pass for beats.
    skip_by_annotation : str | list of str
        Spans under annotations with these prefixes are not searched.
    sfreq : float | None
        The sample rate of an array, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    heartbeats : Heartbeats
        Empty, with a warning, if nothing beats like a heart.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> raw = ma.simulation.simulate_raw(20, ecg=10, sfreq=1000, random_state=0).raw
    >>> round(ma.find_heartbeats(raw, picks="primary", verbose=False).rate, -1)
    70.0
    """
    with log_level(verbose):
        recording = Recording.of(inst, sfreq, tmin)
        leads = lead_rows(recording, ecg) if picks is None or ecg is not None else np.empty(0, int)
        rows = leads if leads.size else pick_rows(recording, picks)
        bad = annotated_samples(recording, skip_by_annotation, rows if rows.size == 1 else ())
        weights = np.ones(recording.data.shape[::2]) if bad is None else 1.0 * ~bad
        sweeps = response_windows(recording, window, events, weights)
        spans = spans_between_joins(recording)
        signals = Signals(
            recording.data, rows, leads, weights, spans, recording.continuous, bad, 1, sweeps, bad
        )
        search = lead_search(recording, signals, heart_rates, MOST_SHAPES)
        others = _spare_rows(recording, picks) if leads.size else rows
        row, detected = choose_lead(search, recording.ch_names, leads, others)
        name, n_times = recording.ch_names[row], recording.data.shape[2]
        at, shapes, epochs = np.empty(0), np.empty(0, int), np.empty(0, int)
        rate, waveforms = 0.0, np.empty((0, 0))
        if detected is None:
            warn(
                f"Nothing beats like a heart in {name!r}, the likeliest channel. Name an ECG lead "
                "as ecg=, give more data, or widen heart_rates."
            )
        else:
            done = complete_beats(
                search, row, detected.beats, detected, np.union1d(rows, others), {}
            )
            warn_of_lead_off(search, recording.ch_names, row, done)
            at, shapes, _, limits = done.beats.select(done.beats.inside)
            epochs, waveforms = limits[:, 0] // n_times, detected.mean_qrs
            interval = weights.size / at.size if np.isnan(detected.interval) else detected.interval
            rate = 60 * recording.sfreq / interval
        samples = np.round(at).astype(int) + recording.first_samp
        events = np.column_stack([samples, 0 * samples, np.full(at.size, _EVENT_ID)])
        times = recording.tmin + (at - epochs * n_times) / recording.sfreq
        logger.info(f"Found {at.size} heartbeats in {name!r}, {rate:.0f} a minute")
    return Heartbeats(
        times,
        epochs,
        events,
        shapes,
        rate,
        name,
        waveforms,
        recording.sfreq,
        *recording.ch_types([row]),
    )


def _spare_rows(recording: Recording, picks: Picks) -> np.ndarray:
    """Give the rows that may stand in for a lead; a recording of leads alone has none."""
    try:
        return pick_rows(recording, picks)
    except (TypeError, ValueError):
        return np.empty(0, np.int64)
