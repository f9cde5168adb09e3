"""The markers of a recording, and which of them the user means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from ..._cleaning import is_break
from ..._trials import MODALITIES, listing
from .._marker_names import marker_key, plain_name
from .._text import misreadings
from ..readers import in_codes, whole_channels

# For each modality, the markers that stand for each label.
EventMap = dict[str, dict[Any, list[str]]]

_SUMMARY_CHANNELS = ("STI101", "STI 014")

_LOWER_LINES, _ALL_LINES = 0xFF, 0xFFFF


def _last_part(name: Any) -> str:
    return marker_key(str(name).rpartition("/")[2]).replace(" ", "").casefold()


def _line_of(name: Any) -> str:
    """Return the name of the line in a marker such as ``aux1/1``."""
    return plain_name(re.sub(r"/\d+$", "", str(name)))


def spellings(marker: str, names: Iterable[str]) -> list[str]:
    """Find the names that mean a marker, by the strictest reading that finds any."""
    names = list(names)
    readings: list[Callable[[Any], str]] = [plain_name, marker_key]
    if "/" not in marker:
        readings += [_last_part, _line_of]
    # As a last resort, look for what the marker becomes in a file of another code page.
    for forms, read in product([{marker}, misreadings(marker)], readings):
        keys = {read(form) for form in forms}
        if keys and (found := [name for name in names if read(name) in keys]):
            if len({marker_key(name) for name in found}) > 1:
                raise ValueError(
                    f"The marker {marker!r} could be any of {listing(map(repr, found))}. "
                    "Pass its full name or, for an XDF file, choose one stream with marker_stream."
                )
            return found
    return []


def lookalikes(markers: Iterable[str], names: Iterable[str]) -> list[str]:
    """Find the unused names that differ from a marker only in case, spaces or punctuation."""

    def loosely(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".,;:")

    names = list(names)
    meant = {name for marker in markers for name in spellings(marker, names)}
    similar = {loosely(name) for name in meant}
    return [name for name in names if name not in meant and loosely(name) in similar]


def count_markers(names: Iterable[str]) -> str:
    """List marker names with their counts, for a message."""
    counts = sorted(Counter(names).items(), key=lambda item: (len(item[0]), item[0]))
    return listing((f"{name!r} ({count})" for name, count in counts), 30) or "none"


def is_bad(description: str) -> bool:
    """Return whether an annotation marks a break, or data that no trial may touch."""
    return description.lower().startswith(("bad", "edge")) or is_break(description)


class _Pulses(NamedTuple):
    """The first sample and the code of each event, and how often the line fell to a new code."""

    starts: np.ndarray
    codes: np.ndarray
    n_falls: int


def _codes(samples: np.ndarray, name: str) -> np.ndarray:
    """Return the code at each sample, without the bits that no experiment sent."""
    values = np.rint(in_codes(samples)).astype(np.int64)
    # Above its 16 trigger lines, BioSemi reports the epoch, the speed, the CMS and the battery.
    large = np.abs(values) > _ALL_LINES
    if name.lower() == "status" or large[0] or large.mean() > 0.5:
        values &= _ALL_LINES
    values = np.abs(values)  # as in MNE
    # Upper lines that are not connected, or that serve buttons, are high when idle.
    idle = int(np.median(values)) & int(values[0] & values[-1]) & ~_LOWER_LINES
    return values ^ idle


def _find_pulses(samples: np.ndarray, name: str) -> _Pulses:
    """Find the events of a stim channel as ``mne.find_events`` does: where the code rises."""
    values = _codes(samples, name)
    line = mne.io.RawArray(values[None], mne.create_info(["line"], 1, "stim"), verbose="error")
    rises = mne.find_events(line, "line", shortest_event=1, verbose="error")[:, 0]

    starts = np.flatnonzero(np.diff(values, prepend=-1))
    codes, lasting = values[starts], np.diff(starts, append=len(values)) > 1
    before, after = np.append(0, codes[:-1]), np.append(codes[1:], 0)
    # The lines of a port do not switch at once, so a code can start with a part of its bits.
    passing = ~lasting & np.append(lasting[1:], False) & (codes & after == codes)
    real = np.isin(starts, rises) & ~passing
    # When one of two overlapping codes ends, bits are only cleared. Any other fall was sent.
    falls = lasting & (codes < before) & (codes & before != codes)
    return _Pulses(starts[real], codes[real], int(falls.sum()))


def _stim_pulses(raw: Any) -> dict[str, _Pulses]:
    """Return the pulses of each stim channel that carries codes."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    channels = [name for name, kind in kinds if kind == "stim"]
    channels = [name for name in _SUMMARY_CHANNELS if name in channels][:1] or channels
    pulses = {name: _find_pulses(line, name) for name, line in whole_channels(raw, channels)}
    # A channel that rises at every eighth sample carries a signal, not codes.
    return {
        name: found for name, found in pulses.items() if 0 < len(found.starts) < raw.n_times / 8
    }


