"""Blocks: where they end, and the trials that ``every`` starts within them."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from ..._trials import Window
from ..sync import PULSE_SECONDS, Device, MarkerScheme
from ._grid import block_steps
from ._run import RunFiles, Settings

# In a faster design, such as an oddball, trials are meant to overlap and are no blocks.
_MIN_BLOCK_SECONDS = 2.0
_STOP_WORD = re.compile(r"(?<![a-z])(end|stop|off|offset)(?![a-z])|End|Stop|END|STOP|OFF")


def _possible_stops(
    markers: pd.DataFrame, is_start: pd.Series, shortest: float
) -> dict[str, list[str]]:
    """Map the name of each start to the names that could end its blocks, the earliest first.

    After most starts, such a name comes once, whereas stimuli and responses come often. If blocks
    of an unused class follow, it comes again, but is the next marker and never repeats directly.
    Names that come before a block of ``shortest`` seconds could end are listed last.
    """
    names, block = markers["marker"], is_start.cumsum()
    starts = names[is_start].set_axis(block[is_start])
    delays = markers["onset"] - markers["onset"].where(is_start).ffill()
    is_next = is_start.shift(fill_value=False) & (names != names.shift(-1)) & (delays >= shortest)
    ranked = defaultdict(list)
    for stop, own in block[~is_start & (block > 0)].groupby(names):
        fitting = own[~own.duplicated(keep=False) | is_next[own.index]]
        kinds = set(starts[own])
        # The recording may have ended before the last block did.
        n_blocks = starts.iloc[:-1].isin(kinds).sum() + (own.max() == len(starts))
        if len(fitting) > n_blocks / 2:
            delay = delays[fitting.index].median()
            for name in kinds:
                ranked[name].append((delay < shortest, delay, stop))
    return {name: [stop for *_, stop in sorted(own)] for name, own in ranked.items()}


def with_named_stops(run: RunFiles, side: str, scheme: MarkerScheme, window: Window) -> Device:
    """Give a duration to the markers whose blocks end at a marker that is not in ``events``."""
    device = run.devices[side]
    used = list(scheme.meanings(side, device.markers))
    # A stop may have the same time as the next start.
    order = np.lexsort((device.markers["marker"].isin(used), device.markers["onset"]))
    markers = device.markers.iloc[order].reset_index(drop=True)
    names, is_start = markers["marker"], markers["marker"].isin(used)
    # Some formats give every marker one short duration, such as the 1 s of NIRx.
    is_default = markers["duration"].nunique() == 1 and markers["duration"].max() < np.ptp(window)
    is_open = is_default | ~(markers["duration"] > PULSE_SECONDS)
    for name, stops in _possible_stops(markers, is_start, np.ptp(window)).items():
        if not (starts := is_open & (names == name)).any():
            continue
        stops.sort(key=lambda stop: not _STOP_WORD.search(stop))
        ends = markers["onset"].where(names == stops[0]).groupby(is_start.cumsum()).transform("min")
        markers.loc[starts, "duration"] = ends - markers["onset"]
        detail = f"marker {stops[0]!r} was taken as the end of each block that starts at {name!r}"
        if stops[1:]:
            detail += f". If it ends at {stops[1]!r}, give each block a 'duration' in {side}_events"
        run.note(
            "warning" if stops[1:] else "step", side, f"marker {stops[0]}", detail, "named_stop"
        )
    return device._replace(markers=markers)


def _until_other_class(run: RunFiles, trials: pd.DataFrame) -> np.ndarray:
    """Return the seconds from each trial to the next one of another class, or infinity."""
    onsets = trials[run.lead].to_numpy()
    changes = np.flatnonzero(np.diff(trials["code"])) + 1
    following = changes.searchsorted(np.arange(len(onsets)), "right")
    return np.r_[onsets[changes], np.inf][following] - onsets


def divide_blocks(
    run: RunFiles, blocks: pd.DataFrame, every: float, window: Window
) -> pd.DataFrame:
    """Replace each row, which starts a block, by the trials within that block."""
    if blocks.empty:
        return blocks.assign(part=0)
    if blocks["duration"].isna().all():
        raise ValueError(
            f"{run.title}: `every` divides blocks, but these markers have no duration and no stop "
            "marker. If one code marks both the start and the stop, pass stop_markers=True. "
            f"Otherwise give each block a 'duration' in {run.lead}_events."
        )
    durations, shifts = blocks["duration"].to_numpy(), blocks["shift"].to_numpy()
    # A shift moves the start of a block. One that passes its end makes a new block, as for rest.
    onsets, is_moved = blocks[run.lead].to_numpy(), shifts < durations
    durations = np.where(is_moved, durations - shifts, durations)
    true_starts = onsets - is_moved * shifts.clip(0)
    durations = np.minimum(durations, np.r_[true_starts[1:], np.inf] - onsets)
    steps = [block_steps(own, window, every) if own > 0 else np.empty(0) for own in durations]
    for row in (row for row, own in enumerate(steps) if not len(own)):
        block = f"block of {blocks['label'].iloc[row]} at {onsets[row]:.2f} s"
        if np.isnan(durations[row]):
            detail = "its block has no duration and no stop marker"
            run.note("dropped trial", run.lead, block, detail, "no_block_end")
        else:
            detail = (
                f"no {run.lead}_window at a multiple of every={every:g} lies inside its block of "
                f"{durations[row]:.3g} s"
            )
            run.note("dropped trial", run.lead, block, detail, "short_block")
    rows, delays = np.repeat(np.arange(len(steps)), list(map(len, steps))), np.concatenate(steps)
    trials = blocks.iloc[rows].reset_index(drop=True)
    return trials.assign(
        part=rows, **{key: trials[key] + delays for key in (*run.sources, "shift")}
    )


def next_blocks(run: RunFiles, trials: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Add the column ``next_block`` if whole trials run on into a block of another class."""
    if len(trials) < 2 or np.median(np.diff(trials[run.lead])) < _MIN_BLOCK_SECONDS:
        return trials
    room, stop = _until_other_class(run, trials), settings.windows[run.lead][1]
    if not (n_too_long := np.count_nonzero(room < stop - settings.tolerance)):
        return trials
    # The fNIRS responds late, so its window may well pass the next marker.
    if run.lead == "eeg" and not settings.scheme.shifts:
        detail = (
            f"The EEG window of {n_too_long} trial(s) runs on into another class, "
            f"which starts as little as {room.min():.1f} s later. Shorten eeg_window, or pass "
            "`every` to cut several trials within each block"
        )
        run.note("warning", run.lead, "eeg_window", detail, "runs_into_next_class")
    return trials.assign(next_block=np.where(room < stop, room, np.inf))
