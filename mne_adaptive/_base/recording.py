"""One view of Raw, Epochs, Evoked and arrays: the only place that tells them apart."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from scipy import sparse

from .joining import join_epochs
from .splitting.pieces import is_joined, join_raws, stretches
from .validate import check_finite, check_positive

_ACCEPTED = (
    "Pass Raw, Epochs, Evoked, a list of Epochs or of split_raw's pieces, or an array of shape "
    "(n_channels, n_times) or (n_epochs, n_channels, n_times)."
)


@dataclass(frozen=True)
class Recording:
    """An input with its samples as one array, which shares the input's memory if it can."""

    inst: Any
    data: np.ndarray  # (n_epochs, n_channels, n_times), C-contiguous float64
    sfreq: float
    tmin: float
    owned: bool = False  # made here, and so free to be overwritten
    just_fitted: bool = False  # the estimator learnt from these data, in this very call

    @classmethod
    def of(cls, inst: Any, sfreq: float | None = None, tmin: float = 0.0) -> "Recording":
        """Read any input without changing it; ``sfreq`` and ``tmin`` describe arrays."""
        owned = False
        if isinstance(inst, list | tuple) and inst and all(map(_is_epochs, inst)):
            inst, owned = join_epochs(inst), True
        elif isinstance(inst, list | tuple) and inst and all(map(_is_raw, inst)):
            inst, owned = join_raws(inst), True
        elif not getattr(inst, "preload", True):
            inst, owned = inst.copy().load_data(), True
        if isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
            data = _as_sweeps(_samples(inst))
            start = 0.0 if isinstance(inst, mne.io.BaseRaw) else float(inst.times[0])
            return cls(inst, data, float(inst.info["sfreq"]), start, owned)
        inst = _as_array(inst)
        data = _as_sweeps(inst)
        rate = check_positive("For an array, sfreq", sfreq, "its sample rate in Hz")
        return cls(inst, data, rate, check_finite("tmin", tmin, "a time in seconds"))

    @classmethod
    def for_writing(cls, inst: Any) -> "Recording":
        """Open an MNE object that is to be changed in place, loading it if need be."""
        recording = cls.of(inst if getattr(inst, "preload", True) else inst.load_data())
        if not _samples(inst).flags.writeable:
            raise ValueError("The data are read-only. Clean a copy: inst.copy().adaptive...")
        return replace(recording, owned=True)

    @property
    def info(self) -> mne.Info | None:
        """The measurement info; arrays have none."""
        return getattr(self.inst, "info", None)

    @property
    def ch_names(self) -> list[Any]:
        """The channels' names; an array's are their indices."""
        return list(range(self.data.shape[1])) if self.info is None else self.info["ch_names"]

    def ch_types(self, rows: Any) -> list[str]:
        """Give the types of some channels; an array's are empty."""
        return [""] * len(rows) if self.info is None else self.info.get_channel_types(rows)

    @property
    def continuous(self) -> bool:
        """Whether this is a running recording, with no time zero of its own."""
        return isinstance(self.inst, mne.io.BaseRaw) or (self.info is None and self.inst.ndim == 2)

    @property
    def has_sweeps(self) -> bool:
        """Whether the first axis counts epochs."""
        return _samples(self.inst).ndim == 3

    @property
    def first_samp(self) -> int:
        """The number that events give to the first sample."""
        return int(getattr(self.inst, "first_samp", 0))

    @property
    def times(self) -> np.ndarray:
        """The time of each sample in seconds."""
        return self.tmin + np.arange(self.data.shape[2]) / self.sfreq

    @property
    def event_codes(self) -> np.ndarray:
        """The event type of each epoch."""
        return self.inst.events[:, 2] if _is_epochs(self.inst) else np.ones(len(self.data), int)

    @property
    def event_sfreq(self) -> float:
        """The rate at which events count samples, which decimating Epochs leaves as it was."""
        return float(getattr(self.inst, "_raw_sfreq", self.sfreq))

    @property
    def is_filtered(self) -> bool:
        """Whether the info names a filter that is narrower than an amplifier's usually is."""
        info = self.info or {"highpass": 0.0, "lowpass": np.inf}
        return bool(info["highpass"] > 1 or info["lowpass"] < 0.3 * self.sfreq)

    def locate(self, samples: np.ndarray) -> np.ndarray:
        """Give the index into the data of samples as events count them; -1 for those outside.

        For joined pieces of a Raw, events count through the whole recording.
        """
        first, indices = self.first_samp, np.full(samples.shape, -1, np.int64)
        whole = [(first, first, self.data.shape[2])]
        for here, there, length in stretches(self.inst) if is_joined(self.inst) else whole:
            inside = (samples >= there) & (samples < there + length)
            indices[inside] = samples[inside] - there + here - first
        return indices

    def has_times_of(self, other: "Recording") -> bool:
        """Tell whether the samples of both lie at the same times."""
        return self.times.shape == other.times.shape and np.allclose(
            self.times, other.times, rtol=0, atol=0.5 / self.sfreq
        )

    def annotate(self, spans: np.ndarray, label: str) -> None:
        """Add an annotation to a Raw for each start and stop, in samples."""
        onsets, durations = spans[:, 0] / self.sfreq, np.diff(spans)[:, 0] / self.sfreq
        self.inst.annotations.append(onsets + self.inst.first_time, durations, label)

    def without(self, dropped: np.ndarray, reason: str) -> "Recording":
        """Drop some sweeps; Epochs do it in place, and log the reason."""
        kept = self.inst[~dropped] if self.info is None else self.inst.drop(dropped, reason)
        return replace(Recording.of(kept, self.sfreq, self.tmin), owned=True)

    def holding(self, data: np.ndarray) -> "Recording":
        """Copy all but the samples, whose place ``data`` takes."""
        old = _samples(self.inst)
        new = data.reshape(old.shape)
        inst = new if self.info is None else copy.deepcopy(self.inst, {id(old): new})
        return replace(self, inst=inst, data=data, owned=True)

    def writable(self, rows: np.ndarray) -> "Recording":
        """Give a recording in which these rows are to be written.

        If this one is the user's, that is a copy in which they are left empty.
        """
        if self.owned:
            return self
        data, others = np.empty_like(self.data), np.delete(np.arange(self.data.shape[1]), rows)
        for row in others:
            data[:, row] = self.data[:, row]
        return self.holding(data)

    def write_back(self, rows: np.ndarray) -> None:
        """Reapply the baseline to changed rows, and make sure that the object holds them."""
        baseline = self._baseline()
        if baseline is not None:
            kinds = np.array(self.ch_types(rows))
            for row in rows[kinds != "misc"]:  # which MNE does not correct either
                part = np.ma.masked_invalid(self.data[:, row, baseline])
                self.data[:, row] -= part.mean(axis=1, keepdims=True).filled(0.0)
        samples = _samples(self.inst)
        if not np.may_share_memory(samples, self.data):
            samples[..., rows, :] = self.data.reshape(samples.shape)[..., rows, :]

    def _baseline(self) -> slice | None:
        baseline = getattr(self.inst, "baseline", None)
        if baseline is None:
            return None
        times, slack = self.inst.times, 0.5 / self.sfreq
        start = times[0] if baseline[0] is None else baseline[0]
        stop = times[-1] if baseline[1] is None else baseline[1]
        inside = np.flatnonzero((times >= start) & (times <= stop))
        if start < times[0] - slack or stop > times[-1] + slack or not inside.size:
            return None
        return slice(inside[0], inside[-1] + 1)


