"""The way from files to trials: read, events, sync, clean, cut, join."""

from typing import Any

import pandas as pd

from ..._cleaning import clean_eeg, clean_fnirs
from ..._trials import PairedTrials
from ..events import label_markers
from ..readers import Recording, check_units, standard_names
from ..sync import schedule_trials
from ._cut import cut_run
from ._events import check_markers, find_events
from ._join import describe_trials, join_runs
from ._run import RunFiles
from ._settings import Settings

_CLEAN = {"eeg": clean_eeg, "fnirs": clean_fnirs}


def make_trials(runs: list[RunFiles], settings: Settings) -> PairedTrials:
    """Turn the runs of one person into trials.

    Every run is read and synchronised before any is cleaned, so that a mistake in the markers
    is reported before the slow work starts.
    """
    for run in runs:
        recordings = read(run, settings, keep_samples=len(runs) == 1)
        run.markers = find_events(run, recordings, settings)
    check_markers(runs, settings)
    schedules = [sync(run, settings) for run in runs]
    parts = []
    for run, trials in zip(runs, describe_trials(runs, schedules, settings.labels), strict=True):
        with run.named_in_errors():
            raws = clean(run, settings)
            parts.append(cut_run(run, raws, trials, settings))
    return join_runs(parts)


def read(run: RunFiles, settings: Settings, *, keep_samples: bool) -> dict[str, Recording]:
    """Open the recordings of a run.

    Unless ``keep_samples`` is set, a file that was loaded whole is opened again for cleaning,
    so that only one run is in memory at a time.
    """
    recordings = {}
    for side, source in run.sources.items():
        recording = recordings[side] = run.open(side, settings.read_options)
        check_units(recording, settings.read_options)
        person = recording.raw.info["subject_info"] or {}
        run.simulated |= person.get("his_id") == "Simulated"
        run.log += [
            entry._replace(modality=side, reason=entry.reason or entry.item.replace(" ", "_"))
            for entry in recording.log
        ]
        if keep_samples or recording.raw is source or not recording.raw.preload:
            run.opened[side] = recording
    if run.offset is None and run.one_clock:
        run.offset = recordings["eeg"].start - recordings["fnirs"].start
    return recordings


def sync(run: RunFiles, settings: Settings) -> pd.DataFrame:
    """List the trials of a run, each with its onset on every clock."""
    with run.named_in_errors():
        labelled = {
            side: label_markers(table, settings.events[side]) for side, table in run.markers.items()
        }
        trials, log = schedule_trials(labelled, run.offset, settings.tolerance)
    run.log += log
    return trials


def clean(run: RunFiles, settings: Settings) -> dict[str, Any]:
    """Return the preprocessed Raw of each modality."""
    raws = {}
    for side in run.sources:
        recording = run.opened.pop(side, None) or run.open(side, settings.read_options)
        raws[side], log, *_ = _CLEAN[side](recording.raw, settings.preprocessing)
        run.log += log
    if "eeg" in raws:
        raws["eeg"].rename_channels(standard_names(raws["eeg"].ch_names), verbose="error")
    return raws
