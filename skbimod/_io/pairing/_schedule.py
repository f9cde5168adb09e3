"""Schedule: list the trials of each run, from its markers, its blocks or its label."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from ..._trials import NAMES, LogEntry
from ..sync import OTHER, MarkerScheme, list_trials, place_onsets
from ._blocks import divide_blocks, next_blocks, with_named_stops
from ._grid import block_steps
from ._run import RunFiles, Settings, identity


def schedule_runs(
    runs: list[RunFiles], scheme: MarkerScheme, settings: Settings
) -> list[pd.DataFrame]:
    """Return the trials of each run, with their ``label`` and their onsets on every clock.

    ``shift`` is the time from a trial's marker to its onset. Where blocks are divided, ``part``
    numbers the block of each trial within its run.
    """
    if len(runs[0].sources) == 2:
        for side in runs[0].sources:
            sharing = defaultdict(list)
            for run in runs:
                sharing[identity(run.sources[side])].append(run)
            for group in sharing.values():
                if len(group) > 1:
                    _divide_markers(group, side, scheme, settings)
    schedules = []
    for run in runs:
        trials, log = _list_trials(run, scheme, settings)
        run.log += log
        if run.label is None:
            if settings.every is None:
                trials = next_blocks(run, trials, settings)
            else:
                trials = divide_blocks(run, trials, settings.every, settings.windows[run.lead])
            _warn_of_overlap(run, trials, settings)
        if every := _every(run, settings):
            run.note("step", run.lead, str(every), f"a trial starts every {every:g} s", "every")
        schedules.append(trials)
    return schedules


def _every(run: RunFiles, settings: Settings) -> float | None:
    """Return the seconds between trials. By default, those of a labelled run just touch."""
    if settings.every is None and run.label is not None:
        return float(np.ptp(settings.windows[run.lead]))
    return settings.every


def _list_trials(
    run: RunFiles, scheme: MarkerScheme, settings: Settings
) -> tuple[pd.DataFrame, list[LogEntry]]:
    with run.named_in_errors():
        if run.label is not None and (every := _every(run, settings)):
            return _divide_run(run, every, settings)
        devices = run.devices
        if settings.every is not None and not scheme.stop_markers:
            window = settings.windows[run.lead]
            devices = {side: with_named_stops(run, side, scheme, window) for side in devices}
        trials, log = list_trials(devices, scheme, run.offset, settings.tolerance, settings.reach)
    return trials.assign(label=np.array(scheme.labels)[trials["code"]]), log


def _divide_run(
    run: RunFiles, every: float, settings: Settings
) -> tuple[pd.DataFrame, list[LogEntry]]:
    """List the trials of a labelled run, as far as every recording holds their windows."""
    onsets = block_steps(run.devices[run.lead].duration, settings.windows[run.lead], every)
    trials, log = place_onsets(run.devices, onsets, run.offset, settings.tolerance, settings.reach)
    for side, device in run.devices.items():
        start, stop = settings.windows[side]
        trials = trials[trials[side].between(-start - 1e-6, device.duration - stop + 1e-6)]
        if trials.empty:
            raise ValueError(
                f"No trial fits into the {NAMES[side]} recording of {device.duration:.1f} s. "
                f"Shorten {side}_window{', or check `offset`' * (side != run.lead)}."
            )
    return trials.assign(label=run.label, shift=0.0, part=0, recovered=""), log


def _divide_markers(
    runs: list[RunFiles], side: str, scheme: MarkerScheme, settings: Settings
) -> None:
    """Give each run the markers of its own part of a recording that several runs share."""
    parts = []
    for run in runs:
        trials, _ = _list_trials(run, scheme, settings)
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


def _warn_of_overlap(run: RunFiles, trials: pd.DataFrame, settings: Settings) -> None:
    """Log it if `shifts` or `every` makes the trials of two labels share samples."""
    codes = trials["code"].to_numpy()
    differ = np.flatnonzero(np.diff(codes if settings.every else settings.scheme.delays[codes]))
    if not len(differ):
        return
    for side in run.sources:
        gaps = np.diff(trials[side])[differ]
        length, closest = np.ptp(settings.windows[side]), differ[gaps.argmin()]
        if gaps.min() < length - 1e-6:
            first, second = trials["label"].iloc[[closest, closest + 1]].tolist()
            detail = (
                f"The {NAMES[side]} windows of {first!r} and {second!r} overlap, as they are "
                f"{length:g} s long and start as little as {gaps.min():.1f} s apart. The two "
                f"classes then share samples. Shorten {side}_window, or change `shifts`"
            )
            run.note("warning", side, "shifts", detail, "windows_overlap")