def _doubts(channel: str, pulses: _Pulses, annotated: Counter[str]) -> Iterator[str]:
    """Describe the codes on a stim channel that do not become markers."""
    for code, count in Counter(map(str, pulses.codes)).items():
        if 0 < annotated[code] < count:
            yield (
                f"the marker {code} is read from {annotated[code]} annotation(s), although "
                f"{channel} has {count} such pulses; to use those, delete the annotations"
            )
    if pulses.n_falls and not annotated:
        yield (
            f"{channel} falls {pulses.n_falls} time(s) from one code straight to a lower one, "
            "which is not a marker in MNE or here; to count those, pass the result of "
            "mne.find_events(raw, consecutive=True) as the event table"
        )


def read_markers(raw: Any, warn: Callable[[str], None] | None = None) -> pd.DataFrame:
    """List annotations and stim pulses as ``onset``, ``marker`` and ``duration``.

    Onsets count from the first sample, and pulses have no duration. A code that both hold is taken
    from the annotations. ``warn`` is told of unused pulses.
    """
    notes = raw.annotations
    rows = [
        (onset - raw.first_time, str(name), length)
        for onset, name, length in zip(notes.onset, notes.description, notes.duration, strict=True)
        if not is_bad(str(name))
    ]
    annotated = Counter(marker_key(name) for _, name, _ in rows)
    channels = _stim_pulses(raw)
    for channel, pulses in channels.items():
        prefix = f"{channel}/" if len(channels) > 1 else ""
        rows += [
            (start / raw.info["sfreq"], f"{prefix}{code}", np.nan)
            for start, code in zip(pulses.starts, pulses.codes, strict=True)
            if str(code) not in annotated
        ]
        if warn:
            for doubt in _doubts(channel, pulses, annotated):
                warn(doubt)
    table = pd.DataFrame(rows, columns=["onset", "marker", "duration"])
    table = table.astype({"onset": float, "duration": float})
    return table.sort_values("onset", kind="stable", ignore_index=True)


def _as_list(markers: Any) -> list[Any]:
    if markers is None:
        return []
    return list(markers) if isinstance(markers, tuple | list) else [markers]


def parse_events(events: Any) -> EventMap:
    """Check the argument ``events``, and split it by modality. One of the two may have none."""
    example = "as in {'left': 'T1'} or {'left': ('T1', '1')}"
    if not isinstance(events, Mapping) or not events:
        raise ValueError(f"`events` must map each label to its marker, {example}; got {events!r}.")
    parsed: EventMap = {modality: {} for modality in MODALITIES}
    for label, value in events.items():
        sides = value if isinstance(value, tuple | list) else (value, value)
        groups = [_as_list(side) for side in sides]
        valid = all(isinstance(marker, str | Real) for group in groups for marker in group)
        if len(groups) != 2 or not any(groups) or not valid:
            raise ValueError(
                f"events[{label!r}] must be a marker or a pair (EEG marker, fNIRS marker), "
                f"{example}; got {value!r}."
            )
        for modality, group in zip(MODALITIES, groups, strict=True):
            parsed[modality][label] = [str(marker) for marker in group]
    return parsed
