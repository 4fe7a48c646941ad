"""The immune algorithm of Abo-Zahhad et al. (2010)."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.validate import check_count, check_finite, check_option, check_random_state

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_CLONES = 6  # of each antibody that is chosen to proliferate
_STEPS = -1.0, 1.5  # how far a gene may move towards another antibody's; 1 is all the way


def immune_minimize(
    func: Callable[..., Any],
    bounds: Any,
    args: tuple[Any, ...] = (),
    *,
    population: int = 100,
    replication_rate: float = 0.85,
    mutation_rate: float = 0.2,
    clone_rate: float = 0.05,
    hypermutation_rate: float = 0.8,
    partner: str = "antibody",
    maxiter: int = 1000,
    maxfun: int | None = None,
    tol: float = 1e-6,
    atol: float = 0.0,
    x0: Any = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    vectorized: bool = False,
) -> "OptimizeResult":
    """Find the least value of a function within bounds (Abo-Zahhad et al. 2010).

    The paper calls a candidate point an antibody, and its variables genes. In each generation, some
    antibodies are drawn at random and replicated, with better chances for those of higher rank. The
    best are also cloned, and the clones get extra mutations (hypermutation). Then all children
    mutate, and the best of parents and children survive. The default rates are those of the
    paper's table 2.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` gives a number; NaN counts as the worst.
    bounds : list of tuple | scipy.optimize.Bounds
        A finite ``(min, max)`` for each variable.
    args : tuple
        Further arguments of ``func``.
    population : int
        The number of antibodies.
    replication_rate, clone_rate : float
        The shares of the population that are replicated, and that are cloned six times.
    mutation_rate, hypermutation_rate : float
        The chance that a gene changes in any child, and in a clone.
    partner : "antibody" | "gene"
        What a changing gene is mixed with. ``"antibody"`` is the same gene of another antibody,
        which it may also overshoot or move away from. ``"gene"`` is the paper's convex mix with
        another of its own genes, which can only draw the variables together.
    maxiter, maxfun : int
        The most generations, and the most points evaluated.
    tol, atol : float
        It stops when the population's values have a standard deviation of at most
        ``atol + tol * abs(mean)``, or when its antibodies all but coincide.
    x0 : array | None
        A guess that joins the first population.
    rng : int | Generator | RandomState | None
        The seed.
    callback : callable | None
        Called after each generation as ``callback(intermediate_result=...)`` if it has that
        parameter, and otherwise with the best ``x``. True or ``StopIteration`` ends the search.
    vectorized : bool
        Whether ``func`` takes an array of shape (n_variables, n_points), and gives n_points values.

    Returns
    -------
    result : scipy.optimize.OptimizeResult
        With ``x``, ``fun``, ``nfev`` (points, also when vectorized), ``nit``, ``success``,
        ``message``, ``population`` and ``population_energies``.

    Examples
    --------
    >>> from scipy.optimize import rosen
    >>> import mne_adaptive as ma
    >>> ma.immune_minimize(rosen, [(-2, 2), (-1, 3)], rng=0).x.round(3)
    array([1., 1.])
    """
    from scipy.optimize import OptimizeResult  # slow to import

    low, high = _read_bounds(bounds)
    rates = _Rates(replication_rate, mutation_rate, clone_rate, hypermutation_rate, partner)
    count, maxiter = check_count("population", population, 4), check_count("maxiter", maxiter, 0)
    budget = np.inf if maxfun is None else check_count("maxfun", maxfun, 1, "None or ")
    tol, atol = check_finite("tol", tol, "a number"), check_finite("atol", atol, "a number")
    rng = check_random_state(rng)

    def evaluate(genes: np.ndarray) -> np.ndarray:
        points = np.clip(low + genes * (high - low), low, high)
        found = func(points.T, *args) if vectorized else [func(point, *args) for point in points]
        if np.size(found) != len(points):
            raise ValueError(f"func must give one number for each of the {len(points)} points.")
        return np.nan_to_num(np.ravel(found).astype(float), nan=np.inf, posinf=np.inf)

    def result(**more: Any) -> "OptimizeResult":
        points = np.clip(low + genes * (high - low), low, high)
        state = {"population": points, "population_energies": values, "nit": nit, "nfev": nfev}
        return OptimizeResult(x=points[0], fun=float(values[0]), **state, **more)

    count = int(min(count, budget))
    # The first population is a Latin hypercube, with genes from 0 to 1.
    strata = rng.permuted(np.tile(np.arange(count), (low.size, 1)), axis=1).T
    genes = (strata + rng.random(strata.shape)) / count
    if x0 is not None:
        if np.shape(x0) != low.shape or not np.all((low <= x0) & (x0 <= high)):
            raise ValueError(f"x0 must be {low.size} numbers within the bounds, got {x0!r}.")
        genes[0] = (x0 - low) / np.where(high > low, high - low, 1)
    genes, values = _best(genes, evaluate(genes), count)
    nit, nfev = 0, count
    while not _has_converged(genes, values, tol, atol):
        if nit >= maxiter or nfev >= budget:
            limit = "generations" if nit >= maxiter else "evaluations"
            return result(success=False, message=f"The limit of {limit} was reached.")
        children = rates.children(genes, rng)[: int(min(budget - nfev, 2**31))]
        if len(children):
            both = np.vstack([genes, children]), np.append(values, evaluate(children))
            genes, values = _best(*both, count)
        nit, nfev = nit + 1, nfev + len(children)
        if callback is not None and _asks_to_stop(callback, result()):
            return result(success=False, message="The callback asked to stop.")
    return result(success=True, message="The population converged.")


@dataclass(frozen=True)
class _Rates:
    replication_rate: float
    mutation_rate: float
    clone_rate: float
    hypermutation_rate: float
    partner: str

    def __post_init__(self) -> None:
        check_option("partner", self.partner, ("antibody", "gene"))
        for name, rate in list(vars(self).items())[:4]:
            if not 0 <= check_finite(name, rate, "from 0 to 1") <= 1:
                raise ValueError(f"{name} must be from 0 to 1, got {rate!r}.")

    def children(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Breed from antibodies that are sorted from the best; give those that changed."""
        count = len(genes)
        fitness = np.arange(count, 0, -1) ** 2.0  # by rank, since values have any sign and scale
        roulette = fitness / fitness.sum()
        replicas = genes[rng.choice(count, round(self.replication_rate * count), p=roulette)]
        copies = np.arange(round(_CLONES * self.clone_rate * count)) // _CLONES
        clones = self._mutated(genes[copies], self.hypermutation_rate, genes, roulette, rng)
        children = self._mutated(
            np.vstack([clones, replicas]), self.mutation_rate, genes, roulette, rng
        )
        return children[np.any(children != np.vstack([genes[copies], replicas]), axis=1)]

    def _mutated(
        self, parents: np.ndarray, rate: float, genes: np.ndarray, roulette: np.ndarray, rng: Any
    ) -> np.ndarray:
        chosen, size = rng.random(parents.shape) < rate, len(parents)
        if self.partner == "gene":
            others = np.take_along_axis(
                parents, rng.integers(genes.shape[1], size=parents.shape), 1
            )
            steps = rng.random(parents.shape)
        else:
            others = genes[rng.choice(len(genes), size, p=roulette)]
            steps = rng.uniform(*_STEPS, (size, 1))
        moved = parents + chosen * steps * (others - parents)
        reflected = np.where(moved > 1, 2 - moved, np.abs(moved))  # at the bounds
        return np.asarray(reflected.clip(0, 1))


def _has_converged(genes: np.ndarray, values: np.ndarray, tol: float, atol: float) -> bool:
    if len(genes) < 2 or not np.isfinite(values).all():
        return False
    return bool(
        values.std() <= atol + tol * abs(values.mean()) or np.ptp(genes, axis=0).max() < 1e-9
    )


def _best(genes: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(values, kind="stable")[:count]
    return genes[order], values[order]


def _read_bounds(bounds: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        pairs = np.array(
            np.transpose([bounds.lb, bounds.ub]) if hasattr(bounds, "lb") else bounds, float
        )
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.shape[1:] != (2,) or not np.isfinite(pairs).all() or np.any(np.diff(pairs) < 0):
        raise ValueError(f"bounds must be a finite (min, max) for each variable, got {bounds!r}.")
    return pairs[:, 0], pairs[:, 1]


def _asks_to_stop(callback: Callable[..., Any], result: "OptimizeResult") -> bool:
    try:
        if "intermediate_result" in inspect.signature(callback).parameters:
            return bool(callback(intermediate_result=result))
        return bool(callback(result.x))
    except StopIteration:
        return True
