"""The reasons for which a marker gives no trial."""

import pandas as pd

from ..._trials import LogEntry

_DROPPED = {
    "stray_marker": "a stray marker on one device is too close to a trial that both devices have",
    "distant_marker": "a stray marker on one device is far from the trials that both devices have",
    "contradicted_marker": "only one device has the marker, and another close by contradicts it",
    "clock_jump": "the clocks disagree here, as when one recording was paused or lost samples",
    "beyond_break": "it is beyond a break in a recording, where no markers confirm the clocks",
    "ended_early": "the other device recorded no marker from here to one end of its recording",
    "unknown_label": "the markers of the two devices do not settle its label",
    "same_onset": "a trial of another label has the same onset",
}
_NO_TRIAL = {
    "doubled_marker": "doubled; counted once",
    "stop_marker": "taken as the end of a block",
}


def refuse(markers: pd.DataFrame, reason: str) -> list[LogEntry]:
    """Return a log row for each marker, which has the columns side, marker and onset."""
    if markers.empty:
        return []
    kind = "dropped trial" if reason in _DROPPED else "step"
    detail = (_DROPPED | _NO_TRIAL)[reason]
    return [
        LogEntry(kind, side, f"marker {name} at {onset:.2f} s", detail, reason=reason)
        for side, name, onset in markers[["side", "marker", "onset"]].itertuples(index=False)
    ]
