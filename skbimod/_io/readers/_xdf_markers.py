"""The markers of an XDF file, from all its marker streams."""

from collections import defaultdict
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..._trials import listing
from .._nearest import nearest
from ._annotations import place_markers
from ._pulses import find_pulses, holds_codes, rising_codes
from ._recording import Recording, RecordingError
from ._xdf_streams import Stream, describe_streams

Stamps = dict[str, np.ndarray]  # the sorted times of each marker, or of one marker in each stream

_SAME_MARKER = 0.05  # seconds within which two streams mirror one marker
# In Hz: no experiment lists events faster, or mostly repeats one event faster.
_FASTEST_EVENTS, _FASTEST_REPEATS = 20.0, 5.0
_IDLE = ("", "0")


def _word(value: Any) -> str:
    return value if isinstance(value, str) else f"{float(value):.15g}"


def _is_held(line: np.ndarray) -> bool:
    return bool(np.mean(line[1:] == line[:-1]) > 0.75)


def _is_sampled(stream: Stream) -> bool:
    """Tell a trigger line from a list of events. Senders of both may declare a rate."""
    if not stream.stated_rate or len(stream.stamps) < 20:
        return False
    rate = (len(stream.stamps) - 1) / (np.ptp(stream.stamps) or np.inf)
    first = stream.samples[:, 0]
    idle = np.mean([_word(value).strip() in _IDLE for value in first[:2000]]) > 0.5
    too_fast = rate >= _FASTEST_EVENTS or (rate >= _FASTEST_REPEATS and _is_held(first))
    return bool(rate > stream.stated_rate / 2 and (idle or too_fast))


def _new_codes(line: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples at which a line of text, codes or voltages takes a code, and the codes."""
    if line.dtype != object:
        line = line.astype(float)
        if holds_codes(line):
            return rising_codes(line)
        if not _is_held(line):
            return find_pulses(line, sfreq)
    starts = np.flatnonzero(np.r_[True, line[1:] != line[:-1]])
    starts = starts[[_word(value).strip() not in _IDLE for value in line[starts]]]
    return starts, line[starts]


def _line_events(stream: Stream) -> list[tuple[float, str]]:
    """Return the events of each column of a sampled stream."""
    events: list[tuple[float, str]] = []
    for column, (label, line) in enumerate(zip(stream.labels, stream.samples.T, strict=True), 1):
        prefix = f"{label or f'column{column}'}/" if len(stream.labels) > 1 else ""
        starts, codes = _new_codes(line, stream.stated_rate)
        events += zip(stream.stamps[starts], [prefix + _word(code) for code in codes], strict=True)
    return events


def _listed_events(stream: Stream) -> list[tuple[float, str]]:
    """Name each event by its first column, and once more as ``first/other`` for each other."""
    columns = [[_word(value) for value in column] for column in stream.samples.T]
    # A column that never repeats a value is a trial number or a time, not a code.
    coded = [own for own in columns if len(own) < 8 or len(set(own)) < len(own)]
    first, *others = coded or columns[:1]
    # A constant first column must not hide a code that is spelled the same.
    hidden = len(set(first)) == 1 and any(first[0] in other for other in others)
    events = [] if hidden else list(zip(stream.stamps, first, strict=True))
    for other in others:
        rows = zip(stream.stamps, first, other, strict=True)
        events += [(stamp, f"{head}/{tail}") for stamp, head, tail in rows if tail.strip()]
    return [(stamp, name) for stamp, name in dict.fromkeys(events) if name.strip()]


def _stamps_by_marker(streams: list[Stream]) -> dict[str, Stamps]:
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for stream in streams:
        for stamp, name in _line_events(stream) if _is_sampled(stream) else _listed_events(stream):
            found[name][stream.name].append(stamp)
    return {name: {s: np.sort(t) for s, t in own.items()} for name, own in found.items()}


def _mirrored(stamps: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Mark the stamps that are also among the others."""
    return np.abs(others[nearest(others, stamps)] - stamps) <= _SAME_MARKER


def _disagree(sources: Stamps, streams: dict[str, Stream]) -> bool:
    """Tell whether two streams that run together use one marker for different events."""
    for names in combinations(sources, 2):
        fewer, more = sorted((sources[name] for name in names), key=len)
        start = max(streams[name].stamps.min() for name in names)
        stop = min(streams[name].stamps.max() for name in names)
        if start <= stop and _mirrored(fewer, more).mean() < 0.8:
            return True
    return False


def _merge(sources: Stamps) -> np.ndarray:
    """Return the times of one marker in all streams, counting a mirrored event once."""
    merged, *others = sources.values()
    for stamps in others:
        merged = np.sort(np.r_[merged, stamps[~_mirrored(stamps, merged)]])
    return merged


def _choose(path: Path, streams: list[Stream], wanted: str | None) -> list[Stream]:
    if wanted is None:
        return [stream for stream in streams if stream.role == "marker"]
    chosen = [s for s in streams if s.is_named(wanted) and s.role in ("marker", "other")]
    if not chosen:
        raise RecordingError(
            f"{path} has no markers in a stream named {wanted!r}. Its streams with samples are: "
            f"{describe_streams(streams)}. Correct marker_stream."
        )
    return chosen


def add_markers(
    recording: Recording, path: Path, streams: list[Stream], wanted: str | None
) -> None:
    """Add the markers of the stream that the user named, or else of all marker streams."""
    chosen = {stream.name: stream for stream in _choose(path, streams, wanted)}
    stamps: Stamps = {}
    shared = []
    for name, sources in _stamps_by_marker(list(chosen.values())).items():
        if _disagree(sources, chosen):
            shared.append(name)
            stamps |= {f"{source}/{name}": own for source, own in sources.items()}
        else:
            stamps[name] = _merge(sources)
    place_markers(recording, [(stamp, 0.0, name) for name, own in stamps.items() for stamp in own])
    if shared:
        detail = (
            f"several streams use {listing(map(repr, shared))} for different events, so the "
            "stream's name was put in front; use the full name, or choose one with marker_stream"
        )
        recording.note("step", "markers", detail, "markers_shared")
