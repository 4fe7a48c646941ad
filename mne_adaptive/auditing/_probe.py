"""The known response that an audit adds."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from .._base.picks import Picks, find_rows, match_rows, pick_rows, rows_of_type
from .._base.recording import Recording
from .._base.reporting import listed, warn
from .._base.validate import is_auto
from ..dsp.common.smoothing import running_mean
from ..dsp.delay.correlation import taper
from ..dsp.detection import statistics
from ..measure._resampling import references_of
from ._setup import Setup

_ALPHA = 0.001  # for the data's own response; strict, or noise would be taken for the probe
_LEAK_ALPHA = 0.005  # in each tail, for a response in a reference
_ALIKE = 0.5  # the correlation from which the data's own response counts as the added one
_PULSE_HEIGHT = 5.0  # times the average's noise


class Probe(NamedTuple):
    """What is added to every sweep."""

    names: list[Any]  # the audited channels
    waves: np.ndarray  # (n_names, n_times)
    leaks: dict[Any, float]
    added: np.ndarray  # the same for all of the recording's channels


def make_probe(
    setup: Setup,
    cleaned: Recording,
    steps: list[Any],
    response: Any,
    leak: Any,
    ref: Picks,
    picks: Picks,
) -> Probe:
    """Settle the response and its leaks, from audit's arguments and a first cleaning."""
    ch_names = setup.recording.ch_names
    refs = _references(setup, cleaned, steps, ref, picks)
    names = [ch_names[row] for row in pick_rows(setup.recording, picks, without=refs)]
    plain, after = setup.cut(setup.recording, names), setup.cut(cleaned, names)
    # An artifact in the uncleaned sweeps would pass for the response, and for its leak.
    ends = [s.adapt_window_[1] for s in steps if np.isfinite(getattr(s, "_residue_until", np.inf))]
    own = _own_response([after] if ends else [plain, after])
    if response is None:
        waves = np.where(own.any(axis=1, keepdims=True), own, _pulses(plain))
        if ends:
            first = int(np.sum(setup.times <= max(ends)))
            waves = waves * taper(setup.times.size, first - 1, 2 * setup.times.size, 3.0)
    else:
        waves = _given_response(setup, response, names)
    if not is_auto(leak):
        leaks = _given_leaks(leak, refs)
    elif refs and not ends and _alike(own, waves):
        sweeps = setup.cut(setup.recording, names + refs)
        leaks = _measured_leaks(sweeps[:, : len(names)], sweeps[:, len(names) :])
    else:
        leaks = np.zeros(len(refs))
    added = np.zeros((len(ch_names), setup.times.size))
    added[list(map(ch_names.index, names))] = waves
    added[list(map(ch_names.index, refs))] = np.outer(leaks, waves.mean(axis=0))
    return Probe(names, waves, dict(zip(refs, leaks.tolist(), strict=True)), added)


def _references(
    setup: Setup, cleaned: Recording, steps: list[Any], ref: Picks, picks: Picks
) -> list[Any]:
    """Name the given references, or the cleaner's, or else the channels that it leaves alone."""
    recording, ch_names = setup.recording, setup.recording.ch_names
    if ref is not None:
        return [ch_names[row] for row in find_rows(recording, ref, "ref")]
    if any(hasattr(step, "ch_names_") for step in steps):
        return references_of(steps)
    if cleaned.data.shape != recording.data.shape:
        return []
    pairs = zip(cleaned.data.swapaxes(0, 1), recording.data.swapaxes(0, 1), strict=True)
    same = np.array([np.array_equal(*pair, equal_nan=True) for pair in pairs])
    if same.all():
        warn("The cleaner changed nothing. If it works on a copy, let it return that copy.")
        return []
    if picks is not None:
        same[pick_rows(recording, picks)] = False
    if recording.info is not None:
        same[rows_of_type(recording.info, "stim", bads=True)] = False
    refs = [name for name, unchanged in zip(ch_names, same, strict=True) if unchanged]
    return refs if set(pick_rows(recording, picks)) - set(np.flatnonzero(same)) else []


def _alike(own: np.ndarray, waves: np.ndarray) -> bool:
    own, waves = (x - x.mean(axis=1, keepdims=True) for x in (own, waves))
    return bool(np.sum(own * waves) > _ALIKE * np.linalg.norm(own) * np.linalg.norm(waves))


