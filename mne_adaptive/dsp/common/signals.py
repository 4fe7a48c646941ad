"""What a canceller is given: the data, the roles of its rows, and when it may learn."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .jit import kernel
from .sweeps import Sweeps
from .threads import share_out

MEDIAN_ABS = 0.6745  # the median of |x| for unit Gaussian noise

_Kind = TypeVar("_Kind", bound="Signals")


class Levels(NamedTuple):
    """Weighted statistics of some channels, each of shape (n_epochs, n_channels)."""

    mean: np.ndarray
    variance: np.ndarray
    mass: np.ndarray  # summed weight of the finite samples
    n_missing: np.ndarray


class Step(NamedTuple):
    """A change in one row's level that lasts to a segment's end. Samples count through epochs."""

    row: int
    start: int
    stop: int
    size: float


@dataclass(frozen=True)
class Signals:
    """Primary and reference channels inside one array, which is copied only to hide trouble."""

    data: np.ndarray  # (n_epochs, n_channels, n_times), C-contiguous float64
    rows: np.ndarray  # the primaries
    ref_rows: np.ndarray
    weights: np.ndarray  # (n_epochs, n_times), from 0 (learn nothing) to 1
    spans: list[tuple[int, int]]  # start and stop of each part between joins
    continuous: bool  # False for sweeps
    excluded: np.ndarray | None = None  # samples that no tap may reach while learning
    n_jobs: int = 1  # the threads that may work on them
    sweeps: Sweeps | None = None
    annotated: np.ndarray | None = None  # the excluded samples that are bad, not just set aside
    hidden: dict[int, np.ndarray] | None = None  # by row, the samples taken out of ``data``
    steps: tuple[Step, ...] = ()  # likewise taken out

    def extended(self, kind: type[_Kind], **more: Any) -> _Kind:
        """Give the same signals as a subclass, with the fields that it adds."""
        return kind(**{field.name: getattr(self, field.name) for field in fields(self)}, **more)

    @property
    def unannotated(self) -> np.ndarray:
        """The samples outside bad spans, whether or not they are learnt from."""
        return np.ones(self.weights.shape, bool) if self.annotated is None else ~self.annotated

    @cached_property
    def levels(self) -> list[Levels]:
        """The levels of the primaries in each span."""
        return self._measure(self.rows)

    @cached_property
    def ref_levels(self) -> list[Levels]:
        """The levels of the references in each span."""
        return self._measure(self.ref_rows)

    @cached_property
    def missing(self) -> np.ndarray:
        """The share of each primary's samples that is not finite."""
        return self._share_missing(self.levels)

    @cached_property
    def ref_missing(self) -> np.ndarray:
        """The share of each reference's samples that is not finite."""
        return self._share_missing(self.ref_levels)

    def _share_missing(self, levels: list[Levels]) -> np.ndarray:
        return np.sum([level.n_missing for level in levels], axis=(0, 1)) / self.weights.size

    def _measure(self, rows: np.ndarray) -> list[Levels]:
        def work(part: slice) -> list[np.ndarray]:
            levels = np.zeros((len(self.spans), 4, len(self.data), rows[part].size))
            for span, out in zip(self.spans, levels, strict=True):
                _levels(self.data, rows[part], self.weights, *span, out)
            return list(levels)

        parts = share_out(work, rows.size, self.n_jobs)
        return [Levels(*np.concatenate(span, axis=2)) for span in zip(*parts, strict=True)]


def pool(levels: list[Levels]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each channel's mean, and its standard deviation within and between segments."""
    mean, variance, mass, _ = (np.concatenate(field) for field in zip(*levels, strict=True))
    share = mass / np.maximum(mass.sum(axis=0), np.finfo(float).tiny)
    common = np.sum(share * mean, axis=0)
    between = np.sum(share * (mean - common) ** 2, axis=0)
    return common, np.sqrt(np.sum(share * variance, axis=0)), np.sqrt(between)


@kernel
def _levels(
    data: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    levels: np.ndarray,
) -> None:
    """Write the fields of ``Levels`` within one span to zeros of shape (4, n_epochs, n_rows)."""
    for epoch in range(data.shape[0]):
        weight = weights[epoch, start:stop]
        first_learnt = 0
        while first_learnt < weight.size and weight[first_learnt] == 0:
            first_learnt += 1
        for channel in range(rows.size):
            x = data[epoch, rows[channel], start:stop]
            # Sums about one of the samples stay exact on a large offset.
            origin = 0.0
            for t in range(x.size):
                sample = x[(first_learnt + t) % x.size]
                if abs(sample) < np.inf:
                    origin = sample
                    break
            mass = total = squares = missing = 0.0
            for t in range(x.size):  # without branches, this runs on vectors
                mass += weight[t]
                total += weight[t] * (x[t] - origin)
                squares += weight[t] * (x[t] - origin) * (x[t] - origin)
            if not squares < np.inf:
                mass = total = squares = 0.0
                for t in range(x.size):
                    if not abs(x[t]) < np.inf:
                        missing += 1.0
                    elif weight[t] > 0:
                        mass += weight[t]
                        total += weight[t] * (x[t] - origin)
                        squares += weight[t] * (x[t] - origin) * (x[t] - origin)
            if mass > 0:
                origin += total / mass
                levels[1, epoch, channel] = max(squares / mass - (total / mass) ** 2, 0.0)
            elif missing < x.size:
                for t in range(x.size):
                    total += x[t] - origin if abs(x[t]) < np.inf else 0.0
                origin += total / (x.size - missing)
            levels[0, epoch, channel] = origin
            levels[2, epoch, channel] = mass
            levels[3, epoch, channel] = missing
