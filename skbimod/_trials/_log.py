"""The record of what was done to a set of trials, and the lines that sum it up."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

_NOTED = ("recovered trial", "dropped trial", "bad channel", "dropped channel", "warning")


class LogEntry(NamedTuple):
    """One row of ``PairedTrials.log``, whose docstring lists the kinds."""

    kind: str
    modality: str
    item: str
    detail: str
    subject: Any = None
    session: Any = None
    run: Any = None
    reason: str = ""  # a code for programs to test, as the wording of detail may change


def listing(items: Iterable[Any], limit: int = 8) -> str:
    """Join the first few items for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def count_rows(metadata: pd.DataFrame) -> str:
    """Say how many trials, subjects, sessions and runs there are."""
    n_trials = metadata["trial"].nunique()
    counts = [f"{n_trials} trials"]
    if n_trials < len(metadata):
        counts = [f"{len(metadata)} {'windows' if 'window' in metadata else 'rows'} of {counts[0]}"]
    for column in ("subject", "session", "run"):
        if column in metadata and (count := metadata[column].nunique()) > 1:
            counts.append(f"{count} {column}s")
    return ", ".join(counts)


def count_log(log: Iterable[LogEntry]) -> str:
    """Say how many trials and channels were lost or recovered; empty if none were."""
    # A channel that is left out of every run of a subject counts once.
    distinct = {e._replace(run=None, session=None) if "channel" in e.kind else e for e in log}
    kinds = [entry.kind for entry in distinct if entry.reason != "short_channel"]
    counts = [f"{kind}s: {kinds.count(kind)}" for kind in _NOTED if kind in kinds]
    if n_short := len(distinct) - len(kinds):
        used = any(entry.reason == "short_regression" for entry in distinct)
        counts.append(f"short channels {'used for regression' if used else 'set aside'}: {n_short}")
    return ", ".join(counts)
