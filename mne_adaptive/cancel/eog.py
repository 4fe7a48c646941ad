"""Removing blinks and horizontal eye movements."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.annotations import Prefixes, as_annotations
from .._base.cleaner import Cleaner
from .._base.heart import response_windows
from .._base.picks import Picks, find_rows, rows_of_type
from .._base.recording import Recording
from .._base.reporting import Verbose, counted, log_level, progress_bar, warn
from .._base.stream import Stream
from .._base.validate import check_flag, check_positive
from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ..dsp.common.threads import Progress
from ..dsp.eog.blinks import average_blinks, find_blinks
from ..dsp.eog.channels import Channels
from ..dsp.eog.learning import learn_eyes
from ..dsp.eog.removal import Activity, Sources, find_activity, reduction, subtract_sources
from ..dsp.eog.search import Search
from ..dsp.eog.streaming import BlinkStreamer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_THE_HEAD = "eeg", "mag", "grad"
_SWEEPS_WITH_A_BLINK = 20  # in fewer, as they come live or from a splitter, none is usual


@dataclass(frozen=True)
class EyeSignals(Signals):
    """Signals with their slow copy and its activity, which a fit and its transform share."""

    channels: Channels = None  # type: ignore[assignment]
    found: dict[str, Activity | None] = field(default_factory=dict)


class EOGCanceller(Cleaner):
    """Remove blinks and eye movements, and leave the time between them alone.

    It finds the blinks, and learns their topography, or map. A spatial filter then gives a
    reference: a virtual EOG channel with little brain activity. That is subtracted from each
    channel in proportion to the map, but only near a blink, and only as far as it stands out from
    its resting level.

    Parameters
    ----------
    eog : str | int | list | None
        The EOG leads, which help to find the blinks and are not changed. None takes the good EOG
        channels. No lead is needed.
    events : array of int, shape (n_events, 3) | None
        The stimuli of continuous data. What is locked to them, or shared by all epochs, is kept
        out of the maps and the reference.
    threshold : float
        The standard deviations by which a blink or a saccade must stand out in the reference.
    saccades : bool
        Whether to look for eye movements with a map of their own, such as horizontal ones.
    picks : str | list | slice | None
        The channels to clean, which the filter also uses. The default is the good data and EMG
        channels.
    skip_by_annotation : str | list of str | None
        Nothing is learnt under annotations that start with these, in either case.
    sfreq : float | None
        The sample rate of an array, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.
    n_jobs : int | None
        The number of threads among which the work is shared; -1 is one a core.
    verbose : bool | str | int | None
        MNE's log level during a call.

    Attributes
    ----------
    patterns_ : array, shape (n_channels, n_sources)
        The map of each source, with 1 as its largest value.
    sources_ : list of str
        What each source is: ``"blink"`` or ``"saccade"``. A blink may need up to three.
    n_blinks_ : int
        The blinks in the fitted data.
    ch_names_, ref_names_ : list
        The cleaned channels and the leads; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    ``score`` is the dB of power removed from about 0.6 to 10 Hz, averaged over channels, with the
    stimulus-locked average set aside. A threshold so low that brain waves pass it would raise it.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> raw = ma.datasets.eeg_eog_ecg()  # doctest: +SKIP
    >>> clean = ma.EOGCanceller().fit_transform(raw)  # doctest: +SKIP
    """

    def __init__(
        self,
        eog: Picks = None,
        *,
        events: np.ndarray | None = None,
        threshold: float = 4.0,
        saccades: bool = True,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.eog, self.events = eog, events
        self.threshold, self.saccades = threshold, saccades
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    def get_blinks(self, X: Any, description: str = "blink") -> mne.Annotations:
        """Find the blinks in some data.

        Parameters
        ----------
        X : Raw | Epochs | array
            Data that hold the fitted channels.
        description : str
            The annotations' label. With ``"BAD_blink"``, ``mne.Epochs`` drops the sweeps.

        Returns
        -------
        blinks : mne.Annotations
            For ``X.set_annotations``. An array's epochs count as lying end to end.
        """
        with log_level(self.verbose):
            recording = self._open(X)
            signals: Any = self._fitted_signals(recording, None)
            found = self._find_activity(signals)
        table = np.empty((0, 3), int) if found is None else find_blinks(signals.channels, found)
        return as_annotations(recording, table[:, ::2], description)

    def stream(self) -> Stream:
        """Start removing the fitted blinks from live data. Saccades stay.

        Returns
        -------
        stream : Stream
            Its ``process(chunk)`` takes and returns (n_channels, n_times), with all channels of
            the fitted data, 0.2 s late: see its ``delay``.
        """
        check_is_fitted(self)
        if "blink" not in self.sources_:
            warn("The fit found no blinks, so the stream passes data unchanged. Fit on blinks.")
        rows, ref_rows = (self._fitted_rows(names) for names in (self.ch_names_, self.ref_names_))
        streamer = BlinkStreamer.of(self._model, rows, ref_rows, self.sfreq_)
        return Stream(streamer, self._fitted_names, self.sfreq_)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the fitted data's blink-locked average, before and after; return the figure."""
        check_is_fitted(self)
        return viz.plot_blinks(self._times, self._averages, self._types, self.n_blinks_, show)

    def plot_patterns(self, info: mne.Info, *, show: bool = True) -> "Figure":
        """Plot the sources' maps on the head.

        Parameters
        ----------
        info : mne.Info
            It gives the positions of the fitted channels.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        check_is_fitted(self)
        if not self.sources_:
            raise ValueError("The fit found no blinks or saccades, so there is no map to plot.")
        fitted = dict(zip(self.ch_names_, self.patterns_, strict=True))
        placed = [
            row
            for row, channel in enumerate(info["chs"])
            if channel["ch_name"] in fitted and np.nan_to_num(channel["loc"][:3]).any()
        ]
        rows = {kind: np.intersect1d(rows_of_type(info, kind), placed) for kind in _ON_THE_HEAD}
        if not (kinds := [kind for kind in rows if rows[kind].size > 1]):
            raise ValueError("A map needs the channels' positions. Call set_montage first.")

        def draw(kind: str, source: int, axes: Any) -> None:
            own = mne.pick_info(info, rows[kind])
            values = [fitted[name][source] for name in own["ch_names"]]
            mne.viz.plot_topomap(np.array(values), own, axes=axes, show=False)

        return viz.plot_maps(kinds, [name.title() for name in self.sources_], draw, show)

    def _find_references(self, recording: Recording) -> np.ndarray:
        if self.eog is not None:
            return find_rows(recording, self.eog, "eog")
        return rows_of_type(recording.info, "eog")

    def _find_sweeps(self, recording: Recording, weights: np.ndarray) -> Sweeps | None:
        sweeps = response_windows(recording, None, self.events, weights)
        return None if sweeps is None else sweeps._replace(groups=0 * sweeps.groups)

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> EyeSignals:
        if not (recording.continuous or recording.has_sweeps):
            raise TypeError("An average shows no single blinks. Pass the Raw or its Epochs.")
        signals = super()._signals(recording, rows, ref_rows, sample_weight)
        with progress_bar(rows.size + ref_rows.size, "Resampling") as progress:
            channels = Channels.read(signals, recording.sfreq, progress)
        return signals.extended(EyeSignals, channels=channels)

    def _fit(self, recording: Recording, signals: EyeSignals) -> None:  # type: ignore[override]
        threshold = check_positive("threshold", self.threshold, "a number of standard deviations")
        saccades = check_flag("saccades", self.saccades)
        self._require_samples(signals)
        channels = signals.channels
        locked = channels.grid.locked(signals.sweeps, recording.data.shape[2])
        self._model = model = learn_eyes(Search(channels, threshold, locked), saccades)
        patterns = np.empty((signals.rows.size, 0)) if model is None else model.patterns
        peaks, sources = np.empty(0, np.int64), None
        if (found := self._find_activity(signals)) is not None:
            peaks = find_blinks(channels, found)[:, 1]
            sources = Sources.of(found, channels.grid)
        lags, self._averages = average_blinks(channels, peaks, patterns, sources)
        self._times, self.n_blinks_ = lags / recording.sfreq, peaks.size
        own, n_blink = patterns[: signals.rows.size], model.n_blink_sources if model else 0
        largest = own[np.argmax(np.abs(own), axis=0), np.arange(own.shape[1])]
        self.patterns_ = own / np.where(largest == 0, 1.0, largest)
        self.sources_ = ["blink"] * n_blink + ["saccade"] * (own.shape[1] - n_blink)
        logger.info(
            f"EOGCanceller: {counted(self.n_blinks_, 'blink')}, with {counted(n_blink, 'map')}; "
            f"saccades in {counted(own.shape[1] - n_blink, 'other direction')}"
        )

    def _find_activity(self, signals: EyeSignals) -> Activity | None:
        if self._model is None:
            return None
        if not signals.found:
            activity = find_activity(signals.channels, self._model)
            signals.found["activity"] = activity if activity.near.any() else None
        return signals.found["activity"]

    def _clean(self, signals: EyeSignals, out: np.ndarray, progress: Progress) -> np.ndarray:  # type: ignore[override]
        if (found := self._find_activity(signals)) is None:
            self._warn_of_no_blinks(signals)
            return np.zeros(signals.rows.size, bool)
        assert self._model is not None
        patterns, sources = self._model.patterns, Sources.of(found, signals.channels.grid)
        subtract_sources(signals, patterns, sources, out, progress)
        return np.asarray(patterns[: signals.rows.size].any(axis=1))

    def _score(self, recording: Recording, signals: EyeSignals) -> float:  # type: ignore[override]
        channels = signals.channels
        if self._model is None or (found := self._find_activity(signals)) is None:
            return 0.0
        locked = channels.grid.locked(signals.sweeps, recording.data.shape[2])
        sources = Sources.of(found, channels.grid)
        return reduction(channels, self._model.patterns, sources, locked)

    def _warn_of_no_blinks(self, signals: Signals) -> None:
        advice = "It needs three similar blinks. Faint ones need an EOG lead or a lower threshold."
        if self._model is not None:
            if not signals.continuous and len(signals.data) < _SWEEPS_WITH_A_BLINK:
                return
            advice = "If these data do hold blinks, fit on them."
        elif signals.annotated is not None:
            advice += " If they are annotated as BAD, let it learn there with skip_by_annotation."
        warn(f"EOGCanceller found no blinks, so the data pass unchanged. {advice}")
