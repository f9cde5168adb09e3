"""Sync: match the markers of two devices, fit their clocks and list the trials."""

from ._match import TOLERANCE, MarkerMatch, check_clock_options, match_markers
from ._search import fit_line
from ._trial_table import schedule_trials

__all__ = [
    "TOLERANCE",
    "MarkerMatch",
    "check_clock_options",
    "fit_line",
    "match_markers",
    "schedule_trials",
]
