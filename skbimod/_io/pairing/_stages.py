"""Run by run, from recordings to trials."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._cleaning import Preprocessing, clean_eeg, clean_fnirs
from ..._trials import NAMES, LogEntry, PairedTrials, Signals, Window, check_values, listing
from ..events import (
    DESIGN_COLUMNS,
    EventMap,
    count_markers,
    is_bad,
    label_markers,
    lookalikes,
    read_events,
    read_markers,
    spellings,
)
from ..readers import ReadOptions, Recording, check_units, standard_names
from ..sync import schedule_trials
from ._cut import Grid, cut_trials, find_faults
from ._join import count_reasons, describe_trials, join_runs
from ._run import RunFiles

_COLUMNS = ("trial", "label", "onset", "fnirs_onset", "recovered", *DESIGN_COLUMNS, "subject")
_CLEAN = {"eeg": clean_eeg, "fnirs": clean_fnirs}


@dataclass
class Pairing:
    """The settings that all runs share, and the sample times that the first run fixes."""

    events: EventMap
    windows: dict[str, Window]
    preprocessing: Preprocessing
    options: ReadOptions
    tolerance: float
    grids: dict[str, Grid] = field(default_factory=dict)

    def survey(self, runs: list[RunFiles]) -> None:
        """Read the markers of every run, so that mistakes surface before the slow work."""
        for run in runs:
            starts = {}
            for side, source in run.sources.items():
                recording = run.open(side, self.options)
                check_units(recording, self.options)
                starts[side] = recording.start
                person = recording.raw.info["subject_info"] or {}
                run.simulated |= person.get("his_id") == "Simulated"
                run.log += [entry._replace(modality=side) for entry in recording.log]
                run.markers[side] = self._markers(run, side, recording)
                if len(runs) == 1 or recording.raw is source or not recording.raw.preload:
                    run.opened[side] = recording
            if run.offset is None and run.one_clock:
                run.offset = starts["eeg"] - starts["fnirs"]
        for side in runs[0].sources:
            self._check_markers(runs, side)

    def _markers(self, run: RunFiles, side: str, recording: Recording) -> pd.DataFrame:
        if run.tables.get(side) is None:
            return read_markers(
                recording.raw,
                lambda detail: run.log.append(LogEntry("warning", side, "markers", detail)),
            )
        wanted = [marker for group in self.events[side].values() for marker in group]
        table = read_events(run.tables[side], wanted)
        untimed = table["onset"].isna()
        run.log += [
            LogEntry("dropped trial", side, f"marker {name}", "its row in the table has no onset")
            for name in label_markers(table[untimed], self.events[side])["marker"]
        ]
        duration = recording.raw.n_times / recording.raw.info["sfreq"]
        if (table["onset"] > duration).sum() > max(1, len(table) / 2):
            raise ValueError(
                f"{run.title}: most onsets in {side}_events lie beyond the recording of "
                f"{duration:.1f} s (the last is {table['onset'].max():g}). They must be seconds "
                "from its first sample; head the column 'onset_ms' for milliseconds."
            )
        return table[~untimed]

    def _check_markers(self, runs: list[RunFiles], side: str) -> None:
        """Refuse a marker that no run has."""
        names = [name for run in runs for name in run.markers[side]["marker"]]
        wanted = [marker for group in self.events[side].values() for marker in group]
        unknown = [
            marker
            for marker in wanted
            if not any(spellings(marker, run.markers[side]["marker"].unique()) for run in runs)
        ]
        for run in runs:
            if slips := lookalikes(wanted, run.markers[side]["marker"].unique()):
                detail = f"{listing(map(repr, slips))} resembles a marker in events, but is unused"
                run.log.append(LogEntry("warning", side, "markers", detail))
        by_offset = len(runs[0].sources) == 2 and all(run.offset is not None for run in runs)
        other = any(len(t) for run in runs for s, t in run.markers.items() if s != side)
        if by_offset and other and not names:
            return
        if unknown:
            fix = "Use one of these." if names else f"Give them in {side}_events."
            if not names and len(runs[0].sources) == 2:
                fix = f"Give them in {side}_events, or give offset, the fNIRS time at EEG time 0."
            if any(map(is_bad, unknown)):
                fix = "A name that starts with 'bad' or 'edge' marks unusable data: rename it."
            doubts = dict.fromkeys(
                f" Also, {entry.detail}."
                for run in runs
                for entry in run.log
                if entry[:3] == ("warning", side, "markers")
            )
            raise ValueError(
                f"The {NAMES[side]} has no marker {listing(map(repr, unknown))}. Its markers, "
                f"with counts, are: {count_markers(names)}. {fix}{''.join(doubts)}"
            )

    def _schedule(self, run: RunFiles) -> pd.DataFrame:
        """List the trials of a surveyed run."""
        with run.named_in_errors():
            labelled = {
                side: label_markers(table, self.events[side]) for side, table in run.markers.items()
            }
            trials, log = schedule_trials(labelled, run.offset, self.tolerance)
        run.log += log
        return trials

    def _clean(self, run: RunFiles, side: str) -> Any:
        raw = (run.opened.pop(side, None) or run.open(side, self.options)).raw
        sfreq = raw.info["sfreq"]
        grid = self.grids.setdefault(side, Grid.covering(self.windows[side], sfreq))
        grid.check_rate(side, sfreq)
        if abs(sfreq / grid.sfreq - 1) > 1e-6:
            detail = f"trials at the first run's {grid.sfreq:.7g} Hz, from {sfreq:.7g} Hz"
            run.log.append(LogEntry("step", side, "rate", detail))
        raw, log = _CLEAN[side](raw, self.preprocessing)
        run.log += log
        if side == "eeg":
            raw.rename_channels(standard_names(raw.ch_names), verbose="error")
        return raw

    def _cut(self, run: RunFiles, trials: pd.DataFrame) -> tuple[dict[str, Signals], np.ndarray]:
        """Return the signals of the trials that are sound in every modality, and their mask."""
        raws = {side: self._clean(run, side) for side in run.sources}
        sound = np.ones(len(trials), dtype=bool)
        items = [
            f"trial {trial} ({label} at {onset:.2f} s)"
            for trial, label, onset in zip(
                trials["trial"], trials["label"], trials["onset"], strict=True
            )
        ]
        for side, raw in raws.items():
            limit = getattr(self.preprocessing, f"{side}_reject")
            faults = find_faults(side, raw, trials[side].to_numpy(), self.grids[side], limit)
            for row in np.flatnonzero(sound & (faults != "")):
                run.log.append(LogEntry("dropped trial", side, items[row], faults[row]))
            sound &= faults == ""
        for row in np.flatnonzero(sound & (trials["recovered"] != "")):
            side = trials["recovered"].iloc[row]
            detail = f"no marker; placed at {trials[side].iloc[row]:.3f} s by the clock fit"
            run.log.append(LogEntry("recovered trial", side, items[row], detail))
        if not sound.any():
            return {}, sound
        return {
            side: cut_trials(side, raw, trials[side].to_numpy()[sound], self.grids[side])
            for side, raw in raws.items()
        }, sound

    def trials(self, runs: list[RunFiles]) -> PairedTrials:
        """Cut and join the surveyed runs of one person, keeping the channels that all have."""
        table = describe_trials(
            runs, [self._schedule(run) for run in runs], list(self.events["eeg"])
        )
        columns = [column for column in _COLUMNS if column in table]
        parts, log = [], []
        for number, run in enumerate(runs):
            trials = table[table["source"] == number]
            with run.named_in_errors():
                signals, sound = self._cut(run, trials)
            log += [entry._replace(**run.place) for entry in run.log]
            if signals:
                parts.append((run, signals, trials.loc[sound, columns]))
        if not parts:
            told = count_reasons(log)
            doubts = "".join(f" Also, {e.detail}" for e in log if e.item == "amplitude unit")
            raise ValueError(f"No trial is left. The reasons, with counts: {told}.{doubts}")
        joined = {
            side: join_runs([(run, signals[side]) for run, signals, _ in parts], log)
            for side in runs[0].sources
        }
        for side, whole in joined.items():
            with warnings.catch_warnings():
                if any(e[:3] == ("warning", side, "amplitude unit") for e in log):
                    warnings.simplefilter("ignore")  # said already, with the option that fixes it
                check_values(whole)
        metadata = pd.concat([part[2] for part in parts])
        simulated = any(run.simulated for run in runs)
        return PairedTrials(**joined, metadata=metadata, log=log, simulated=simulated)
