"""From the markers of one run to its trials, each with an onset on both clocks."""

import numpy as np
import pandas as pd

from ..._trials import MODALITIES, NAMES, LogEntry
from .._nearest import nearest
from ._match import MarkerMatch, first_of_doubles, match_markers

_OTHER = dict(zip(MODALITIES, reversed(MODALITIES), strict=True))
# A stretch in which both devices have this many unpaired markers is a jump of one clock.
_JUMP_MARKERS = 3
_REFUSALS = {
    "stray_marker": "stray: only one device has it, and it is too close to a trial that both have",
    "distant_marker": "stray: only one device has it, and it is far from the trials that both have",
    "clock_jump": "the clocks disagree here, as when one recording was paused or lost samples",
    "contradicted_marker": (
        "only one device has it, and another such marker close by contradicts it"
    ),
    "same_onset": "a marker of another label has the same onset",
}


def _refused(modality: str, markers: pd.DataFrame, reason: str) -> list[LogEntry]:
    return [
        LogEntry(
            "dropped trial",
            modality,
            f"marker {name} at {onset:.2f} s",
            _REFUSALS[reason],
            reason=reason,
        )
        for name, onset in zip(markers["marker"], markers["onset"], strict=True)
    ]


def _without_doubles(
    modality: str, markers: pd.DataFrame, paired: np.ndarray, tolerance: float, log: list[LogEntry]
) -> pd.DataFrame:
    """Return the unpaired markers, less those that repeat an earlier or a paired one."""
    firsts = first_of_doubles(markers["onset"].to_numpy(), markers["code"].to_numpy(), tolerance)
    rows = np.arange(len(markers))
    lone = (firsts == rows) & ~np.isin(firsts, firsts[paired])
    doubles = markers[~lone & ~np.isin(rows, paired)]
    log += [
        LogEntry(
            "step",
            modality,
            f"marker {name} at {onset:.2f} s",
            "doubled; counted once",
            reason="doubled_marker",
        )
        for name, onset in zip(doubles["marker"], doubles["onset"], strict=True)
    ]
    return markers[lone]


def _crowded(times: np.ndarray, room: float) -> np.ndarray:
    """Mark the sorted times that have a neighbour closer than ``room``."""
    close = np.diff(times, prepend=-np.inf, append=np.inf) < room
    return close[:-1] | close[1:]


def _judge(lone: pd.DataFrame, paired: np.ndarray) -> np.ndarray:
    """Say why each one-sided marker is no trial, or "" if the other device lost it.

    A lost marker leaves a hole in the rhythm of the paired trials, and a stray one does not.
    """
    times = lone["eeg"].to_numpy()
    reasons = np.full(len(lone), "", dtype=object)
    if len(paired) < 2:
        return reasons
    intervals = np.diff(paired)
    shortest, longest = 0.75 * np.quantile(intervals, 0.05), 1.25 * np.quantile(intervals, 0.9)
    reasons[np.abs(paired[nearest(paired, times)] - times) < shortest] = "stray_marker"
    stretches = np.searchsorted(paired, times)
    counts = [
        np.bincount(stretches[lone["recovered"] == side], minlength=len(paired) + 1)
        for side in MODALITIES
    ]
    reasons[np.minimum(*counts)[stretches] >= _JUMP_MARKERS] = "clock_jump"
    rows = np.flatnonzero(reasons == "")
    reasons[rows[_crowded(times[rows], shortest)]] = "contradicted_marker"
    rows = np.flatnonzero(reasons == "")
    for edge, outward in (
        (paired[0], rows[times[rows] < paired[0]][::-1]),
        (paired[-1], rows[times[rows] > paired[-1]]),
    ):
        apart = np.abs(np.diff(times[outward], prepend=edge)) > longest
        reasons[outward[np.cumsum(apart) > 0]] = "distant_marker"
    return reasons


