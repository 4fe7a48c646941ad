"""Madhavan's two-pass choice of weights: a first pass finds the references' outliers."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..common.signals import Signals
from ..filters.lattice import no_trace
from ..filters.regressors import Batch
from ..filters.rules import LatticeRule, Tracker
from ..filters.state import Pass
from .fitting import Canceller

_CHANCE = 1e-5  # that a Gaussian regressor is taken for an outlier


def find_outliers(tracker: Tracker, batch: Batch) -> np.ndarray:
    """Mark the learnt samples whose regressors a converged forward lattice finds very unlikely.

    Outliers inflate the energies by which all samples are judged, so the median sets the scale.
    The lattice is frozen, or it would soon take a long outlier for the rule.
    """
    mahalanobis, learnt = np.zeros(batch.weights.shape), batch.weights > 0
    limits = np.full(batch.rows.size, np.inf)
    frozen = batch._replace(weights=np.zeros(batch.weights.shape))
    tracker.run(frozen, Pass(batch.data, 0.0), limits, no_trace()._replace(mahalanobis=mahalanobis))
    if not np.any(mahalanobis[learnt] > 0):
        return np.zeros_like(learnt)
    # The squared Mahalanobis length of a Gaussian regressor is chi-squared.
    ratio = special.chdtri(batch.n_weights, _CHANCE) / special.chdtri(batch.n_weights, 0.5)
    return learnt & (mahalanobis > ratio * np.median(mahalanobis[learnt & (mahalanobis > 0)]))


def is_robust(canceller: Canceller) -> bool:
    """Tell whether the rule asks for the first pass."""
    return isinstance(canceller.rule, LatticeRule) and canceller.rule.robust


def without_outliers(canceller: Canceller, signals: Signals) -> Signals:
    """Stop learning at the references' outliers, if the rule asks for that."""
    if not is_robust(canceller):
        return signals
    nothing, marks = slice(0, 0), np.zeros(signals.weights.shape, bool)
    tracker = canceller.rule.start(canceller.solution.channels(nothing))
    for batch in canceller.framing.centred(signals):
        span = np.s_[:, batch.start : batch.start + batch.n_times]
        marks[span] = find_outliers(tracker, batch.channels(nothing))
    excluded = marks if signals.excluded is None else signals.excluded | marks
    return replace(signals, weights=signals.weights * ~marks, excluded=excluded)
