"""Volterra filters fitted to one short waveform, with as much freedom as it supports."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..common import fir
from ..common.peaks import parabola_peak

MAX_TERMS = 1024
_AUTO_TAPS, _MOST_AUTO_TERMS = (1, 2, 3, 5, 7, 9, 13), 130
_NONLINEARITIES = 0.0, 0.03, 0.2, 1.0  # the prior size of each order's terms, over the last's
_MODEL_ERRORS = 0.0, 5.0, 30.0, 200.0, 1500.0  # the model's error at the peak, over the noise
_MOST_ERROR = 0.015  # of the artifact's range: past this, the spike would be left in
_PRIOR_VARIANCES = 10.0 ** np.arange(-2, 17, 0.5)  # of the strongest direction, over the noise's
LONGEST_COVARIANCE = 400  # samples; factoring takes cubic time, so longer noise counts as white
_SUBSAMPLE_EVIDENCE = 3  # the log odds, about 20 to 1, that a fractional delay must earn

Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]  # weights, from rows and their targets


class Structure(NamedTuple):
    """All that is chosen about a filter, short of its kernel."""

    delay: float  # of the templates, in samples
    n_taps: int
    nonlinearity: float = 0.2  # see _NONLINEARITIES
    model_error: float = 30.0  # see _MODEL_ERRORS


class Fit(NamedTuple):
    """A filter and what it makes of the templates."""

    structure: Structure
    evidence: float  # the log of the odds against no artifact
    kernel: np.ndarray  # (n_refs, n_terms), for templates of unit peak
    waveform: np.ndarray


def count_terms(n_taps: int, order: int) -> int:
    """Count the products of up to ``order`` taps."""
    return comb(n_taps + order, order) - 1


@cache
def term_orders(n_taps: int, order: int) -> np.ndarray:
    """Give the number of factors in each term."""
    return np.concatenate([np.full(comb(n_taps + p - 1, p), p) for p in range(1, order + 1)])


def expand(taps: np.ndarray, order: int) -> np.ndarray:
    """Give all products of up to ``order`` of the rows, in the order of Parsa's eq. 5.4."""
    terms = [taps]
    for power in range(2, order + 1):
        factors = np.array(list(combinations_with_replacement(range(len(taps)), power)))
        terms.append(np.prod(taps[factors], axis=1))
    return np.concatenate(terms)


