"""Pairing: take each run through read, events, sync, clean and cut, then join the runs.

Start reading at ``make_trials`` in ``_steps``.
"""

from ._bids import pair_bids
from ._grid import Grid, block_steps, find_damage
from ._recordings import as_list, check_offsets, pair_recordings
from ._run import EEG_WINDOW, FNIRS_WINDOW, Settings

__all__ = [
    "EEG_WINDOW",
    "FNIRS_WINDOW",
    "Grid",
    "Settings",
    "as_list",
    "block_steps",
    "check_offsets",
    "find_damage",
    "pair_bids",
    "pair_recordings",
]
