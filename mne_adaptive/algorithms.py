"""Update rules, for the ``algorithm`` parameter of the cancellers.

A name such as ``"rls"`` stands for the object with its defaults. Pass the object to set its
parameters, or to let a search reach them as ``algorithm__step_size``.
"""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .dsp import rules

__all__ = ["NLMS", "RLS", "Wiener"]


class _Algorithm(BaseEstimator):
    """Parameters that become a rule once the memory and the number of weights are known."""

    def _own_pace(self) -> str | None:
        """Name the parameter that is set in place of a memory, if any."""
        paces = ("step_size", "forgetting_factor")
        return next((name for name in paces if getattr(self, name, None) is not None), None)

    def _chooses_memory(self) -> bool:
        """Tell whether ``memory="auto"`` needs a search."""
        return self._own_pace() is None

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        raise NotImplementedError

    def _number(self, name: str, low: float, high: float, bounds: str) -> float:
        """Give a parameter that lies in ``[low, high]``."""
        value = getattr(self, name)
        if (
            isinstance(value, bool)
            or not isinstance(value, Real)
            or not low <= float(value) <= high
        ):
            raise ValueError(f"{type(self).__name__}'s {name} must be {bounds}, got {value!r}.")
        return float(value)


class RLS(_Algorithm):
    """Recursive least squares, weighted by ``sample_weight``.

    It converges at the same pace whatever the references' spectrum.

    Parameters
    ----------
    forgetting_factor : float | None
        What is kept of the past at each sample, from 0.5 to 1. None follows the estimator's
        ``memory``: one less the inverse of the memory in samples.
    """

    def __init__(self, forgetting_factor: float | None = None) -> None:
        self.forgetting_factor = forgetting_factor

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        if self.forgetting_factor is not None:
            kept = self._number("forgetting_factor", 0.5, 1, "from 0.5 to 1")
            memory = 1 / (1 - kept) if kept < 1 else np.inf
        return rules.RLSRule(memory)


class NLMS(_Algorithm):
    """Normalised least mean squares.

    It is the cheapest on few channels, but tracks slowly where the references are weak.

    Parameters
    ----------
    step_size : float | None
        The share of each error that is corrected; stable below 2. None follows the estimator's
        ``memory``: the number of weights over the memory in samples.
    regularization : float
        Added to the regressor's energy before dividing by it, as a share of its mean.
    """

    def __init__(self, step_size: float | None = None, *, regularization: float = 0.01) -> None:
        self.step_size = step_size
        self.regularization = regularization

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        step = min(n_weights / memory, 1.0)
        if self.step_size is not None:
            step = self._number("step_size", 1e-300, 2 - 1e-12, "above 0 and below the bound of 2")
            memory = n_weights / step
        floor = self._number("regularization", 1e-300, 1e6, "positive")
        return rules.NLMSRule(memory, step, floor)


class Wiener(_Algorithm):
    """Fixed least squares: the Wiener filter of the fitted data.

    With a finite ``memory`` the filter is solved anew at each sample, which is what RLS does.
    """

    def _chooses_memory(self) -> bool:
        return False

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        return rules.RLSRule(memory) if np.isfinite(memory) else rules.Rule()


_BY_NAME = {"rls": RLS, "nlms": NLMS, "wiener": Wiener, "ls": Wiener}


def _resolve(algorithm: Any) -> _Algorithm:
    if isinstance(algorithm, _Algorithm):
        return algorithm
    if isinstance(algorithm, str) and algorithm.lower() in _BY_NAME:
        return _BY_NAME[algorithm.lower()]()
    raise ValueError(
        f"algorithm must be one of {', '.join(map(repr, _BY_NAME))}, or an object such as "
        f"mne_adaptive.algorithms.RLS(), got {algorithm!r}."
    )
