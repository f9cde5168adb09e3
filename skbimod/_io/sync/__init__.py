"""Sync: match the markers of two devices, fit their clocks and list the trials.

``_trial_table`` is the way in. It labels the markers (``_design``), pairs them (``_clocks``) and
recovers those that one device lost (``_recovery``). Pairing searches for one straight line
(``_search``), refuses a doubtful one (``_validate``), and looks for more lines if a clock jumps
(``_stretches``, ``_ends``). If only one device marks the trials, ``_pulses`` joins the clocks.
"""

from ._design import Design
from ._device import OTHER, Device
from ._marker_match import MarkerMatch
from ._match import TOLERANCE, check_clock_options, match_markers
from ._search import fit_line
from ._trial_table import list_trials

__all__ = [
    "OTHER",
    "TOLERANCE",
    "Design",
    "Device",
    "MarkerMatch",
    "check_clock_options",
    "fit_line",
    "list_trials",
    "match_markers",
]
