"""Join: put the runs together with their metadata and logs, and warn of what was lost."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._trials import (
    NAMES,
    LogEntry,
    PairedTrials,
    Signals,
    channels_of,
    check_values,
    find_blocks,
    join_auxiliary,
    listing,
    log_entries,
)
from ..events import DESIGN_COLUMNS
from ._cut import RunTrials
from ._run import RunFiles

_COLUMNS = ("trial", "label", "onset", "fnirs_onset", "recovered", "next_block")
_PLACES = (*DESIGN_COLUMNS, "task", "subject")
_MAX_SENTENCES = 8
_MAX_REASONS = 4
# A channel that the user marked, and the rest of its pair, needs no warning.
_EXPECTED_BAD = ("marked_bad", "pair_is_bad")


def describe_trials(runs: list[RunFiles], schedules: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Return the metadata of each run's trials, which are numbered across the runs."""
    # Every table may say "run 1", but two files are never one run.
    units = [
        unit
        for part in schedules
        for unit in {*part.reindex(columns=["session", "run"]).map(str).itertuples(index=False)}
    ]
    own_runs = all("run" in part for part in schedules) and len(set(units)) == len(units)
    parts = []
    for number, (run, part) in enumerate(zip(runs, schedules, strict=True)):
        part = part.assign(source=number, onset=part[run.lead])
        if run.task is not None:
            part["task"] = run.task
        for column in DESIGN_COLUMNS:  # a recovered trial belongs with the one before it
            if column in part and part[column].notna().any():
                known = np.where(part[column].notna(), np.arange(len(part)), -1)
                known = np.maximum.accumulate(known).clip(np.argmax(known >= 0))
                part[column] = part[column].to_numpy()[known]
        parts.append(
            part.assign(**{k: v for k, v in run.place.items() if k != "run" or not own_runs})
        )
    table = pd.concat(parts, ignore_index=True).infer_objects()
    table = table.assign(trial=np.arange(len(table)))
    if "fnirs" in table:
        table["fnirs_onset"] = table["fnirs"]
    if "next_block" in table:
        table["next_block"] = table["next_block"].fillna(np.inf)
    if len(table) and (blocks := _blocks(table)) is not None:
        table["block"] = blocks
    return [table[table["source"] == number] for number in range(len(runs))]


def _blocks(table: pd.DataFrame) -> np.ndarray | None:
    """Return the number of each block, or None if there are none or an event table gave them."""
    if "part" not in table:
        return None if "block" in table else find_blocks(table["label"], table["source"])
    # The trials from one marker always share a block, and that block has one class.
    if "block" in table and table.groupby(["source", "block"])["label"].nunique().max() == 1:
        return None
    parts = table.groupby(["source", "part"]).ngroup().to_numpy()
    firsts = table.drop_duplicates(["source", "part"])
    longer = find_blocks(firsts["label"], firsts["source"])
    return parts if longer is None else longer[parts]


def join_runs(parts: list[RunTrials]) -> PairedTrials:
    """Join the trials and the logs of one person's runs."""
    log = [entry._replace(**part.run.place) for part in parts for entry in part.run.log]
    unit_doubts = [entry for entry in log if entry.reason == "amplitude_unit"]
    simulated = any(part.run.simulated for part in parts)
    quality = pd.concat([part.quality for part in parts], ignore_index=True)
    parts = [part for part in parts if part.signals]
    if not parts:
        doubts = dict.fromkeys(entry.detail for entry in unit_doubts)
        also = "".join(f" Also, {detail}" for detail in doubts)
        raise ValueError(f"No trial is left. The reasons, with counts: {count_reasons(log)}.{also}")
    joined = {
        side: _stack([(part.run, part.signals[side]) for part in parts], log)
        for side in parts[0].signals
    }
    for side, signals in joined.items():
        with warnings.catch_warnings():
            if any(entry.modality == side for entry in unit_doubts):
                warnings.simplefilter("ignore")  # the log has this, with the option that fixes it
            check_values(signals)
    metadata = pd.concat([part.metadata for part in parts])
    metadata = metadata[[column for column in (*_COLUMNS, *_PLACES) if column in metadata]]
    lengths = [len(part.metadata) for part in parts]
    auxiliary = join_auxiliary([part.auxiliary for part in parts], lengths, log)
    return PairedTrials(
        **joined,
        metadata=metadata,
        log=log,
        simulated=simulated,
        auxiliary=auxiliary,
        quality=quality,
    )


