"""Placing stimulus artifacts in a recording, and reading a template of them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import mne
import numpy as np

from .._base.recording import Recording
from .._base.reporting import listed
from .._base.timing import event_samples
from .._base.validate import Window, check_window
from ..dsp.artifact.frames import Frames
from ..dsp.artifact.placement import Stimuli
from ..dsp.artifact.spike import Search
from ..dsp.artifact.waveform import faded, template_from, twice_the_spike
from ..dsp.common.signals import Signals

_LONGEST_ARTIFACT = 1.0  # seconds
_FEWEST_SAMPLES = 4
# An amplifier rings for some tens of samples. Pulses that near are one stimulus, within limits (s).
_RINGING, _CLOSE_PULSES = 32, (0.005, 0.04)


class Waveforms(NamedTuple):
    """One waveform for each channel, on the samples from ``first`` after a stimulus."""

    data: np.ndarray
    first: int

    def on(self, stimuli: Stimuli) -> np.ndarray:
        """Give them on the frames' samples, and fade them out if they end before those do."""
        shift, size = stimuli.first - self.first, self.data.shape[1]
        samples = shift + np.arange(stimuli.length)
        data = faded(self.data) if samples[-1] >= size else self.data
        return np.where(
            (samples >= 0) & (samples < size), data[:, np.clip(samples, 0, size - 1)], 0.0
        )


def is_template(ref: Any) -> bool:
    """Tell a recorded artifact from a choice of channels."""
    if isinstance(ref, mne.io.BaseRaw):
        raise TypeError("A template must be cut at its stimuli. Pass Epochs or an Evoked as ref.")
    floats = isinstance(ref, np.ndarray) and ref.dtype.kind == "f"
    return floats or isinstance(ref, mne.Evoked | mne.BaseEpochs)


def read_template(ref: Any, recording: Recording, rows: np.ndarray, tmin: float) -> Waveforms:
    """Average a template for each of these rows: by name, or the only one for all."""
    source = Recording.of(
        np.atleast_2d(ref) if isinstance(ref, np.ndarray) else ref, recording.sfreq, tmin
    )
    if not np.isclose(source.sfreq, recording.sfreq, rtol=1e-6, atol=0):
        raise ValueError(
            f"The template is sampled at {source.sfreq:g} Hz, and the data at {recording.sfreq:g} "
            "Hz. Record or resample both at one rate."
        )
    names, found = [recording.ch_names[row] for row in rows], source.ch_names
    if len(found) == 1:
        places = [0] * rows.size
    elif source.info is None or recording.info is None:
        if len(found) != len(recording.ch_names):
            raise ValueError(
                f"The template has {len(found)} channels, and the data {len(recording.ch_names)}. "
                "Arrays are matched by position: give one template, or one for every channel."
            )
        places = list(rows)
    elif missing := [name for name in names if name not in found]:
        raise ValueError(
            f"The template lacks the channels {listed(missing)}. Leave them out of picks, or give "
            'a template of one channel. To keep all in an average, use average(picks="all").'
        )
    else:
        places = [found.index(name) for name in names]
    first, templates = round(source.tmin * source.sfreq), {}
    for place in set(places):
        sweeps = source.data[:, place]
        if not len(sweeps := sweeps[np.isfinite(sweeps).all(axis=1)]) or sweeps.shape[1] < 8:
            raise ValueError(
                f"The template's channel {found[place]!r} holds NaN or has under 8 samples. Give "
                "a finite one that covers the artifact."
            )
        templates[place] = template_from(sweeps, max(-first, 0))
    return Waveforms(np.array([templates[place] for place in places]), first)


@dataclass(frozen=True)
class PlacedSignals(Signals):
    """Signals with the frames of their stimuli."""

    stimuli: Stimuli = None  # type: ignore[assignment]
    found: dict[int, Frames | None] = field(default_factory=dict)  # by channel, if a fit just ran


