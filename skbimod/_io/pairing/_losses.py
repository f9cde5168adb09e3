"""Tell the user what was lost, from the reason codes in the log."""

import warnings
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..._trials import LogEntry, PairedTrials, listing, log_entries

_MAX_SENTENCES = 8
_MAX_REASONS = 4
# A channel that the user marked, and the rest of its pair, needs no warning.
_EXPECTED_BAD = ("marked_bad", "pair_is_bad")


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
