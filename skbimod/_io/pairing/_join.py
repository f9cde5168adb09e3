"""Joining runs: their metadata, their channels and their logs."""

import warnings
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._trials import (
    NAMES,
    LogEntry,
    PairedTrials,
    Signals,
    channels_of,
    find_blocks,
    listing,
    log_entries,
)
from ..events import DESIGN_COLUMNS
from ._run import RunFiles

_MAX_SENTENCES = 8
_EVERYWHERE = "so left out of all runs"


def describe_trials(
    runs: list[RunFiles], schedules: list[pd.DataFrame], labels: list
) -> pd.DataFrame:
    """Return the metadata of every scheduled trial; ``source`` is the place of its run."""
    # Tables may all say "run 1", yet two files are never one run.
    units = [
        unit
        for part in schedules
        for unit in {*part.reindex(columns=["session", "run"]).map(str).itertuples(index=False)}
    ]
    own_runs = all("run" in part for part in schedules) and len(set(units)) == len(units)
    parts = []
    for number, (run, part) in enumerate(zip(runs, schedules, strict=True)):
        part = part.assign(source=number, onset=part[next(iter(run.sources))])
        for column in DESIGN_COLUMNS:  # a recovered trial belongs with the one before it
            if column in part and part[column].notna().any():
                known = np.where(part[column].notna(), np.arange(len(part)), -1)
                known = np.maximum.accumulate(known).clip(np.argmax(known >= 0))
                part[column] = part[column].to_numpy()[known]
        parts.append(
            part.assign(**{k: v for k, v in run.place.items() if k != "run" or not own_runs})
        )
    table = pd.concat(parts, ignore_index=True).infer_objects()
    table = table.assign(trial=np.arange(len(table)), label=np.array(labels)[table["code"]])
    if "fnirs" in table:
        table["fnirs_onset"] = table["fnirs"]
    if "block" not in table and (blocks := find_blocks(table["code"], table["source"])) is not None:
        table["block"] = blocks
    return table


def count_reasons(log: Iterable[LogEntry]) -> str:
    """List why trials were dropped, with counts."""
    reasons = Counter(entry.detail.split(":")[0] for entry in log if entry.kind == "dropped trial")
    return "; ".join(f"{why} ({count})" for why, count in reasons.most_common(4))


def join_runs(parts: list[tuple[RunFiles, Signals]], log: list[LogEntry]) -> Signals:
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
            "Name the channels alike, or leave out the odd run."
        )
    person = {key: value for key, value in parts[0][0].place.items() if key == "subject"}
    for name in (name for name in counts if counts[name] < len(parts)):
        lacking = [run.place["run"] for run, signals in parts if name not in signals.ch_names]
        detail = f"bad or absent in run {listing(lacking)}, {_EVERYWHERE}"
        log.append(LogEntry("dropped channel", side, name, detail, **person))
    data = np.empty((sum(len(signals) for _, signals in parts), len(shared), first.shape[2]))
    done = 0
    for _, signals in parts:
        data[done : done + len(signals)] = signals.pick(shared).data
        done += len(signals)
    channels = channels_of(first).take(channels_of(first).find(shared))
    return Signals(data, first.sfreq, first.tmin, channels)


def warn_of_losses(X: PairedTrials) -> tuple[PairedTrials, np.ndarray]:
    """Warn once of what was lost or is in doubt, and give the trials with their labels."""
    log = log_entries(X)
    lines = list(dict.fromkeys(entry.detail for entry in log if entry.kind == "warning"))
    if dropped := sum(entry.kind == "dropped trial" for entry in log):
        lines.insert(0, f"Dropped {dropped} trial(s) and kept {len(X)}: {count_reasons(log)}")
    bad = [entry for entry in log if entry.kind == "bad channel"]
    # A channel that the user marked, and the rest of its pair, is no news.
    if found := {e.item: e.detail for e in bad if not e.detail.startswith(("marked", "its pair"))}:
        told = listing(f"{name} ({why})" for name, why in found.items())
        lines.append(f"Left out bad channels: {told}")
    if lost := [entry.item for entry in log if entry.detail.endswith(_EVERYWHERE)]:
        lines.append(f"Left out channels that some runs lack: {listing(dict.fromkeys(lost))}")
    if lines:
        sentences = [line[0].upper() + line[1:].rstrip(".") + "." for line in lines]
        more = f" for {len(lines) - _MAX_SENTENCES} more" * (len(lines) > _MAX_SENTENCES)
        warnings.warn(f"{' '.join(sentences[:_MAX_SENTENCES])} See X.log{more}.", stacklevel=3)
    return X, np.array(X.metadata["label"].tolist())
