"""Update rules: how each starts from a least-squares solution, and which kernel it runs.

Steps are given for references of unit power, and are scaled to the power that they have.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from ..common.simd import padded
from . import gradient, lattice, reflections, shared_gain
from .affine_projection import project
from .gains import rls_counters
from .moments import Solution
from .regressors import Batch
from .state import Pass, Settings, State

Statistics = Callable[[], Solution]  # solves the data at hand, for the rules that need that


class DivergenceError(FloatingPointError):
    """A noise estimate ran away, at a place given as indices into the data."""

    def __init__(self, epoch: int, row: int, sample: int) -> None:
        super().__init__(epoch, row, sample)
        self.epoch, self.row, self.sample = epoch, row, sample


@dataclass(frozen=True)
class Tracker:
    """An adaptive filter: a rule and its state. Running it gives a new one, and keeps this."""

    rule: "Rule"
    settings: Settings
    state: State

    def run(self, batch: Batch, run: Pass, limits: np.ndarray, *extras: Any) -> "Tracker":
        """Filter each segment of the batch from this state."""
        # The kernels index without checks.
        assert run.out.shape == batch.data.shape
        assert self.state.weights.shape == (batch.rows.size, batch.n_weights)
        state = State(*map(np.empty_like, self.state))
        arguments = batch, self.settings, self.state, state, run, limits, *extras
        epoch, sample, channel = self.rule.kernel(*arguments)
        if epoch >= 0:
            raise DivergenceError(epoch, int(batch.rows[channel]), sample)
        return Tracker(self.rule, self.settings, state)


@dataclass(frozen=True)
class Rule:
    """Keep the weights fixed; subclasses adapt them."""

    memory: float = np.inf  # samples

    _follows_gradient: ClassVar[bool] = False

    @property
    def adapts(self) -> bool:
        """Whether the rule learns from the data that it cleans."""
        return type(self) is not Rule

    @property
    def can_diverge(self) -> bool:
        """Whether some data would make the weights grow without bound."""
        return False

    def check(self, solution: Solution) -> None:
        """Refuse a step that these references would make unstable."""

    def shortest_time_constant(self, solution: Solution) -> float:
        """Give the tracking time, in samples, along the references' strongest direction."""
        if self._follows_gradient:
            return self.memory / _largest_eigenvalue(solution)
        return self.memory

    def steady_state(self, solution: Solution) -> Solution:
        """Move the least-squares weights to those on which this rule converges."""
        return solution

    def start(self, solution: Solution, backward: bool = False) -> Tracker:
        """Make a tracker that has converged on this solution."""
        return self._tracker(Settings(shared_gain.FIXED), solution.weights)

    def start_cold(self, prior: Solution, statistics: Statistics) -> Tracker:
        """Make a tracker that has learnt nothing yet, or a fixed one that has learnt all."""
        return self.start(prior if self.adapts else statistics())

    def kernel(self, *arguments: Any) -> tuple[int, int, int]:
        """Run the kernel; see :mod:`.state`."""
        return shared_gain.track(*arguments)

    def weights(self, state: State) -> np.ndarray:
        """Give the transversal filters that a forward tracker would apply if it were frozen."""
        return state.weights

    def _tracker(self, settings: Settings, weights: np.ndarray, **parts: np.ndarray) -> Tracker:
        empty = {
            "per_channel": np.empty((0, 0)),
            "shared": np.empty((0, 0)),
            "counters": np.empty(0),
        }
        return Tracker(self, settings, State(np.ascontiguousarray(weights), **empty | parts))