def _from_one_side(modality: str, markers: pd.DataFrame, clock: MarkerMatch) -> pd.DataFrame:
    convert = clock.to_fnirs if modality == "eeg" else clock.to_eeg
    return markers.assign(
        **{modality: markers["onset"], _OTHER[modality]: convert(markers["onset"])}
    )


def _from_both_sides(
    markers: dict[str, pd.DataFrame], match: MarkerMatch, tolerance: float, log: list[LogEntry]
) -> pd.DataFrame:
    eeg, fnirs = (
        markers[side].iloc[rows].reset_index(drop=True)
        for side, rows in zip(MODALITIES, match.pairs.T, strict=True)
    )
    extras = {column: fnirs[column] for column in fnirs if column not in eeg}
    paired = eeg.assign(**extras, eeg=eeg["onset"], fnirs=fnirs["onset"], recovered="")
    lone = pd.concat(
        _from_one_side(
            side, _without_doubles(side, markers[side], rows, tolerance, log), match
        ).assign(recovered=_OTHER[side])
        for side, rows in zip(MODALITIES, match.pairs.T, strict=True)
    ).sort_values("eeg", kind="stable", ignore_index=True)
    # A marker that came late on one device is unpaired on both; the earlier one is on time.
    late = (np.diff(lone["eeg"], prepend=-np.inf) <= tolerance) & (
        lone["code"].diff().eq(0) & lone["recovered"].ne(lone["recovered"].shift())
    )
    lone = lone[~late]
    reasons = _judge(lone, paired["eeg"].to_numpy())
    for side in MODALITIES:
        for why in sorted(set(reasons) - {""}):
            log += _refused(side, lone[(reasons == why) & (lone["recovered"] != side)], why)
    return pd.concat([paired, lone[reasons == ""]])


def schedule_trials(
    markers: dict[str, pd.DataFrame], offset: float | None, tolerance: float
) -> tuple[pd.DataFrame, list[LogEntry]]:
    """List a run's trials from each modality's labelled markers.

    The table has the columns of the markers, ``recovered``, and the onset on each modality's
    clock under that modality's name.
    """
    log: list[LogEntry] = []
    marked = [side for side, table in markers.items() if len(table)]
    if not marked:
        raise ValueError("None of the markers in events is in this run. Leave the run out.")
    side = marked[0]
    if len(marked) == 1:
        only = _without_doubles(side, markers[side], np.empty(0, dtype=int), tolerance, log)
    if len(markers) == 1:
        trials = only.assign(**{side: only["onset"]}, recovered="")
    elif len(marked) == 2:
        eeg, fnirs = markers["eeg"], markers["fnirs"]
        match = match_markers(
            eeg["onset"],
            eeg["code"],
            fnirs["onset"],
            fnirs["code"],
            offset=offset,
            tolerance=tolerance,
        )
        log.append(LogEntry("clock", "hybrid", "fitted", match._in_words(), reason="clock_fitted"))
        trials = _from_both_sides(markers, match, tolerance, log)
    elif offset is None:
        raise ValueError(
            f"The {NAMES[_OTHER[side]]} has none of the markers in events, so the clocks cannot "
            f"be matched. Give its markers in {_OTHER[side]}_events, or give offset, the fNIRS "
            "time at EEG time 0."
        )
    else:
        clock = MarkerMatch(np.empty((0, 2), dtype=int), offset, 0.0, np.empty(0), np.empty(0))
        detail = f"offset {offset:.3f} s, no drift assumed: only the {NAMES[side]} has markers"
        log.append(LogEntry("clock", "hybrid", "given", detail, reason="clock_given"))
        trials = _from_one_side(side, only, clock).assign(recovered="")
    first = next(iter(markers))
    trials = trials.sort_values(first, kind="stable", ignore_index=True)
    clash = _crowded(trials[first].to_numpy(), 1e-3)
    log += _refused(side, trials[clash], "same_onset")
    return trials[~clash].reset_index(drop=True), log
