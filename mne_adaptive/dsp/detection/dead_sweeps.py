"""Finding the sweeps of an unplugged, railed or padded channel, which look free of noise.

A muscle at rest is as quiet. So very quiet sweeps are kept if they show a response, which an
unplugged electrode cannot, or if the noise often fades in and out.
"""

import numpy as np

from .one_sided import detrended

# So few of the quietest sweeps may be dead ones, and are never trusted on their quietness alone.
FEW = 0.25
QUIETER = 30.0  # in power; the background of a live electrode varies by a factor of a few
_OUTLYING = 4.0  # standard deviations of the log power, for noise that varies more than that
_FEWEST_OUTLIERS = 3  # one or two may be chance, and must lie twice as far out
_SEGMENTS, _SHORTEST_SEGMENT = 4, 16  # a blink or a beat leaves one quarter of a sweep alone
_FEWEST_SWEEPS = 5  # with fewer, none is typical
_QUARTILE_Z = 0.674  # standard deviations from a normal median to its quartile
_FLOOR_DEPTH = 1.5  # times s²; most of the best weights then lie above the floor
_CLEAR_RESPONSE = 4.0  # standard errors
_MANY_RESTS = 6  # separate quiet stretches; an electrode comes off once or twice
_FADING = 6.0  # times quieter than usual: sweeps in which a contraction starts or ends
_FEWEST_FADING = 0.1  # for each quiet sweep; an electrode comes off at once, and leaves none
_SILENT = 1e-6  # of the usual power; an amplifier's own noise is louder than this


def usable_sweeps(sweeps: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """Mark the sweeps, (n_sweeps, n_times), that are finite and not dead.

    Each group is judged on its own, since a large response makes its sweeps louder. If every sweep
    is flat, none counts as dead.
    """
    finite = np.isfinite(sweeps).all(axis=1)
    usable = finite & np.any(sweeps != sweeps[:, :1], axis=1)
    if not usable.any():
        return finite
    groups = np.zeros(len(sweeps), int) if groups is None else groups
    for label in np.unique(groups):
        members = np.flatnonzero(usable & (groups == label))
        if members.size >= _FEWEST_SWEEPS:
            usable[members] = ~_find_dead(sweeps[members])
    return usable


def noise_floor(noise: np.ndarray) -> float:
    """Give the noise under which a sweep gains no more weight, so that no few outweigh the rest.

    In steady noise that is about its lower quartile. If the log of the noise varies by s, the best
    weights centre on sweeps s² under the median, and the floor sinks with them.
    """
    quartile, median = np.quantile(noise, [FEW, 0.5])
    if quartile <= 0:
        return 0.0
    spread = np.log(median / quartile) / _QUARTILE_Z
    fewest = np.sort(noise)[min(_FEWEST_SWEEPS, noise.size) - 1]
    return float(min(quartile, max(median * np.exp(-_FLOOR_DEPTH * spread**2), fewest)))


def far_quieter(levels: np.ndarray) -> np.ndarray:
    """Mark the powers that lie far under the usual ones, unless more than a few do."""
    logs = np.log(np.maximum(levels, np.finfo(float).tiny))
    logs -= np.median(logs)
    spread = 1.4826 * np.median(np.abs(logs))
    quiet = logs < -max(np.log(QUIETER), _OUTLYING * spread)
    if quiet.sum() < _FEWEST_OUTLIERS:
        quiet &= logs < -2 * _OUTLYING * spread
    return np.asarray(quiet & (quiet.mean() <= FEW))


def _find_dead(sweeps: np.ndarray) -> np.ndarray:
    levels = _background(sweeps)
    quiet = levels < np.quantile(levels, 1 - FEW) / QUIETER
    if quiet.sum() >= _FEWEST_SWEEPS and _lack_the_response(sweeps[quiet], sweeps[~quiet]):
        return np.asarray(quiet)
    dead = far_quieter(levels)
    if dead.any() and (_comes_and_goes(dead, levels) or _share_a_waveform(sweeps[dead])):
        return np.asarray(levels < _SILENT)
    return dead


def _comes_and_goes(quiet: np.ndarray, levels: np.ndarray) -> bool:
    """Tell whether the noise often fades in and out, as that of a working muscle does."""
    n_stretches = np.sum(np.diff(quiet, prepend=False) & quiet)
    n_fading = np.sum(~quiet & (levels < 1 / _FADING))
    return bool(n_stretches >= _MANY_RESTS and n_fading >= _FEWEST_FADING * quiet.sum())


def _background(sweeps: np.ndarray) -> np.ndarray:
    """Give each sweep's power in its quietest segment, over that segment's usual power."""
    count = int(np.clip(sweeps.shape[1] // _SHORTEST_SEGMENT, 1, _SEGMENTS))
    powers = np.array([part.var(axis=1) for part in np.array_split(sweeps, count, axis=1)])
    usual = np.median(powers, axis=1)
    varies = usual > 1e-12 * usual.max()  # a blanked stimulus is flat in every sweep
    if not varies.any():
        return np.ones(len(sweeps))
    return np.asarray(np.min(powers[varies] / usual[varies, None], axis=0))


def _shared_power(sweeps: np.ndarray) -> float:
    """Give the power of the waveform that the sweeps clearly share, or else zero."""
    if len(sweeps) < _FEWEST_SWEEPS:
        return 0.0
    sweeps = detrended(sweeps)
    # Products of different sweeps estimate the waveform's energy without the noise's.
    gram = sweeps @ sweeps.T if len(sweeps) < sweeps.shape[1] else sweeps.T @ sweeps
    own = np.sum(sweeps**2, axis=1)
    products = np.sum(sweeps.sum(axis=0) ** 2) - own.sum()
    error = np.sqrt(2 * max(np.sum(gram**2) - own @ own, 0.0))
    power = products / (len(sweeps) * (len(sweeps) - 1) * sweeps.shape[1])
    return float(power) if products > _CLEAR_RESPONSE * error else 0.0


def _share_a_waveform(sweeps: np.ndarray) -> bool:
    return _shared_power(sweeps) > 0


def _lack_the_response(quiet: np.ndarray, loud: np.ndarray) -> bool:
    """Tell whether the loud sweeps clearly share a waveform, over twice the quiet ones' size."""
    return bool(detrended(quiet).mean(axis=0).var() < _shared_power(loud) / 4)
