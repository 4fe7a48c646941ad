"""Running any cleaner on altered copies of a recording, and cutting out its sweeps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.annotations import annotated_samples
from .._base.picks import match_rows
from .._base.recording import Recording
from .._base.reporting import silenced, warn
from .._base.timing import event_samples, response_samples
from .._base.validate import Window, check_window
from ..dsp.detection.statistics import pooled_mean
from ..measure._resampling import steps_of
from ._cleaners import clean, fresh_copy, is_fitted_peer, is_ours, move_events

_GROUPS = 10  # of the jackknife; each costs two more fits
_SHAM_REACH = 2  # windows each way, over which what is left of the response is smeared flat


@dataclass(frozen=True)
class Setup:
    """A cleaner, a recording, and where the recording's sweeps lie."""

    cleaner: Any
    recording: Recording
    epochs: np.ndarray  # (n_sweeps,): the epoch that holds each sweep
    samples: np.ndarray  # (n_sweeps, n_times) within that epoch
    times: np.ndarray
    takes_arrays: bool = False
    refit: bool = False  # even fitted peers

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
            waves = np.broadcast_to(wave, self.samples.shape)  # which may overlap
            np.add.at(data[:, row], (self.epochs[:, None], self.samples), waves)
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
        data = self.recording.data
        if self.recording.has_sweeps:
            means = np.array(
                [pooled_mean(x, np.isfinite(x).all(axis=1)) for x in data.swapaxes(0, 1)]
            )
            flipped = rng.choice([-1.0, 1.0], (len(data), 1, 1)) * (data - means)
            return replace(self, recording=self.recording.holding(flipped + means.mean(1)[:, None]))
        data, cleaner = data.copy(), fresh_copy(self.cleaner)
        self._subtract_average(data[0])
        samples = self._sham_sweeps(rng)
        zero = self.recording.first_samp - round(self.times[0] * self.recording.sfreq)
        move_events(cleaner, self.samples[:, 0] + zero, samples[:, 0] + zero)
        epochs = np.zeros(len(samples), int)
        recording = self.recording.holding(data)
        return replace(self, cleaner=cleaner, recording=recording, epochs=epochs, samples=samples)

    def _subtract_average(self, channels: np.ndarray) -> None:
        """Take out the response and any stimulus artifact, which would count as noise."""
        flat = self.samples.ravel()
        overlap = np.bincount(flat)[self.samples]
        for channel in channels:
            sweeps = channel[self.samples]
            mean = pooled_mean(sweeps, np.isfinite(sweeps).all(axis=1))
            mean = mean - np.linspace(mean[0], mean[-1], mean.size)  # so as to leave no steps
            channel -= np.bincount(flat, (mean / overlap).ravel(), channel.size)

    def _sham_sweeps(self, rng: np.random.Generator) -> np.ndarray:
        """Move each sweep by its own random time, within the stretch that the real ones span.

        One shift for all would keep periodic stimuli in step. A whole number of their periods
        makes every phase as likely, and staying near the real sweeps keeps their kind of noise.
        """
        starts, size = self.samples[:, 0], self.times.size
        period = float(np.median(np.diff(starts)))
        reach = round(period * np.ceil(_SHAM_REACH * size / period))
        moved = starts - starts[0] + rng.integers(-reach, reach, starts.size)
        samples = np.unique(starts[0] + moved % np.ptp(starts))[:, None] + np.arange(size)
        if (bad := annotated_samples(self.recording, "bad")) is not None:
            good = ~bad[0, samples].any(axis=1)
            if good.sum() >= 2:  # else the annotations leave no room between the real sweeps
                samples = samples[good]
        return np.asarray(samples)

    def first_run(self) -> tuple["Setup", Recording, Any]:
        """Clean the data, and find out how the cleaner is to be called."""
        try:
            return self._run_on_what_it_takes()
        except (ValueError, RuntimeError, IndexError) as error:
            if not any(map(is_fitted_peer, steps_of(self.cleaner))):
                raise
            try:
                found = replace(self, refit=True)._run_on_what_it_takes()
            except Exception:
                raise error from None
            warn(
                "The cleaner was fitted afresh, so this is no audit of the fit that you gave. "
                f"That one does not suit these data: {error}"
            )
            return found

    def _run_on_what_it_takes(self) -> tuple["Setup", Recording, Any]:
        """Clean the data, as an array if another package's cleaner takes nothing else."""
        try:
            return self, *self.run()
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            if self.recording.info is None or is_ours(self.cleaner):
                raise
            on_arrays = replace(self, takes_arrays=True)
            try:
                return on_arrays, *on_arrays.run()
            except Exception as other:
                if isinstance(error, TypeError) and isinstance(other, ValueError):
                    raise  # it does take arrays, and says what is wrong with these
                raise error from None

    def quiet_run(self) -> Recording:
        """Clean the data without the warnings that the first run has given."""
        with silenced():
            return self.run()[0]

    def run(self) -> tuple[Recording, Any]:
        """Run a copy of the cleaner on a copy of the data; give the output and that cleaner."""
        source = self.recording.holding(self.recording.data.copy())
        inst = source.inst.get_data() if self.takes_arrays else source.inst
        cleaner = fresh_copy(self.cleaner, self.refit)
        for step in steps_of(cleaner) if source.info is None else ():
            if getattr(step, "sfreq", 0) is None and hasattr(step, "tmin"):
                step.set_params(sfreq=source.sfreq, tmin=source.tmin)
        output = clean(cleaner, inst, self.refit)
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


def jackknife_subsets(n_sweeps: int) -> list[np.ndarray]:
    """Give a mask of all sweeps, and then masks that each leave out one group of them."""
    # Runs of sweeps are left out, which keeps alternating polarities in step.
    pairs = np.arange(n_sweeps) // 2
    count = min(_GROUPS, pairs[-1] + 1)
    groups = pairs * count // (pairs[-1] + 1)
    return [groups != group for group in range(-1, count)]
