"""The known response that an audit adds."""

from collections.abc import Mapping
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
from ..dsp.detection.averaging import sign_blind_weights
from ..dsp.detection.dead_sweeps import usable_sweeps
from ..measure._resampling import references_of
from ._cleaners import is_fitted_peer
from ._setup import Setup, jackknife_subsets

_ALPHA = 0.001  # for the data's own response; strict, or noise would be taken for the probe
_LEAK_ALPHA = 0.005  # in each tail, for a response in a reference
_ALIKE = 0.5  # the correlation from which the data's own response counts as the added one
_CANCELLED = 0.1  # of the channels' rms; their mean is under this with an average reference
_FLIPS = 19  # a component counts if it beats them all, which is a test at 5%
_RANK_TOLERANCE = 1e-10  # of the largest variance; above the rounding of single-precision files
_PULSE_HEIGHT = 5.0  # times the average's noise


class Probe(NamedTuple):
    """What is added to every sweep."""

    names: list[Any]  # the audited channels
    kinds: list[str]  # their types
    leaks: dict[Any, float]
    added: np.ndarray  # (1 or n_subsets, n_channels, n_times), for all of the recording's channels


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
    if isinstance(leak, Mapping):
        if unknown := [name for name in leak if name not in ch_names]:
            raise ValueError(f"leak names {listed(unknown)}; the data have {listed(ch_names)}.")
        refs = list(dict.fromkeys([*refs, *(ch_names[ch_names.index(name)] for name in leak)]))
        leak = [leak.get(name, 0.0) for name in refs]
    names = [ch_names[row] for row in pick_rows(setup.recording, picks, without=refs)]
    # An artifact in the uncleaned sweeps would pass for the response, and for its leak.
    ends = [s.adapt_window_[1] for s in steps if np.isfinite(getattr(s, "_residue_until", np.inf))]
    hearing = names + ([] if ends else _unpicked(setup, cleaned, names + refs))
    plain, after = setup.cut(setup.recording, hearing), setup.cut(cleaned, hearing)
    own = _own_response([after] if ends else [plain, after], len(names))
    if response is not None:
        if not set(hearing) <= set(getattr(response, "ch_names", ())):
            hearing = names
        waves = _given_response(setup, response, hearing)[None]
    else:
        waves = own if own.any() else _pulses(plain)[None]
        if not own.any() and len(hearing) > 1 and any(map(is_fitted_peer, steps)):
            warn(
                "The data show no response, so a pulse was added to every channel. What a spatial "
                "filter such as ICA keeps depends on the topography: give yours with response=."
            )
        if ends:
            first = int(np.sum(setup.times <= max(ends)))
            waves = waves * taper(setup.times.size, first - 1, 2 * setup.times.size, 3.0)
    picked = waves[:, : len(names)]
    weights = _leak_weights(picked[0])
    if not is_auto(leak):
        leaks = _given_leaks(leak, refs)
    elif refs and not ends and _alike(own[0, : len(names)], picked[0]):
        sweeps = setup.cut(setup.recording, names + refs)
        leaks = _measured_leaks(weights @ sweeps[:, : len(names)], sweeps[:, len(names) :])
    else:
        leaks = np.zeros(len(refs))
    added = np.zeros((len(waves), len(ch_names), setup.times.size))
    added[:, list(map(ch_names.index, hearing))] = waves
    added[:, list(map(ch_names.index, refs))] = leaks[:, None] * (weights @ picked)[:, None]
    kinds = setup.recording.ch_types([ch_names.index(name) for name in names])
    return Probe(names, kinds, dict(zip(refs, leaks.tolist(), strict=True)), added)


def _unpicked(setup: Setup, cleaned: Recording, taken: list[Any]) -> list[Any]:
    """Name the other data channels. They need the response too, since a cleaner may mix them in."""
    recording = setup.recording
    if cleaned.ch_names != recording.ch_names:
        return []
    try:
        rows = pick_rows(recording, None, without=taken)
    except ValueError:  # there are none
        return []
    whole = [
        row for row in rows if all(np.isfinite(r.data[:, row]).all() for r in (recording, cleaned))
    ]
    return [recording.ch_names[row] for row in whole if recording.ch_names[row] not in taken]


def _leak_weights(waves: np.ndarray) -> np.ndarray:
    """Weigh the channels into what leaks: their mean, or the largest if the mean cancels."""
    if waves.mean(axis=0).var() >= _CANCELLED**2 * waves.var(axis=1).mean():
        return np.full(len(waves), 1 / len(waves))
    return np.asarray(np.eye(len(waves))[waves.var(axis=1).argmax()])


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