def _stack(parts: list[tuple[RunFiles, Signals]], log: list[LogEntry]) -> Signals:
    """Stack runs on the channels that all have, in the order of the first."""
    first = parts[0][1]
    if len(parts) == 1:
        return first
    side = first.modality
    counts = Counter(name for _, signals in parts for name in signals.ch_names)
    shared = [name for name in first.ch_names if counts[name] == len(parts)]
    if not shared:
        raise ValueError(
            f"The runs share no usable {NAMES[side]} channel: the first has "
            f"{listing(first.ch_names, 4)} and the last {listing(parts[-1][1].ch_names, 4)}. "
            "Use the same channel names in every run, or leave out the run that differs."
        )
    person = {key: value for key, value in parts[0][0].place.items() if key == "subject"}
    for name in (name for name in counts if counts[name] < len(parts)):
        lacking = [run.place["run"] for run, signals in parts if name not in signals.ch_names]
        detail = f"bad or absent in run {listing(lacking)}, so left out of all runs"
        log.append(
            LogEntry("dropped channel", side, name, detail, reason="not_in_all_runs", **person)
        )
    data = np.empty((sum(len(signals) for _, signals in parts), len(shared), first.shape[2]))
    done = 0
    for _, signals in parts:
        data[done : done + len(signals)] = signals.pick(shared).data
        done += len(signals)
    channels = channels_of(first).take(channels_of(first).find(shared))
    return Signals(data, first.sfreq, first.tmin, channels)


def count_reasons(log: Iterable[LogEntry]) -> str:
    """List the commonest reasons for dropping a trial, each with a count and its first case."""
    details = defaultdict(list)
    for entry in log:
        if entry.kind == "dropped trial":
            details[entry.modality, entry.reason].append(entry.detail)
    commonest = sorted(details.values(), key=len, reverse=True)[:_MAX_REASONS]
    return "; ".join(
        f"{same[0]} ({len(same)}{' similar cases' if len(set(same)) > 1 else ''})"
        for same in commonest
    )


def warn_of_losses(X: PairedTrials) -> tuple[PairedTrials, np.ndarray]:
    """Warn once of what was lost or is in doubt, and return the trials with their labels."""
    log = log_entries(X)
    lines = list(dict.fromkeys(entry.detail for entry in log if entry.kind == "warning"))
    if dropped := sum(entry.kind == "dropped trial" for entry in log):
        lines.insert(0, f"Dropped {dropped} trial(s) and kept {len(X)}: {count_reasons(log)}")
    bad = [entry for entry in log if entry.kind == "bad channel"]
    if found := {e.item: e.detail for e in bad if e.reason not in _EXPECTED_BAD}:
        told = listing(f"{name} ({why})" for name, why in found.items())
        lines.append(f"Left out bad channels: {told}")
    if lost := [entry.item for entry in log if entry.reason == "not_in_all_runs"]:
        lines.append(f"Left out channels that some runs lack: {listing(dict.fromkeys(lost))}")
    if lines:
        sentences = [line[0].upper() + line[1:].rstrip(".") + "." for line in lines]
        more = f" for {len(lines) - _MAX_SENTENCES} more" * (len(lines) > _MAX_SENTENCES)
        warnings.warn(f"{' '.join(sentences[:_MAX_SENTENCES])} See X.log{more}.", stacklevel=3)
    return X, np.array(X.metadata["label"].tolist())
