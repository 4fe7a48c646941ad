"""Figures from arrays, for the ``plot()`` methods. Internal: these names may change."""

from ._audits import plot_audit, plot_running, plot_study
from ._blinks import plot_blinks, plot_maps
from ._cohorts import Growth, plot_cohort
from ._common import unit_among, unit_of
from ._filters import plot_filters, plot_gains, plot_noise
from ._latencies import plot_correlation, plot_intensity, plot_ranges, plot_sweep_image
from ._levels import plot_stack
from ._lines import plot_harmonics, plot_mains, plot_tracks
from ._searches import plot_search
from ._spectra import plot_densities, plot_prediction
from ._sweeps import plot_detection, plot_responses, plot_weights
from ._trends import plot_monitor, plot_peaks
from ._waveforms import plot_heartbeats, plot_waveforms

__all__ = [
    "Growth",
    "plot_audit",
    "plot_blinks",
    "plot_cohort",
    "plot_correlation",
    "plot_densities",
    "plot_detection",
    "plot_filters",
    "plot_gains",
    "plot_harmonics",
    "plot_heartbeats",
    "plot_intensity",
    "plot_mains",
    "plot_maps",
    "plot_monitor",
    "plot_noise",
    "plot_peaks",
    "plot_prediction",
    "plot_ranges",
    "plot_responses",
    "plot_running",
    "plot_search",
    "plot_stack",
    "plot_study",
    "plot_sweep_image",
    "plot_tracks",
    "plot_waveforms",
    "plot_weights",
    "unit_among",
    "unit_of",
]
