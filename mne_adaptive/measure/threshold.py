"""The lowest level that evokes a response."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import logger

from .. import viz
from .._base.picks import Picks, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, log_level
from .._base.result import Result
from .._base.series import Level, check_series, read_series
from .._base.validate import Window, check_level, check_positive, check_random_state
from ..dsp.detection import agreement
from ..dsp.detection.statistics import MIN_SWEEPS
from .detect import detect_response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LAG_PER_DB = 8e-5  # seconds: about twice the usual slope of a human wave V
_NEIGHBOURS = 2  # levels that a bare average is compared with, so that one may be spoilt
_LAGS = 9  # tried for each, evenly from no delay to the largest


@dataclass(frozen=True, repr=False, eq=False)
class Threshold(Result):
    """The outcome of :func:`estimate_threshold`.

    Attributes
    ----------
    threshold : float
        The lowest responding level in dB. It is ``-inf`` if every level responds, and ``inf`` if
        none does.
    out_of_range : "below" | "above" | None
        Where the threshold lies if the levels do not enclose it.
    levels, p_values : array, shape (n_levels,)
        The levels, rising, and the chance that noise would look like each.
    responds : array of bool, shape (n_levels,)
        Whether each level passed its own test. Stray levels disagree with the threshold.
    methods : list of str
        Each level's test: ``"sweeps"``, ``"replicates"`` or ``"neighbours"``.
    times : array, shape (n_times,)
        The tested times in seconds.
    averages : array, shape (n_levels, n_times)
        The averages; of the first tested channel, if there are several.
    ch_type : str
        That channel's type.
    """

    threshold: float
    out_of_range: str | None
    levels: np.ndarray
    p_values: np.ndarray
    responds: np.ndarray
    methods: list[str]
    times: np.ndarray
    averages: np.ndarray
    ch_type: str

    def __repr__(self) -> str:
        found = {
            None: f"{self.threshold:g} dB",
            "below": f"out of range: at or below the lowest level, {self.levels[0]:g} dB",
            "above": f"out of range: above the highest level, {self.levels[-1]:g} dB",
        }[self.out_of_range]
        stray = self.levels[self.responds != (self.levels >= self.threshold)]
        note = f", stray at {', '.join(f'{level:g}' for level in stray)} dB" if stray.size else ""
        return f"<Threshold | {found}, from {' and '.join(dict.fromkeys(self.methods))}{note}>"

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the averages by level, with the threshold and p-values; return the figure."""
        curves = {at: (self.times, row) for at, row in zip(self.levels, self.averages, strict=True)}
        notes = [f"p = {p_value:.2g}" for p_value in self.p_values]
        unit = viz.unit_of(self.ch_type)
        return viz.plot_stack(curves, unit, threshold=self.threshold, notes=notes, show=show)

    def _columns(self) -> dict[str, Any]:
        tests = {"p_value": self.p_values, "responds": self.responds, "method": self.methods}
        return {"level": self.levels} | tests