@dataclass(frozen=True)
class LMSRule(Rule):
    """Least mean squares, and its leaky, signed and block forms."""

    step: float = 0.0
    guarded: bool = False  # True shortens any step that would overshoot
    leakage: float = 0.0
    signed_error: bool = False
    signed_regressor: bool = False
    block_size: int = 1

    _follows_gradient = True

    @property
    def can_diverge(self) -> bool:
        """Signs of the regressor can point uphill, however short the step."""
        return self.signed_regressor or not (self.guarded or self.signed_error)

    def check(self, solution: Solution) -> None:
        """Refuse a step that these references would make unstable."""
        if self.block_size > 1 and not self.guarded:
            _check_against_eigenvalue("BlockLMS", self.step, solution)

    def steady_state(self, solution: Solution) -> Solution:
        """Leakage acts as a ridge."""
        if not self.leakage:
            return solution
        ridge = self.leakage * solution.tap_power * np.eye(len(solution.gram))
        weights = solution.weights @ np.linalg.solve(solution.gram + ridge, solution.gram)
        return solution._replace(weights=weights)

    def start(self, solution: Solution, backward: bool = False) -> Tracker:
        """Make a tracker that has converged on this solution."""
        power = solution.tap_power ** (0.5 if self.signed_regressor else 1.0)
        step = self.step / self.block_size / power
        ceiling = 1 / self.block_size if self.guarded else np.inf
        if self._shares_gain:
            kind = shared_gain.SIGNED_REGRESSOR if self.signed_regressor else shared_gain.LMS
            return self._tracker(Settings(kind, step, ceiling=ceiling), solution.weights)
        kind = gradient.SIGNED_ERROR * self.signed_error
        kind |= gradient.SIGNED_GAIN * self.signed_regressor
        settings = Settings(kind, step, 0.0, ceiling, self.step * self.leakage, self.block_size)
        n_channels, size = solution.weights.shape
        own = np.column_stack([np.zeros((n_channels, padded(size))), solution.errors])
        return self._tracker(settings, solution.weights, per_channel=own, counters=np.zeros(1))

    def start_cold(self, prior: Solution, statistics: Statistics) -> Tracker:
        """Make a tracker that has learnt nothing yet."""
        if self.block_size > 1:
            self.check(statistics())
        return self.start(prior)

    def kernel(self, *arguments: Any) -> tuple[int, int, int]:
        """Run the kernel; see :mod:`.state`."""
        return (shared_gain.track if self._shares_gain else gradient.track_per_channel)(*arguments)

    @property
    def _shares_gain(self) -> bool:
        return not (self.signed_error or self.leakage or self.block_size > 1)


@dataclass(frozen=True)
class ProjectionRule(Rule):
    """Affine projection, which at the first order is normalised least mean squares."""

    step: float = 0.0
    regularization: float = 0.0
    order: int = 1

    _follows_gradient = True

    def start(self, solution: Solution, backward: bool = False) -> Tracker:
        """Make a tracker that has converged on this solution."""
        n_channels, size = solution.weights.shape
        floor = self.regularization * solution.tap_power * size
        if self.order == 1:  # with no step of its own, LMS is always held to its ceiling: NLMS
            return self._tracker(
                Settings(shared_gain.LMS, np.inf, floor, self.step), solution.weights
            )
        return self._tracker(
            Settings(rate=self.step, floor=floor, n_samples=self.order),
            solution.weights,
            per_channel=np.zeros((n_channels, self.order)),
            shared=np.zeros((self.order, size)),
            counters=np.zeros(1),
        )

    def kernel(self, *arguments: Any) -> tuple[int, int, int]:
        """Run the kernel; see :mod:`.state`."""
        return (shared_gain.track if self.order == 1 else project)(*arguments)


