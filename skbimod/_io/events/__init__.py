"""Events: find the markers in a recording or a table, and give them their labels."""

from .._marker_names import marker_key
from .._text import decode, other_readings
from ._markers import (
    EventMap,
    count_markers,
    is_bad,
    lookalikes,
    parse_events,
    read_markers,
    spellings,
)
from ._tables import DESIGN_COLUMNS, ONSET_UNITS, TableOptions, read_events

__all__ = [
    "DESIGN_COLUMNS",
    "ONSET_UNITS",
    "EventMap",
    "TableOptions",
    "count_markers",
    "decode",
    "is_bad",
    "lookalikes",
    "marker_key",
    "other_readings",
    "parse_events",
    "read_events",
    "read_markers",
    "spellings",
]
