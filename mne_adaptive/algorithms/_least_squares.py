"""Rules that solve least squares exactly."""

from typing import Any, ClassVar

import numpy as np

from ..dsp.filters import rules
from ._algorithm import Algorithm


class _Forgetting(Algorithm):
    forgetting_factor: float | None

    def _memory(self, memory: float, n_weights: int) -> float:
        if self.forgetting_factor is None:
            return memory
        least = 1 - 1 / max(n_weights, 2)
        bounds = f"from {least:.4g} to 1, to remember a sample for each of {n_weights} weights"
        bounds += " (or give fewer n_taps)"
        kept = self._number("forgetting_factor", least, 1, bounds)
        return 1 / (1 - kept) if kept < 1 else np.inf


class RLS(_Forgetting):
    """Recursive least squares, weighted exactly by ``sample_weight``.

    It converges at the same rate whatever the references' spectrum.

    Parameters
    ----------
    forgetting_factor : float | None
        What is kept of the past at each sample, up to 1. None follows the estimator's
        ``memory``: one less the inverse of the memory in samples.
    """

    def __init__(self, forgetting_factor: float | None = None) -> None:
        self.forgetting_factor = forgetting_factor

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        return rules.RLSRule(self._memory(memory, n_weights))


class Lattice(_Forgetting):
    """The weighted least-squares lattice in joint-process form (Madhavan 1985, ch. 4).

    Its cost grows with the number of taps, where that of :class:`RLS` grows with their square.
    The two give the same result while the sample weight is constant. Where that changes the
    lattice only approximates weighted least squares, and RLS is the exact route.

    Parameters
    ----------
    forgetting_factor : float | None
        As in :class:`RLS`.
    robust : bool
        True makes two passes: the first finds the references' outliers, and the second learns
        nothing from them. It suits electrode pops, and not references whose bursts are the
        noise to cancel, such as blinks. It cannot be causal.
    """

    _normalized: ClassVar[bool] = False

    def __init__(self, forgetting_factor: float | None = None, *, robust: bool = False) -> None:
        self.forgetting_factor = forgetting_factor
        self.robust = robust

    def run_orders(
        self,
        ref: Any,
        primary: Any,
        n_taps: int,
        *,
        memory: float | None = None,
        sfreq: float = 1.0,
        sample_weight: Any = None,
        a_posteriori: bool = False,
    ) -> np.ndarray:
        """Give the error of every shorter filter too, from one pass.

        Parameters
        ----------
        ref, primary, n_taps, memory, sfreq, sample_weight
            As in :meth:`run`.
        a_posteriori : bool
            True gives each sample's error after learning from it, as Madhavan does. That hides
            the start-up transient, but takes a little of the signal along.

        Returns
        -------
        errors : array, shape (n_taps, n_times) or (n_channels, n_taps, n_times)
            Row ``m`` is the error of the filter of order ``m``, which has ``m + 1`` taps.
        """
        problem = self._problem(ref, primary, n_taps, memory, sfreq, sample_weight)
        self._check_size(problem.primaries.size * n_taps, "Use fewer taps")
        return problem.orders(bool(a_posteriori)).reshape(*np.shape(primary)[:-1], n_taps, -1)

    def outlier_weights(
        self, ref: Any, n_taps: int, *, memory: float | None = None, sfreq: float = 1.0
    ) -> np.ndarray:
        """Give the sample weights that ``robust=True`` would choose, for use with any rule.

        Parameters
        ----------
        ref, n_taps, memory, sfreq
            As in :meth:`run`.

        Returns
        -------
        weights : array, shape (n_times,)
            0 where the filter's taps hold an outlier of the references, and 1 elsewhere.
        """
        silence = np.zeros(np.shape(ref)[-1:])
        return 1.0 - self._problem(ref, silence, n_taps, memory, sfreq, None).outliers()

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        if not isinstance(self.robust, bool | np.bool_):
            raise ValueError(f"robust must be True or False, got {self.robust!r}.")
        return rules.LatticeRule(self._memory(memory, n_weights), self._normalized, self.robust)


class NormalizedLattice(Lattice):
    """The normalized least-squares lattice (Madhavan 1985, section 5.2.1).

    Each stage adapts one partial correlation, from errors scaled to a size of at most 1, so its
    coefficient stays between -1 and 1 whatever the data. With constant sample weights it gives
    the result of :class:`Lattice`, and costs some square roots more.

    Parameters
    ----------
    forgetting_factor, robust
        As in :class:`Lattice`.
    """

    _normalized = True


class Wiener(Algorithm):
    """Fixed least squares: the Wiener filter of the fitted data, or of all that ``run`` is given.

    With a finite ``memory`` the filter is solved anew at each sample, which is what RLS does.
    """

    def _chooses_memory(self) -> bool:
        return False

    def _rule(self, memory: float, n_weights: int) -> rules.Rule:
        return rules.RLSRule(memory) if np.isfinite(memory) else rules.Rule()
