"""Finding the sweeps of an unplugged, railed or padded channel, which look free of noise."""

import numpy as np

# So few of the quietest sweeps may be dead ones, and are never trusted on their quietness alone.
FEW = 0.25
QUIETER = 30.0  # in power; the background of a live electrode varies by a factor of a few
_OUTLYING = 4.0  # standard deviations of the log power, for noise that varies more than that
_SEGMENTS, _SHORTEST_SEGMENT = 4, 16  # a blink or a beat leaves one quarter of a sweep alone
_FEWEST_SWEEPS = 5  # with fewer, none is typical
_CLEAR_RESPONSE = 4.0  # standard errors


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


def far_quieter(levels: np.ndarray) -> np.ndarray:
    """Mark the powers that lie far under the usual ones, unless more than a few do."""
    logs = np.log(np.maximum(levels, np.finfo(float).tiny))
    logs -= np.median(logs)
    spread = 1.4826 * np.median(np.abs(logs))
    quiet = logs < -max(np.log(QUIETER), _OUTLYING * spread)
    return np.asarray(quiet & (quiet.mean() <= FEW))


def _find_dead(sweeps: np.ndarray) -> np.ndarray:
    levels = _background(sweeps)
    # Many quiet sweeps are rest between bursts of muscle, unless they lack the others' response.
    quiet = levels < np.quantile(levels, 1 - FEW) / QUIETER
    if quiet.mean() > FEW and _lack_the_response(sweeps[quiet], sweeps[~quiet]):
        return np.asarray(quiet)
    return far_quieter(levels)


def _background(sweeps: np.ndarray) -> np.ndarray:
    """Give each sweep's power in its quietest segment, over that segment's usual power."""
    count = int(np.clip(sweeps.shape[1] // _SHORTEST_SEGMENT, 1, _SEGMENTS))
    powers = np.array([part.var(axis=1) for part in np.array_split(sweeps, count, axis=1)])
    usual = np.median(powers, axis=1)
    varies = usual > 1e-12 * usual.max()  # a blanked stimulus is flat in every sweep
    if not varies.any():
        return np.ones(len(sweeps))
    return np.asarray(np.min(powers[varies] / usual[varies, None], axis=0))


def _lack_the_response(quiet: np.ndarray, loud: np.ndarray) -> bool:
    """Tell whether the loud sweeps clearly share a waveform, over twice the quiet ones' size."""
    loud = loud - loud.mean(axis=1, keepdims=True)
    if len(loud) < _FEWEST_SWEEPS:
        return False
    # Products of different sweeps estimate the waveform's energy without the noise's.
    gram = loud @ loud.T if len(loud) < loud.shape[1] else loud.T @ loud
    own = np.sum(loud**2, axis=1)
    products = np.sum(loud.sum(axis=0) ** 2) - own.sum()
    error = np.sqrt(2 * max(np.sum(gram**2) - own @ own, 0.0))
    power = products / (len(loud) * (len(loud) - 1) * loud.shape[1])
    return bool(products > _CLEAR_RESPONSE * error and quiet.mean(axis=0).var() < power / 4)
