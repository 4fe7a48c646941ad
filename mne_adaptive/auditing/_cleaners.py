"""Calling any cleaner: fitted afresh, or as it stands if it is another package's and fitted."""

import copy
from typing import Any

import mne
import numpy as np
from sklearn.base import BaseEstimator, clone

from .._base.recording import Recording
from .._base.reporting import listed, silenced
from ..measure._resampling import cleaned_by, steps_of

_FITTED_FLAGS = "fitted", "_fitted", "is_fitted", "_is_fitted"


def is_ours(cleaner: Any) -> bool:
    """Tell whether this is one of the package's estimators, or derives from one."""
    return any(kind.__module__.split(".")[0] == "mne_adaptive" for kind in type(cleaner).__mro__)


def is_fitted_peer(cleaner: Any) -> bool:
    """Tell whether another package's estimator says that it is fitted."""
    if is_ours(cleaner) or _is_pipeline(cleaner) or not hasattr(cleaner, "fit"):
        return False
    if isinstance(cleaner, mne.preprocessing.ICA):
        return bool(cleaner.current_fit != "unfitted")
    if hasattr(cleaner, "__sklearn_is_fitted__"):
        return bool(cleaner.__sklearn_is_fitted__())
    # scikit-learn's check_is_fitted refuses what is not its own, such as MNE's regression.
    state = getattr(cleaner, "__dict__", {})
    learnt = [value for name, value in state.items() if name[-1] == "_" and name[0] != "_"]
    flagged = any(state.get(name) is True for name in _FITTED_FLAGS)
    # MNE 1.9's Scaler shows its fit only in the estimator that it holds.
    held = [
        value
        for name, value in state.items()
        if name[0] == "_" and isinstance(value, BaseEstimator)
    ]
    return flagged or any(value is not None for value in learnt) or any(map(is_fitted_peer, held))


def fresh_copy(cleaner: Any, refit: bool = False) -> Any:
    """Copy a cleaner, so that only fitted peers keep what they have learnt, unless ``refit``."""
    if _is_pipeline(cleaner):
        pipeline = copy.copy(cleaner)
        pipeline.steps = [(name, fresh_copy(step, refit)) for name, step in cleaner.steps]
        return pipeline
    if not hasattr(cleaner, "fit"):
        return cleaner
    if hasattr(cleaner, "get_params") and (refit or not is_fitted_peer(cleaner)):
        return clone(cleaner)
    return copy.deepcopy(cleaner)


def clean(cleaner: Any, inst: Any, refit: bool = False) -> Any:
    """Give the cleaner's output. Both arguments may be changed."""
    if _is_pipeline(cleaner):
        for _, step in cleaner.steps:
            inst = inst if step in (None, "passthrough") else clean(step, inst, refit)
        return inst
    if not hasattr(cleaner, "fit"):
        output = cleaner(inst)
    elif not refit and (is_fitted_peer(cleaner) or _works_without_fit(cleaner, inst)):
        output = _applied(cleaner, inst)
    elif hasattr(cleaner, "fit_transform") and not hasattr(cleaner, "apply"):
        output = cleaned_by(cleaner, inst)
    else:
        cleaner.fit(inst)
        output = _applied(cleaner, inst)
    return inst if output is None else output


def move_events(cleaner: Any, real: np.ndarray, sham: np.ndarray) -> None:
    """Give sham triggers to the steps that were given the real ones; both are sample numbers."""
    for step in filter(is_ours, steps_of(cleaner)):
        events: Any = getattr(step, "events", None)
        if np.ndim(events) == 2 and np.isin(real, np.asarray(events)[:, 0]).any():
            step.set_params(events=np.column_stack([sham, 0 * sham, 0 * sham + 1]))


def _is_pipeline(cleaner: Any) -> bool:
    return "steps" in getattr(cleaner, "__dict__", ())  # hasattr would see through FrozenEstimator


def _applied(cleaner: Any, inst: Any) -> Any:
    if hasattr(cleaner, "apply"):  # as MNE's ICA, regression and Xdawn have it
        output = cleaner.apply(inst)
        return _by_condition(output, inst) if isinstance(output, dict) else output
    return cleaner.align(inst) if hasattr(cleaner, "align") else cleaner.transform(inst)


def _works_without_fit(cleaner: Any, inst: Any) -> bool:
    """Try an object that follows no convention: a fitted one runs, and changes the data."""
    if hasattr(cleaner, "get_params") or isinstance(cleaner, mne.preprocessing.ICA):
        return False
    try:
        with silenced():
            output = _applied(copy.deepcopy(cleaner), inst.copy())
        before, after = (Recording.of(x, 1.0).data for x in (inst, output))
    except Exception:  # unfitted objects fail in any way; a true fault comes back after the fit
        return False
    return not np.array_equal(before, after, equal_nan=True)


def _by_condition(outputs: dict[str, Any], inst: Any) -> Any:
    """Of Xdawn's output for each condition, give every sweep that of its own."""
    if len(outputs) == 1:
        return next(iter(outputs.values()))
    codes = {name: code for name, code in getattr(inst, "event_id", {}).items() if name in outputs}
    if not codes or not np.isin(inst.events[:, 2], list(codes.values())).all():
        raise ValueError(
            f"The cleaner gives an output for each of {listed(list(outputs))}. Choose one with a "
            f"function: lambda inst: cleaner.apply(inst)[{next(iter(outputs))!r}]."
        )
    recording = Recording.of(inst)
    data = recording.data.copy()
    for name, code in codes.items():
        own = recording.event_codes == code
        data[own] = outputs[name].get_data()[own]
    return recording.holding(data).inst
