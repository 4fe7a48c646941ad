"""The lowest level that evokes a response."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.utils import logger

from .. import viz
from .._base.picks import Picks, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, log_level, warn
from .._base.result import Result
from .._base.series import Level, check_series, read_series
from .._base.validate import Window, check_level, check_positive, check_random_state
from ..dsp.detection.agreement import replicates_p_value
from ..dsp.detection.levels import Matches, less_softer_levels, match_levels, shares_artifact
from ..dsp.detection.statistics import MIN_SWEEPS
from ..dsp.detection.threshold import is_plateau, joint_p_value, place
from .detect import detect_response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_SAMPLES = 16
_FEWEST_FOR_ARTIFACT = 4  # levels: two soft and two loud
LAG_PER_DB = 8e-5  # seconds: about twice the usual slope of a human wave V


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
        Each level's test: ``"sweeps"``, ``"replicates"`` or ``"neighbours"``; or ``"series"`` for
        faint levels that passed together, and share one p-value.
    times : array, shape (n_times,)
        The tested times in seconds.
    averages : array, shape (n_levels, n_times)
        The averages; of the first tested channel, if there are several.
    ch_type : str
        That channel's type.
    artifact : bool
        Whether all levels hold the same artifact. Only what a level adds to the softer ones was
        then tested.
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
    artifact: bool = False

    def __repr__(self) -> str:
        found = {
            None: f"{self.threshold:g} dB",
            "below": f"out of range: at or below the lowest level, {self.levels[0]:g} dB",
            "above": f"out of range: above the highest level, {self.levels[-1]:g} dB",
        }[self.out_of_range]
        stray = self.levels[self.responds != (self.levels >= self.threshold)]
        note = f", stray at {', '.join(f'{level:g}' for level in stray)} dB" if stray.size else ""
        note += ", past an artifact at every level" * self.artifact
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
    does; the agreement of its replicates; or, for a lone average, its likeness to the louder
    levels, delayed a little. The threshold is the level that contradicts the fewest tests, so one
    stray level does not move it. The faint levels below it are then tested together.

    Parameters
    ----------
    series : mapping
        From level in dB to Epochs, Evoked, or a list of Evoked that are replicates; or a
        :class:`LevelSeries`. It needs at least two levels.
    window : tuple of float | None
        The times to test in seconds; by default all from time zero on. Leave out a stimulus
        artifact that grows with the level: it counts as a response.
    alpha : float
        The significance level of each test.
    max_lag : float | None
        For lone averages, by how many seconds the response may be later than at the next level.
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
    An artifact that is the same at every level, such as mains that is locked to the stimulus, is
    recognised if there are four levels or more, over about 40 dB. The softest is then taken as
    silent.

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
        found = threshold_of(series, levels, alpha, max_lag, cleaner, picks, rng)
        if found.artifact and cleaner is not None:
            warn(
                "All levels hold the same artifact, so their plain averages were compared, and "
                "cleaner was not used. If it removes that artifact, clean the sweeps first."
            )
        logger.info(repr(found))
    return found


def after_stimulus(levels: dict[float, Level], window: Window | None) -> dict[float, Level]:
    """Keep the times from zero on, unless the user chose them."""
    chosen = window is not None or next(iter(levels.values())).times[-8] <= 0
    return levels if chosen else {key: level.within(0, np.inf) for key, level in levels.items()}


def threshold_of(
    series: Mapping[float, Any],
    levels: dict[float, Level],
    alpha: float = 0.01,
    max_lag: float | None = None,
    cleaner: Any = None,
    picks: Picks = None,
    random_state: Any = 0,
) -> Threshold:
    """Test the opened levels of a series, and place the threshold."""
    rng = check_random_state(random_state)
    keys, first = np.array(list(levels), float), next(iter(levels.values()))
    if first.times.size < FEWEST_SAMPLES:
        raise ValueError(f"A threshold needs at least {FEWEST_SAMPLES} samples. Widen the window.")
    averages = np.array([level.average for level in levels.values()])
    matches, artifact = _match(averages, first.sfreq, keys, max_lag, alpha, rng)
    p_values, methods = matches.p_values.copy(), np.full(keys.size, "neighbours", object)
    for i, (key, level) in enumerate({} if artifact else levels.items()):  # it fools these tests
        enough = len(level.parts) >= 2 * MIN_SWEEPS or cleaner is not None
        if isinstance(series.get(key), mne.BaseEpochs) and enough and not level.tags:
            options = {"cleaner": cleaner, "picks": picks, "random_state": rng}
            window = tuple(first.times[[0, -1]])
            found = detect_response(series[key], window=window, verbose="warning", **options)
            p_values[i], methods[i] = found.p_value, "sweeps"
            # Weighted averages share a bias, which this test allows for and the filters do not.
            matches.p_values[i] = found.p_value
        elif len(level.parts) > 1:
            p_values[i], methods[i] = replicates_p_value(level.parts, rng), "replicates"
    cut = place(p_values, matches, averages.std(axis=1), alpha)
    faint = (np.arange(keys.size) >= cut) & (p_values > alpha)
    if (joint := joint_p_value(matches.p_values[faint])) <= alpha:
        faint &= matches.p_values < 0.5  # but for one that is spoilt
        p_values[faint], methods[faint] = joint, "series"
    return Threshold(
        threshold=float([-np.inf, *keys[1:], np.inf][cut]),
        out_of_range={0: "below", len(keys): "above"}.get(cut),
        levels=keys,
        p_values=p_values,
        responds=p_values <= alpha,
        methods=methods.tolist(),
        times=first.times,
        averages=averages,
        ch_type=first.ch_type,
        artifact=artifact,
    )


def _match(
    averages: np.ndarray,
    sfreq: float,
    keys: np.ndarray,
    max_lag: float | None,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Matches, bool]:
    """Test the levels against each other, and tell whether that was past a shared artifact."""
    max_lags = np.full(keys.size - 1, max_lag) if max_lag else LAG_PER_DB * np.diff(keys)
    plain = match_levels(averages, sfreq, keys, max_lags, rng)
    if keys.size < _FEWEST_FOR_ARTIFACT:
        return plain, False
    sizes, seen = averages.std(axis=1), shares_artifact(averages, keys)
    start = place(plain.p_values, plain, sizes, alpha)
    if start > 1 and not seen:  # an artifact would make the softest levels respond
        return plain, False
    found = match_levels(less_softer_levels(averages), sfreq, keys[1:], max_lags[1:], rng)
    added = Matches(np.append(1.0, found.p_values), np.append(0.0, found.sizes))
    artifact = seen or is_plateau(keys, plain, start, place(added.p_values, added, sizes, alpha))
    return added if artifact else plain, artifact
