"""Markers that end a block, but have the same code as the marker that starts it."""

import numpy as np
import pandas as pd

from ..._trials import LogEntry
from ._refusals import refuse

_MIN_BLOCKS = 4
# Random labels hardly ever come in this many equal twos.
_SURE_BLOCKS = 10


def one_sided_stops(paired: pd.DataFrame, lone: pd.DataFrame) -> np.ndarray:
    """Mark the unpaired markers that are stops, if one device marks a stop after most trials."""
    stops = np.zeros(len(lone), dtype=bool)
    if len(paired) < 3 or len(lone) < 3:
        return stops
    columns = ["eeg", "code", "side"]
    both = pd.concat([lone[columns], paired[columns].assign(side="")], ignore_index=True)
    both = both.sort_values("eeg", kind="stable")
    delays, follows = both["eeg"].diff(), both["code"].diff().eq(0)
    # A trial whose marker was lost would come a whole interval later.
    early = follows & both["side"].shift().eq("") & (delays < 0.95 * np.diff(paired["eeg"]).min())
    for side in set(lone["side"]):
        sure = early & both["side"].eq(side)
        if sure.sum() < max(3, 0.6 * len(paired)):
            continue
        fits = follows & both["side"].eq(side)
        fits &= delays.between(0.75 * delays[sure].min(), 1.25 * delays[sure].max())
        after_stop = False
        for row, fit in fits.items():
            after_stop = fit and not after_stop
            if after_stop:
                stops[row] = True
    return stops


def _come_in_twos(cues: pd.DataFrame) -> bool:
    return np.array_equal(cues["code"].iloc[::2], cues["code"].iloc[1::2])


def _look_like_blocks(cues: pd.DataFrame, tolerance: float) -> bool:
    """Tell whether markers alternate between a start and a stop, by their labels or timing."""
    if len(cues) < 2 * _MIN_BLOCKS or not _come_in_twos(cues):
        return False
    intervals = np.diff(cues["time"])
    lengths, rests = intervals[::2], intervals[1::2]
    if (
        np.ptp(lengths) <= 2 * tolerance
        and np.median(np.abs(rests - lengths.mean())) > 2 * tolerance
    ):
        return True
    changes = int(np.count_nonzero(np.diff(cues["code"])))
    return len(lengths) >= _SURE_BLOCKS and changes >= len(lengths) / 3


def without_stops(
    cues: pd.DataFrame, stop_markers: bool | None, tolerance: float, log: list[LogEntry]
) -> pd.DataFrame:
    """Leave out every second marker if ``stop_markers`` is true; warn if it seems to apply."""
    if stop_markers is False or any(entry.reason == "stop_marker" for entry in log):
        return cues
    if stop_markers is None:
        if _look_like_blocks(cues, tolerance):
            detail = (
                "The markers come in twos, as if one code marked both the start and the stop of a "
                "block, and each was taken as a trial. Pass stop_markers=True to use only the "
                "first of each two, or stop_markers=False to confirm that all are trials."
            )
            side = cues["side"].iloc[0]
            log.append(LogEntry("warning", side, "markers", detail, reason="possible_stop_markers"))
        return cues
    if not _come_in_twos(cues):
        raise ValueError(
            f"stop_markers=True needs a start and a stop for every block, but the {len(cues)} "
            "markers do not come in twos with the same label. Pass the starts in an event table, "
            "or leave the option out."
        )
    log += refuse(cues.iloc[1::2], "stop_marker")
    return cues.iloc[::2]
