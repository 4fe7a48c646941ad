"""What ``set_fit_request`` and its like leave on an estimator, as plain values and back."""

from typing import Any

_THEIRS, _OURS = "_metadata_request", "_requested_metadata"
_METHODS = "fit", "transform", "score", "predict", "predict_proba", "decision_function"


def describe(fields: dict[str, Any]) -> dict[str, Any]:
    """Put a dict of each method's requests in the place of scikit-learn's object."""
    if _THEIRS not in fields:
        return fields
    requests = {method: dict(getattr(fields[_THEIRS], method).requests) for method in _METHODS}
    return {name: value for name, value in fields.items() if name != _THEIRS} | {_OURS: requests}


def restore(estimator: Any) -> None:
    """Undo ``describe`` on a rebuilt estimator."""
    if (requests := vars(estimator).pop(_OURS, None)) is None:
        return
    request = estimator.get_metadata_routing()
    for method in _METHODS:
        for param, alias in requests[method].items():
            getattr(request, method).add_request(param=param, alias=alias)
    setattr(estimator, _THEIRS, request)
