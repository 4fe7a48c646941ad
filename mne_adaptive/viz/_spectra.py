"""Figures of spectra."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import MOST_LABELS, finish, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_prediction(
    freqs: np.ndarray, before: np.ndarray, after: np.ndarray, ch_names: list[Any], show: bool
) -> "Figure":
    """Draw spectra of shape (n_channels, n_freqs) before and after, above their ratio."""
    figure, axes = new_figure(2, 1, 2.2, sharex=True)
    before, after = (10 * np.ma.log10(spectra).T for spectra in (before, after))
    inputs = axes[0, 0].plot(freqs, before, color="0.65", linewidth=1)
    outputs = axes[0, 0].plot(freqs, after, linewidth=1)
    axes[0, 0].legend([inputs[0], outputs[0]], ["Before", "After"])
    axes[0, 0].set_ylabel("Noise density (dB)")
    lines = axes[1, 0].plot(freqs, before - after, linewidth=1)
    axes[1, 0].set(xlabel="Frequency (Hz)", ylabel="Reduction (dB)")
    axes[1, 0].margins(x=0)
    if 1 < len(ch_names) <= MOST_LABELS:
        figure.legend(lines, list(map(literal, ch_names)), loc="outside right upper")
    return finish(figure, show)


def plot_densities(freqs: np.ndarray, psds: np.ndarray, names: list[Any], show: bool) -> "Figure":
    """Draw the noise's density in each channel."""
    figure, axes = new_figure(1, 1, 3.0)
    lines = axes[0, 0].plot(freqs, 10 * np.ma.log10(psds).T, linewidth=1)
    axes[0, 0].set(xlabel="Frequency (Hz)", ylabel="Noise (dB re 1 unit²/Hz)")
    if len(names) <= MOST_LABELS:
        figure.legend(lines, list(map(literal, names)), loc="outside right upper")
    return finish(figure, show)