def _is_epochs(inst: Any) -> bool:
    return isinstance(inst, mne.BaseEpochs)


def _is_raw(inst: Any) -> bool:
    return isinstance(inst, mne.io.BaseRaw)


def _samples(inst: Any) -> np.ndarray:
    """Give an object's own array. MNE has no public view of Raw's, and a copy costs too much."""
    return inst if isinstance(inst, np.ndarray) else inst._data


def _as_array(inst: Any) -> np.ndarray:
    if sparse.issparse(inst):
        raise TypeError(f"Sparse data are not supported. {_ACCEPTED}")
    if hasattr(inst, "columns"):
        raise TypeError(f"A table has time down its rows: pass table.to_numpy().T. {_ACCEPTED}")
    if isinstance(inst, list | tuple) and any(hasattr(item, "info") for item in inst):
        raise TypeError(f"A list must hold only Epochs or only Raw; loop over others. {_ACCEPTED}")
    if hasattr(inst, "info") or not (isinstance(inst, list | tuple) or hasattr(inst, "__array__")):
        raise TypeError(f"Cannot work on {type(inst).__name__}. {_ACCEPTED}")
    array = np.ma.filled(inst.astype(float), np.nan) if np.ma.isMA(inst) else np.asarray(inst)
    if array.ndim not in (2, 3):
        raise ValueError(f"Reshape your data, which have shape {array.shape}. {_ACCEPTED}")
    if array.shape[-1] < 16 and array.shape[-2] > 1000:
        raise ValueError(
            f"Time must be the last axis, but the shape is {array.shape}. Transpose it."
        )
    return array


def _as_sweeps(samples: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(samples):
        raise ValueError("Complex data not supported. Clean the data before apply_hilbert.")
    if samples.size == 0:
        raise ValueError(
            f"The data are empty, with shape {samples.shape}. If every epoch was dropped, "
            "epochs.drop_log says why."
        )
    data = np.require(samples, float, ["C", "A", "W", "E"])
    return data.reshape(-1, *samples.shape[-2:])
