"""The markers of an XDF file, from all its marker streams, and those of a live stream."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations, compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._trials import listing
from .._marker_names import marker_key
from .._nearest import nearest
from ._annotations import Marker, place_markers
from ._pulses import find_pulses, holds_codes, rising_codes
from ._recording import Recording, RecordingError
from ._xdf_streams import Stream, describe_streams, text

Events = list[tuple[float, str]]  # the time stamp and the name of each

_SAME_MARKER = 0.05  # seconds within which two streams mirror one marker
# In Hz: no experiment lists events faster, or mostly repeats one event faster.
_FASTEST_EVENTS, _FASTEST_REPEATS = 20.0, 5.0
_MOSTLY = 0.8
_IDLE = ("", "0", "nan")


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
        line = np.nan_to_num(line.astype(float))
        if holds_codes(line):
            return rising_codes(line)
        if not _is_held(line):
            return find_pulses(line, sfreq)
    starts = np.flatnonzero(np.r_[True, line[1:] != line[:-1]])
    starts = starts[[_word(value).strip() not in _IDLE for value in line[starts]]]
    return starts, line[starts]


def _column_names(stream: Stream) -> list[str]:
    labels = stream.labels
    named = all(labels) and len(set(labels)) == len(labels)
    return labels if named else [f"column{number}" for number in range(1, len(labels) + 1)]


def _line_events(stream: Stream) -> Events:
    """Return the events of each column of a sampled stream."""
    events: Events = []
    for label, line in zip(_column_names(stream), stream.samples.T, strict=True):
        prefix = f"{label}/" if len(stream.labels) > 1 else ""
        starts, codes = _new_codes(line, stream.stated_rate)
        events += zip(stream.stamps[starts], [prefix + _word(code) for code in codes], strict=True)
    return events


def _joined(head: str, code: str) -> str:
    return f"{head}/{code}" if code.strip() else ""


def _share_codes(first: list[str], other: list[str]) -> bool:
    """Tell whether two columns use the same code in different rows."""
    return first != other and bool(set(first) & set(other) - set(_IDLE))


def _is_one_hot(stream: Stream) -> bool:
    """Tell MNE-LSL's markers: a column for each name, which holds the duration, or -1 for none."""
    return text(stream.header, "type") == "annotations" and stream.samples.dtype != object


def _durations(stream: Stream) -> np.ndarray:
    """Return the seconds that the event of each row lasts, or 0 where the stream does not say."""
    seconds = np.zeros(len(stream.stamps))
    if _is_one_hot(stream):
        seconds = stream.samples.max(axis=1)
    elif "duration" in stream.labels[1:]:
        seconds = pd.to_numeric(stream.samples[:, stream.labels.index("duration")], "coerce")
    return np.nan_to_num(seconds.astype(float), posinf=0).clip(0)


def _listed_events(stream: Stream) -> Events:
    """Name each event by its first column, and once more as ``first/other`` for each other.

    If the columns use the same codes, each names the event once, as ``label/code``.
    """
    if _is_one_hot(stream):
        cells = np.argwhere(stream.samples)
        return [(stream.stamps[row], _column_names(stream)[column]) for row, column in cells]
    words = ([_word(value) for value in column] for column in stream.samples.T)
    columns = dict(zip(_column_names(stream), words, strict=True))
    if "duration" in stream.labels[1:]:
        columns.pop("duration", None)
    # A column that never repeats a value is a trial number or a time, not a code.
    coded = {label: own for label, own in columns.items() if not len(set(own)) == len(own) >= 8}
    first, *others = list(coded.values()) or list(columns.values())[:1]
    names = [list(map(_joined, first, other)) for other in others]
    if not any(_share_codes(first, other) for other in others):
        names.append(first)
    elif len(set(first)) > 1:  # a constant first column tells nothing, and is left out
        names = [[_joined(label, code) for code in own] for label, own in coded.items()]
    events = (event for own in names for event in zip(stream.stamps, own, strict=True))
    return [(stamp, name) for stamp, name in dict.fromkeys(events) if name.strip()]


