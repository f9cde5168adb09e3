"""Sync: match the markers of two devices, fit their clocks and list the trials.

``_trial_table`` is the way in. It labels the markers (``_markers``), pairs them (``_clocks``) and
recovers those that one device lost (``_recovery``). Pairing searches for one straight line
(``_search``), refuses a doubtful one (``_validate``), and looks for more lines if a clock jumps
(``_stretches``, ``_ends``). If only one device marks the trials, ``_pulses`` joins the clocks.

The thresholds trade refusals against wrong matches. After changing one, run the simulations in
``tests/io/test_match.py`` and ``test_pauses.py``, which allow no wrong match.
"""

from ._marker_match import MarkerMatch
from ._markers import OTHER, PULSE_SECONDS, Device, MarkerScheme, labels_of
from ._match import TOLERANCE, check_clock_options, match_markers
from ._search import fit_line
from ._trial_table import list_trials, place_onsets

__all__ = [
    "OTHER",
    "PULSE_SECONDS",
    "TOLERANCE",
    "Device",
    "MarkerMatch",
    "MarkerScheme",
    "check_clock_options",
    "fit_line",
    "labels_of",
    "list_trials",
    "match_markers",
    "place_onsets",
]
