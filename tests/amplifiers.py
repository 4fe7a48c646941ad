"""Stimulus pulses as amplifiers record them."""

import numpy as np
from scipy import signal

_OVERSAMPLING = 32


def recorded_pulse(times, kind, delay=0.0, width=0.0002, tail=0.0, decay=0.004):
    """Give a pulse of unit peak after an anti-alias filter, one row for each delay in seconds.

    The filter is "linear" in phase, or "causal". ``tail`` is a share of the peak.
    """
    step = times[1] - times[0]
    fine = np.arange(-100 * _OVERSAMPLING, (times.size + 100) * _OVERSAMPLING)
    fine = times[0] + fine * step / _OVERSAMPLING

    def filtered(x):
        if kind == "linear":
            taps = signal.firwin(32 * _OVERSAMPLING + 1, 0.8 / _OVERSAMPLING)
            return signal.fftconvolve(x, taps, "same")
        return signal.sosfilt(signal.butter(6, 0.6 / _OVERSAMPLING, output="sos"), x)

    pulse = filtered(1.0 * ((fine >= 0) & (fine < max(width, 1.5 * step / _OVERSAMPLING))))
    slow = filtered(np.exp(-np.maximum(fine - width, 0) / decay) * (fine >= width))
    both = pulse / np.abs(pulse).max() + tail * slow
    return np.interp(times - np.reshape(delay, (-1, 1)), fine, both)
