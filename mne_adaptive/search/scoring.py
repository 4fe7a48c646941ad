"""One score for any cleaner or chain of them."""

from typing import Any, NamedTuple

import numpy as np

from .._base.annotations import annotated_samples, spans_between_joins
from .._base.heart import response_windows
from .._base.picks import Picks, match_rows, pick_rows
from .._base.recording import Recording
from .._base.reporting import silenced
from .._base.sweeps import find_sweeps
from .._base.validate import Window
from ..dsp.common.segments import find_segments
from ..dsp.common.sweeps import Sweeps
from ..dsp.detection.cleaning_error import comparable, decibels_gained, likely_response
from ..measure._resampling import steps_of

_FEWEST_SWEEPS = 3  # to tell what sweeps share from what they do not
_SEGMENT = 1.0  # seconds that stand for a sweep without stimuli; what is slower counts as drift
_FEWEST_SEGMENTS = 16


class Rating(NamedTuple):
    """What a fitted cleaner does to some data."""

    score: float
    gain: float  # the probe's, in the median of the channels that were changed
    cleaned: Any


def cleaning_score(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    window: Window | None = None,
    events: np.ndarray | None = None,
    picks: Picks = None,
) -> float:
    """Rate a fitted cleaner or chain by the error that it leaves in the average of some sweeps.

    Pass it as ``scoring=`` to a scikit-learn search. The output is judged against the chain's own
    input, so scores compare across methods, other packages' included. Without it, those searches
    warn if they vary more than a pipeline's last step.

    Parameters
    ----------
    estimator : estimator
        Anything fitted whose ``transform`` gives data of the same shape.
    X : Raw | Epochs | list | array
        Data that it was not fitted on.
    y : None
        Ignored.
    window : tuple of float | None
        The seconds after a stimulus that hold the response; by default all of them. Whatever is
        locked to the stimuli there counts as the response, so start it after a stimulus artifact.
        Set it for a search with :func:`functools.partial`.
    events : array of int, shape (n_events, 3) | None
        The stimuli of continuous data; by default those that a step was given. Without any, only
        the power that is removed and the loss of the probe (see Notes) count.
    picks : str | list | slice | None
        The channels to rate. The default is the good data and EMG channels.

    Returns
    -------
    score : float
        The dB by which the average's squared error falls, averaged over channels. Doing nothing
        gives 0, and erasing the data -120.

    Notes
    -----
    The error is the noise that is left, plus any significant change of the average. A small wave
    like the response is also added to the data, and the noise is scaled by how much of that probe
    is lost. Crosstalk that is too faint to show in these sweeps goes unseen.

    Examples
    --------
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(80, random_state=0).epochs
    >>> ma.cleaning_score(ma.ANC("ref").fit(epochs[:40]), epochs[40:]) > 10
    True
    """
    return rate(estimator, X, window, events, picks).score


def rate(estimator: Any, X: Any, window: Window | None, events: Any, picks: Picks) -> Rating:
    """Clean the data, then the data with a probe, and compare."""
    sfreq, tmin = _first(estimator, "sfreq") or 1.0, _first(estimator, "tmin") or 0.0
    recording = Recording.of(X, sfreq, tmin)
    events = _first(estimator, "events") if events is None else events
    sweeps, locked = _place_sweeps(recording, window, events)
    cleaned = _transformed(estimator, recording, recording.data.copy())
    rows = pick_rows(recording, picks)
    after = dict(zip(rows.tolist(), _rows_of(cleaned, recording, rows), strict=True))
    changed = [row for row in after if not np.array_equal(after[row], recording.data[:, row], True)]
    kept = {
        row: comparable(sweeps.cut(recording.data[:, row]), sweeps.cut(after[row]))
        for row in changed
    }
    changed = [row for row in changed if kept[row].sum() >= _FEWEST_SWEEPS]
    if not changed:
        return Rating(0.0, 1.0, cleaned.inst)
    gains = _probe_gains(estimator, recording, sweeps, locked, after, {r: kept[r] for r in changed})
    total = 0.0
    for row in changed:
        old, new = (sweeps.cut(x)[kept[row]] for x in (recording.data[:, row], after[row]))
        total += decibels_gained(old, new, gains.get(row, 1.0), locked)
    return Rating(total / rows.size, float(np.median([*gains.values()] or [1.0])), cleaned.inst)


