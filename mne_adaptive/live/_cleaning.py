"""Cleaning sweeps with a fitted cleaner, so that none depends on those that came with it.

``transform`` decides afresh whether there is anything to remove, which one sweep cannot show. So
the reference cancellers are applied here as the fixed filters that they were fitted to be.
"""

from copy import copy
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._base.cleaner import open_as_fitted
from .._base.picks import match_rows
from .._base.recording import Recording
from .._base.reporting import silenced
from ..cancel._crosstalk import CrosstalkCleaner
from ..cancel.volterra import VolterraCanceller
from ..dsp.canceller.fitting import Canceller
from ..dsp.canceller.models import ReferenceModel
from ..dsp.common import fir
from ..dsp.crosstalk.blocking import BlockingModel
from ..dsp.crosstalk.two_stage import TwoStageModel


def cleaning_steps(cleaner: Any) -> list[Any]:
    """List what a cleaner, pipeline or fitted search applies, and refuse what cannot serve."""
    if cleaner is None or (isinstance(cleaner, str) and cleaner == "passthrough"):
        return []
    if hasattr(cleaner, "best_estimator_"):
        return cleaning_steps(cleaner.best_estimator_)
    if hasattr(cleaner, "steps"):
        return [inner for _, step in cleaner.steps for inner in cleaning_steps(step)]
    if isinstance(cleaner, type) or not hasattr(cleaner, "transform") or hasattr(cleaner, "align"):
        raise TypeError(
            "cleaner must be an estimator or pipeline whose transform gives sweeps, such as "
            f"ECRANC(ref=...), got {cleaner!r}. Wrap a function in FunctionTransformer."
        )
    if getattr(cleaner, "_breaks_null", False) and not isinstance(
        cleaner, CrosstalkCleaner | VolterraCanceller
    ):
        raise ValueError(
            f"{type(cleaner).__name__} reshapes noise and response alike, so its output cannot be "
            "judged sweep by sweep. Leave it out of cleaner."
        )
    return [cleaner]


def is_fitted(cleaner: Any) -> bool:
    """Tell whether every step is ready to transform."""
    try:
        for step in cleaning_steps(cleaner):
            check_is_fitted(step)
    except NotFittedError:
        return False
    return True


def cleaned(cleaner: Any, recording: Recording) -> Recording:
    """Give the sweeps after every step, without changing the input."""
    for step in cleaning_steps(cleaner):
        model = getattr(step, "_model", None)
        if isinstance(model, ReferenceModel | TwoStageModel | BlockingModel):
            recording = _filtered(step, recording)
        else:
            recording = _one_at_a_time(step, recording)
    return recording


def _one_at_a_time(step: Any, recording: Recording) -> Recording:
    data = np.empty_like(recording.data)
    if recording.info is None and hasattr(step, "tmin"):  # it may have been fitted on Epochs
        step = copy(step)
        step.tmin = recording.tmin
    with silenced():  # one sweep is too little to warn on; fitting has given the warnings
        for index in range(len(data)):
            output = step.transform(recording.inst[index : index + 1].copy())
            sweep = Recording.of(output, recording.sfreq).data
            if sweep.shape != (1, *data.shape[1:]):
                raise ValueError(
                    f"cleaner must keep the channels and times, but {type(step).__name__} turns "
                    f"shape {data.shape[1:]} into {sweep.shape[1:]}. Apply that step beforehand."
                )
            data[index] = sweep[0]
    return recording.holding(data)


def _filtered(step: Any, recording: Recording) -> Recording:
    open_as_fitted(step, recording.inst)  # checks the sample rate
    rows = match_rows(recording, step.ch_names_, step._fitted_names)
    data, model = recording.data.copy(), step._model
    with np.errstate(invalid="ignore"):
        refs = _centred(data[:, match_rows(recording, step.ref_names_, step._fitted_names)])
        for channel, row in enumerate(rows):
            primary = _centred(data[:, row])
            if not isinstance(model, BlockingModel):
                noise = _estimate(model.canceller, channel, refs)
            elif beam := model.beams[channel]:
                leaks = [fir.convolve(primary, taps, extend=True) for taps in beam.crosstalk]
                noise = beam.share * _estimate(beam.canceller, 0, refs - np.stack(leaks, axis=1))
            else:
                continue
            if isinstance(model, TwoStageModel):
                # MCRANC's taps on earlier sweeps act on this one, which gives the same average.
                noise -= fir.convolve(primary - noise, model.filters[channel].sum(axis=0))
            data[:, row] -= noise * (np.ptp(primary, axis=1, keepdims=True) > 0)  # flat stays flat
    result = recording.holding(data)
    result.write_back(rows)
    return result


def _estimate(canceller: Canceller, channel: int, refs: np.ndarray) -> np.ndarray:
    """Filter the references, (n_epochs, n_refs, n_times), into one primary's noise."""
    framing, noise = canceller.framing, np.zeros(refs.shape[::2])
    if canceller.coupled.any():
        first_lag = 0 if framing.causal else -((framing.n_taps - 1) // 2)
        for ref, taps in enumerate(fir.centred(canceller.filters[channel], first_lag)):
            noise += fir.convolve(refs[:, ref], taps)
    return noise


def _centred(sweeps: np.ndarray) -> np.ndarray:
    return np.asarray(sweeps - sweeps.mean(axis=-1, keepdims=True))
