"""Figures of narrow bands: the mains, tracked frequencies and harmonics."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import MOST_LABELS, finish, literal, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMES, _MOST_PANELS = 40, 4


def plot_mains(
    removed_db: np.ndarray, ch_names: list[Any], times: np.ndarray, freqs: np.ndarray, show: bool
) -> "Figure":
    """Draw the fall in each channel's power, above the mains' frequency over time."""
    figure, axes = new_figure(2, 1, 2.2)
    axes[0, 0].bar(np.arange(len(ch_names)), removed_db)
    axes[0, 0].set(xlabel="Channel", ylabel="Power removed (dB)")
    if len(ch_names) <= _MOST_NAMES:
        names = list(map(literal, ch_names))
        axes[0, 0].set_xticks(range(len(names)), names, rotation=90 * (len(names) > 8))
    axes[1, 0].plot(times, freqs, linewidth=1)
    axes[1, 0].set(xlabel="Time (s)", ylabel="Mains frequency (Hz)")
    axes[1, 0].ticklabel_format(axis="y", useOffset=False)
    return finish(figure, show)


def plot_tracks(
    times: np.ndarray, tracks: np.ndarray, freqs: np.ndarray, ch_names: list[Any], show: bool
) -> "Figure":
    """Draw the first channels' tracks, (n_channels, n_components, n_points), and where they end."""
    figure, axes = new_figure(min(len(tracks), _MOST_PANELS), 1, 2.4, sharex=True)
    times, time_label = time_axis(times)
    for axis, track, final, name in zip(axes[:, 0], tracks, freqs, ch_names, strict=False):
        for component, (path, freq) in enumerate(zip(track, final, strict=True)):
            axis.plot(times, path, f"C{component}", linewidth=1, label=f"{freq:.5g} Hz")
            axis.axhline(freq, color=f"C{component}", linestyle=":", linewidth=1)
        axis.set(title=literal(name), ylabel="Frequency (Hz)")
        if len(final) <= MOST_LABELS:
            axis.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes[-1, 0].set_xlabel(time_label)
    return finish(figure, show)


def plot_harmonics(
    snr: np.ndarray, p_values: np.ndarray, ch_names: list[Any], show: bool
) -> "Figure":
    """Draw how far each harmonic stands out, for (n_channels, n_harmonics)."""
    figure, axes = new_figure(1, 1, 3.0)
    orders = np.arange(1, snr.shape[1] + 1)
    for ratios, p_value, name in zip(snr, p_values, ch_names, strict=True):
        label = f"{literal(name)}: p = {p_value:.2g}"
        axes[0, 0].plot(orders, 10 * np.ma.log10(ratios), "o-", linewidth=1, label=label)
    axes[0, 0].axhline(0, color="0.5", linewidth=0.8)
    axes[0, 0].set(xlabel="Harmonic", ylabel="Power over its neighbours' (dB)", xticks=orders)
    if len(ch_names) <= MOST_LABELS:
        figure.legend(loc="outside right upper")
    return finish(figure, show)
