"""Removing mains interference without a reference."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.annotations import Prefixes
from .._base.cleaner import Cleaner
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, progress_bar, warn
from .._base.stream import Stream
from .._base.sweeps import without_locked_average
from .._base.timing import event_samples
from .._base.validate import check_count, check_flag, check_positive, is_auto
from ..dsp.common.scratch import large_zeros
from ..dsp.common.signals import Signals
from ..dsp.common.threads import Progress
from ..dsp.mains.causal import MainsStreamer
from ..dsp.mains.lines import Lines
from ..dsp.mains.recording import (
    MainsEstimate,
    choose_nominal,
    estimate_mains,
    is_short,
    line_contrast,
    shows_instead,
    subtract_causally,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AUTO_HARMONICS, _MOST_HARMONICS = 60, 1024
_OTHER_SUPPLY = {50: 60.0, 60: 50.0}  # Hz


@dataclass(frozen=True)
class _MainsSignals(Signals):
    """Signals with the mains found in them, which a fit and its transform share."""

    recording: Recording = None  # type: ignore[assignment]
    found: list[MainsEstimate] = field(default_factory=list)


class MainsCanceller(Cleaner):
    """Subtract the mains and its harmonics, following their drift in frequency and amplitude.

    It needs no reference. All channels share one estimate of the frequency, and each loses only
    the harmonics that it holds. It subtracts a model and does not filter, so nothing rings at the
    edges or after a stimulus artifact, and no notch is left in the spectrum.

    Parameters
    ----------
    freq : float | None
        The nominal frequency in Hz; the true one may differ by 2%. None takes
        ``info["line_freq"]``, unless the data clearly show the other of 50 and 60 Hz; without it,
        the data decide between these. A given ``freq`` is always obeyed. Give a stimulator's rate
        to remove its artifact instead.
    protect : float | list of float | None
        Frequencies of a steady response, in Hz. A harmonic within 1 Hz of one stays in the data,
        and one within 8 Hz is tracked slowly enough to leave the response alone.
    n_harmonics : int | "auto"
        The highest harmonic to look for, counting the fundamental as 1. ``"auto"`` is 60. Those
        past the Nyquist frequency are removed at the frequencies to which they alias; see the
        notes.
    memory : float | "auto"
        The time in seconds over which each line's amplitude is followed. ``"auto"`` takes the
        likeliest for each.
    causal : bool
        True uses the past only, and allows :meth:`stream`. The mains' phase must be seen first,
        so about the first second stays as it is.
    events : array of int, shape (n_events, 3) | None
        The stimuli of continuous data. Offline, what is locked to them is set aside before the
        mains is estimated, and there is a warning if they keep step with it.
    picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`.

    Attributes
    ----------
    freq_ : float
        The mean frequency of the fitted data's mains in Hz; the nominal one if there is none.
    harmonics_ : list of array
        For each channel, the harmonics that were found, aliased ones included.
    removed_db_ : array, shape (n_channels,)
        By how much each fitted channel's power falls.
    ch_names_ : list
        The cleaned channels; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    Epochs under 3 s are fitted one by one. What all epochs share counts as response,
    unless the stimuli keep step with the mains. They need half a cycle of the mains, and two cycles
    for its harmonics; under 20 ms they need ``freq``. Their output is tagged as unsafe to test:
    test the uncleaned epochs with ``detect_response(cleaner=...)``. Cleaning Raw before it is cut
    removes more. Event codes play no part, and bursts and transients count for little in the fit.

    Aliased harmonics are removed only offline, from about 7 s of continuous data or more. One that
    aliases to below about 5 Hz, or onto the Nyquist frequency, stays. If the sample rate is a
    multiple of the mains frequency, they fall on other harmonics, and less of them is removed.

    ``score`` is minus the mean dB by which the harmonics still stand above the spectrum beside
    them, so higher is better. Cutting a notch into the background lowers it too. A steady response
    on a harmonic fools it.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_adaptive as ma
    >>> noise = np.random.default_rng(0).standard_normal((1, 20_000))
    >>> hum = ma.simulation.mains(20, 1000, freq=60, random_state=0)
    >>> canceller = ma.MainsCanceller(sfreq=1000, verbose=False)
    >>> cleaned = canceller.fit_transform(noise + 10 * hum)
    >>> round(canceller.freq_), ma.metrics.m_index(noise + 10 * hum, cleaned, noise) > 1000
    (60, True)
    """

    _withstands_pops = True

    def __init__(
        self,
        freq: float | None = None,
        *,
        protect: Any = None,
        n_harmonics: int | str = "auto",
        memory: float | str = "auto",
        causal: bool = False,
        events: np.ndarray | None = None,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.freq, self.protect, self.n_harmonics = freq, protect, n_harmonics
        self.memory, self.causal, self.events = memory, causal, events
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    def stream(self) -> Stream:
        """Start cleaning live data.

        Returns
        -------
        stream : Stream
            Its ``process(chunk)`` takes and returns (n_channels, n_times), with all channels of
            the fitted data.
        """
        check_is_fitted(self)
        if not self._causal:
            raise ValueError("A stream cannot see the future. Fit with causal=True.")
        if idle := self._named([not found.size for found in self.harmonics_]):
            warn(
                f"The fit found no mains in {idle}. Those data pass unchanged while the "
                "stream watches for it."
            )
        rows = self._fitted_rows(self.ch_names_)
        return Stream(MainsStreamer(self._lines, rows), self._fitted_names, self.sfreq_)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the dB removed from each channel, and the frequency over time; return the figure."""
        check_is_fitted(self)
        return viz.plot_mains(self.removed_db_, self.ch_names_, *self._track, show)

    def _tags(self, recording: Recording) -> bool:
        """Tag short sweeps, which lose the noise at the lines while their average keeps it."""
        return recording.has_sweeps and is_short(recording.data.shape[2], self._lines)

    def _signals(
        self, recording: Recording, rows: np.ndarray, ref_rows: np.ndarray, sample_weight: Any
    ) -> _MainsSignals:
        signals = super()._signals(recording, rows, ref_rows, sample_weight)
        return signals.extended(_MainsSignals, recording=recording)

    def _fit(self, recording: Recording, signals: _MainsSignals) -> None:  # type: ignore[override]
        sfreq, self._causal = recording.sfreq, check_flag("causal", self.causal)
        self._require_samples(signals)
        freq = (recording.info or {}).get("line_freq") if self.freq is None else self.freq
        nominal = (
            (50.0, 60.0)
            if freq is None
            else (check_positive("freq", freq, "None or a frequency in Hz"),)
        )
        if freq is None and signals.data.shape[2] < sfreq / 50:
            raise ValueError(
                "Under 20 ms cannot show whether the mains is 50 or 60 Hz. Give freq=."
            )
        choices = [
            self._choose_lines(freq, sfreq, self.n_harmonics)
            for freq in nominal
            if 1.02 * freq < sfreq / 2
        ]
        if not choices:
            raise ValueError(
                f"At {sfreq:g} Hz, mains of {nominal[0]:g} Hz lies above the Nyquist frequency. "
                "Check sfreq and freq."
            )
        self._lines = choose_nominal(signals, choices)
        if freq is not None:
            self._check_supply(signals, nominal[0], sfreq)
        found = self._estimate(signals)
        self.harmonics_, self.removed_db_ = found.orders, found.removed_db(signals)
        self._track = recording.tmin + found.samples / sfreq, found.freqs * sfreq
        self.freq_ = (
            float(np.nanmean(self._track[1]))
            if any(map(len, found.orders))
            else self._lines.freq * sfreq
        )
        if self._causal:  # a stream starts from the fitted frequency
            self._lines = self._lines._replace(freq=self.freq_ / sfreq)
        names = [recording.ch_names[row] for row in signals.rows]
        removed = [f"{name}: {db:.1f}" for name, db in zip(names, self.removed_db_, strict=True)]
        logger.info(f"MainsCanceller: {self.freq_:.3f} Hz; dB removed from {listed(removed, 8)}")

    def _choose_lines(self, freq: float, sfreq: float, n_harmonics: int | str) -> Lines:
        count, memory = _AUTO_HARMONICS, None
        if not is_auto(n_harmonics):
            count = check_count("n_harmonics", n_harmonics, 1, '"auto" or ')
        if count > _MOST_HARMONICS:
            raise ValueError(
                f"n_harmonics={count} passes the limit of {_MOST_HARMONICS}. Use fewer."
            )
        if not is_auto(self.memory):
            meaning = '"auto" or a positive time in seconds'
            memory = sfreq * check_positive("memory", self.memory, meaning, infinite=True)
        given = [] if self.protect is None else np.ravel(self.protect).tolist()
        protected = [check_positive("protect", one, "frequencies in Hz") for one in given]
        lines = Lines.of(freq, sfreq, count, protected, memory)
        if not lines.orders.size:
            raise ValueError("protect covers every harmonic, so nothing could be removed.")
        return lines

    def _check_supply(self, signals: Signals, freq: float, sfreq: float) -> None:
        """Notice 50 Hz stated for 60, or the reverse. The data overrule the info, not the user."""
        other = _OTHER_SUPPLY.get(round(freq))
        if other is None or 1.02 * other >= sfreq / 2 or self.protect is not None:
            return
        if not shows_instead(
            signals, self._lines, lines := self._choose_lines(other, sfreq, self.n_harmonics)
        ):
            return
        seen = f"but the data show a line at {other:g} Hz and none at {freq:g}"
        if self.freq is not None:
            warn(f"freq is {freq:g}, {seen}. If that line is the mains, give freq={other:g}.")
            return
        self._lines = lines
        warn(
            f'info["line_freq"] is {freq:g}, {seen}, so {other:g} Hz is taken for the mains. '
            f"Correct the info, or give freq={freq:g} if that line must stay."
        )

    def _estimate(self, signals: _MainsSignals) -> MainsEstimate:
        if signals.found:
            return signals.found[0]
        recording, onsets = signals.recording, None
        found = self._find(signals)
        if recording.continuous and self.events is not None:
            onsets = event_samples(recording, self.events)[0]
            for _ in range(1 + found.crowded.any()):
                found = self._estimate_without_responses(signals, found)
        if (
            self._lines.orders[0] == 1
            and not found.crowded.any()
            and (order := found.lone_harmonic())
        ):
            line = order * np.mean(found.freqs) * recording.sfreq
            found = MainsEstimate(signals.rows.size, {}, {}, spared=True)
            warn(
                f"The steady line at {line:.1f} Hz comes without the mains' fundamental, so it is "
                f"taken for a response or a stimulator, and stays. To remove it, give "
                f"freq={line:.1f}."
            )
        if found.is_locked(onsets):
            warn(
                "The stimuli keep step with the mains, so it does not average out, and the "
                "response loses what it has at those frequencies. Use protect= for a steady "
                "response, and next time a stimulus rate that does not divide the mains'."
            )
        if found.crowded.any():
            names = [recording.ch_names[row] for row in signals.rows[found.crowded]]
            warn(
                f"Some harmonics stay in {listed(names)}, since they belong to a row of evenly "
                "spaced lines, as a repeated stimulus gives. "
                + (
                    "Pass events= to set the responses aside."
                    if onsets is None and recording.continuous
                    else "If a stimulator causes them, remove them first, with its rate as freq=."
                )
            )
        signals.found.append(found)
        return found

    def _find(self, signals: Signals) -> MainsEstimate:
        with progress_bar(
            signals.weights.size * signals.rows.size, "Finding the mains"
        ) as progress:
            return estimate_mains(signals, self._lines, progress)

    def _estimate_without_responses(
        self, signals: _MainsSignals, found: MainsEstimate
    ) -> MainsEstimate:
        """Estimate again, without the stimulus-locked average of what the last estimate left."""
        events = np.asarray(self.events) * [
            1,
            1,
            0,
        ]  # an average for each code would mark its trials
        data = large_zeros((1, signals.rows.size, signals.data.shape[2]), float)
        for channel, row in enumerate(signals.rows):
            left = data[:, channel : channel + 1]
            left[:, 0] = signals.data[:, row]
            found.subtract_from(left[:, 0], channel)
            with np.errstate(invalid="ignore"):  # infinite samples
                left -= without_locked_average(replace(signals.recording, data=left), events)
                np.subtract(signals.data[:, row], left[:, 0], out=left[:, 0])
        return self._find(replace(signals, data=data, rows=np.arange(signals.rows.size)))

    def _clean(self, signals: _MainsSignals, out: np.ndarray, progress: Progress) -> np.ndarray:  # type: ignore[override]
        changed = self._subtract(signals, out, progress)
        explained = any(found.spared for found in signals.found)
        if (idle := ~changed & (signals.missing < 1)).any() and not explained:
            short = signals.data.shape[2] * self._lines.freq < 3
            warn(
                f"MainsCanceller found no mains near {self.freq_:.0f} Hz in {self._named(idle)}, "
                "so those data pass unchanged."
                + " Sweeps this short hide all but strong mains: clean the Raw instead."
                * short
            )
        return changed

    def _subtract(self, signals: _MainsSignals, out: np.ndarray, progress: Progress) -> np.ndarray:
        if self._causal:
            return subtract_causally(
                signals, MainsStreamer(self._lines, signals.rows), out, progress
            )
        return self._estimate(signals).subtract(signals, out, progress)

    def _score(self, recording: Recording, signals: _MainsSignals) -> float:  # type: ignore[override]
        out = signals.data.copy()
        self._subtract(signals, out, lambda _: None)
        # All harmonics count, or a candidate would not be charged for those that it leaves.
        lines = self._choose_lines(self._lines.freq * self.sfreq_, self.sfreq_, "auto")
        return -line_contrast(signals, out, lines._replace(freq=self.freq_ / self.sfreq_))
