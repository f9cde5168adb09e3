"""Sync: list the trials of each run, also where one recording spans several runs."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from ..._trials import NAMES, LogEntry
from ..sync import OTHER, Design, list_trials
from ._run import RunFiles, identity
from ._settings import Settings


def sync_runs(runs: list[RunFiles], design: Design, settings: Settings) -> list[pd.DataFrame]:
    """Return the trials of each run, with their onsets on every clock."""
    if len(runs[0].sources) == 2:
        for side in runs[0].sources:
            sharing = defaultdict(list)
            for run in runs:
                sharing[identity(run.sources[side])].append(run)
            for group in sharing.values():
                if len(group) > 1:
                    _divide_markers(group, side, design, settings)
    schedules = []
    for run in runs:
        trials, log = _list_trials(run, design, settings)
        run.log += log
        _warn_of_overlap(run, trials, design, settings)
        schedules.append(trials)
    return schedules


def _list_trials(
    run: RunFiles, design: Design, settings: Settings
) -> tuple[pd.DataFrame, list[LogEntry]]:
    with run.named_in_errors():
        return list_trials(run.devices, design, run.offset, settings.tolerance, settings.reach)


def _divide_markers(runs: list[RunFiles], side: str, design: Design, settings: Settings) -> None:
    """Give each run the markers of its own part of a recording that several runs share."""
    parts = []
    for run in runs:
        trials, _ = _list_trials(run, design, settings)
        recorded = trials[trials[OTHER[side]].between(0, run.devices[OTHER[side]].duration)]
        if len(times := recorded[side] - recorded["shift"]):
            parts.append((times.min(), times.max(), run))
    parts.sort(key=lambda part: part[0])
    borders = [-np.inf]
    for (_, stop, earlier), (start, _, later) in pairwise(parts):
        if start <= stop and later.may_repeat:
            return
        if start <= stop:
            raise ValueError(
                f"{earlier.title} and {later.title} match the same part of their {NAMES[side]} "
                "recording, so its trials would be tested after being trained on. Pass each run "
                "once, or pass one `offset` per run."
            )
        borders.append((stop + start) / 2)
    for (_, _, run), (start, stop) in zip(parts, pairwise([*borders, np.inf]), strict=False):
        device = run.devices[side]
        own = device.markers["onset"].between(start, stop, inclusive="left")
        run.devices[side] = device._replace(markers=device.markers[own])


def _warn_of_overlap(
    run: RunFiles, trials: pd.DataFrame, design: Design, settings: Settings
) -> None:
    """Log it if a shift makes the trials of two labels share samples."""
    differ = np.flatnonzero(np.diff(trials["shift"]))
    if not len(differ):
        return
    for side in run.sources:
        gaps = np.diff(trials[side])[differ]
        length, closest = np.ptp(settings.windows[side]), differ[gaps.argmin()]
        if gaps.min() < length - 1e-6:
            first, second = (
                design.labels[code] for code in trials["code"].iloc[[closest, closest + 1]]
            )
            detail = (
                f"The {NAMES[side]} windows of {first!r} and {second!r} overlap, as they are "
                f"{length:g} s long and start as little as {gaps.min():.1f} s apart. The two "
                f"classes then share samples. Shorten {side}_window, or change `shifts`"
            )
            run.note("warning", side, "shifts", detail, "windows_overlap")
