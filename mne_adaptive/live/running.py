"""An average and a test that follow the sweeps as they come."""

from collections import deque
from copy import deepcopy
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np

from .. import viz
from .._base.joining import start_at
from .._base.picks import Picks, match_rows, pick_rows
from .._base.recording import Recording
from .._base.reporting import listed, warn
from .._base.safeguards.projections import projected, projector
from .._base.sweeps import read_sweeps, warn_of_one_sided_noise
from .._base.tag import read_tags
from .._base.timing import response_samples
from .._base.validate import Window, check_level
from .._saving.mixins import VersionedPickle
from ..dsp.detection import one_sided
from ..dsp.detection.dead_sweeps import FEW
from ..dsp.detection.running import SumsByNoise, capped_weights
from ..dsp.detection.sequential import SignMartingale
from ..measure._resampling import references_of
from ._cleaning import cleaned, cleaning_steps, is_fitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REMEMBERED = 200  # sweeps whose power says what is quiet, for the test's weights


class RunningAverage(VersionedPickle):
    """Keep a weighted average of sweeps as they arrive, and say when a response is there.

    The p-value holds however often it is looked at, so a recording may stop as soon as ``detected``
    is True. The price is that it needs more sweeps than one call of :func:`detect_response`.

    Parameters
    ----------
    window : tuple of float | None
        The times that are tested, in seconds; by default all from time zero on. Leave
        a stimulus artifact out: it counts as a response.
    cleaner : estimator | None
        A fitted cleaner or pipeline, which is applied to each sweep. The p-value holds only if it
        was fitted on other sweeps. Without ``control``, ``window`` must start after the artifact
        that a :class:`VolterraCanceller` subtracts, and by default does.
    control : Epochs | array | None
        Sweeps with the same stimulus artifact and no response, which the cleaner has not seen.
        Each sweep is tested against the next of them, so the test ends when they are used up.
    alpha : float
        The chance that noise alone is ever ``detected``.
    picks : str | list | slice | None
        The channels; by default the good data and EMG channels, less the cleaner's references.
    sfreq : float | None
        The sample rate of arrays, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.

    Attributes
    ----------
    n_epochs : int
        The sweeps so far. Give each once, since a repeated sweep looks like a response.
    p_values : list of float
        The p-value after each sweep. It never rises.

    Notes
    -----
    The weights are capped, and allow for dead sweeps and one-sided noise, much as those of
    :func:`weighted_average` do; reading ``average`` gives the warnings. But dead sweeps are
    recognised by their quietness alone, and only while they are at most a quarter of all. ``nave``
    does not allow for whitening.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(200, snr=1.0, random_state=0).epochs
    >>> running = ma.RunningAverage()
    >>> while not running.detected:
    ...     _ = running.update(epochs[running.n_epochs])
    >>> running.n_epochs < 50
    True
    """

    _recent: deque[np.ndarray]

    def __init__(
        self,
        *,
        window: Window | None = None,
        cleaner: Any = None,
        control: Any = None,
        alpha: float = 0.05,
        picks: Picks = None,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.window, self.alpha, self.picks = window, check_level("alpha", alpha), picks
        if not is_fitted(cleaner):
            raise ValueError("cleaner must be fitted, on other sweeps than those to be tested.")
        self.cleaner = deepcopy(cleaner)  # a later fit on the tested sweeps must not reach it
        self.control, self.sfreq, self.tmin, self.n_epochs = control, sfreq, tmin, 0
        self.p_values: list[float] = []

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_tallies" in state:  # an older pickle, which kept one weighted sum
            older = [vars(self).pop(name) for name in ("_sums", "_spectra", "_tallies")]
            self._sums_by_noise = SumsByNoise.from_weighted_sum(*older)
            self._recent = deque((pair[0] for pair in self._recent), _REMEMBERED)

    def __repr__(self) -> str:
        return f"<RunningAverage | {self.n_epochs} sweeps, p = {self.p_value:.3g}>"

    @property
    def p_value(self) -> float:
        """The chance that noise would ever have looked this much like a response."""
        return self.p_values[-1] if self.p_values else 1.0

    @property
    def detected(self) -> bool:
        """Whether the p-value has reached ``alpha``."""
        return self.p_value <= self.alpha

    @property
    def average(self) -> Any:
        """The weighted average: an Evoked, or an array (n_channels, n_times) for arrays.

        Its ``nave`` is the number of plain sweeps that would leave as much noise, in the channel
        where that is least.
        """
        if not self.n_epochs:
            raise ValueError("There is no average yet. Pass sweeps to update.")
        data, naves, doubtful = self._sums_by_noise.average()
        if (dead := self._sums_by_noise.n_dead).any():
            warn(
                f"Up to {dead.max():.0f} sweeps are far quieter than the rest in "
                f"{listed(list(compress(self._names, dead)))}, and are left out of the average "
                "there. Check whether the electrode was off or railed."
            )
        if doubtful.any():
            warn_of_one_sided_noise(list(compress(self._names, doubtful)))
        data = self._projected(data)
        if self._first.info is None:
            return data
        info = mne.pick_info(self._first.info, self._rows.tolist())
        nave = max(1, round(min(naves[np.isfinite(naves)], default=1)))
        evoked = mne.EvokedArray(data, info, self._first.tmin, "running", nave, verbose=False)
        return start_at(evoked, self._first.tmin)

    def update(self, epochs: Any) -> Self:
        """Take in new sweeps: Epochs, or an array of shape (n_epochs, n_channels, n_times)."""
        if isinstance(epochs, np.ndarray) and epochs.ndim == 3 and not len(epochs):
            return self
        recording = read_sweeps(epochs, self.sfreq, self.tmin, "RunningAverage")
        if tags := read_tags(recording.info):
            raise ValueError(
                f"These sweeps went through {listed(tags)}, after which noise can pass for a "
                "response. Pass them uncleaned, and that estimator, fitted on other sweeps, as "
                "cleaner=."
            )
        recording = cleaned(self.cleaner, recording)
        if not self.n_epochs:
            self._begin(recording)
        if not recording.has_times_of(self._first):
            raise ValueError("All sweeps must have the times of the first. Cut them alike.")
        sweeps = recording.data[:, match_rows(recording, self._names, self._first.ch_names)]
        if recording.info is not None and (info := self._first.info) is not None:
            bads = {*info["bads"], *recording.info["bads"]}
            info["bads"] = [name for name in info["ch_names"] if name in bads]
        if not np.isfinite(sweeps).all():
            warn("Sweeps with NaN or infinite samples are left out of the affected channels.")
        tested = sweeps if self.control is None else self._less_controls(sweeps)
        for pair in zip(sweeps, tested, strict=True):
            self._add(*(np.where(np.isfinite(x).all(axis=1, keepdims=True), x, 0.0) for x in pair))
        return self

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the average, and the p-value after each sweep; return the figure."""
        data = Recording.of(self.average, 1.0).data[0]
        unit = viz.unit_among(self._first.ch_types(self._rows))
        return viz.plot_running(
            self._first.times, data, self._names, unit, self.p_values, self.alpha, show
        )

    def _projected(self, average: np.ndarray) -> np.ndarray:
        """Apply the average reference or projections that the sweeps obey."""
        sums = self._sums_by_noise
        counts, total = sums.counts.sum(axis=0), np.zeros(self._first.data.shape)
        noise = sums.total_noise / np.where(counts > 0, counts, np.nan)
        total[0, self._rows] = sums.sums.sum(axis=0)
        # The plain sum shows them unless a channel missed a sweep; the first, unless it was dead.
        for data in (total, self._first.data):
            if (
                matrix := projector(replace(self._first, data=data), self._rows, noise)
            ) is not None:
                return projected(matrix, average)
        return average

    def _begin(self, recording: Recording) -> None:
        steps = cleaning_steps(self.cleaner)
        self._part = self._past_artifact(recording, steps)
        if (size := self._part.stop - self._part.start) < 3:
            raise ValueError("A waveform cannot be tested on under 3 samples. Widen the window.")
        self._first = Recording.of(recording.inst[:1].copy(), recording.sfreq, recording.tmin)
        self._rows = pick_rows(recording, self.picks, references_of(steps) * (self.picks is None))
        self._names = [recording.ch_names[row] for row in self._rows]
        self._sums_by_noise = SumsByNoise(self._rows.size, recording.times.size)
        self._martingale = SignMartingale(self._rows.size, size)
        self._recent = deque(maxlen=_REMEMBERED)

    def _past_artifact(self, recording: Recording, steps: list[Any]) -> slice:
        """Place the window past what is left of an artifact, which would pass for a response."""
        part = response_samples(recording, self.window)
        if self.control is not None:
            return part
        until = max((getattr(step, "_residue_until", -np.inf) for step in steps), default=-np.inf)
        first = int(np.searchsorted(recording.times, until + 0.5 / recording.sfreq))
        if first > part.start and (self.window is not None or part.stop - first < 3):
            raise ValueError(
                f"The cleaner subtracts a stimulus artifact up to {until:g} s, and what it leaves "
                "would pass for a response. Give a window past that time, or control=, sweeps "
                "with the same artifact and no response."
            )
        return slice(max(first, part.start), part.stop)

    def _less_controls(self, sweeps: np.ndarray) -> np.ndarray:
        """Subtract the next controls; zero where none is left, or either of a pair is flat."""
        control = read_sweeps(self.control, self._first.sfreq, self._first.tmin, "control")
        if not control.has_times_of(self._first):
            raise ValueError("control must have the same times as the sweeps. Crop or resample it.")
        start, left = self.n_epochs, len(control.data) - self.n_epochs
        if 0 <= left < len(sweeps):
            warn(
                f"The {len(control.data)} control sweeps are used up, so the test ends. Give more."
            )
        tested = np.zeros_like(sweeps)
        if (count := min(left, len(sweeps))) > 0:
            some = Recording.of(control.inst[start : start + count], control.sfreq, control.tmin)
            rows = match_rows(some, self._names, self._first.ch_names)
            pair = np.stack([sweeps[:count], cleaned(self.cleaner, some).data[:, rows]])
            with np.errstate(invalid="ignore"):
                alive = np.ptp(pair, axis=3, keepdims=True).min(axis=0) > 0
                tested[:count] = np.where(alive, pair[0] - pair[1], 0.0)
        return tested

    def _add(self, sweep: np.ndarray, tested: np.ndarray) -> None:
        part = one_sided.detrended(tested[:, self._part])
        power = part.var(axis=1)
        self._recent.append(power)
        quiet = np.quantile(self._recent, FEW, axis=0)
        self._martingale.forget_if_captured(capped_weights(quiet, quiet))
        weights = capped_weights(power, quiet) * (power > 0)
        self._martingale.update(part, weights, self._sums_by_noise.n_biased_cosines)
        if self.control is not None:
            power = one_sided.detrended(sweep[:, self._part]).var(axis=1)
        self._sums_by_noise.add(sweep * (power > 0)[:, None])
        self.n_epochs += 1
        self.p_values.append(self._martingale.p_value)
