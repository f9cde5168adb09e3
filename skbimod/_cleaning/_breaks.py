"""The places where a recording is not continuous."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

# MNE, EEGLAB and BrainVision mark a join in these ways. MNE's filters stop at any "edge".
_JOIN = re.compile(r"edge\b.*|(bad[ _])?boundary|new segment(/.*)?", re.IGNORECASE)
_FILLER = re.compile(r"bad_(acq_skip.*|gap)", re.IGNORECASE)
# EEGLAB puts a boundary halfway between two samples, and the later one starts the new segment.
_ROUND_HALF_UP = 0.6


class Break(NamedTuple):
    """A break between sample ``start - 1`` and sample ``stop`` of a recording's data.

    If ``start == stop``, two segments were joined and an unknown time passed between them.
    Otherwise the samples from ``start`` to ``stop - 1`` are filler, and the time axis is true.
    """

    start: int
    stop: int

    @property
    def may_jump(self) -> bool:
        """Whether the clock may jump here."""
        return self.start == self.stop


@lru_cache
def is_break(description: str) -> bool:
    """Return whether an annotation with this description marks a break."""
    return any(pattern.fullmatch(description.strip()) for pattern in (_JOIN, _FILLER))


def find_breaks(raw: Any) -> list[Break]:
    """Return the breaks that the annotations of a Raw mark, in order of time.

    Samples count from the first one of the data, whatever ``raw.first_samp`` is. A join at
    either end of the recording separates nothing and is not returned.
    """
    notes = raw.annotations
    starts = notes.onset - raw.first_time
    seconds = np.column_stack([starts, starts + notes.duration])
    samples = np.floor(seconds * raw.info["sfreq"] + _ROUND_HALF_UP).clip(0, raw.n_times)
    breaks = set()
    for text, (start, stop) in zip(notes.description, samples, strict=True):
        if _FILLER.fullmatch(text.strip()) and start < stop:
            breaks.add(Break(int(start), int(stop)))
        elif is_break(text) and 0 < start < raw.n_times:
            # The duration of an EEGLAB boundary is that of the removed data, so it is not used.
            breaks.add(Break(int(start), int(start)))
    return sorted(breaks)


def continuous_spans(breaks: Sequence[Break], n_times: int) -> list[slice]:
    """Return the stretches of real samples before, between and after the sorted breaks."""
    spans, position = [], 0
    for start, stop in [*breaks, Break(n_times, n_times)]:
        if start > position:
            spans.append(slice(position, start))
        position = max(position, stop)
    return spans
