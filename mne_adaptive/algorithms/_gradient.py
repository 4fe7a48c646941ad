"""Rules that step down the gradient of the error."""

from typing import ClassVar

import numpy as np

from ..dsp.filters import rules
from ._algorithm import Algorithm

_MEAN_ABS = float(np.sqrt(2 / np.pi))  # of a Gaussian, over its RMS: the cost of taking a sign
_MAX_ORDER = 64  # each sample inverts a matrix of this size


class _Gradient(Algorithm):
    step_size: float | None

    _cold_memory = 20.0  # LMS's misadjustment, n_weights * step / 2, is then 2.5%

    def _memory_and_step(
        self, memory: float, span: float, bound: float, why: str = ""
    ) -> tuple[float, float]:
        """Give the memory and the step, whose product is ``span``, within the bound."""
        if self.step_size is None:
            return memory, min(span / memory, bound / 2)
        bounds = f"above 0 and below the stability bound of {bound:.4g}{why}"
        step = self._number("step_size", 1e-300, np.nextafter(bound, 0), bounds)
        return span / step, step


class LMS(_Gradient):
    """Least mean squares: ``w += step * (error * u - leakage * w)``.

    Parameters
    ----------
    step_size : float | None
        Below 2 over the number of weights; bursts in a reference can need much less. None is
        the inverse of the estimator's ``memory`` in samples, shortened wherever a burst would
        make it overshoot, so that it cannot diverge.
    leakage : float
        Pulls the weights towards zero, as would white noise on the references with this share
        of their power. It keeps unexcited weights from drifting, and cancels less.
    """

    def __init__(self, step_size: float | None = None, *, leakage: float = 0.0) -> None:
        self.step_size = step_size
        self.leakage = leakage

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        leakage = self._number("leakage", 0, 1e6, "zero or positive")
        why = f" (2 over the sum of {n_weights} weights and the leakage)"
        memory, step = self._memory_and_step(memory, 1.0, 2 / (n_weights + leakage), why)
        return rules.LMSRule(memory, step, self.step_size is None, leakage)


class _Signed(_Gradient):
    _error: ClassVar[bool] = False
    _regressor: ClassVar[bool] = False

    def __init__(self, step_size: float | None = None) -> None:
        self.step_size = step_size

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        span = _MEAN_ABS ** -(self._error + self._regressor)
        top = 2 * _MEAN_ABS**self._regressor
        why = f" ({top:.2g} over {n_weights} weights)"
        memory, step = self._memory_and_step(memory, span, top / n_weights, why)
        return rules.LMSRule(
            memory, step, self.step_size is None, 0.0, self._error, self._regressor
        )


class SignErrorLMS(_Signed):
    """LMS on the error's sign: ``w += step * sign(error) * u``.

    Spikes in the primary hardly move it, but it follows a large change slowly.

    Parameters
    ----------
    step_size : float | None
        Below 2 over the number of weights. The sign counts as the RMS error of the filter that
        it starts from. None follows the estimator's ``memory``.
    """

    _error = True


class SignedRegressorLMS(_Signed):
    """LMS on the references' signs: ``w += step * error * sign(u)``.

    On references that are far from Gaussian it can diverge at any step, which raises an error.

    Parameters
    ----------
    step_size : float | None
        Below 1.6 over the number of weights. None follows the estimator's ``memory``.
    """

    _regressor = True


class SignSignLMS(_Signed):
    """LMS on both signs: ``w += step * sign(error) * sign(u)``.

    Parameters
    ----------
    step_size : float | None
        Below 1.6 over the number of weights, with the error's sign counted as in
        :class:`SignErrorLMS`. None follows the estimator's ``memory``.
    """

    _error = _regressor = True


class BlockLMS(_Gradient):
    """LMS that holds its weights through a block, then steps by the mean of ``error * u``.

    Parameters
    ----------
    step_size : float | None
        Below 2 over the largest eigenvalue of the references' correlation matrix. None follows
        the estimator's ``memory``, but tracks no faster than ``block_size`` samples for each
        weight, so that it cannot diverge.
    block_size : int
        The number of learnt samples in a block.
    """

    def __init__(self, step_size: float | None = None, *, block_size: int = 8) -> None:
        self.step_size = step_size
        self.block_size = block_size

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        size = self._count("block_size", self.block_size)
        why = f" (even white references allow no more, with {n_weights} weights)"
        memory, step = self._memory_and_step(memory, size, 2 * size / (size + n_weights - 1), why)
        return rules.LMSRule(memory, step, self.step_size is None, block_size=size)


class SteepestDescent(Algorithm):
    """Descent from zero to the Wiener filter, on the statistics of all the data.

    It takes one step for each sample. ``run`` shows the way there, and an estimator keeps the
    filter at the end of it, which leaves out directions too weak to have been reached. With a
    finite ``memory`` the gradient is taken from each sample, which is what LMS does.

    Parameters
    ----------
    step_size : float | None
        Below 2 over the largest eigenvalue of the references' correlation matrix. None is half
        of that.
    """

    def __init__(self, step_size: float | None = None) -> None:
        self.step_size = step_size

    def _chooses_memory(self) -> bool:
        return False

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        if np.isfinite(memory):
            return LMS()._rule(memory, n_weights)
        if self.step_size is None:
            return rules.DescentRule()
        return rules.DescentRule(step=self._number("step_size", 1e-300, 1e300, "positive"))


class NLMS(_Gradient):
    """Normalised least mean squares: ``w += step * error * u / (u @ u)``.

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
        floor = self._number("regularization", 1e-300, 1e6, "positive")
        return rules.ProjectionRule(*self._memory_and_step(memory, n_weights, 2), floor)


class AffineProjection(_Gradient):
    """NLMS that corrects the last few errors at once, and so is faster on coloured references.

    Parameters
    ----------
    step_size : float | None
        The share of those errors that is corrected; stable below 2. None follows the
        estimator's ``memory``.
    order : int
        The number of errors, up to 64. 1 gives :class:`NLMS`.
    regularization : float
        As in :class:`NLMS`.
    """

    def __init__(
        self, step_size: float | None = None, *, order: int = 4, regularization: float = 0.01
    ) -> None:
        self.step_size = step_size
        self.order = order
        self.regularization = regularization

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        order = self._count("order", self.order, _MAX_ORDER)
        floor = self._number("regularization", 1e-12, 1e6, "1e-12 or more")
        memory_and_step = self._memory_and_step(memory, max(n_weights / order, 1), 2)
        return rules.ProjectionRule(*memory_and_step, floor, order)