def find_stimuli(
    recording: Recording, signals: Signals, events: Any, last: int | None, ringing: bool
) -> Stimuli:
    """Frame each epoch or, in continuous data, each event up to sample ``last`` or the next.

    ``ringing`` keeps room for it before the stimuli, and joins pulses that ring into each other.
    """
    (n_epochs, _, n_times), usable = recording.data.shape, signals.weights.ravel() > 0
    if not recording.continuous or (events is None and recording.info is None):
        first, starts = round(recording.tmin * recording.sfreq), n_times * np.arange(n_epochs)
        limits = np.column_stack([starts, starts + n_times])
        return Stimuli(starts - first, limits, first, n_times, usable, False)
    if events is None:
        raise ValueError(
            "On Raw the stimuli must be given as events=: pass the array from mne.find_events or "
            "mne.events_from_annotations."
        )
    onsets, spans = np.unique(event_samples(recording, events)[0]), np.array(signals.spans)
    close = round(np.clip(_RINGING, *np.multiply(_CLOSE_PULSES, recording.sfreq)))
    onsets, burst = _bursts(onsets, close) if ringing else (onsets, 0)
    longest = min(round(_LONGEST_ARTIFACT * recording.sfreq), n_times)
    gaps = np.minimum(np.diff(onsets), longest) if onsets.size > 1 else np.array([longest])
    before = int(np.median(gaps)) // 5  # a baseline
    after = int(np.quantile(gaps, 0.9)) if last is None else last + 1  # to most next stimuli
    if ringing:  # paired pulses make the median gap short
        before = max(before, min(after // 2, 2 * close))
    limits = spans[np.searchsorted(spans[:, 0], onsets, "right") - 1]
    return Stimuli(
        onsets, limits, -before, before + max(after, _FEWEST_SAMPLES), usable, True, burst
    )


def _bursts(onsets: np.ndarray, close: int) -> tuple[np.ndarray, int]:
    """Give each burst's first pulse and the bursts' length, if all stimuli are like bursts."""
    bursts = np.split(onsets, np.flatnonzero(np.diff(onsets) > close) + 1)
    lengths = np.array([np.ptp(burst) for burst in bursts])
    if np.ptp(lengths) > 2 or lengths.max() > 4 * close:  # rounding, and a steady train
        return onsets, 0
    return np.array([burst[0] for burst in bursts]), int(lengths.max())


def template_end(ref: Any, sfreq: float, tmin: float) -> int | None:
    """Give a template's last sample, counted from the stimulus; an array starts at ``tmin``."""
    if not is_template(ref):
        return None
    end = ref.times[-1] if hasattr(ref, "times") else tmin + (ref.shape[-1] - 1) / sfreq
    return round(float(end) * sfreq)


def window_of(stimuli: Stimuli, part: slice, sfreq: float) -> Window:
    """Give the times of the first and the last of some samples of a frame."""
    return (stimuli.first + part.start) / sfreq, (stimuli.first + part.stop - 1) / sfreq


def window_from(templates: np.ndarray, stimuli: Stimuli) -> slice:
    """Give the samples from time zero to twice the length of the references' spike."""
    stops = [
        twice_the_spike(template, stimuli.n_before)
        for template in templates.reshape(-1, stimuli.length)
        if template.any()
    ]
    stop = int(np.clip(np.median(stops or [0]), stimuli.n_before + 5, stimuli.length - 1))
    return slice(stimuli.n_before, stop + 1)


def spike_search(stimuli: Stimuli, window: Window | None, sfreq: float) -> Search:
    """Say where to look for a spike: in a window, or around time zero."""
    part = window and frame_window(stimuli, window, sfreq)
    part = part and slice(part.start, min(part.stop + stimuli.burst, stimuli.length))
    search = Search(-stimuli.first, stimuli.length, sfreq, part, stimuli.burst)
    if search.span.stop - search.span.start < 2:
        start, stop = window_of(stimuli, slice(0, stimuli.length), sfreq)
        raise ValueError(
            f"The sweeps run from {start:g} to {stop:g} s, so they hold no stimulus at time zero. "
            "Cut them from before it, or give adapt_window."
        )
    return search


def frame_window(stimuli: Stimuli, window: Window, sfreq: float) -> slice:
    """Round ``adapt_window`` to the samples of a frame, both ends included."""
    start, stop = check_window("adapt_window", window)
    first = 0 if start is None else round(start * sfreq) - stimuli.first
    last = stimuli.length - 1 if stop is None else round(stop * sfreq) - stimuli.first
    first = max(first, 0) if stimuli.continuous else first
    if first < -1 or last > stimuli.length:
        ends = window_of(stimuli, slice(0, stimuli.length), sfreq)
        raise ValueError(
            f"adapt_window={window!r} reaches outside the sweeps or the template, which run from "
            f"{ends[0]:g} to {ends[1]:g} s. Give it in seconds."
        )
    part = slice(max(first, 0), min(last + 1, stimuli.length))
    if part.stop - part.start < _FEWEST_SAMPLES:
        raise ValueError(
            f"adapt_window={window!r} holds under {_FEWEST_SAMPLES} samples at {sfreq:g} Hz. Let "
            "it cover the artifact's spike and the start of its tail."
        )
    return part
