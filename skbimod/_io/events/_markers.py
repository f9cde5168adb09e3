"""The markers of a recording, and the many spellings of one marker."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._trials import MODALITIES, listing

# For each modality, the markers that stand for each label.
EventMap = dict[str, dict[Any, list[str]]]

_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_STIMULUS = re.compile(r"(?:stimulus/)?s? ?(\d+)", re.IGNORECASE)
_SUMMARY_CHANNELS = ("STI101", "STI 014")


def _plain(name: Any) -> str:
    text = " ".join(str(name).split())
    return f"{float(text):.15g}" if _NUMBER.fullmatch(text) else text


def marker_key(name: Any) -> str:
    """Return one spelling for ``1``, ``1.0``, ``S  1`` and ``Stimulus/S  1``."""
    text = _plain(name)
    stimulus = _STIMULUS.fullmatch(text)
    return _plain(stimulus[1]) if stimulus else text


def _last_part(name: Any) -> str:
    return marker_key(str(name).rpartition("/")[2]).replace(" ", "").casefold()


def spellings(marker: str, names: Iterable[str]) -> list[str]:
    """Find the names that mean a marker, by the strictest reading that finds any."""
    names = list(names)
    readings: tuple[Callable[[Any], str], ...] = (_plain, marker_key, _last_part)
    for read in readings[: 2 if "/" in marker else 3]:
        if found := [name for name in names if read(name) == read(marker)]:
            if len({marker_key(name) for name in found}) > 1:
                raise ValueError(
                    f"The marker {marker!r} could be any of {listing(map(repr, found))}. "
                    "Pass its full name or, for an XDF file, choose one stream with marker_stream."
                )
            return found
    return []


def lookalikes(markers: Iterable[str], names: Iterable[str]) -> list[str]:
    """Find the names that no marker means, but that differ from one as a typing slip would."""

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
    """Tell whether an annotation marks data that no trial may touch."""
    return description.lower().startswith(("bad", "edge")) or description == "boundary"


def _pulses(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample and the code of each pulse in a stim channel."""
    samples = np.nan_to_num(samples)
    if np.abs(samples).max() < 0.1:  # a format that took the codes for microvolts
        samples = samples * 1e6
    values = np.rint(samples).astype(np.int64)
    if np.mean(values > 0xFFFF) > 0.5 or values[0] > 0xFFFF:  # BioSemi's status bits
        values &= 0xFFFF
    if np.median(values) > 0xFF:  # unconnected upper lines idle high
        values &= ~(np.bitwise_and.reduce(values) & ~0xFF)
    starts = np.flatnonzero(np.diff(values, prepend=0))
    codes, lengths = values[starts], np.diff(starts, append=len(values))
    # The lines of a port do not switch at once, so a code can pass through a part of its bits.
    passing = np.zeros(len(codes), dtype=bool)
    for shift in (-1, 1):
        passing |= (np.roll(lengths, shift) > 1) & (codes & np.roll(codes, shift) == codes)
    real = (codes != 0) & ~(passing & (lengths == 1))
    return starts[real], codes[real]


def read_markers(raw: Any, warn: Callable[[str], None] | None = None) -> pd.DataFrame:
    """Gather annotations and stim pulses as ``onset``, from the first sample, and ``marker``.

    A code that both hold is taken from the annotations; ``warn`` hears if that loses pulses.
    """
    notes = raw.annotations
    rows = [
        (onset - raw.first_time, str(name))
        for onset, name in zip(notes.onset, notes.description, strict=True)
        if not is_bad(str(name))
    ]
    annotated = Counter(marker_key(name) for _, name in rows)
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    channels = [name for name, kind in kinds if kind == "stim"]
    channels = [name for name in _SUMMARY_CHANNELS if name in channels][:1] or channels
    pulses = {
        name: _pulses(raw.get_data([raw.ch_names.index(name)], verbose="error")[0])
        for name in channels
    }
    # A channel that changes at every fourth sample carries a signal, not codes.
    active = {name: found for name, found in pulses.items() if 0 < len(found[0]) < raw.n_times / 4}
    for channel, (starts, codes) in active.items():
        prefix = f"{channel}/" if len(active) > 1 else ""
        rows += [
            (start / raw.info["sfreq"], f"{prefix}{code}")
            for start, code in zip(starts, codes, strict=True)
            if str(code) not in annotated
        ]
        for code, count in Counter(map(str, codes)).items():
            if warn and 0 < annotated[code] < count:
                warn(
                    f"the marker {code} is read from {annotated[code]} annotation(s), although "
                    f"{channel} has {count} such pulses; to use those, delete the annotations"
                )
    table = pd.DataFrame(rows, columns=["onset", "marker"]).astype({"onset": float})
    return table.sort_values("onset", kind="stable", ignore_index=True)


def parse_events(events: Any) -> EventMap:
    """Check the argument ``events``, and split it by modality."""
    example = "as in {'left': 'T1'} or {'left': ('T1', '1')}"
    if not isinstance(events, Mapping) or not events:
        raise ValueError(f"events must map each label to its marker, {example}; got {events!r}.")
    parsed: EventMap = {modality: {} for modality in MODALITIES}
    for label, value in events.items():
        sides = value if isinstance(value, tuple | list) else (value, value)
        groups = [side if isinstance(side, tuple | list) else [side] for side in sides]
        valid = all(group and all(isinstance(m, str | Real) for m in group) for group in groups)
        if len(groups) != 2 or not valid:
            raise ValueError(
                f"events[{label!r}] must be a marker or a pair (EEG marker, fNIRS marker), "
                f"{example}; got {value!r}."
            )
        for modality, group in zip(MODALITIES, groups, strict=True):
            parsed[modality][label] = [str(marker) for marker in group]
    return parsed


def label_markers(markers: pd.DataFrame, wanted: Mapping[Any, list[str]]) -> pd.DataFrame:
    """Keep the markers that stand for a label, adding its place in ``wanted`` as ``code``."""
    names, labels = markers["marker"].unique(), list(wanted)
    codes: dict[str, int] = {}
    for code, group in enumerate(wanted.values()):
        for name in (name for marker in group for name in spellings(marker, names)):
            if codes.setdefault(name, code) != code:
                raise ValueError(
                    f"events gives the marker {name!r} to both {labels[codes[name]]!r} and "
                    f"{labels[code]!r}. Each label needs its own marker."
                )
    kept = markers[markers["marker"].isin(list(codes))]
    return kept.assign(code=kept["marker"].map(codes).astype(int)).reset_index(drop=True)
