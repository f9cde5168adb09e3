"""Which marker stands for which label, also where labels share markers or a device has none."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ..._trials import listing
from ..events import EventMap, parse_events, spellings

# The labels that a marker can stand for, as positions in ``Design.labels``.
Meaning = frozenset[int]


@dataclass(frozen=True)
class Design:
    """The arguments ``events``, ``shifts`` and ``stop_markers``."""

    events: EventMap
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
        """Return the design without some markers of one device."""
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


def code_markers(markers: dict[str, pd.DataFrame], design: Design) -> dict[str, pd.DataFrame]:
    """Keep the markers that stand for a label, and add three columns.

    ``code`` is equal for markers of the two devices that may be the same event. ``eeg_meaning``
    or ``fnirs_meaning`` holds the labels. ``solo`` is true if the other device never marks them.
    """
    meanings = {side: design.meanings(side, table) for side, table in markers.items()}
    design.check_distinct(meanings)
    codes, coded = _link(meanings), {}
    for side, table in markers.items():
        kept = table[table["marker"].isin(list(meanings[side]))].sort_values("onset", kind="stable")
        own = [meanings[side][name] for name in kept["marker"]]
        elsewhere = design.unmarked("fnirs" if side == "eeg" else "eeg")
        coded[side] = kept.assign(
            code=np.array([codes[side, meaning] for meaning in own], dtype=int),
            solo=np.array([meaning <= elsewhere for meaning in own], dtype=bool),
            **{f"{side}_meaning": np.array(own, dtype=object)},
        ).reset_index(drop=True)
    return coded


def labels_of(cue: Mapping[str, Any], design: Design) -> list[int]:
    """Return the labels that the markers of one event settle; each has another shift."""
    cells = {side: cue.get(f"{side}_meaning") for side in design.events}
    meanings = {side: own for side, own in cells.items() if isinstance(own, frozenset)}
    possible = frozenset().union(*meanings.values())
    for side, own in meanings.items():
        possible &= own | design.unmarked(side)
    delays = design.delays[sorted(possible)].tolist()
    return [
        n for n, delay in zip(sorted(possible), delays, strict=True) if delays.count(delay) == 1
    ]
