"""The markers of each device, and the labels that they stand for."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ..._cleaning import find_breaks
from ..._trials import listing
from .._nearest import nearest
from ..events import EventMap, parse_events, spellings
from ._search import MarkerSeries

OTHER = {"eeg": "fnirs", "fnirs": "eeg"}
# Many files give a marker the duration of one sample, which is up to 0.3 s in an fNIRS.
PULSE_SECONDS = 0.3
# The labels that a marker can stand for, as positions in ``MarkerScheme.labels``.
Meaning = frozenset[int]


class Breaks(NamedTuple):
    """The marked times at which a clock may jump, and the seconds cut out there, if stated."""

    times: np.ndarray = np.empty(0)
    removed: np.ndarray = np.empty(0)

    @classmethod
    def of(cls, raw: Any) -> Self:
        """Read the breaks from the annotations of a Raw."""
        sfreq, notes = raw.info["sfreq"], raw.annotations
        # A break lies between two samples, so a marker on either sample stays on its own side.
        times = np.array([(own.start - 0.5) / sfreq for own in find_breaks(raw) if own.may_jump])
        removed = np.zeros(len(times))
        # EEGLAB stores the length of the removed data as the duration of its boundary.
        stated = np.flatnonzero([text == "boundary" for text in notes.description])
        if len(times) and len(stated):
            onsets = notes.onset[stated] - raw.first_time
            rows = nearest(times, onsets)
            close = np.abs(times[rows] - onsets) <= 2 / sfreq
            np.maximum.at(removed, rows[close], np.nan_to_num(notes.duration[stated][close]))
        return cls(times, removed)

    def restore(self, series: MarkerSeries) -> MarkerSeries:
        """Return markers on the time axis that they had before data were cut out."""
        before = np.r_[0, np.cumsum(self.removed)]
        times = series.times + before[series.segments]
        return MarkerSeries(times, series.codes, self.times + before[:-1])


class Device(NamedTuple):
    """One device's markers, with ``onset``, ``marker`` and ``duration``, and its time axis."""

    markers: pd.DataFrame
    duration: float = np.inf
    breaks: Breaks = Breaks()

    @classmethod
    def of(cls, raw: Any, markers: pd.DataFrame) -> Self:
        """Describe a Raw that has these markers."""
        return cls(markers, raw.n_times / raw.info["sfreq"], Breaks.of(raw))


@dataclass(frozen=True)
class MarkerScheme:
    """Which marker stands for which label: ``events``, ``shifts`` and ``stop_markers``."""

    events: EventMap = field(default_factory=lambda: {side: {} for side in OTHER})
    shifts: dict[Any, float] = field(default_factory=dict)
    stop_markers: bool | None = None

    @classmethod
    def checked(cls, events: Any, shifts: Any = None, stop_markers: Any = None) -> Self:
        """Check the arguments."""
        parsed, shifts = parse_events(events), {} if shifts is None else shifts
        if not isinstance(shifts, Mapping) or not all(
            isinstance(value, Real) and np.isfinite(float(value)) for value in shifts.values()
        ):
            raise ValueError(
                f"`shifts` must map labels to seconds, as in shifts={{'rest': -9}}; got {shifts!r}."
            )
        if unknown := [label for label in shifts if label not in parsed["eeg"]]:
            raise ValueError(
                f"`shifts` has the label {unknown[0]!r}, but `events` has only "
                f"{listing(map(repr, parsed['eeg']))}. Add the label to `events`, with the marker "
                "that the shift counts from."
            )
        if stop_markers not in (None, True, False):
            raise ValueError(f"stop_markers must be True, False or None; got {stop_markers!r}.")
        return cls(parsed, {label: float(value) for label, value in shifts.items()}, stop_markers)

    @property
    def labels(self) -> list[Any]:
        """The labels, in the order of their codes."""
        return list(self.events["eeg"])

    @cached_property
    def delays(self) -> np.ndarray:
        """The seconds from the marker of each label to its trial, shape (n_labels,)."""
        return np.array([self.shifts.get(label, 0.0) for label in self.labels])

    def wanted(self, side: str) -> list[str]:
        """List the markers that stand for a label on one device."""
        return list(dict.fromkeys(name for group in self.events[side].values() for name in group))

    def unmarked(self, side: str) -> Meaning:
        """Return the labels that have no marker on one device."""
        return frozenset(n for n, group in enumerate(self.events[side].values()) if not group)

    def without(self, side: str, markers: list[str]) -> Self:
        """Return the scheme without some markers of one device."""
        kept = {
            label: [name for name in group if name not in markers]
            for label, group in self.events[side].items()
        }
        return replace(self, events=self.events | {side: kept})

    def meanings(self, side: str, markers: pd.DataFrame) -> dict[str, Meaning]:
        """Map the names of one device's markers to their labels, leaving out the unused names."""
        names, found = markers["marker"].unique(), defaultdict(set)
        for number, group in enumerate(self.events[side].values()):
            for name in (name for marker in group for name in spellings(marker, names)):
                found[name].add(number)
        return {name: frozenset(numbers) for name, numbers in found.items()}

    def check_distinct(self, meanings: dict[str, dict[str, Meaning]]) -> None:
        """Refuse two labels that neither a device nor a shift tells apart."""
        groups = (sorted(meaning) for own in meanings.values() for meaning in own.values())
        for both in map(set, sorted({two for group in groups for two in combinations(group, 2)})):
            shared = [
                next((name for name, meaning in own.items() if both <= meaning), None)
                for side, own in meanings.items()
                if own and not both & self.unmarked(side)
            ]
            if shared and None not in shared and np.ptp(self.delays[list(both)]) == 0:
                first, second = (self.labels[number] for number in sorted(both))
                raise ValueError(
                    f"`events` gives the marker {shared[0]!r} to both {first!r} and {second!r}. "
                    "Each label needs its own marker on at least one device, or its own start, "
                    f"as in shifts={{{second!r}: -9}}."
                )


