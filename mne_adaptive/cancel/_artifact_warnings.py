"""What can spoil the removal of a stimulus artifact, and what the user can do about it."""

from typing import Any

import numpy as np

from .._base.recording import Recording
from .._base.reporting import listed, warn
from .._base.validate import is_auto
from ..dsp.artifact import waveform
from ..dsp.artifact.frames import Summary
from ..dsp.ecg.clipping import clips_pulses
from ._stimuli import PlacedSignals, Waveforms, is_template

# A tail still lasts if it passes so many standard errors, and this share of the artifact's range.
_LASTING_ERRORS, _LASTING_SHARE = 5, 0.005


def warn_of_damage(
    recording: Recording,
    signals: PlacedSignals,
    rows: np.ndarray,
    found: list[Summary | None],
    ref: Any,
) -> None:
    """Warn of clipping and filtering that keep the artifact from following its reference."""
    stimuli, clipped, early = signals.stimuli, [], []
    for row, one in zip(signals.rows, found, strict=True):
        if one is not None:
            channel = signals.data[:, row]
            cuts = stimuli.until(rows[-1] + 1).cut(channel, stimuli.learnable(channel, rows))[
                :, rows
            ]
            if clips_pulses(cuts):
                clipped.append(recording.ch_names[row])
            if waveform.left_early(cuts, one.average[rows], stimuli.n_before - rows[0]):
                early.append(recording.ch_names[row])
    if clipped:
        warn(
            f"The amplifier clipped the artifact in {listed(clipped)}. Its recovery need not "
            "follow the reference, so the tail may be wrong. Lower the gain, start adapt_window "
            "after the clipped samples, or use ref=None, which interpolates them."
        )
    if early:
        warn(
            f"The artifact in {listed(early)} begins before time zero, and ref does not predict "
            "that part. If the data were filtered, remove the artifact first. If the events are "
            "late, start adapt_window earlier and raise max_lag. Or use ref=None, which finds "
            "the onset."
        )
    elif any(found) and recording.is_filtered and not _shares_filters(recording, ref):
        warn(
            "The data's info says that they were filtered, and the template's does not say the "
            "same. A filter spreads the spike into the response. Remove the artifact first, or "
            "give a template that went through the same filter."
        )


def _shares_filters(recording: Recording, ref: Any) -> bool:
    if not is_template(ref):
        return True
    infos = recording.info, getattr(ref, "info", None)
    ours, theirs = (info and (info["highpass"], info["lowpass"]) for info in infos)
    return bool(ours == theirs)


def warn_of_short_template(
    recording: Recording, signals: PlacedSignals, found: list[Summary | None], template: Waveforms
) -> None:
    """Warn if the template ends before the artifact does."""
    size = template.data.shape[1]
    end = template.first + size - signals.stimuli.first
    if end >= signals.stimuli.length - 1 and not signals.stimuli.continuous:
        return
    last = slice(max(end - size // 5, 0), max(end - size // 10, 1))  # before it is faded out
    cut_off = []
    for row, one in zip(signals.rows, found, strict=True):
        if one:
            least = max(_LASTING_ERRORS * one.error, _LASTING_SHARE * np.ptp(one.average))
            if abs(one.average[last].mean()) > least:
                cut_off.append(recording.ch_names[row])
    if cut_off:
        warn(
            f"The template ends while the artifact in {listed(cut_off)} still lasts, so the "
            "rest of its tail stays in the data. Give a longer one."
        )


def warn_of_no_artifact(canceller: Any, names: str) -> None:
    """Say that these channels pass unchanged, and what to check in this call."""
    if not canceller.adapt:
        what, advice = "nothing like the fitted artifact", "Fit these data, or use adapt=True."
    elif canceller.ref is not None:
        what = "no artifact that it can predict"
        advice = (
            "Check that adapt_window covers the spike, and that ref shows it at the same time "
            "(see max_lag)."
        )
    elif is_auto(canceller.adapt_window):
        what = "no spike at time zero"
        advice = "If one lies elsewhere, or a filter has widened it, give its adapt_window."
    else:
        what, advice = "no spike within adapt_window", "If there is one, let the window cover it."
    warn(f"VolterraCanceller found {what} in {names}, so those data pass unchanged. {advice}")


def warn_of_later_pulse(names: str, time: float) -> None:
    """Say that a second pulse stays."""
    warn(
        f"Another pulse, at {time:.4g} s, stays in {names}, since only the one at time zero is "
        "sought. Give an adapt_window that covers both, or clean Raw with an event for each."
    )


def warn_of_crowding(names: str) -> None:
    """Say that some stimuli lie within each other's spikes."""
    warn(
        f"Some stimuli follow each other within one spike, so part of it may stay in {names}. "
        "Give only the first event of each such group, and an adapt_window that covers the group."
    )
