"""Decide which markers are trials: those that one device lost are, strays and stops are not."""

import numpy as np
import pandas as pd

from ..._trials import MODALITIES, NAMES, LogEntry
from .._nearest import nearest
from ._clocks import Stretch
from ._ends import Spacing
from ._markers import OTHER, Device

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
# If both devices have this many unpaired markers in a row, one clock jumped and came back.
_JUMP_MARKERS = 3
# Devices often miss the first or last marker alone, so that gets a log row and no warning.
_MANY_EXTRAPOLATED = 2
# Fewer twos than this are too often a coincidence to warn of.
_MIN_BLOCKS = 4
# One device marks stops if it does so after this share of the trials, which allows for losses.
_MIN_STOPPED = 0.6
# Random labels hardly ever come in this many equal twos.
_SURE_BLOCKS = 10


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


def _judge(lone: pd.DataFrame, paired: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Return why each one-sided marker is no trial, or "" if the other device lost it.

    A lost marker leaves a hole in the spacing of the paired trials, and a stray one does not.
    """
    times = lone["eeg"].to_numpy()
    reasons = np.full(len(lone), "", dtype=object)
    reasons[np.abs(paired[nearest(paired, times)] - times) < spacing.shortest] = "stray_marker"
    holes = np.searchsorted(paired, times)
    counts = [
        np.bincount(holes[lone["side"] == side], minlength=len(paired) + 1) for side in MODALITIES
    ]
    reasons[np.minimum(*counts)[holes] >= _JUMP_MARKERS] = "clock_jump"
    rows = np.flatnonzero(reasons == "")
    reasons[rows[crowded(times[rows], spacing.shortest)]] = "contradicted_marker"
    for edge, outward in _beyond(times, paired, reasons):
        apart = np.abs(np.diff(times[outward], prepend=edge)) > spacing.longest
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
    spacing: Spacing,
    devices: dict[str, Device],
    tolerance: float,
    log: list[LogEntry],
) -> pd.DataFrame:
    """Add to the pairs of one stretch its unpaired markers that are trials, and log the others."""
    # A marker that came late on one device is unpaired on both. The earlier one is on time.
    late = (np.diff(lone["eeg"], prepend=-np.inf) <= tolerance) & (
        lone["code"].diff().eq(0) & lone["side"].ne(lone["side"].shift())
    )
    lone = lone[~late]
    is_stop = _one_sided_stops(paired, lone)
    stops, lone, times = lone[is_stop], lone[~is_stop], paired["eeg"].to_numpy()
    reasons = _judge(lone, times, spacing)
    for _, rows in _beyond(lone["eeg"].to_numpy(), times, reasons):
        if not _check_extrapolated(lone.iloc[rows], devices, log):
            reasons[rows] = "ended_early"
    for reason in sorted(set(reasons) - {""}):
        log += refuse(lone[reasons == reason], reason)
    kept = lone[reasons == ""]
    cues = pd.concat([paired, kept.assign(recovered=kept["side"].map(OTHER))], ignore_index=True)
    return _ended_by(stops, cues, "eeg", log)


def _ended_by(
    stops: pd.DataFrame, cues: pd.DataFrame, clock: str, log: list[LogEntry]
) -> pd.DataFrame:
    """Give the cue before each stop the duration up to that stop."""
    if stops.empty:
        return cues
    log += refuse(stops, "stop_marker")
    cues = cues.sort_values(clock, kind="stable")
    starts = cues[clock].to_numpy()
    ends = np.r_[np.sort(stops[clock]), np.inf]
    ends = ends[ends.searchsorted(starts, "right")]
    is_own = ends < np.r_[starts[1:] + 1e-9, np.inf]
    return cues.assign(duration=np.where(is_own, ends - starts, cues["duration"]))


def _one_sided_stops(paired: pd.DataFrame, lone: pd.DataFrame) -> np.ndarray:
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
        if sure.sum() < max(3, _MIN_STOPPED * len(paired)):
            continue
        # Other stops may follow a start that was lost. Their delay is within a quarter of these.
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
    # If the label seldom changes, the twos are only the trials of longer blocks.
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
    return _ended_by(cues.iloc[1::2], cues.iloc[::2], "time", log)
