"""Files and markers in, ``PairedTrials`` out."""

from ._bids import pair_bids
from ._describe import describe_recordings
from ._extras import require
from ._match import MarkerMatch, match_markers
from ._pair import pair_recordings
from ._read import read_recording

__all__ = [
    "MarkerMatch",
    "describe_recordings",
    "match_markers",
    "pair_bids",
    "pair_recordings",
    "read_recording",
    "require",
]