def live_markers(chunk: Stream, before: Stream) -> list[Marker]:
    """Return the markers in the new samples of a live stream. ``before`` is the chunk before.

    A trigger line cannot be told from a list of events by samples that are still to come. So in
    a stream with a rate, a code is a marker unless it is idle or is held from the sample before.
    """
    if not chunk.stated_rate:
        rows = [
            replace(chunk, stamps=chunk.stamps[[row]], samples=chunk.samples[[row]])
            for row in range(len(chunk.stamps))
        ]
        return [(t, _durations(row)[0], name) for row in rows for t, name in _listed_events(row)]
    stamps = np.r_[before.stamps[-1:], chunk.stamps]
    samples = np.concatenate([before.samples[-1:], chunk.samples])
    follows = np.diff(stamps, prepend=-np.inf) < min(2.5 / chunk.stated_rate, 1 / _FASTEST_REPEATS)
    is_new = (samples != np.roll(samples, 1, axis=0)) | ~follows[:, None]
    is_new[: len(before.stamps[-1:])] = False
    prefixes = [f"{name}/" for name in _column_names(chunk)] if samples.shape[1] > 1 else [""]
    return [
        (stamps[row], 0.0, prefixes[column] + word)
        for row, column in np.argwhere(is_new)
        if (word := _word(samples[row, column])).strip() not in _IDLE
    ]


def _code(name: str) -> str:
    """Return the short name by which a user may ask for a marker."""
    return marker_key(name.rpartition("/")[2])


def _by_code(streams: list[Stream]) -> dict[str, dict[str, Events]]:
    """Group the events by their code, and then by their stream."""
    found: dict[str, dict[str, Events]] = defaultdict(lambda: defaultdict(list))
    for stream in streams:
        events = _line_events(stream) if _is_sampled(stream) else _listed_events(stream)
        for stamp, name in sorted(events):
            found[_code(name)][stream.name].append((stamp, name))
    return found


def _mirrored(events: Events, others: Events) -> np.ndarray:
    """Mark the events that are also among the others."""
    ours, theirs = (np.array([stamp for stamp, _ in own]) for own in (events, others))
    return np.abs(theirs[nearest(theirs, ours)] - ours) <= _SAME_MARKER


def _disagree(sources: dict[str, Events], streams: dict[str, Stream]) -> bool:
    """Tell whether two streams that run together use one code for different events."""
    for names in combinations(sources, 2):
        fewer, more = sorted((sources[name] for name in names), key=len)
        start = max(streams[name].stamps.min() for name in names)
        stop = min(streams[name].stamps.max() for name in names)
        if start <= stop and _mirrored(fewer, more).mean() < _MOSTLY:
            return True
    return False


def _keep_apart(sources: dict[str, Events]) -> Events:
    """Put the stream's name in front of each name that does not identify the stream already."""
    users = Counter(name for own in sources.values() for name in {name for _, name in own})
    return [
        (stamp, name if "/" in marker_key(name) and users[name] == 1 else f"{source}/{name}")
        for source, own in sources.items()
        for stamp, name in own
    ]


def _merge(sources: dict[str, Events]) -> Events:
    """Return the events of one code in all streams, counting a mirrored event once."""
    merged, *others = sources.values()
    for events in others:
        known = {marker_key(name) for _, name in merged}
        renamed = np.array([marker_key(name) not in known for _, name in events])
        merged = sorted([*merged, *compress(events, renamed | ~_mirrored(events, merged))])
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
    events: Events = []
    apart, mixed = [], []
    for code, sources in _by_code(list(chosen.values())).items():
        if _disagree(sources, chosen):
            apart.append(code)
            events += _keep_apart(sources)
        else:
            events += (merged := _merge(sources))
            if any(_mirrored(merged, own).mean() < _MOSTLY for own in sources.values()):
                mixed.append(code)
    lengths = {
        stamp: length
        for stream in chosen.values()
        for stamp, length in zip(stream.stamps, _durations(stream), strict=True)
        if length
    }
    place_markers(recording, [(stamp, lengths.get(stamp, 0.0), name) for stamp, name in events])
    if apart:
        detail = (
            f"several streams use {listing(map(repr, apart))} for different events, so the "
            "stream's name was put in front; use the full name, or choose one with marker_stream"
        )
        recording.note("step", "markers", detail, "markers_shared")
    if mixed:
        detail = (
            f"several streams send {listing(map(repr, mixed))}, and the events of all were used; "
            "to use those of one stream, pass marker_stream"
        )
        recording.note("warning", "markers", detail, "markers_merged")