def lagged(x: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Give a row for each lag. The signal is zero before its start, and holds its last value."""
    samples = np.arange(x.size) - lags[:, None]
    return np.where(samples < 0, 0.0, x[np.clip(samples, 0, x.size - 1)])


class Noise:
    """The noise in the samples that are fitted, and a model's error, which grows with its size."""

    def __init__(self, correlation: np.ndarray | None, envelope: np.ndarray) -> None:
        self._correlation, self._envelope = correlation, envelope / (envelope.max() or 1.0)
        self._factors: dict[float, np.ndarray] = {}

    def whiten(self, columns: np.ndarray, model_error: float) -> tuple[np.ndarray, float]:
        """Whiten columns and project out a constant; give the covariance's log determinant too."""
        columns = np.column_stack([np.ones(len(columns)), columns])
        error = (model_error * self._envelope) ** 2
        if self._correlation is None or len(columns) > LONGEST_COVARIANCE:
            sizes = np.sqrt(1 + error)
            white = columns / sizes[:, None]
        else:
            if model_error not in self._factors:
                self._factors[model_error] = np.linalg.cholesky(self._correlation + np.diag(error))
            factor = self._factors[model_error]
            white, sizes = linalg.solve_triangular(factor, columns, lower=True), np.diag(factor)
        level, rest = white[:, 0], white[:, 1:]
        rest = rest - np.outer(level, level @ rest) / (level @ level)
        return rest, float(2 * np.log(sizes).sum() + np.log(level @ level))


@dataclass(frozen=True)
class VolterraModel:
    """Predicts an artifact from templates of unit peak, of shape (n_refs, n_times)."""

    templates: np.ndarray
    order: int
    n_taps: int | None  # None chooses it
    max_lag: int
    solver: Solver | None  # None solves least squares directly

    def fit(
        self, y: np.ndarray, rows: np.ndarray, noise: Noise, start: Structure | None, widen: bool
    ) -> Fit:
        """Fit the samples ``rows`` of a waveform.

        Without a structure to ``start`` from, all of it is chosen. ``widen`` allows more taps.
        """
        search = _Search(self, y[rows] / (np.ptp(y[rows]) or 1.0), rows, noise)
        choices: dict[str, Iterable[Any]] = {"model_error": _MODEL_ERRORS}
        if start is None or widen:
            choices |= {
                "n_taps": self._tap_counts(),
                "nonlinearity": _NONLINEARITIES if self.order > 1 else [0.0],
            }
        if start is None:
            delay = self._likeliest_delay(y, rows)
            start = Structure(delay, self.n_taps or 3, 0.2 * (self.order > 1))
            reach = min(self.max_lag, (self.n_taps or 3) // 2 + 1)
            whole = round(delay) + np.arange(-reach, reach + 1.0)
            choices = {"delay": [d for d in whole if abs(d) <= self.max_lag]} | choices
            best = search.climb(start, choices)
            if self.max_lag:  # between samples, only if that is clearly better
                eighths = best.delay + np.arange(-3, 4) / 8
                finer = search.climb(best, {"delay": [delay, *eighths]})
                if search.evidence(finer) > search.evidence(best) + _SUBSAMPLE_EVIDENCE:
                    best = finer
        else:
            best = search.climb(start, choices)
        kernel = search.kernel(best) * np.ptp(y[rows])
        odds = search.evidence(best) - search.evidence_of_nothing()
        return Fit(best, odds, kernel.reshape(len(self.templates), -1), kernel @ self.terms(best))

    def terms(self, structure: Structure, samples: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Give the regressors, (n_refs * n_terms, n_samples)."""
        whole = round(structure.delay)
        lags = whole + np.arange(structure.n_taps) - (structure.n_taps - 1) // 2
        taps = fir.delay_filters(np.array([structure.delay - whole]))[0]
        shifted = fir.convolve(self.templates, taps, extend=True)
        return np.concatenate([expand(lagged(x, lags)[:, samples], self.order) for x in shifted])

    def _tap_counts(self) -> list[int]:
        if self.n_taps is not None:
            return [self.n_taps]
        most = max(_MOST_AUTO_TERMS // len(self.templates), self.order)
        return [n for n in _AUTO_TAPS if count_terms(n, self.order) <= most]

    def _likeliest_delay(self, y: np.ndarray, rows: np.ndarray) -> float:
        """Give the lag at which the slopes of the largest template and the artifact agree best."""
        lags = np.arange(-self.max_lag - 1, self.max_lag + 2)
        slopes = np.diff(self.templates, prepend=0.0)
        size = np.sum([np.abs(lagged(x, lags)[:, rows[1:]] @ np.diff(y[rows])) for x in slopes], 0)
        best = 1 + int(np.argmax(size[1:-1]))
        delay = lags[best] + parabola_peak(*size[best - 1 : best + 2])
        return float(np.clip(delay, -self.max_lag, self.max_lag))


class _Search:
    """Weighs structures by the marginal likelihood of one waveform, whose noise level is free."""

    def __init__(self, model: VolterraModel, y: np.ndarray, rows: np.ndarray, noise: Noise) -> None:
        self.model, self.y, self.rows, self.noise = model, y, rows, noise
        self._terms = cache(lambda delay, n_taps: model.terms(Structure(delay, n_taps), rows))
        self._evaluated: dict[Structure, tuple[float, float]] = {}

    def climb(self, best: Structure, choices: dict[str, Iterable[Any]]) -> Structure:
        """Improve one field at a time, until none improves (coordinate ascent)."""
        while True:
            last = best
            for name, values in choices.items():
                best = max([best, *(best._replace(**{name: v}) for v in values)], key=self.evidence)
            if best == last:
                return best

    def evidence(self, structure: Structure) -> float:
        """Give the log marginal likelihood of a ridge regression, at its best prior variance."""
        if structure not in self._evaluated:
            design, y, determinant = self._whitened(structure)
            basis, singular, _ = np.linalg.svd(design, full_matrices=False)
            projections = basis.T @ y
            priors = _PRIOR_VARIANCES / max(singular[0] ** 2, 1e-300)
            variances = 1 + priors[:, None] * singular**2
            misfit = np.sum((y - basis @ projections) ** 2) + (1 / variances) @ projections**2
            scores = self._log_likelihood(
                misfit, determinant + np.log(variances).sum(axis=1), structure.model_error
            )
            self._evaluated[structure] = float(scores.max()), float(priors[scores.argmax()])
        return self._evaluated[structure][0]

    def evidence_of_nothing(self) -> float:
        y, determinant = self.noise.whiten(self.y, 0.0)
        return float(self._log_likelihood(np.sum(y**2), determinant, 0.0))

    def kernel(self, structure: Structure) -> np.ndarray:
        design, y, _ = self._whitened(structure)
        # The prior enters as rows, so that any update rule seeks the same regularised optimum.
        ridge = np.eye(design.shape[1]) / np.sqrt(self._evaluated[structure][1])
        rows, targets = np.vstack([ridge, design]), np.append(np.zeros(len(ridge)), y)
        solver = self.model.solver or (lambda a, b: np.linalg.lstsq(a, b, rcond=None)[0])
        sizes = self._prior_scales(structure)
        kernel = np.zeros(sizes.size)
        kernel[sizes > 0] = solver(rows, targets) * sizes[sizes > 0]
        return kernel

    def _prior_scales(self, structure: Structure) -> np.ndarray:
        orders = term_orders(structure.n_taps, self.model.order)
        return np.tile(structure.nonlinearity ** (orders - 1.0), len(self.model.templates))

    def _whitened(self, structure: Structure) -> tuple[np.ndarray, np.ndarray, float]:
        sizes = self._prior_scales(structure)
        terms = (self._terms(structure.delay, structure.n_taps) * sizes[:, None])[sizes > 0]
        white, determinant = self.noise.whiten(np.vstack([self.y, terms]).T, structure.model_error)
        return white[:, 1:], white[:, 0], determinant

    def _log_likelihood(self, misfit: Any, determinant: Any, model_error: float) -> Any:
        """Evaluate a Gaussian at the likeliest noise power that ``_MOST_ERROR`` allows."""
        count = self.y.size - 1  # the constant took one degree of freedom
        most = (_MOST_ERROR / model_error) ** 2 if model_error else np.inf
        power = np.clip(misfit / count, 1e-24, most)
        return -0.5 * (count * np.log(power) + misfit / power + determinant)
