"""Place the markers that only one device has, and decide which of them are trials."""

import numpy as np
import pandas as pd

from ..._trials import MODALITIES, NAMES, LogEntry
from .._nearest import nearest
from ._clocks import Stretch
from ._device import OTHER, Device
from ._ends import Rhythm
from ._refusals import refuse
from ._stops import one_sided_stops

# If both devices have this many unpaired markers in a row, one clock jumped and came back.
_JUMP_MARKERS = 3
# Devices often miss the first or last marker alone, so that gets a log row and no warning.
_MANY_EXTRAPOLATED = 2


def crowded(times: np.ndarray, room: float) -> np.ndarray:
    """Mark the sorted times that have a neighbour closer than ``room``."""
    close = np.diff(times, prepend=-np.inf, append=np.inf) < room
    return close[:-1] | close[1:]


def _on_eeg_clock(markers: pd.DataFrame, stretch: Stretch) -> np.ndarray:
    onsets = markers["onset"].to_numpy()
    return np.where(markers["side"] == "eeg", onsets, stretch.match.to_eeg(onsets))


def place(markers: pd.DataFrame, stretches: list[Stretch], log: list[LogEntry]) -> pd.DataFrame:
    """Add each marker's stretch and its time on both clocks, and log those that no line covers."""
    placed = markers.assign(eeg=np.nan, fnirs=np.nan, stretch=-1).reset_index(drop=True)
    gaps = np.zeros(len(placed), dtype=int)
    for number, stretch in enumerate(stretches):
        eeg = _on_eeg_clock(placed, stretch)
        fnirs = np.where(placed["side"] == "fnirs", placed["onset"], stretch.match.to_fnirs(eeg))
        rows = stretch.covers(eeg) & (placed["stretch"] < 0).to_numpy()
        placed.loc[rows, ["eeg", "fnirs"]] = np.column_stack([eeg, fnirs])[rows]
        placed.loc[rows, "stretch"] = number
        gaps += eeg > stretch.stop.limit
    lost = (placed["stretch"] < 0).to_numpy()
    for gap, rows in placed[lost].groupby(gaps[lost]):
        ends = [s.stop for s in stretches[:gap][-1:]] + [s.start for s in stretches[gap:][:1]]
        jumps = any(np.isfinite(end.jump) for end in ends)
        # Most of these trials have a marker on both devices, so only one device's are counted.
        counted = rows[rows["side"] == rows["side"].mode()[0]]
        log += refuse(counted, "clock_jump" if jumps else "beyond_break")
    return placed[~lost].sort_values("eeg", kind="stable", ignore_index=True)


def _judge(lone: pd.DataFrame, paired: np.ndarray, rhythm: Rhythm) -> np.ndarray:
    """Return why each one-sided marker is no trial, or "" if the other device lost it.

    A lost marker leaves a hole in the rhythm of the paired trials, and a stray one does not.
    """
    times = lone["eeg"].to_numpy()
    reasons = np.full(len(lone), "", dtype=object)
    reasons[np.abs(paired[nearest(paired, times)] - times) < rhythm.shortest] = "stray_marker"
    holes = np.searchsorted(paired, times)
    counts = [
        np.bincount(holes[lone["side"] == side], minlength=len(paired) + 1) for side in MODALITIES
    ]
    reasons[np.minimum(*counts)[holes] >= _JUMP_MARKERS] = "clock_jump"
    rows = np.flatnonzero(reasons == "")
    reasons[rows[crowded(times[rows], rhythm.shortest)]] = "contradicted_marker"
    for edge, outward in _beyond(times, paired, reasons):
        apart = np.abs(np.diff(times[outward], prepend=edge)) > rhythm.longest
        reasons[outward[np.cumsum(apart) > 0]] = "distant_marker"
    return reasons


def _beyond(
    times: np.ndarray, paired: np.ndarray, reasons: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """Return the first and last paired time, each with the accepted rows outwards from it."""
    rows = np.flatnonzero(reasons == "")
    return [
        (paired[0], rows[times[rows] < paired[0]][::-1]),
        (paired[-1], rows[times[rows] > paired[-1]]),
    ]


def _check_extrapolated(
    markers: pd.DataFrame, devices: dict[str, Device], log: list[LogEntry]
) -> bool:
    """Tell whether the markers beyond the first or last pair can be placed by the fit."""
    silent = [OTHER[side] for side in markers["side"]]
    inside = [
        0 <= markers[side].iloc[row] <= devices[side].duration for row, side in enumerate(silent)
    ]
    # A device that misses markers and also ends too soon was probably paused.
    if any(inside) and not all(inside):
        return False
    if any(inside):
        detail = (
            f"The {NAMES[silent[0]]} has no marker for the {len(markers)} trial(s) from "
            f"{markers['eeg'].min():.1f} to {markers['eeg'].max():.1f} s. They were placed by "
            "extending the clock fit, which is wrong if that recording was paused."
        )
        kind = "warning" if len(markers) >= _MANY_EXTRAPOLATED else "step"
        log.append(LogEntry(kind, silent[0], "markers", detail, reason="extrapolated"))
    return True


def recover(
    paired: pd.DataFrame,
    lone: pd.DataFrame,
    rhythm: Rhythm,
    devices: dict[str, Device],
    tolerance: float,
    log: list[LogEntry],
) -> pd.DataFrame:
    """Return the unpaired markers of one stretch that are trials, and log the others."""
    # A marker that came late on one device is unpaired on both. The earlier one is on time.
    late = (np.diff(lone["eeg"], prepend=-np.inf) <= tolerance) & (
        lone["code"].diff().eq(0) & lone["side"].ne(lone["side"].shift())
    )
    lone = lone[~late]
    stops = one_sided_stops(paired, lone)
    log += refuse(lone[stops], "stop_marker")
    lone, times = lone[~stops], paired["eeg"].to_numpy()
    reasons = _judge(lone, times, rhythm)
    for _, rows in _beyond(lone["eeg"].to_numpy(), times, reasons):
        if not _check_extrapolated(lone.iloc[rows], devices, log):
            reasons[rows] = "ended_early"
    for reason in sorted(set(reasons) - {""}):
        log += refuse(lone[reasons == reason], reason)
    kept = lone[reasons == ""]
    return kept.assign(recovered=kept["side"].map(OTHER))
