"""Plots of scores, features, signals and clocks. Each takes ``ax=`` and returns the figure."""

from ._clock import plot_clock
from ._confusion import plot_confusion
from ._controls import plot_controls
from ._evoked import plot_evoked, plot_spectrum
from ._grid import plot_grid
from ._quality import plot_quality
from ._scalp import plot_patterns, plot_scalp
from ._scores import plot_curve, plot_scores, plot_time_course
from ._time_courses import plot_erd, plot_haemoglobin

__all__ = [
    "plot_clock",
    "plot_confusion",
    "plot_controls",
    "plot_curve",
    "plot_erd",
    "plot_evoked",
    "plot_grid",
    "plot_haemoglobin",
    "plot_patterns",
    "plot_quality",
    "plot_scalp",
    "plot_scores",
    "plot_spectrum",
    "plot_time_course",
]
