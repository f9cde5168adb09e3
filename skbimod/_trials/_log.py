"""The record of what was done to a set of trials."""

from collections.abc import Iterable
from typing import Any, NamedTuple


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
