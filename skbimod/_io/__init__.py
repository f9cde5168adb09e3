"""Files and markers in, ``PairedTrials`` out."""

from ._extras import require
from ._nearest import nearest
from .pairing import pair_bids, pair_recordings
from .readers import read_recording
from .sync import MarkerMatch, match_markers

__all__ = [
    "MarkerMatch",
    "match_markers",
    "nearest",
    "pair_bids",
    "pair_recordings",
    "read_recording",
    "require",
]
