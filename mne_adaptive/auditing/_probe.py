"""The known response that an audit adds."""

from typing import Any

import numpy as np
from scipy import fft, special

from .._base.picks import match_rows
from .._base.recording import Recording
from ..dsp import detection
from ..dsp.correlation import taper
from ..dsp.weightings import running_mean
from ._trial import Trial

_ALPHA = 0.001
_PULSE_HEIGHT = 5.0  # times the average's noise


def given_response(trial: Trial, response: Any, names: list[Any]) -> np.ndarray:
    """Give the user's response in each picked channel, within the window."""
    recording, size = trial.recording, trial.times.size
    if hasattr(response, "info"):
        given = Recording.of(response)
        first = round((trial.times[0] - given.tmin) * given.sfreq)
        fits = first >= 0 and np.isclose(given.sfreq, recording.sfreq) and len(given.data) == 1
        rows = [0] if len(given.ch_names) == 1 else match_rows(given, names, recording.ch_names)
        waves = given.data[0, rows, first : first + size * fits]
    else:
        waves = np.atleast_2d(np.array(response, float))
        if recording.has_sweeps and waves.shape[-1] == recording.times.size:
            waves = waves[..., trial.samples[0]]
    if waves.shape not in ((1, size), (len(names), size)):
        raise ValueError(
            f"response must be an Evoked that covers the window at the data's rate, or an array "
            f"with 1 or {len(names)} rows of the epochs' or the window's {size} samples."
        )
    if not np.isfinite(waves).all() or not np.ptp(waves, axis=1).any():
        raise ValueError("response is flat in the window, or holds NaN. Give a waveform.")
    return np.array(np.broadcast_to(waves, (len(names), size)))


def own_response(candidates: list[np.ndarray]) -> tuple[np.ndarray, bool]:
    """Give the smoothed average of the first sweeps that show a response, and whether any did.

    If none does, give a pulse in the window's middle that an average would show.
    """
    for sweeps in candidates:
        channels = sweeps.swapaxes(0, 1)
        if len(sweeps) >= detection.MIN_SWEEPS:
            found = [detection.locked_p_value(x) < _ALPHA / len(channels) for x in channels]
            if any(found):
                return np.array([_smoothed(x) for x in channels]) * np.c_[found], True
    sweeps = candidates[0]
    phases = np.linspace(-6, 6, sweeps.shape[2])
    pulse = np.exp(-(phases**2) / 2) * np.sin(2 * phases)
    return np.outer(_PULSE_HEIGHT * sweeps.std(axis=(0, 2)) / np.sqrt(len(sweeps)), pulse), False


def measured_leaks(primaries: np.ndarray, references: np.ndarray) -> np.ndarray:
    """Give the share of the primaries' mean response in each reference, where it is clear.

    The halves of the sweeps are set against each other, since the channels share their noise.
    """
    mean = primaries.mean(axis=1)
    guides = np.array([_smoothed(mean[1::2]), _smoothed(mean[::2])])[np.arange(len(mean)) % 2]
    own, heard = np.sum(mean * guides, axis=1), np.einsum("ert,et->er", references, guides)
    errors = heard.std(axis=0, ddof=1) / np.sqrt(len(mean))
    clear = np.abs(heard.mean(axis=0)) > -special.stdtrit(len(mean) - 1, _ALPHA * 5) * errors
    return np.asarray(heard.mean(axis=0) * clear / (own.mean() if own.mean() > 0 else np.inf))


def _smoothed(sweeps: np.ndarray) -> np.ndarray:
    """Average, keep the frequencies that stand out from the noise, and fade the ends."""
    terms = fft.dct(detection.terms(sweeps, np.zeros(len(sweeps), bool), True))
    mean, size = terms.sum(axis=0), sweeps.shape[1]
    noise = running_mean(len(terms) * terms.var(axis=0), 4)
    gains = 1 - 2 * noise / (running_mean(mean**2, 4) + np.finfo(float).tiny + noise * 1e-9)
    wave = fft.idct(mean * np.maximum(gains, 1e-3))
    return np.asarray((wave - np.median(wave)) * taper(size, -1, size, max(2.0, size / 20)))
