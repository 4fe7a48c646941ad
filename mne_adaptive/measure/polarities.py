"""The responses that follow a stimulus's envelope and its fine structure."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import viz
from .._base.picks import Picks, average_rows, match_rows, meg_references, pick_rows
from .._base.recording import Recording
from .._base.reporting import Verbose, listed, log_level
from .._base.sweeps import polarity_labels, read_sweeps
from .._base.tag import add_tag, read_tags
from .._base.validate import check_flag
from .average import weighted_average

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PolarityResponses(NamedTuple):
    """The outcome of :func:`split_polarities`.

    Attributes
    ----------
    efr : Evoked | array, shape (n_channels, n_times)
        The envelope-following response: half the sum of the two polarities' averages.
    ffr : Evoked | array, shape (n_channels, n_times)
        The frequency-following response: half their difference. A stimulus artifact and the
        cochlear microphonic stay in this one.
    """

    efr: Any
    ffr: Any

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot both responses; return the figure. Arrays are drawn by sample."""
        both = [Recording.of(response, 1.0) for response in self]
        curves = np.nan_to_num(np.stack([response.data[0] for response in both], axis=1))
        times, names = both[0].times, both[0].ch_names
        ch_types = both[0].ch_types(np.arange(len(names)))
        return viz.plot_waveforms(times, curves, names, ch_types, ["EFR", "FFR"], "Response", show)


def split_polarities(
    inst: Any,
    negative: Any = None,
    *,
    polarity: Any = "events",
    weighted: bool = False,
    picks: Picks = None,
    verbose: Verbose = None,
) -> PolarityResponses:
    """Add and subtract the responses to a stimulus and to its inverse (Aiken and Picton 2008).

    Each polarity counts for half, however many sweeps it has, so that neither response leaks into
    the other.

    Parameters
    ----------
    inst : Epochs | Evoked | array
        The sweeps of both polarities; with ``negative``, the sweeps or average of the positive.
    negative : Epochs | Evoked | array | None
        The sweeps or average of the negative polarity.
    polarity : "events" | "alternating" | array, shape (n_epochs,)
        Without ``negative``, what tells the sweeps apart: two event types, of which the lower code
        is the positive; their places among the stimuli, of which the first is; or +1 and -1.
    weighted : bool
        Whether sweeps are averaged by :func:`weighted_average`.
    picks : str | list | slice | None
        The channels. The default is the data and EMG channels, with bad ones and MEG references.
    verbose : bool | str | int | None
        MNE's log level during the call.

    Returns
    -------
    responses : PolarityResponses
        ``efr`` and ``ffr``. Their ``nave`` is the number of sweeps that would leave the same noise.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> ma.split_polarities([[3.0, 1.0]], [[1.0, 1.0]])
    PolarityResponses(efr=array([[2., 1.]]), ffr=array([[1., 0.]]))
    """
    with log_level(verbose):
        check_flag("weighted", weighted)
        parts = _halves(inst, polarity) if negative is None else (inst, negative)
        first, second = (Recording.of(part, 1.0) for part in parts)
        if (first.info is None) != (second.info is None) or not first.has_times_of(second):
            raise ValueError("Give both polarities as MNE objects or arrays, with the same times.")
        rows = pick_rows(first, picks, bads=True)
        references = meg_references(first, picks)
        with_references = references.size > 0 and set(first.ch_names) == set(second.ch_names)
        if with_references:
            rows = np.union1d(rows, references)
        other_rows = match_rows(second, [first.ch_names[row] for row in rows], first.ch_names)
        plus = _average(first, rows, weighted, with_references)
        minus = _average(second, other_rows, weighted, with_references)
        if first.info is None:
            return PolarityResponses((plus + minus) / 2, (plus - minus) / 2)
        responses = PolarityResponses(plus.copy(), plus.copy())
        order = [minus.ch_names.index(name) for name in plus.ch_names]
        for response, sign, name in zip(responses, (1, -1), ("EFR", "FFR"), strict=True):
            response.data = (plus.data + sign * minus.data[order]) / 2
            response.nave = max(1, round(4 / (1 / plus.nave + 1 / minus.nave)))
            response.comment = name
            response.info["bads"] = list(dict.fromkeys(plus.info["bads"] + minus.info["bads"]))
            for tag in read_tags(second.info):
                add_tag(response.info, tag)
    return responses


def _halves(inst: Any, polarity: Any) -> tuple[Any, Any]:
    recording = read_sweeps(inst, 1.0, 0.0, "Without negative=, split_polarities")
    labels = polarity_labels(recording, polarity, signed=True)
    if (kinds := np.unique(labels)).size != 2:
        raise ValueError(
            f"The sweeps must be of two polarities, but their labels are {listed(kinds.tolist())}. "
            'Select two event types, or give polarity="alternating" or an array of +1 and -1.'
        )
    positive = labels == kinds[0 if isinstance(polarity, str) else 1]
    return recording.inst[positive], recording.inst[~positive]


def _average(recording: Recording, rows: np.ndarray, weighted: bool, with_references: bool) -> Any:
    inst = recording.inst
    if weighted and recording.has_sweeps:
        # Among picks, MEG references would be weighted as signals, and have a say in nave.
        return weighted_average(
            inst, picks=None if with_references else rows, sfreq=recording.sfreq
        )
    if recording.info is None:
        return recording.data[:, rows].mean(axis=0)
    if recording.continuous:
        raise TypeError("split_polarities needs Epochs or Evoked. Cut Raw with mne.Epochs.")
    return average_rows(inst, rows) if recording.has_sweeps else inst.copy().pick(rows)
