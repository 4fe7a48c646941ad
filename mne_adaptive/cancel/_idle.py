"""Warning of parameters that were given and cannot act."""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.reporting import warn


def warn_of_idle(estimator: Any, names: Iterable[str], cause: str, remedy: str) -> None:
    """Name those of these parameters that differ from their defaults, if any do."""
    defaults = inspect.signature(type(estimator)).parameters
    given = [
        name
        for name in names
        if not np.array_equal(getattr(estimator, name), defaults[name].default)
    ]
    if given:
        warn(
            f"{cause}, so {', '.join(given)} cannot act. {remedy}, or leave "
            f"{'them' if len(given) > 1 else 'it'} out."
        )
