"""Running any cleaner on altered copies of a recording, and cutting out its sweeps."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from .._base.picks import match_rows
from .._base.recording import Recording
from .._base.reporting import silenced
from .._base.timing import annotated_samples, event_samples, response_samples
from .._base.validate import Window, check_window
from ..dsp.detection.statistics import pooled_mean
from ..measure._resampling import cleaned_by, steps_of


@dataclass(frozen=True)
class Setup:
    """A cleaner, a recording, and where the recording's sweeps lie."""

    cleaner: Any
    recording: Recording
    epochs: np.ndarray  # (n_sweeps,): the epoch that holds each sweep
    samples: np.ndarray  # (n_sweeps, n_times) within that epoch
    times: np.ndarray
    takes_arrays: bool = False

    @classmethod
    def place(
        cls, cleaner: Any, recording: Recording, window: Window | None, events: Any
    ) -> "Setup":
        """Find the sweeps: a window of each epoch, or after each event."""
        if isinstance(cleaner, type) or not (hasattr(cleaner, "fit") or callable(cleaner)):
            raise TypeError(f"audit needs an estimator, a pipeline or a function, got {cleaner!r}.")
        if recording.has_sweeps:
            part = response_samples(recording, window)
            epochs, samples = np.arange(len(recording.data)), np.arange(part.start, part.stop)
            return cls(
                cleaner,
                recording,
                epochs,
                np.tile(samples, (epochs.size, 1)),
                recording.times[part],
            )
        start, stop = (None, None) if window is None else check_window("window", window)
        if not recording.continuous or events is None or start is None or stop is None:
            raise TypeError(
                "audit needs single sweeps: Epochs, an array of shape (n_epochs, n_channels, "
                "n_times), or Raw with events= and both ends of window=."
            )
        lags = np.arange(round(start * recording.sfreq), round(stop * recording.sfreq) + 1)
        samples = np.unique(event_samples(recording, events)[0])[:, None] + lags
        samples = samples[(samples[:, 0] >= 0) & (samples[:, -1] < recording.data.shape[2])]
        if (bad := annotated_samples(recording, "bad")) is not None:
            samples = samples[~bad[0, samples].any(axis=1)]
        if np.any(np.diff(samples[:, 0]) < lags.size):
            raise ValueError("The windows of the events overlap. Shorten window=.")
        return cls(cleaner, recording, np.zeros(len(samples), int), samples, lags / recording.sfreq)

    def cut(self, recording: Recording, names: list[Any]) -> np.ndarray:
        """Give (n_sweeps, n_channels, n_times), each about its mean; Evoked give one sweep."""
        if recording.info is not None and not set(names) <= set(recording.ch_names):
            raise ValueError("The cleaner must keep the audited channels. Name them with picks=.")
        rows = match_rows(recording, names, self.recording.ch_names)
        if self.recording.continuous:
            if recording.data.shape[::2] != self.recording.data.shape[::2]:
                raise ValueError("The cleaner must return the whole Raw. Leave out what cuts it.")
            sweeps = np.stack([recording.data[0, row, self.samples] for row in rows], axis=1)
        else:
            first = round((self.times[0] - recording.tmin) * self.recording.sfreq)
            sweeps = recording.data[:, rows, max(first, 0) : first + self.times.size]
        same_rate = np.isclose(recording.sfreq, self.recording.sfreq)
        if sweeps.shape[2] != self.times.size or not same_rate:
            raise ValueError("The cleaner must keep the sample rate, and the times of window=.")
        sweeps = sweeps[np.isfinite(sweeps).all(axis=(1, 2))]
        if not len(sweeps):
            raise ValueError(
                "Every sweep holds NaN in a picked channel. Choose others with picks=."
            )
        return np.asarray(sweeps - sweeps.mean(axis=2, keepdims=True))

    def with_added(self, response: np.ndarray) -> "Setup":
        """Add (n_channels, n_times) to every sweep."""
        data = self.recording.data.copy()
        for row, wave in enumerate(response):
            data[self.epochs[:, None], row, self.samples] += wave
        return replace(self, recording=self.recording.holding(data))

    def keeping(self, kept: np.ndarray) -> "Setup":
        """Leave sweeps out: of the fit too, unless the recording is continuous."""
        recording = self.recording
        if recording.has_sweeps:
            recording = Recording.of(recording.inst[kept], recording.sfreq, recording.tmin)
        epochs = np.arange(kept.sum()) * recording.has_sweeps
        return replace(self, recording=recording, epochs=epochs, samples=self.samples[kept])

    def surrogate(self, rng: np.random.Generator) -> "Setup":
        """Keep the noise, and take away all that is locked to the stimulus."""
        data, n_times = self.recording.data, self.recording.data.shape[2]
        if self.recording.has_sweeps:
            means = np.array(
                [pooled_mean(x, np.isfinite(x).all(axis=1)) for x in data.swapaxes(0, 1)]
            )
            flipped = rng.choice([-1.0, 1.0], (len(data), 1, 1)) * (data - means)
            return replace(self, recording=self.recording.holding(flipped + means.mean(1)[:, None]))
        # Flipping parts of a running recording would break it, so it slides past its events.
        data, shift = data.copy(), int(rng.integers(n_times // 10, n_times - n_times // 10))
        for channel in data[0]:
            sweeps = channel[self.samples]
            mean = pooled_mean(sweeps, np.isfinite(sweeps).all(axis=1))
            channel[self.samples] -= mean - (mean[0] + mean[-1]) / 2
        rolled = self.recording.holding(np.roll(data, shift, axis=2))
        samples = self.samples
        if rolled.info is not None:
            old, sfreq = self.recording.inst.annotations, rolled.sfreq
            onsets = (old.onset - rolled.inst.first_time + shift / sfreq) % (n_times / sfreq)
            marks = mne.Annotations(onsets, old.duration, old.description)
            marks.append(shift / sfreq, 0.0, "EDGE boundary")
            rolled.inst.set_annotations(marks, emit_warning=False)
            if (bad := annotated_samples(rolled, "bad")) is not None:
                samples = samples[~bad[0, samples].any(axis=1)]
        return replace(self, recording=rolled, samples=samples)

    def first_run(self) -> tuple["Setup", Recording, Any]:
        """Clean the data, as an array if another package's cleaner takes nothing else."""
        try:
            return self, *self.run()
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            if self.recording.info is None or type(self.cleaner).__module__.startswith("mne_adap"):
                raise
            on_arrays = replace(self, takes_arrays=True)
            try:
                return on_arrays, *on_arrays.run()
            except Exception:
                raise error from None

    def quiet_run(self) -> Recording:
        """Clean the data without the warnings that the first run has given."""
        with silenced():
            return self.run()[0]

    def run(self) -> tuple[Recording, Any]:
        """Fit a fresh cleaner on a copy; give the output and that cleaner."""
        source = self.recording.holding(self.recording.data.copy())
        inst = source.inst.get_data() if self.takes_arrays else source.inst
        cleaner = self.cleaner
        if hasattr(cleaner, "fit"):
            cleaner = clone(cleaner) if hasattr(cleaner, "get_params") else copy.deepcopy(cleaner)
        for step in steps_of(cleaner) if source.info is None else ():
            if getattr(step, "sfreq", 0) is None and hasattr(step, "tmin"):
                step.set_params(sfreq=source.sfreq, tmin=source.tmin)
        if not hasattr(cleaner, "fit"):
            output = cleaner(inst)
        elif hasattr(cleaner, "apply"):  # as MNE's regression and ICA have it
            output = cleaner.fit(inst).apply(inst)
        elif hasattr(cleaner, "fit_transform"):
            output = cleaned_by(cleaner, inst)
        else:
            output = cleaner.fit(inst).transform(inst)
        output = inst if output is None else output
        shape = source.data.shape if source.has_sweeps else source.data.shape[1:]
        if isinstance(output, np.ndarray) and output.shape[-2:] == shape[-2:]:
            return Recording.of(output, source.sfreq, source.tmin), cleaner
        if not hasattr(output, "info"):
            got = f"shape {output.shape}" if hasattr(output, "shape") else type(output).__name__
            raise ValueError(
                f"The cleaner must return an MNE object, or an array of shape {shape}, but "
                f"returned {got}. Audit the steps that give signals."
            )
        return Recording.of(output), cleaner
