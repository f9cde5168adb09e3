"""Files and markers in, ``PairedTrials`` out."""

from ._extras import require
from ._match import MarkerMatch, match_markers
from ._pair import pair_recordings
from ._read import read_recording

__all__ = ["MarkerMatch", "match_markers", "pair_recordings", "read_recording", "require"]
