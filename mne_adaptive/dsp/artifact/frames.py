"""The artifact of every frame, made a few frames at a time since all are as large as a channel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.segments import row_blocks
from .estimation import Artifacts
from .volterra import Fit
from .waveform import faded

_NEGLIGIBLE = 0.05  # of the average's standard error

PerFrame = Callable[[np.ndarray], np.ndarray]  # from the numbers of some frames to their artifacts


def repeated(artifact: np.ndarray) -> PerFrame:
    """Give every frame the same artifact."""
    return lambda frames: np.tile(artifact, (frames.size, 1))


class Summary(NamedTuple):
    """What is kept of a channel's artifacts."""

    fit: Fit
    average: np.ndarray  # of the sweeps that were learnt from, before any fading
    subtracted: np.ndarray  # the mean over all frames
    changed: np.ndarray  # the samples at which that matters
    error: float


@dataclass(frozen=True)
class Frames:
    """The frames that were learnt from have their own artifacts, and the others the average."""

    artifacts: Artifacts
    learnt: np.ndarray  # (n_frames,)
    fades: bool  # whether the artifacts must end at zero

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        """Give the artifacts of some frames."""
        waves = self.artifacts.of_sweeps(self._sweeps[frames])
        waves[~self.learnt[frames]] = self._average
        return faded(waves) if self.fades else waves

    def distance(self, other: "Frames") -> float:
        """Give the largest difference from another estimate."""
        return max(float(np.abs(self(part) - other(part)).max()) for part in self._blocks())

    def summary(self) -> Summary:
        """Reduce the artifacts."""
        fit, error = self.artifacts.fit, self.artifacts.error
        size = sum(np.abs(self(part)).sum(axis=0) for part in self._blocks()) / self.learnt.size
        subtracted = faded(self._average) if self.fades else self._average
        return Summary(
            fit, self._average, subtracted, np.asarray(size > _NEGLIGIBLE * error), error
        )

    @cached_property
    def _average(self) -> np.ndarray:
        return self.artifacts.average

    @cached_property
    def _sweeps(self) -> np.ndarray:
        """Each frame's place among those that were learnt from."""
        return np.asarray(np.cumsum(self.learnt) - 1)

    def _blocks(self) -> list[np.ndarray]:
        frames = np.arange(self.learnt.size)
        return [frames[part] for part in row_blocks(frames.size, self._average.size)]