@dataclass(frozen=True)
class DescentRule(Rule):
    """Steepest descent from zero on the statistics of all the data, one step a sample."""

    step: float | None = None  # None is one over the largest eigenvalue

    @property
    def adapts(self) -> bool:
        """Once fitted, it is a fixed filter."""
        return False

    def check(self, solution: Solution) -> None:
        """Refuse a step that these references would make unstable."""
        if self.step is not None:
            _check_against_eigenvalue("SteepestDescent", self.step, solution)

    def steady_state(self, solution: Solution) -> Solution:
        """Take all n steps at once: each eigenvector's mode reaches ``1 - (1 - step λ)**n``."""
        values, vectors = np.linalg.eigh(solution.gram)
        reached = 1 - (1 - self._rate(solution) * values) ** np.ceil(solution.mass)
        return solution._replace(weights=(solution.weights @ vectors * reached) @ vectors.T)

    def start(self, solution: Solution, backward: bool = False) -> Tracker:
        """Make a tracker that keeps this solution."""
        return Rule().start(solution)

    def start_cold(self, prior: Solution, statistics: Statistics) -> Tracker:
        """Make a tracker that is about to take the first step."""
        self.check(goal := statistics())
        settings = Settings(rate=self._rate(goal))
        return self._tracker(settings, prior.weights, per_channel=goal.weights, shared=goal.gram)

    def kernel(self, *arguments: Any) -> tuple[int, int, int]:
        """Run the kernel; see :mod:`.state`."""
        return gradient.descend(*arguments)

    def _rate(self, solution: Solution) -> float:
        return (self.step or 1 / _largest_eigenvalue(solution)) / solution.tap_power


@dataclass(frozen=True)
class RLSRule(Rule):
    """Recursive least squares."""

    def start(self, solution: Solution, backward: bool = False) -> Tracker:
        """Make a tracker that has converged on this solution."""
        mass, size = min(solution.mass, self.memory), len(solution.gram)
        inverse, width = np.linalg.inv(solution.gram * mass), padded(size)
        shared = np.zeros((width + 1, width))
        shared[:size, :size] = (inverse + inverse.T) / 2
        settings = Settings(shared_gain.RLS, 1 - 1 / self.memory)
        counters = rls_counters(solution.tap_power * mass)
        return self._tracker(settings, solution.weights, shared=shared, counters=counters)


@dataclass(frozen=True)
class LatticeRule(Rule):
    """The least-squares lattice."""

    normalized: bool = False
    robust: bool = False  # True asks for a first pass that finds the outliers

    def start(self, solution: Solution, backward: bool = False) -> Tracker:
        """Make a tracker that has converged on this solution."""
        mass, size = min(solution.mass, self.memory), len(solution.gram)
        order = slice(None, None, 1 if backward else -1)  # the newest sample first
        stages = reflections.stages_for(mass * solution.gram[order, order], solution.n_refs)
        filters = reflections.error_filters(stages, size)
        ladders = linalg.solve_triangular(filters.T, solution.weights[:, order].T).T
        settings = Settings(lattice.NORMALIZED * self.normalized, 1 - 1 / self.memory)
        counters = lattice.lattice_counters(mass, solution.tap_power * mass)
        return self._tracker(settings, ladders, shared=stages, counters=counters)

    def kernel(self, *arguments: Any) -> tuple[int, int, int]:
        """Run the kernel; see :mod:`.state`. A last argument may ask for a trace."""
        traced = isinstance(arguments[-1], lattice.Trace)
        return lattice.run_lattice(*arguments, *(() if traced else (lattice.no_trace(),)))

    def weights(self, state: State) -> np.ndarray:
        """Give the transversal filters that a forward tracker would apply if it were frozen."""
        filters = reflections.error_filters(state.shared, state.weights.shape[1])
        return (state.weights @ filters)[:, ::-1]


def _largest_eigenvalue(solution: Solution) -> float:
    """Give that of the Gram matrix, over a tap's power."""
    return max(float(np.linalg.eigvalsh(solution.gram)[-1]) / solution.tap_power, 1.0)


def _check_against_eigenvalue(name: str, step: float, solution: Solution) -> None:
    if step >= (bound := 2 / _largest_eigenvalue(solution)):
        raise ValueError(
            f"{name}'s step_size={step!r} is past the stability bound of {bound:.4g}: 2 over the "
            "largest eigenvalue of these references' correlation matrix. Use a smaller step, or "
            "leave it None."
        )