def _own_response(candidates: list[np.ndarray], n_picked: int) -> np.ndarray:
    """Estimate the response from the first sweeps that show one in a picked channel, or give zeros.

    There is an estimate for each subset of the jackknife, so that the intervals hold its error.
    """
    for sweeps in candidates:
        channels = sweeps.swapaxes(0, 1)[:n_picked]
        if len(sweeps) >= statistics.MIN_SWEEPS and any(
            statistics.locked_p_value(x) < _ALPHA / n_picked for x in channels
        ):
            count = _count_components(sweeps)
            subsets = jackknife_subsets(len(sweeps))
            return np.array([_denoised(sweeps[kept], count) for kept in subsets])
    return np.zeros((1, *candidates[0].shape[1:]))


def _whitened(sweeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give sweeps whose channels are uncorrelated, and the matrix that mixes them back."""
    sizes = sweeps.std(axis=(0, 2))[:, None]
    scaled = sweeps / np.where(sizes > 0, sizes, 1.0)
    powers, axes = np.linalg.eigh(np.tensordot(scaled, scaled, ((0, 2), (0, 2))))
    kept = powers > _RANK_TOLERANCE * powers[-1]
    roots, axes = np.sqrt(powers[kept]), axes[:, kept]
    return (axes / roots).T @ scaled, sizes * axes * roots


def _count_components(sweeps: np.ndarray) -> int:
    """Count the spatial components of the average that are larger than those of noise."""
    white = _whitened(sweeps)[0]
    mean = white.mean(axis=0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS, len(white)))
    noise = np.tensordot(signs, white - mean, 1) / len(white)
    largest = np.linalg.svd(noise, compute_uv=False).max()
    return max(1, int(np.sum(np.linalg.svd(mean, compute_uv=False) > largest)))


def _denoised(sweeps: np.ndarray, n_components: int) -> np.ndarray:
    """Smooth the average's clearest components; smoothing each channel bends the topography."""
    white, mixing = _whitened(sweeps)
    axes = np.linalg.svd(white.mean(axis=0), full_matrices=False)[0][:, :n_components]
    return np.asarray(mixing @ axes @ [_smoothed(axis @ white) for axis in axes.T])


def _pulses(sweeps: np.ndarray) -> np.ndarray:
    """Give each channel a pulse in the window's middle, of a size that an average would show."""
    phases = np.linspace(-6, 6, sweeps.shape[2])
    pulse = np.exp(-(phases**2) / 2) * np.sin(2 * phases)
    return np.outer(_PULSE_HEIGHT * sweeps.std(axis=(0, 2)) / np.sqrt(len(sweeps)), pulse)


def _given_leaks(leak: Any, refs: list[Any]) -> np.ndarray:
    shares = np.asarray(leak)
    numbers = shares.dtype.kind in "iuf" and np.isfinite(shares).all()
    if not numbers or shares.shape not in ((), (len(refs),)):
        raise ValueError(
            f'leak must be "auto", a share, a dict of shares by channel, or a share for each of '
            f"{listed(refs)}."
        )
    if shares.any() and not refs:
        raise ValueError("leak needs references, and the cleaner names none. Give them with ref=.")
    return np.array(np.broadcast_to(shares, len(refs)), float)


def _measured_leaks(mean: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Give the share of the primaries' mean response in each reference, where it is clear.

    The halves of the sweeps are set against each other, since the channels share their noise.
    """
    templates = np.array([_smoothed(mean[1::2]), _smoothed(mean[::2])])[np.arange(len(mean)) % 2]
    own, in_refs = np.sum(mean * templates, axis=1), np.einsum("ert,et->er", references, templates)
    errors = in_refs.std(axis=0, ddof=1) / np.sqrt(len(mean))
    clear = np.abs(in_refs.mean(axis=0)) > -special.stdtrit(len(mean) - 1, _LEAK_ALPHA) * errors
    return np.asarray(in_refs.mean(axis=0) * clear / (own.mean() if own.mean() > 0 else np.inf))


def _smoothed(sweeps: np.ndarray) -> np.ndarray:
    """Average, apply a Wiener-like gain to each cosine, and taper the ends."""
    centred = (sweeps - sweeps.mean(axis=1, keepdims=True)) * usable_sweeps(sweeps)[:, None]
    weights = sign_blind_weights(centred := np.nan_to_num(centred))
    terms = fft.dct(centred * weights[:, None] / (weights.sum() or 1.0))
    mean, size = terms.sum(axis=0), sweeps.shape[1]
    noise = running_mean(len(terms) * terms.var(axis=0), 4)
    gains = 1 - 2 * noise / (running_mean(mean**2, 4) + np.finfo(float).tiny + noise * 1e-9)
    wave = fft.idct(mean * np.maximum(gains, 1e-3))
    return np.asarray((wave - np.median(wave)) * taper(size, -1, size, max(2.0, size / 20)))
