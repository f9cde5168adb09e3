"""Run by run, from recordings to trials."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._continuous import Preprocessing, clean_eeg, clean_fnirs
from .._trials import NAMES, LogEntry, PairedTrials, Signals, Window, find_blocks, listing
from ._cut import Grid, cut_trials, find_faults
from ._markers import EventMap, count_markers, label_markers, read_markers, spellings
from ._read import check_units, open_recording, standard_names
from ._recording import ReadOptions, Recording
from ._schedule import schedule_trials
from ._tables import DESIGN_COLUMNS, read_events

_CLEAN = {"eeg": clean_eeg, "fnirs": clean_fnirs}


@dataclass
class Run:
    """One run: by modality, its recording and any event table."""

    sources: dict[str, Any]
    tables: dict[str, Any]
    offset: float | None
    place: dict[str, Any]  # its run, and its subject and session where known
    amend: Callable[[Any, Any], None] | None = None  # corrects a Raw, given its path
    simulated: bool = False
    markers: dict[str, pd.DataFrame] = field(default_factory=dict)
    opened: dict[str, Recording] = field(default_factory=dict)
    log: list[LogEntry] = field(default_factory=list)

    @property
    def title(self) -> str:
        """Its place and its files, for messages."""
        place = ", ".join(f"{key} {value}" for key, value in self.place.items())
        files = [Path(s).name for s in self.sources.values() if isinstance(s, str | PathLike)]
        return place[0].upper() + place[1:] + (f" ({', '.join(files)})" if files else "")

    @property
    def one_clock(self) -> bool:
        """Whether both modalities come from one file or Raw."""
        if len(self.sources) < 2:
            return False
        eeg, fnirs = self.sources.values()
        if isinstance(eeg, str | PathLike) and isinstance(fnirs, str | PathLike):
            return Path(eeg).expanduser().samefile(Path(fnirs).expanduser())
        return eeg is fnirs

    def open(self, side: str, options: ReadOptions) -> Recording:
        """Open one modality's recording."""
        recording = open_recording(self.sources[side], side, options)
        if self.amend is not None:
            self.amend(recording.raw, self.sources[side])
        return recording

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say which run a ValueError is about."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.title}: {error}") from error


@dataclass
class Pairing:
    """The settings that all runs share, and the sample times that the first run fixes."""

    events: EventMap
    windows: dict[str, Window]
    preprocessing: Preprocessing
    options: ReadOptions
    tolerance: float
    grids: dict[str, Grid] = field(default_factory=dict)

    def survey(self, runs: list[Run]) -> None:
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

    def _markers(self, run: Run, side: str, recording: Recording) -> pd.DataFrame:
        if run.tables.get(side) is None:
            return read_markers(recording.raw)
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

    def _check_markers(self, runs: list[Run], side: str) -> None:
        """Refuse a marker that no run has."""
        names = [name for run in runs for name in run.markers[side]["marker"]]
        wanted = [marker for group in self.events[side].values() for marker in group]
        unknown = [
            marker
            for marker in wanted
            if not any(spellings(marker, run.markers[side]["marker"].unique()) for run in runs)
        ]
        by_offset = len(runs[0].sources) == 2 and all(run.offset is not None for run in runs)
        other = any(len(t) for run in runs for s, t in run.markers.items() if s != side)
        if by_offset and other and not names:
            return
        if unknown:
            fix = "Correct events." if names else f"Give them in {side}_events."
            if not names and len(runs[0].sources) == 2:
                fix = f"Give them in {side}_events, or give offset, the fNIRS time at EEG time 0."
            raise ValueError(
                f"The {NAMES[side]} has no marker {listing(map(repr, unknown))}. Its markers, "
                f"with counts, are: {count_markers(names)}. {fix}"
            )

    def schedule(self, run: Run) -> pd.DataFrame:
        """List the trials of a surveyed run."""
        with run.named_in_errors():
            labelled = {
                side: label_markers(table, self.events[side]) for side, table in run.markers.items()
            }
            trials, log = schedule_trials(labelled, run.offset, self.tolerance)
        run.log += log
        return trials

    def _clean(self, run: Run, side: str) -> Any:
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

    def _cut(self, run: Run, trials: pd.DataFrame) -> tuple[dict[str, Signals], np.ndarray]:
        """Give the signals of the trials that are sound in every modality, and their mask."""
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

    def _metadata(self, runs: list[Run], schedules: list[pd.DataFrame]) -> pd.DataFrame:
        """Describe every scheduled trial; ``source`` is the place of its run in ``runs``."""
        parts = []
        for number, (run, part) in enumerate(zip(runs, schedules, strict=True)):
            part = part.assign(source=number, onset=part[next(iter(run.sources))])
            for column in DESIGN_COLUMNS:  # a recovered trial belongs with its neighbours
                if column in part and part[column].notna().any():
                    known = np.where(part[column].notna(), np.arange(len(part)), -1)
                    known = np.maximum.accumulate(known).clip(np.argmax(known >= 0))
                    part[column] = part[column].to_numpy()[known]
            given = {key: value for key, value in run.place.items() if key not in part}
            if "run" in part and len(runs) > 1 and part["run"].nunique() == 1:
                others = [s["run"].iloc[0] for s in schedules if "run" in s and "session" not in s]
                if others.count(part["run"].iloc[0]) > 1:  # two files are never one run
                    given["run"] = run.place["run"]
            parts.append(part.assign(**given))
        table = pd.concat(parts, ignore_index=True).infer_objects()
        labels = np.array(list(self.events["eeg"]))
        table = table.assign(trial=np.arange(len(table)), label=labels[table["code"]])
        if "fnirs" in table:
            table["fnirs_onset"] = table["fnirs"]
        if "block" not in table:
            blocks = find_blocks(table["code"], table["source"])
            if blocks is not None:
                table["block"] = blocks
        return table

    def trials(self, runs: list[Run]) -> PairedTrials:
        """Cut and join the surveyed runs of one person, keeping the channels that all have."""
        table = self._metadata(runs, [self.schedule(run) for run in runs])
        columns = "trial label onset fnirs_onset recovered block run session subject".split()
        columns = [column for column in columns if column in table]
        parts, log = [], []
        for number, run in enumerate(runs):
            trials = table[table["source"] == number]
            with run.named_in_errors():
                signals, sound = self._cut(run, trials)
            log += [entry._replace(**run.place) for entry in run.log]
            if signals:
                parts.append((run, signals, trials.loc[sound, columns]))
        if not parts:
            reasons = Counter(e.detail.split(":")[0] for e in log if e.kind == "dropped trial")
            told = "; ".join(f"{why} ({count})" for why, count in reasons.most_common(4))
            doubts = "".join(f" Also, {e.detail}" for e in log if e.item == "amplitude unit")
            raise ValueError(f"No trial is left. The reasons, with counts: {told}.{doubts}")
        joined = {
            side: _join([(run, signals[side]) for run, signals, _ in parts], log)
            for side in runs[0].sources
        }
        for side, whole in joined.items():
            with warnings.catch_warnings():
                if any(e[:3] == ("warning", side, "amplitude unit") for e in log):
                    warnings.simplefilter("ignore")  # said already, with the option that fixes it
                whole._check_values()
        metadata = pd.concat([part[2] for part in parts])
        simulated = any(run.simulated for run in runs)
        return PairedTrials(**joined, metadata=metadata, log=log, simulated=simulated)


