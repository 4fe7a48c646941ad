"""The immune algorithm behind scikit-learn's search interface."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
from sklearn.model_selection import RandomizedSearchCV
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.cleaner import Cleaner
from .._base.reporting import warn
from .._base.splitting.searches import last_step
from .._base.validate import check_count, is_auto
from .._saving.mixins import Savable
from .immune import immune_minimize
from .scoring import cleaning_score
from .splitting import indexable_epochs, split_raw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIECES = 20  # of a Raw, for a splitter object: it can then hold out any share to within 5%


class ImmuneSearchCV(Savable, RandomizedSearchCV):
    """Tune an estimator's parameters by cross-validation, with :func:`immune_minimize`.

    It has the methods and attributes of scikit-learn's searches: ``best_params_``,
    ``best_estimator_``, ``cv_results_`` and so on. No candidate is fitted twice.

    Parameters
    ----------
    estimator : estimator
        What to tune.
    param_distributions : dict
        For each parameter's name: ``(low, high)``, whole numbers if both are;
        ``(low, high, "log")``; a frozen distribution of :mod:`scipy.stats`; or a list of values,
        with like ones next to each other.
    n_iter : int
        The most candidates to try.
    population : int | "auto"
        The candidates in each generation; by default a quarter of ``n_iter``, from 4 to 100.
    scoring, n_jobs, refit, cv, verbose, pre_dispatch, random_state, error_score, return_train_score
        As in :class:`sklearn.model_selection.RandomizedSearchCV`. A splitter that shuffles needs a
        seed, so that all generations see the same folds. With several scores, ``refit`` names the
        one to follow. Without ``scoring``, a Pipeline that ends in a cleaner or in
        ``"passthrough"`` is scored by :func:`cleaning_score`.

    Notes
    -----
    Epochs are passed through :func:`indexable_epochs`, unless the first step is another package's.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(40, random_state=0).epochs
    >>> search = ma.ImmuneSearchCV(ma.ANC("ref"), {"n_taps": (1, 32, "log")}, n_iter=8, cv=2)
    >>> search.fit(epochs).best_params_["n_taps"] > 1
    True
    """

    _scores_chains = True  # so cleaners need not warn of the default scoring

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any],
        *,
        n_iter: int = 40,
        population: int | str = "auto",
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: Any = "2*n_jobs",
        random_state: Any = None,
        error_score: Any = np.nan,
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.population = population

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search on Raw, loaded Epochs, or anything that is split along its first axis.

        Raw is cut by :func:`split_raw` into a piece for each fold, or into 20 if ``cv`` is not a
        number.
        """
        if isinstance(X, mne.io.BaseRaw):
            n_folds = 5 if self.cv is None else self.cv
            X = split_raw(X, n_folds if isinstance(n_folds, int | np.integer) else _PIECES)  # type: ignore[arg-type]
        elif isinstance(X, mne.BaseEpochs) and X.preload:
            # A step of the user's own may count on the list that scikit-learn makes of Epochs.
            X = indexable_epochs(X) if _starts_with_ours(self.estimator) else X
        elif hasattr(X, "info") and not hasattr(X, "iloc"):
            raise TypeError(
                "A search needs Raw or loaded Epochs to split. Use epochs.load_data(), or the "
                "Epochs from which an Evoked was averaged."
            )
        super().fit(X, y, **params)
        return self

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot each candidate's score against each parameter; return the figure."""
        check_is_fitted(self, "cv_results_")
        tried = {
            name: [row[name] for row in self.cv_results_["params"]] for name in self.best_params_
        }
        return viz.plot_search(tried, self._mean_scores(self.cv_results_), show)

    def _get_scorers(self) -> Any:
        last, in_pipeline = last_step(self.estimator)
        ends_in_signals = isinstance(last, Cleaner) or last in (None, "passthrough")
        if self.scoring is None and in_pipeline and ends_in_signals:
            return cleaning_score, "score"
        return super()._get_scorers()

    def _run_search(self, evaluate_candidates: Callable[..., Any], **_: Any) -> None:
        if not isinstance(self.param_distributions, Mapping) or not self.param_distributions:
            raise ValueError("param_distributions must be one dict, from names to ranges.")
        ranges = {
            name: _read_range(name, given) for name, given in self.param_distributions.items()
        }
        population = self.population
        if is_auto(population):
            population = int(np.clip(self.n_iter // 4, 4, 100))
        losses: dict[str, float] = {}

        def score(rows: list[dict[str, Any]]) -> np.ndarray:
            try:
                results = evaluate_candidates(rows)
            except ValueError as error:  # scikit-learn gives up on a batch of which all fail
                if not losses or "fits failed" not in str(error):
                    raise
                warn(f"The candidates {rows} could not be fitted, and are not in cv_results_.")
                return np.full(len(rows), np.nan)
            return self._mean_scores(results)[-len(rows) :]

        def loss(genes: np.ndarray) -> list[float]:
            rows = [{n: ranges[n](u) for n, u in zip(ranges, x, strict=True)} for x in genes.T]
            new = {repr(row): row for row in rows if repr(row) not in losses}
            if names := list(new)[: self.n_iter - len(losses)]:
                losses.update(zip(names, -score([new[name] for name in names]), strict=True))
            return [losses.get(repr(row), np.inf) for row in rows]

        immune_minimize(
            loss,
            [(0, 1)] * len(ranges),
            population=check_count("population", population, 4, '"auto" or '),
            maxiter=self.n_iter,
            rng=self.random_state,
            callback=lambda best: len(losses) >= self.n_iter,
            vectorized=True,
        )

    def _mean_scores(self, results: dict[str, Any]) -> np.ndarray:
        for name in ("score", self.refit):
            if f"mean_test_{name}" in results:
                return np.asarray(results[f"mean_test_{name}"])
        raise ValueError("With several scores, refit must name the one that the search follows.")


def _starts_with_ours(estimator: Any) -> bool:
    while getattr(estimator, "steps", None):
        steps = (step for _, step in estimator.steps if step not in (None, "passthrough"))
        estimator = next(steps, None)
    return estimator is None or isinstance(estimator, Savable)


def _read_range(name: str, given: Any) -> Callable[[float], Any]:
    """Give the function from a gene, between 0 and 1, to a parameter's value."""
    if hasattr(given, "ppf"):
        kind = int if hasattr(given, "pmf") else float
        return lambda gene: kind(given.ppf(np.clip(gene, 1e-9, 1 - 1e-9)))
    if isinstance(given, list | range | np.ndarray) and len(given):
        return lambda gene: given[min(int(gene * len(given)), len(given) - 1)]
    valid = isinstance(given, tuple) and len(given) > 1 and given[2:] in ((), ("log",))
    valid = valid and all(isinstance(end, Real) and np.isfinite(float(end)) for end in given[:2])
    if not valid or given[0] >= given[1] or (given[2:] and given[0] <= 0):
        raise ValueError(
            f"The range of {name} must be (low, high), (low, high, 'log') with low above zero, a "
            f"distribution of scipy.stats, or a list. Got {given!r}."
        )
    whole = all(isinstance(end, Integral) for end in given[:2])
    low, high = given[0], given[1] + whole

    def value(gene: float) -> Any:
        found = low * (high / low) ** gene if given[2:] else low + gene * (high - low)
        return min(int(np.floor(found)) if whole else float(found), given[1])

    return value
