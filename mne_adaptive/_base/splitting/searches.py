"""Telling the user of a scikit-learn search that cannot work, or that may choose wrongly.

A search shows an estimator neither its data as given nor its scoring, so both are read from the
call stack when it clones the estimator. If scikit-learn renames them, only the messages are lost.
"""

import inspect
from collections.abc import Mapping
from typing import Any
from weakref import WeakSet

import mne

from ..reporting import warn

_WARNED: WeakSet[Any] = WeakSet()


def last_step(estimator: Any) -> tuple[Any, str]:
    """Give what a pipeline ends in, and the prefix of its parameters; others end in themselves."""
    prefix = ""
    while getattr(estimator, "steps", None):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return estimator, prefix


def check_running_search(cleaner_class: type) -> None:
    """Refuse a whole Raw, and warn once if a chain is searched by its last cleaner's score."""
    names = _search_arguments()
    if isinstance(names.get("X"), mne.io.BaseRaw):
        raise TypeError(
            "scikit-learn cannot split a Raw into folds. Pass mne_adaptive.split_raw(raw, "
            "n_pieces) in its place, with at least one piece for each fold."
        )
    search = names.get("self")
    if getattr(search, "scoring", "") is not None or hasattr(search, "_scores_chains"):
        return
    last, prefix = last_step(getattr(search, "estimator", None))
    grids = getattr(search, "param_grid", getattr(search, "param_distributions", ()))
    searched = (
        name for grid in ([grids] if isinstance(grids, Mapping) else grids) for name in grid
    )
    # While only the last step's parameters vary, all candidates' scores start from the same data.
    others = [name for name in searched if not name.startswith(prefix)]
    if isinstance(last, cleaner_class) and others and search not in _WARNED:
        warn(
            "A Pipeline's score is that of its last step, which counts only what that step "
            f"removes, so this search may choose {others[0]!r} wrongly. Give it "
            "scoring=mne_adaptive.cleaning_score, which judges the whole chain."
        )
        _WARNED.add(search)


def _search_arguments() -> Mapping[str, Any]:
    """Give the variables of the innermost search or cross-validation that is running."""
    frame = inspect.currentframe()
    while frame:
        module = frame.f_globals.get("__name__", "")
        if frame.f_code.co_name in ("fit", "cross_validate", "cross_val_predict") and (
            module.startswith("sklearn.model_selection")
        ):
            return frame.f_locals
        frame = frame.f_back
    return {}
