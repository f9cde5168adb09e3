"""Pairing: take each run through read, events, sync, clean and cut, then join the runs.

Start reading at ``make_trials`` in ``_steps``.
"""

from ._arguments import as_list, check_offsets
from ._bids import pair_bids
from ._recordings import pair_recordings

__all__ = ["as_list", "check_offsets", "pair_bids", "pair_recordings"]
