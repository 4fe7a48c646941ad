"""Figures of a response's size and latency."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._common import MOST_LABELS, finish, literal, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHADES = {1: ("0.88", "Uncertain"), 2: ("#f6c6c6", "Alarm")}
_INTERVAL = 1.96  # standard errors either way


def plot_peaks(
    times: np.ndarray,
    averages: np.ndarray,
    latencies: np.ndarray,
    errors: np.ndarray,
    ch_names: list[Any],
    unit: tuple[str, float],
    show: bool,
) -> "Figure":
    """Draw each average, with its first peak and the standard error of that peak's time."""
    figure, axes = new_figure(1, 1, 3.0)
    shown, label = time_axis(times)
    scale, axis = np.ptp(shown) / np.ptp(times), axes[0, 0]
    averages = unit[1] * averages
    lines = axis.plot(shown, averages.T)
    for wave, latency, error in zip(averages, latencies, np.nan_to_num(errors), strict=True):
        axis.errorbar(scale * latency, np.interp(latency, times, wave), None, scale * error, "k.")
    axis.set(xlabel=label, ylabel=f"Average ({unit[0]})")
    if len(ch_names) <= MOST_LABELS:
        axis.legend(lines, list(map(literal, ch_names)))
    return finish(figure, show)


def plot_monitor(
    trends: dict[str, np.ndarray],
    min_amplitude: float,
    waterfall: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    titles: list[str],
    show: bool,
) -> "Figure":
    """Draw each channel's amplitude, delay and averages, with the sweeps running downwards.

    ``trends`` are (n_rows, n_channels). ``waterfall`` holds the times, the baselines, the last
    sweep of each average, and the averages (n_averages, n_channels, n_times).
    """
    figure, axes = new_figure(len(titles), 3, 4.0, sharey=True, width_ratios=[1, 1, 1.5])
    times, baselines, ends, averages = waterfall
    times, time_label = time_axis(times)
    spacing = ends[0] if ends.size else 1
    for channel, (size, late, waves) in enumerate(axes):
        own = {name: values[:, channel] for name, values in trends.items()}
        sweeps = own["sweep"]
        for axis, name, scale, limit in (
            (size, "amplitude", 100, np.full(sweeps.size, min_amplitude)),
            (late, "delay", 1e3, own["max_delay"]),
        ):
            values, reach = scale * own[name], scale * _INTERVAL * own[f"{name}_error"]
            _shade(axis, sweeps, own["state"])
            axis.fill_betweenx(sweeps, values - reach, values + reach, color="C0", alpha=0.3, lw=0)
            axis.plot(values, sweeps, color="C0")
            axis.plot(scale * limit, sweeps, "--", color="C3", label="Limit")
            for sweep in sweeps[1:][np.diff(own["baseline"]) > 0]:
                axis.axhline(sweep, color="k", linestyle=":", label="New baseline")
        gain = 2.5 * spacing / (np.ptp(baselines[channel]) or 1.0)
        waves.plot(times, -spacing - gain * _centred(baselines[channel]), color="k")
        for end, wave in zip(ends, averages[:, channel], strict=True):
            waves.plot(times, end - gain * _centred(wave), color="C0", linewidth=0.7)
        size.set(xlabel="Amplitude (% of baseline)", ylabel="Sweep")
        size.set_title(literal(titles[channel]), loc="left")
        late.set(xlabel="Delay (ms)")
        waves.set(xlabel=time_label, title="Averages, with the baseline in black")
    axes[0, 0].invert_yaxis()
    handles, labels = np.concatenate([a.get_legend_handles_labels() for a in axes[:, 0]], axis=1)
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)
    return finish(figure, show)


def _shade(axis: Any, sweeps: np.ndarray, states: np.ndarray) -> None:
    starts = np.flatnonzero(np.diff(states, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], -1], strict=True):
        if states[start] in _SHADES:
            color, label = _SHADES[states[start]]
            axis.axhspan(sweeps[start], sweeps[stop], color=color, label=label, linewidth=0)


def _centred(wave: np.ndarray) -> np.ndarray:
    return np.asarray(wave - wave.mean())
