"""Update rules: how each starts from a least-squares solution, and which kernel it runs."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from . import tracking
from .moments import Solution
from .regressors import Batch
from .tracking import Pass, Settings, State


class DivergenceError(FloatingPointError):
    """A noise estimate ran away, at a place given as indices into the data."""

    def __init__(self, epoch: int, row: int, sample: int) -> None:
        super().__init__(epoch, row, sample)
        self.epoch, self.row, self.sample = epoch, row, sample


@dataclass(frozen=True)
class Tracker:
    """A rule at one moment. Running it gives the next moment and leaves this one as it was."""

    settings: Settings
    state: State

    def run(self, batch: Batch, run: Pass, limits: np.ndarray) -> "Tracker":
        """Filter each segment of the batch from this moment."""
        state = State(*map(np.empty_like, self.state))
        epoch, sample, channel = tracking.track(
            batch, self.settings, self.state, state, run, limits
        )
        if epoch >= 0:
            raise DivergenceError(epoch, int(batch.rows[channel]), sample)
        return Tracker(self.settings, state)


@dataclass(frozen=True)
class Rule:
    """Keep the weights fixed; subclasses adapt them."""

    memory: float = np.inf  # samples

    can_diverge: ClassVar[bool] = False

    @property
    def adapts(self) -> bool:
        """Whether the rule learns from the data that it cleans."""
        return type(self) is not Rule

    def start(self, solution: Solution) -> Tracker:
        """Make a tracker that has converged on this solution."""
        return Tracker(Settings(tracking.FIXED), _weights_alone(solution))


@dataclass(frozen=True)
class NLMSRule(Rule):
    """Normalised least mean squares."""

    step: float = 0.0
    regularization: float = 0.0

    def start(self, solution: Solution) -> Tracker:
        """Make a tracker that has converged on this solution."""
        floor = self.regularization * _tap_power(solution) * len(solution.gram)
        return Tracker(Settings(tracking.NLMS, self.step, floor), _weights_alone(solution))


@dataclass(frozen=True)
class RLSRule(Rule):
    """Recursive least squares."""

    def start(self, solution: Solution) -> Tracker:
        """Make a tracker that has converged on this solution."""
        mass = min(solution.mass, self.memory)
        inverse = np.linalg.inv(solution.gram * mass)
        energy = _tap_power(solution) * mass
        state = State(solution.weights, (inverse + inverse.T) / 2, np.array([0.0, energy, energy]))
        return Tracker(Settings(tracking.RLS, 1 - 1 / self.memory), state)


def _tap_power(solution: Solution) -> float:
    """Give the mean power of a tap; a flat reference is taken to come back at its usual one."""
    power = float(np.trace(solution.gram)) / len(solution.gram)
    return power if power > 1e-12 else 1.0


def _weights_alone(solution: Solution) -> State:
    return State(solution.weights, np.empty((0, 0)), np.empty(0))