def _probe_gains(
    estimator: Any,
    recording: Recording,
    sweeps: Sweeps,
    locked: bool,
    after: dict[int, np.ndarray],
    kept: dict[int, np.ndarray],
) -> dict[int, float]:
    """Give the share of a probe that each row of ``kept`` keeps. References get no probe."""
    references = {name for step in steps_of(estimator) for name in getattr(step, "ref_names_", ())}
    rows = np.array([row for row in kept if recording.ch_names[row] not in references], np.int64)
    signs, data = np.random.default_rng(0).choice([-1.0, 1.0], sweeps.length), recording.data.copy()
    for row in rows:
        probe = likely_response(sweeps.cut(data[:, row])[kept[row]], locked, signs)
        sweeps.add(data[:, row], np.broadcast_to(probe, (sweeps.starts.size, probe.size)))
    added = [sweeps.cut(data[:, r] - recording.data[:, r])[kept[r]].mean(axis=0) for r in rows]
    with silenced():  # the first call has given the warnings
        probed = _rows_of(_transformed(estimator, recording, data), recording, rows)
    gains = {}
    for row, sent, output in zip(rows.tolist(), added, probed, strict=True):
        # A median, since a probe may tip a decision in some sweep, such as whether it has a blink.
        shares = sweeps.cut(output - after[row])[kept[row]] @ (sent - sent.mean())
        gains[row] = float(np.nanmedian(shares) / (sent.size * sent.var())) if sent.var() else 1.0
    return gains


def _place_sweeps(recording: Recording, window: Window | None, events: Any) -> tuple[Sweeps, bool]:
    """Give the sweeps outside bad spans, and whether they are locked to stimuli."""
    bad = annotated_samples(recording, "bad")
    good = np.ones(recording.data.shape[::2], bool) if bad is None else ~bad
    if recording.continuous:
        sweeps = response_windows(recording, window, events, 1.0 * good)
    else:
        sweeps = find_sweeps(recording, window, None, 1.0 * good, shortest=2)
    locked = sweeps is not None
    if sweeps is not None:
        sweeps = sweeps.select(np.asarray(sweeps.cut(good).all(axis=1)))
    else:
        length = max(min(round(_SEGMENT * recording.sfreq), good.size // _FEWEST_SEGMENTS), 4)
        epochs, starts = find_segments(good, spans_between_joins(recording), length)[::2].T
        sweeps = Sweeps(epochs, starts, length, 0 * epochs, np.ones(epochs.size, bool))
    if sweeps.starts.size < _FEWEST_SWEEPS:
        raise ValueError(
            f"cleaning_score needs at least {_FEWEST_SWEEPS} sweeps outside BAD spans, and got "
            f"{sweeps.starts.size}. Pass Epochs or Raw, not an average, or use fewer folds."
        )
    return sweeps, locked


def _transformed(estimator: Any, recording: Recording, data: np.ndarray) -> Recording:
    """Clean a recording that holds ``data``, which the estimator may overwrite."""
    output = estimator.transform(recording.holding(data).inst)
    shape = np.shape(output) if isinstance(output, np.ndarray) else None
    if shape is None or shape == np.shape(getattr(recording.inst, "_data", recording.inst)):
        cleaned = Recording.of(output, recording.sfreq, recording.tmin)
        if cleaned.data.shape[::2] == data.shape[::2]:
            return cleaned
    raise ValueError(
        "cleaning_score compares each sample before and after, so the chain must keep every sweep "
        "and time. Leave out the steps that drop sweeps, resample or extract features."
    )


def _rows_of(cleaned: Recording, recording: Recording, rows: np.ndarray) -> list[np.ndarray]:
    names = [recording.ch_names[row] for row in rows]
    return [cleaned.data[:, row] for row in match_rows(cleaned, names, recording.ch_names)]


def _first(estimator: Any, parameter: str) -> Any:
    values = (getattr(step, parameter, None) for step in steps_of(estimator))
    return next((value for value in values if value is not None), None)
