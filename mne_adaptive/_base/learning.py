"""Which samples a cleaner may learn from."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from .annotations import Prefixes, annotated_samples, spans_between_joins
from .recording import Recording
from .reporting import listed, warn
from .timing import sample_weights


def gather_signals(
    recording: Recording,
    rows: np.ndarray,
    ref_rows: np.ndarray,
    *,
    sample_weight: Any,
    skip_by_annotation: Prefixes,
    find_sweeps: Callable[[Recording, np.ndarray], Sweeps | None],
    outside_learning: Callable[[Recording], np.ndarray | None],
    n_jobs: int,
) -> Signals:
    """Give the primaries and references, with a weight for each sample."""
    weights = sample_weights(recording, sample_weight)
    excluded = bad = annotated_samples(recording, skip_by_annotation, (*rows, *ref_rows))
    if excluded is not None:
        weights[excluded] = 0.0
    sweeps = find_sweeps(recording, weights)
    if (outside := outside_learning(recording)) is not None:
        excluded = outside if excluded is None else excluded | outside
        weights[outside] = 0.0
    spans = spans_between_joins(recording)
    data, continuous = recording.data, recording.continuous
    signals = Signals(
        data, rows, ref_rows, weights, spans, continuous, excluded, n_jobs, sweeps, bad
    )
    warn_of_gaps(recording.ch_names, rows[signals.missing > 0], ref_rows[signals.ref_missing > 0])
    return signals


def warn_of_gaps(names: list[Any], rows: np.ndarray, ref_rows: np.ndarray) -> None:
    """Say what becomes of the missing samples in these primaries and references."""
    if rows.size:
        warn(
            f"NaN or infinite samples in {listed([names[row] for row in rows])} are left as "
            "they are, and nothing is learnt from them."
        )
    if ref_rows.size:
        warn(
            f"NaN or infinite samples in the reference {listed([names[row] for row in ref_rows])} "
            "pause adaptation, and the samples within the filter's reach are not cleaned."
        )
