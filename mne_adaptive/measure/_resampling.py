"""Sign-flipped copies of sweeps, each cleaned as the real ones are."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._base.recording import Recording
from .._base.reporting import listed, progress_bar, silenced
from .._base.validate import check_count
from ..dsp.detection.statistics import pooled_mean


def check_resamples(value: Any, least: int, most: int) -> int:
    """Give ``n_resamples``, before any memory is taken for them."""
    if (count := check_count("n_resamples", value, least)) > most:
        raise ValueError(
            f"n_resamples={count} passes the limit of {most:,}, and would not fit in memory. "
            "Lower it; a few thousand serve for most purposes."
        )
    return count


def with_control(recording: Recording, control: Recording) -> Recording:
    """Append the control sweeps, with their channels in the same order."""
    if not recording.has_times_of(control):
        raise ValueError("control must have the same times as the sweeps. Crop or resample it.")
    if missing := [name for name in recording.ch_names if name not in control.ch_names]:
        raise ValueError(f"control lacks the channels {listed(missing)}. Pick the same in both.")
    rows = [control.ch_names.index(name) for name in recording.ch_names]
    data = np.concatenate([recording.data, control.data[:, rows]])
    if recording.info is None:
        return Recording.of(data, recording.sfreq, recording.tmin)
    codes = np.concatenate([recording.event_codes, control.event_codes])
    events = np.column_stack([np.arange(codes.size) * data.shape[2], 0 * codes, codes])
    both = mne.EpochsArray(data, recording.info, events, recording.tmin, proj=False, verbose=False)
    both.baseline = recording.inst.baseline
    return Recording.of(both)


class CleanedResamples:
    """Cleans the real sweeps at once, and flipped ones on demand."""

    def __init__(self, cleaner: Any, recording: Recording, is_control: np.ndarray) -> None:
        if isinstance(cleaner, type) or not hasattr(cleaner, "fit_transform"):
            raise TypeError(
                "cleaner must be an estimator or pipeline with fit_transform, such as "
                f"ANC(ref=...), got {cleaner!r}. Wrap a function in FunctionTransformer."
            )
        self._cleaner, self._recording = cleaner, recording
        # Flipping about zero would turn an offset, or a shared artifact, into noise.
        channels = recording.data.transpose(1, 0, 2)
        if is_control.any():
            self._pivot = np.array([pooled_mean(x, np.isfinite(x).all(axis=1)) for x in channels])
        else:
            means = np.ma.masked_invalid(recording.data).mean(axis=2, keepdims=True)
            self._pivot = means.mean(axis=0).filled(0.0)
        self.observed, fitted = self._clean(recording.data.copy())
        steps = steps_of(fitted)
        self.references = references_of(steps)
        self.residue_until = max(getattr(step, "_residue_until", -np.inf) for step in steps)

    def each(self, signs: np.ndarray) -> Iterator[Recording]:
        """Give the cleaned sweeps for each row of signs, the first of which flips nothing."""
        yield self.observed
        centred = self._recording.data - self._pivot
        with progress_bar(len(signs) - 1, "Cleaning resamples") as progress:
            for flips in signs[1:]:
                with silenced():  # the real sweeps have given any warnings
                    cleaned, _ = self._clean(self._pivot + flips[:, None, None] * centred)
                progress(1)
                yield cleaned

    def _clean(self, data: np.ndarray) -> tuple[Recording, Any]:
        source, cleaner = self._recording.holding(data), clone(self._cleaner)
        output = cleaned_by(cleaner, source.inst)
        is_array = isinstance(output, np.ndarray)
        if is_array and output.shape == data.shape:
            return source.holding(np.ascontiguousarray(output, float)), cleaner
        if not isinstance(output, mne.BaseEpochs) or len(output) != len(data):
            got = f"shape {output.shape}" if is_array else repr(output)
            raise ValueError(
                f"cleaner must return all {len(data)} sweeps, as Epochs or in an array of their "
                f"shape, but returned {got}. Drop sweeps before the test."
            )
        return Recording.of(output), cleaner


def cleaned_by(estimator: Any, inst: Any) -> Any:
    """Fit an estimator or pipeline, and give its signals: aligned ones, if it measures delays."""
    steps = getattr(estimator, "steps", [(None, estimator)])
    if not hasattr(steps[-1][1], "align"):
        return estimator.fit_transform(inst)
    inst = estimator[:-1].fit_transform(inst) if len(steps) > 1 else inst
    return steps[-1][1].fit(inst).align(inst)


def references_of(steps: list[Any]) -> list[Any]:
    """Name the channels that any of these fitted steps takes as references, once each."""
    return list(dict.fromkeys(name for step in steps for name in getattr(step, "ref_names_", ())))


def steps_of(estimator: Any) -> list[Any]:
    """List an estimator and all that are inside it, if it is a pipeline or a search."""
    inner = [step for _, step in getattr(estimator, "steps", ())]
    inner += [estimator.best_estimator_] if hasattr(estimator, "best_estimator_") else []
    return [estimator, *(found for step in inner for found in steps_of(step))]