def _join(parts: list[tuple[Run, Signals]], log: list[LogEntry]) -> Signals:
    """Stack runs on the channels that all have, in the order of the first."""
    first = parts[0][1]
    if len(parts) == 1:
        return first
    side = first._modality
    counts = Counter(name for _, signals in parts for name in signals.ch_names)
    shared = [name for name in first.ch_names if counts[name] == len(parts)]
    if not shared:
        raise ValueError(
            f"The runs share no usable {NAMES[side]} channel: the first has "
            f"{listing(first.ch_names, 4)} and the last {listing(parts[-1][1].ch_names, 4)}. "
            "Name the channels alike, or leave out the odd run."
        )
    person = {key: value for key, value in parts[0][0].place.items() if key == "subject"}
    for name in (name for name in counts if counts[name] < len(parts)):
        lacking = [run.place["run"] for run, signals in parts if name not in signals.ch_names]
        detail = f"bad or absent in run {listing(lacking)}, so left out of all runs"
        log.append(LogEntry("dropped channel", side, name, detail, **person))
    data = np.empty((sum(len(signals) for _, signals in parts), len(shared), first.shape[2]))
    done = 0
    for _, signals in parts:
        data[done : done + len(signals)] = signals._pick(shared).data
        done += len(signals)
    channels = first._channels.take(first._channels.find(shared))
    return Signals(data, first.sfreq, first.tmin, channels)


def announce(X: PairedTrials) -> tuple[PairedTrials, np.ndarray]:
    """Warn once of all that was lost or is in doubt, and give the trials with their labels."""
    log = X._log
    lines = list(dict.fromkeys(entry.detail for entry in log if entry.kind == "warning"))
    if dropped := Counter(e.detail.split(":")[0] for e in log if e.kind == "dropped trial"):
        reasons = "; ".join(f"{why} ({count})" for why, count in dropped.most_common(4))
        lines.insert(0, f"Dropped {dropped.total()} trial(s) and kept {len(X)}: {reasons}")
    lost = [
        entry.item
        for entry in log
        if entry.kind == "bad channel" or entry.detail.endswith("left out of all runs")
    ]
    if lost:
        lines.append(f"Bad or missing channels: {listing(dict.fromkeys(lost))}")
    if lines:
        sentences = [line[0].upper() + line[1:].rstrip(".") + "." for line in lines]
        warnings.warn(" ".join(sentences[:8]) + " See X.log.", stacklevel=3)
    return X, np.array(X.metadata["label"].tolist())