def _link(meanings: dict[str, dict[str, Meaning]]) -> dict[tuple[str, Meaning], int]:
    """Return a code for each kind of marker, which is equal for those that may be one event."""
    kinds = list(dict.fromkeys((side, m) for side, own in meanings.items() for m in own.values()))
    if not kinds:
        return {}
    overlap = np.array([[len(a & b) * (s != t) for t, b in kinds] for s, a in kinds])
    closest = (overlap > 0) & (overlap == overlap.max(axis=1, keepdims=True))
    return dict(zip(kinds, connected_components(closest, directed=False)[1], strict=True))


def code_markers(markers: dict[str, pd.DataFrame], scheme: MarkerScheme) -> dict[str, pd.DataFrame]:
    """Keep the markers that stand for a label, and add three columns.

    ``code`` is equal for markers of the two devices that may be the same event. ``eeg_meaning``
    or ``fnirs_meaning`` holds the labels. ``solo`` is true if the other device never marks them.
    The ``duration`` of a mere pulse becomes NaN.
    """
    meanings = {side: scheme.meanings(side, table) for side, table in markers.items()}
    scheme.check_distinct(meanings)
    codes, coded = _link(meanings), {}
    for side, table in markers.items():
        kept = table[table["marker"].isin(list(meanings[side]))].sort_values("onset", kind="stable")
        own = [meanings[side][name] for name in kept["marker"]]
        elsewhere = scheme.unmarked("fnirs" if side == "eeg" else "eeg")
        durations = kept.reindex(columns=["duration"])["duration"]
        coded[side] = kept.assign(
            duration=durations.where(durations > PULSE_SECONDS),
            code=np.array([codes[side, meaning] for meaning in own], dtype=int),
            solo=np.array([meaning <= elsewhere for meaning in own], dtype=bool),
            **{f"{side}_meaning": np.array(own, dtype=object)},
        ).reset_index(drop=True)
    return coded


def labels_of(cue: Mapping[str, Any], scheme: MarkerScheme) -> list[int]:
    """Return the labels that the markers of one event settle; each has another shift."""
    cells = {side: cue.get(f"{side}_meaning") for side in scheme.events}
    meanings = {side: own for side, own in cells.items() if isinstance(own, frozenset)}
    possible = frozenset().union(*meanings.values())
    for side, own in meanings.items():
        possible &= own | scheme.unmarked(side)
    delays = scheme.delays[sorted(possible)].tolist()
    return [
        n for n, delay in zip(sorted(possible), delays, strict=True) if delays.count(delay) == 1
    ]