def estimate_threshold(
    series: Any,
    *,
    window: Window | None = None,
    alpha: float = 0.01,
    max_lag: float | None = None,
    cleaner: Any = None,
    picks: Picks = None,
    random_state: Any = 0,
    verbose: Verbose = None,
) -> Threshold:
    """Find the lowest level that evokes a response.

    Each level is tested by the best means that it allows: its sweeps, as :func:`detect_response`
    does; the agreement of its replicates; or, for a bare average, its likeness to the next two
    levels. The threshold is the level that contradicts the fewest tests, so one stray level does
    not move it.

    Parameters
    ----------
    series : mapping
        From level in dB to Epochs, Evoked, or a list of Evoked that are replicates; or a
        :class:`LevelSeries`. It needs at least two levels.
    window : tuple of float | None
        The times to test in seconds; by default all from time zero on. Leave a stimulus artifact
        out: it counts as a response.
    alpha : float
        The level of each test.
    max_lag : float | None
        For bare averages, by how many seconds the response may be later than at the next level.
        The default, 0.08 ms for each dB between them, suits brainstem responses.
    cleaner : estimator | None
        For sweeps, as in :func:`detect_response`.
    picks : str | list | slice | None
        The channels. Averages are tested in one.
    random_state : int | Generator | RandomState | None
        Seeds the tests. The default makes them repeatable.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    threshold : Threshold
        With ``threshold`` in dB, which is infinite if it lies out of range.

    Notes
    -----
    Bare averages need a response at two levels, and anything else that the levels share, such as
    mains that is locked to the stimulus, passes for one.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> series = ma.simulation.simulate_series(threshold=30, random_state=0)
    >>> ma.estimate_threshold(series).threshold
    30.0
    """
    with log_level(verbose):
        check_level("alpha", alpha)
        if max_lag is not None:
            check_positive("max_lag", max_lag, "a positive time in seconds, or None")
        keys, rng = check_series(series), check_random_state(random_state)
        if len(keys) < 2:
            raise ValueError("A threshold needs two levels or more. For one, use detect_response.")
        with_sweeps = [key for key in keys if isinstance(series[key], mne.BaseEpochs)]
        if cleaner is not None and len(with_sweeps) < len(keys):
            raise ValueError("cleaner needs Epochs at every level. Leave it out for averages.")
        shown = picks
        if len(with_sweeps) == len(keys):
            shown = int(pick_rows(Recording.of(series[keys[-1]][0]), picks)[0])
        levels = after_stimulus(read_series(series, shown, window), window)
        if tags := [tag for level in levels.values() for tag in level.tags]:
            raise ValueError(
                f"These data went through {listed(sorted(set(tags)))}, after which noise can pass "
                "for a response. Pass them uncleaned; sweeps may have that estimator as cleaner=."
            )
        options = {"cleaner": cleaner, "picks": picks, "random_state": rng, "verbose": "warning"}
        options["window"] = tuple(levels[keys[0]].times[[0, -1]])
        tested = {
            key: detect_response(series[key], **options).p_value
            for key in with_sweeps
            if len(levels[key].parts) >= 2 * MIN_SWEEPS or cleaner is not None
        }
        found = threshold_of(levels, tested, alpha, max_lag, rng)
        logger.info(repr(found))
    return found


def after_stimulus(levels: dict[float, Level], window: Window | None) -> dict[float, Level]:
    """Keep the times from zero on, unless the user chose them."""
    chosen = window is not None or next(iter(levels.values())).times[-8] <= 0
    return levels if chosen else {key: level.within(0, np.inf) for key, level in levels.items()}


def threshold_of(
    levels: dict[float, Level],
    tested: dict[float, float],
    alpha: float,
    max_lag: float | None,
    rng: np.random.Generator,
) -> Threshold:
    """Test the levels that have no p-value yet, and place the threshold."""
    keys, first = list(levels), next(iter(levels.values()))
    if first.times.size < 16:
        raise ValueError("A threshold needs at least 16 samples. Widen the window.")
    p_values, methods = np.ones(len(keys)), []
    for i, (key, level) in enumerate(levels.items()):
        if key in tested:
            p_values[i], method = tested[key], "sweeps"
        elif len(level.parts) > 1:
            p_values[i], method = agreement.replicates_p_value(level.parts, rng), "replicates"
        else:
            louder, softer = keys[i + 1 :], keys[:i]
            near = louder[:_NEIGHBOURS] or softer[-_NEIGHBOURS:]
            neighbours = [(levels[at].average, _lags(level, at - key, max_lag)) for at in near]
            p_values[i] = agreement.neighbours_p_value(level.average, neighbours, rng)
            method = "neighbours"
        methods.append(method)
    averages = np.array([level.average for level in levels.values()])
    cut = agreement.first_responding(p_values, averages.std(axis=1), alpha)
    return Threshold(
        threshold=float([-np.inf, *keys[1:], np.inf][cut]),
        out_of_range={0: "below", len(keys): "above"}.get(cut),
        levels=np.array(keys, float),
        p_values=p_values,
        responds=p_values <= alpha,
        methods=methods,
        times=first.times,
        averages=averages,
        ch_type=first.ch_type,
    )


def _lags(level: Level, louder_by: float, max_lag: float | None) -> np.ndarray:
    """Give the delays, in samples, that a level may have against another."""
    most = min((max_lag or LAG_PER_DB * abs(louder_by)) * level.sfreq, level.times.size / 4)
    return np.asarray(np.sign(louder_by) * np.linspace(0, most, _LAGS))
