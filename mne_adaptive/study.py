"""Running one analysis over many recordings."""

import time
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from . import viz
from ._base.reporting import Verbose, listed, log_level, progress_bar, warn
from ._base.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Outcome = tuple[Any, tuple[str, str] | None, float]  # the result, the failure, the seconds


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """The outcome of :func:`run_study`. The dicts are keyed by the recordings' names, in order.

    Its table has a row for each recording. Results that are dicts become its columns.

    Attributes
    ----------
    results : dict
        What the function returned, where it succeeded.
    errors, tracebacks : dict
        The error's type and message, and its whole traceback, where it failed.
    seconds : dict
        How long each recording took.
    """

    results: dict[Any, Any]
    errors: dict[Any, str]
    tracebacks: dict[Any, str]
    seconds: dict[Any, float]

    def __repr__(self) -> str:
        failed = f": {listed(list(self.errors))}" if self.errors else ""
        return f"<Study | {len(self.results)} recordings done, {len(self.errors)} failed{failed}>"

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot each recording's time, with the errors; return the figure."""
        return viz.plot_study(self.seconds, self.errors, show)

    def _columns(self) -> dict[str, Any]:
        found = [self.results.get(name, {}) for name in self.seconds]
        rows = [dict(row.items()) if hasattr(row, "items") else {"result": row} for row in found]
        values = {
            f"result_{key}" if key in ("recording", "error") else str(key): [
                row.get(key, np.nan) for row in rows
            ]
            for key in dict.fromkeys(key for row in rows for key in row)
        }
        errors = [self.errors.get(name, "") for name in self.seconds]
        return {"recording": list(self.seconds)} | values | {"error": errors}


def run_study(
    func: Callable[[Any], Any],
    recordings: Mapping[Any, Any] | Iterable[Any],
    *,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Study:
    """Apply a function to each recording; one that fails is reported, and the rest go on.

    The work goes through joblib, so ``with joblib.parallel_config(backend="dask")`` spreads it over
    a cluster. If a worker dies, the recordings that were under way are run again, one at a time.

    Parameters
    ----------
    func : callable
        Takes one recording, and gives anything that can be pickled.
    recordings : dict | list
        What ``func`` takes, by name. In a list, paths name themselves and other items get their
        index. Paths are best on a cluster, since each worker then reads its own data.
    n_jobs : int | None
        The recordings that are worked on at once; -1 for all workers.
    verbose : bool | str | int | None
        MNE's log level while ``func`` runs.

    Returns
    -------
    study : Study
        With ``results`` and ``errors``.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> def threshold(seed):
    ...     return ma.estimate_threshold(ma.simulation.simulate_series(random_state=seed)).threshold
    >>> ma.run_study(threshold, {"left": 0, "right": 2}).results
    {'left': 30.0, 'right': 30.0}
    """
    if not callable(func) or isinstance(recordings, str | PathLike) or hasattr(recordings, "info"):
        raise TypeError("run_study takes a function, and then a list or dict of recordings.")
    if not isinstance(recordings, Mapping):
        items = list(recordings)
        are_paths = all(isinstance(item, str | PathLike) for item in items)
        named = are_paths and len(set(items)) == len(items)
        recordings = dict(zip(items, items, strict=True)) if named else dict(enumerate(items))
    with log_level(verbose):  # threads that set the level restore it out of turn
        outcomes = attempt_all(func, list(recordings.values()), n_jobs, verbose, "Recordings")
    study = Study({}, {}, {}, {})
    for name, (result, failure, seconds) in zip(recordings, outcomes, strict=True):
        study.seconds[name] = seconds
        if failure is None:
            study.results[name] = result
        else:
            study.errors[name], study.tracebacks[name] = failure
    if study.errors:
        first = next(iter(study.errors.values()))
        warn(f"The recordings named {listed(list(study.errors))} failed. The first: {first}")
    return study


def attempt_all(
    func: Callable[[Any], Any],
    recordings: list[Any],
    n_jobs: int | None,
    verbose: Verbose,
    message: str,
) -> list[_Outcome]:
    """Give each recording's outcome, whatever becomes of the workers, with a progress bar.

    joblib gives up if a worker dies or something cannot be pickled, and does not say for which
    recording. Those that were under way are then tried one at a time, and the rest go on.
    """
    outcomes: dict[int, _Outcome] = {}
    under_way = 2 * effective_n_jobs(n_jobs)  # as many as joblib dispatches ahead

    def run(indices: list[int]) -> _Outcome | None:
        pool, start = _pool(n_jobs), time.perf_counter()
        try:
            jobs = (delayed(_attempt)(i, func, recordings[i], verbose) for i in indices)
            for index, outcome in pool(jobs):
                outcomes[index] = outcome
                advance(1)
        except Exception as error:
            cause = "Its worker died, or it or its result cannot be pickled."
            summary = f"{type(error).__name__}: {cause} {error}"
            return None, (summary, traceback.format_exc()), time.perf_counter() - start
        return None

    def waiting() -> list[int]:
        return [index for index in range(len(recordings)) if index not in outcomes]

    with progress_bar(len(recordings), message) as advance:
        while waiting() and run(waiting()):
            for index in waiting()[:under_way]:
                if failure := run([index]):
                    outcomes[index] = failure
                    advance(1)
    return [outcomes[index] for index in range(len(recordings))]


def _pool(n_jobs: int | None) -> Parallel:
    """Make workers that get writable copies of the data, and hand back each result at once."""
    options = {"n_jobs": n_jobs, "max_nbytes": None, "batch_size": 1}
    try:
        return Parallel(return_as="generator_unordered", **options)
    except ValueError:  # the backend gives all results together
        return Parallel(**options)


def _attempt(
    index: int, func: Callable[[Any], Any], recording: Any, verbose: Verbose
) -> tuple[int, _Outcome]:
    start, result, failure = time.perf_counter(), None, None
    try:
        with log_level(verbose):
            result = func(recording)
    except Exception as error:
        failure = f"{type(error).__name__}: {error}", traceback.format_exc()
    return index, (result, failure, time.perf_counter() - start)