def _given_response(setup: Setup, response: Any, names: list[Any]) -> np.ndarray:
    """Give the user's response in each picked channel, within the window."""
    recording, size = setup.recording, setup.times.size
    if hasattr(response, "info"):
        given = Recording.of(response)
        first = round((setup.times[0] - given.tmin) * given.sfreq)
        fits = first >= 0 and np.isclose(given.sfreq, recording.sfreq) and len(given.data) == 1
        rows = [0] if len(given.ch_names) == 1 else match_rows(given, names, recording.ch_names)
        waves = given.data[0, rows, first : first + size * fits]
    else:
        waves = np.atleast_2d(np.array(response, float))
        if recording.has_sweeps and waves.shape[-1] == recording.times.size:
            waves = waves[..., setup.samples[0]]
    if waves.shape not in ((1, size), (len(names), size)):
        raise ValueError(
            f"response must be an Evoked that covers the window at the data's rate, or an array "
            f"with 1 or {len(names)} rows of the epochs' or the window's {size} samples."
        )
    if not np.isfinite(waves).all() or not np.ptp(waves, axis=1).any():
        raise ValueError("response is flat in the window, or holds NaN. Give a waveform.")
    return np.array(np.broadcast_to(waves, (len(names), size)))


def _own_response(candidates: list[np.ndarray]) -> np.ndarray:
    """Give the smoothed average of the first sweeps that show a response; zero where none does."""
    for sweeps in candidates:
        channels = sweeps.swapaxes(0, 1)
        if len(sweeps) >= statistics.MIN_SWEEPS:
            found = [statistics.locked_p_value(x) < _ALPHA / len(channels) for x in channels]
            if any(found):
                return np.asarray([_smoothed(x) for x in channels] * np.c_[found])
    return np.zeros(candidates[0].shape[1:])


def _pulses(sweeps: np.ndarray) -> np.ndarray:
    """Give each channel a pulse in the window's middle, of a size that an average would show."""
    phases = np.linspace(-6, 6, sweeps.shape[2])
    pulse = np.exp(-(phases**2) / 2) * np.sin(2 * phases)
    return np.outer(_PULSE_HEIGHT * sweeps.std(axis=(0, 2)) / np.sqrt(len(sweeps)), pulse)


def _given_leaks(leak: Any, refs: list[Any]) -> np.ndarray:
    shares = np.asarray(leak)
    numbers = shares.dtype.kind in "iuf" and np.isfinite(shares).all()
    if not numbers or shares.shape not in ((), (len(refs),)):
        raise ValueError(f'leak must be "auto", a share, or one for each of {listed(refs)}.')
    if shares.any() and not refs:
        raise ValueError("leak needs references, and the cleaner names none. Give them with ref=.")
    return np.array(np.broadcast_to(shares, len(refs)), float)


def _measured_leaks(primaries: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Give the share of the primaries' mean response in each reference, where it is clear.

    The halves of the sweeps are set against each other, since the channels share their noise.
    """
    mean = primaries.mean(axis=1)
    templates = np.array([_smoothed(mean[1::2]), _smoothed(mean[::2])])[np.arange(len(mean)) % 2]
    own, in_refs = np.sum(mean * templates, axis=1), np.einsum("ert,et->er", references, templates)
    errors = in_refs.std(axis=0, ddof=1) / np.sqrt(len(mean))
    clear = np.abs(in_refs.mean(axis=0)) > -special.stdtrit(len(mean) - 1, _LEAK_ALPHA) * errors
    return np.asarray(in_refs.mean(axis=0) * clear / (own.mean() if own.mean() > 0 else np.inf))


def _smoothed(sweeps: np.ndarray) -> np.ndarray:
    """Average, apply a Wiener-like gain to each cosine, and taper the ends."""
    terms = fft.dct(statistics.terms(sweeps, np.zeros(len(sweeps), bool), True))
    mean, size = terms.sum(axis=0), sweeps.shape[1]
    noise = running_mean(len(terms) * terms.var(axis=0), 4)
    gains = 1 - 2 * noise / (running_mean(mean**2, 4) + np.finfo(float).tiny + noise * 1e-9)
    wave = fft.idct(mean * np.maximum(gains, 1e-3))
    return np.asarray((wave - np.median(wave)) * taper(size, -1, size, max(2.0, size / 20)))
