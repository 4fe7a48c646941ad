"""What all update rules share: their memory, and running on plain arrays."""

import warnings
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from ..dsp.canceller.fitting import MAX_WEIGHTS
from ..dsp.canceller.textbook import Problem
from ..dsp.filters.rules import DivergenceError, Rule

MAX_VALUES = 2**28  # in a history of filters, or the outputs of every order: 2 GB
_CURVE_POINTS = 200  # in a plotted learning curve


@dataclass(frozen=True, repr=False, eq=False)
class FilterRun:
    """The outcome of an algorithm's ``run``. An input of one dimension drops its axis here.

    Attributes
    ----------
    error : array, shape (n_channels, n_times)
        The primary less the estimate: the cleaned signal.
    estimate : array, shape (n_channels, n_times)
        What the filter predicted for each sample before it learnt from it.
    filters : array, shape (n_channels, n_refs, n_taps)
        The last filters, from lag 0 up.
    history : array, shape (n_steps, n_channels, n_refs, n_taps) | None
        The filters after every ``history_every`` samples, if asked for.
    """

    error: np.ndarray
    estimate: np.ndarray
    filters: np.ndarray
    history: np.ndarray | None

    def __repr__(self) -> str:
        return f"<FilterRun | {self.filters.shape[-1]} taps, error of shape {self.error.shape}>"

    def plot(self, *, show: bool = True) -> Any:
        """Plot the learning curve: the error's power over the primary's; return the figure."""
        import matplotlib.pyplot as plt  # this layer lies below the package's own figures

        error = np.atleast_2d(self.error)
        starts = np.arange(0, error.shape[1], max(1, error.shape[1] // _CURVE_POINTS))
        left, whole = (
            np.add.reduceat(x**2, starts, axis=1) for x in (error, error + self.estimate)
        )
        figure, axis = plt.subplots(figsize=(9, 3.6), layout="constrained")
        axis.plot(starts, 10 * np.ma.log10(left / np.ma.masked_equal(whole, 0)).T, linewidth=1)
        axis.set(xlabel="Sample", ylabel="Error over primary (dB)")
        if show and plt.get_backend().lower() != "agg":
            plt.show()
        return figure


class Algorithm(BaseEstimator):
    """Parameters that become a rule once the memory and the number of weights are known."""

    _cold_memory: ClassVar[float] = np.inf  # in samples for each weight, when none is given

    def run(
        self,
        ref: Any,
        primary: Any,
        n_taps: int,
        *,
        memory: float | None = None,
        sfreq: float = 1.0,
        sample_weight: Any = None,
        initial: Any = None,
        history_every: int | None = None,
    ) -> FilterRun:
        """Filter plain arrays as a textbook would: causally, from zero, with no offset removed.

        The start-up transient is part of the result. To clean data without one, pass this
        object to :class:`mne_adaptive.ANC`, which takes arrays too.

        Parameters
        ----------
        ref : array, shape (n_times,) or (n_refs, n_times)
            The filter's input, taken as zero before its start.
        primary : array, shape (n_times,) or (n_channels, n_times)
            The signal to predict.
        n_taps : int
            The filter's length.
        memory : float | None
            The tracking time in seconds, unless the rule has its own step or forgetting factor.
            By default least squares forgets nothing, and a gradient rule takes 20 samples for
            each weight.
        sfreq : float
            The sample rate in Hz. At the default, ``memory`` counts samples.
        sample_weight : array, shape (n_times,) | None
            How much each sample teaches. Only the ratios matter, and 0 stops learning.
        initial : array | None
            The filters to start from, shaped as the result's ``filters``.
        history_every : int | None
            Keep the filters after every so many samples.

        Returns
        -------
        run : FilterRun
            The error, the estimate and the filters.
        """
        problem = self._problem(ref, primary, n_taps, memory, sfreq, sample_weight, initial)
        if history_every is not None:
            n_steps = problem.weights.size / self._count("history_every", history_every)
            self._check_size(n_steps * problem.initial.size, "Raise history_every")
        try:
            error, history = problem.run(history_every)
        except DivergenceError as failure:
            raise FloatingPointError(
                f"The filter of channel {failure.row} diverged at sample {failure.sample}. Use a "
                "smaller step, or NLMS or RLS."
            ) from None
        error = error.reshape(np.shape(primary))
        history = history.reshape(-1, *np.shape(primary)[:-1], *np.shape(ref)[:-1], n_taps)
        with np.errstate(invalid="ignore"):  # where the primary is infinite
            estimate = problem.primaries.reshape(error.shape) - error
        return FilterRun(error, estimate, history[-1], history if history_every else None)

    def _rule(self, memory: float, n_weights: int) -> Rule:
        raise NotImplementedError

    def _rate_parameter(self) -> str | None:
        """Name the parameter that is set in place of a memory, if any."""
        names = ("step_size", "forgetting_factor")
        return next((name for name in names if getattr(self, name, None) is not None), None)

    def _chooses_memory(self) -> bool:
        """Tell whether ``memory="auto"`` needs a search."""
        return self._rate_parameter() is None

    def _checked_rule(self, memory: float, n_weights: int, sfreq: float) -> Rule:
        """Make the rule for a memory in samples, if that is long enough."""
        if memory < (least := max(n_weights, 2)):
            raise ValueError(
                f"memory={memory / sfreq:g} s is too short to learn {n_weights} filter weights. "
                f"Give at least {least / sfreq:g} s, or fewer taps."
            )
        return self._rule(memory, n_weights)

    def _problem(
        self,
        ref: Any,
        primary: Any,
        n_taps: int,
        memory: float | None,
        sfreq: float,
        sample_weight: Any,
        initial: Any = None,
    ) -> Problem:
        refs, primaries = _as_rows("ref", ref), _as_rows("primary", primary)
        n_times, n_weights = refs.shape[1], self._count("n_taps", n_taps) * len(refs)
        if primaries.shape[1] != n_times:
            raise ValueError(
                f"ref has {n_times} samples and primary {primaries.shape[1]}. Give both the same "
                "number, with time last."
            )
        if n_weights > MAX_WEIGHTS:
            raise ValueError(
                f"n_taps={n_taps} on {len(refs)} references passes the limit of {MAX_WEIGHTS} "
                "filter weights. Use fewer, and check that time is the last axis."
            )
        samples = self._cold_memory * n_weights
        if memory is not None:
            if own := self._rate_parameter():
                raise ValueError(f"Give memory or {own}, not both.")
            rate = self._number("sfreq", 1e-300, 1e300, "a rate in Hz", sfreq)
            samples = rate * self._number("memory", 1e-300, np.inf, "a time in seconds", memory)
        weights = np.ones(n_times) if sample_weight is None else np.asarray(sample_weight, float)
        if weights.shape != (n_times,) or not 0 <= weights.min() <= weights.max() < np.inf:
            raise ValueError(f"sample_weight must be {n_times} finite numbers, none negative.")
        if not weights.any():
            raise ValueError("Every sample_weight is 0, so nothing can be learnt. Raise some.")
        filters = np.zeros((len(primaries), len(refs), n_taps))
        if initial is not None:
            shape = (*np.shape(primary)[:-1], *np.shape(ref)[:-1], n_taps)
            if np.shape(initial) != shape or not np.isfinite(initial).all():
                raise ValueError(f"initial must be finite, of shape {shape}.")
            filters[:] = np.reshape(initial, filters.shape)
        rule = self._checked_rule(samples, n_weights, sfreq)
        return Problem(rule, refs, primaries, int(n_taps), weights / weights.max(), filters)

    def _number(self, name: str, low: float, high: float, bounds: str, value: Any = None) -> float:
        """Give a parameter, or another value, that lies in ``[low, high]``."""
        value = getattr(self, name, None) if value is None else value
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not low <= float(value) <= high:
            raise ValueError(f"{type(self).__name__}'s {name} must be {bounds}, got {value!r}.")
        return float(value)

    def _count(self, name: str, value: Any, most: float = np.inf) -> int:
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not 1 <= int(value) <= most
        ):
            bounds = "from 1 up" if np.isinf(most) else f"from 1 to {most}"
            raise ValueError(
                f"{type(self).__name__}'s {name} must be a whole number {bounds}, got {value!r}."
            )
        return int(value)

    def _check_size(self, n_values: float, remedy: str) -> None:
        if n_values > MAX_VALUES:
            raise ValueError(
                f"The result would hold {n_values:.3g} values, past the limit of {MAX_VALUES}. "
                f"{remedy}, or pass fewer samples."
            )


def _as_rows(name: str, values: Any) -> np.ndarray:
    if hasattr(values, "ch_names"):
        raise TypeError(f"{name} must be an array. For MNE objects use ANC(algorithm=...).")
    if np.ndim(values) not in (1, 2) or not np.size(values) or np.iscomplexobj(values):
        raise ValueError(
            f"{name} must be real, of shape (n_times,) or (n_channels, n_times), got shape "
            f"{np.shape(values)}."
        )
    rows = np.require(np.atleast_2d(values), float, ["C", "A", "W", "E"])
    if not np.isfinite(rows).all():
        message = f"{name} holds NaN or infinite samples, which are not cleaned or learnt from."
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return rows
