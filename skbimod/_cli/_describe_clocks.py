"""What ``skbimod inspect`` says about a pair of recordings: their markers and their clocks."""

import re
import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._io import nearest
from .._io.events import count_markers, marker_key, spellings
from .._io.sync import Device, MarkerMatch, MarkerScheme, list_trials, match_markers
from .._trials import NAMES, listing
from ._describe_recording import problem, row
from ._messages import in_flags

MAX_NAMES = 8  # how many of each device's commonest markers are tried against each other
_MOSTLY = 0.8  # the share of two markers that coincide although a device lost some


class Seen(NamedTuple):
    """What is kept of a recording to fit the clocks."""

    name: str
    device: Device
    start: float


def _coinciding(
    eeg: pd.DataFrame, fnirs: pd.DataFrame, clock: MarkerMatch, tolerance: float
) -> list[tuple[str, str]]:
    """Pair the marker names that mostly fall at the same times under a clock fit."""
    shares, contained = [], []
    for ours, left in eeg.groupby("marker")["onset"]:
        expected = clock.to_fnirs(left)
        for theirs, right in fnirs.groupby("marker")["onset"]:
            times = right.to_numpy()
            errors = np.abs(times[nearest(times, expected)] - expected)
            n_close = (errors <= tolerance).sum()
            share = n_close / max(len(left), len(right))
            shares.append((-share, errors.mean(), str(ours), str(theirs)))
            if n_close >= max(_MOSTLY * len(left), 2):
                contained.append((str(ours), str(theirs), share))
    # The fNIRS may have one code for several classes, none of which explains it alone.
    explained = {theirs for _, theirs, share in contained if share >= _MOSTLY}
    chosen = {ours: theirs for ours, theirs, _ in contained if theirs not in explained}
    for share, _, ours, theirs in sorted(shares):
        if -share >= 0.5 and ours not in chosen and theirs not in chosen.values():
            chosen[ours] = theirs
    return sorted(chosen.items())


def infer_markers(
    eeg: pd.DataFrame, fnirs: pd.DataFrame, offset: float | None, tolerance: float
) -> list[tuple[str, str]]:
    """Find which markers correspond. Return none unless one reading is better than all others."""
    ours, theirs = (
        [table["onset"][table["marker"] == name] for name in table["marker"].value_counts().index]
        for table in (eeg, fnirs)
    )
    readings: dict[tuple, int] = {}
    for left in [*ours[:MAX_NAMES], eeg["onset"]] if len(ours) > 1 else ours:
        for right in theirs[:MAX_NAMES]:
            if not 0.5 <= len(left) / len(right) <= 2:  # half of the markers must pair
                continue
            with suppress(ValueError):
                clock = match_markers(
                    left,
                    [0] * len(left),
                    right,
                    [0] * len(right),
                    offset=offset,
                    tolerance=tolerance,
                )
                names = tuple(_coinciding(eeg, fnirs, clock, tolerance))
                if names and names not in readings:
                    readings[names] = _n_pairs(eeg, fnirs, names, offset, tolerance)
    same = tuple(
        (ours, theirs)
        for ours in sorted(set(eeg["marker"]))
        for theirs in sorted(set(fnirs["marker"]))
        if marker_key(ours) == marker_key(theirs)
    )
    if same:  # equal names break a tie
        readings[same] = (n_pairs := _n_pairs(eeg, fnirs, same, offset, tolerance)) + bool(n_pairs)
    ranked = sorted(readings, key=lambda names: -readings[names])
    counts = [readings[names] for names in ranked] + [0, 0]
    return list(ranked[0]) if counts[0] > counts[1] else []


def _n_pairs(
    eeg: pd.DataFrame,
    fnirs: pd.DataFrame,
    names: Sequence[tuple[str, str]],
    offset: float | None,
    tolerance: float,
) -> int:
    """Count the markers that pair if these names correspond."""
    columns = []
    for side, table in enumerate((eeg, fnirs)):
        codes = table["marker"].map({pair[side]: pair[1] for pair in names}).dropna()
        columns += [table["onset"][codes.index], codes]
    try:
        return len(match_markers(*columns, offset=offset, tolerance=tolerance).pairs)
    except ValueError:
        return 0


def event_flags(names: Sequence[Sequence[str]]) -> str:
    """Write ``--event`` flags, with the first marker as a label for the user to replace."""
    flags = []
    for group in names:
        short = [marker_key(name) for name in group]
        label = re.sub(r"[=,/\s]+", "_", short[0])
        flags.append("--event " + shlex.quote(f"{label}={','.join(dict.fromkeys(short))}"))
    return " ".join(flags)


def _describe_trials(
    devices: dict[str, Device], scheme: MarkerScheme, offset: float | None, tolerance: float
) -> Iterator[str]:
    for side, device in devices.items():
        names = device.markers["marker"].unique()
        if absent := [marker for marker in scheme.wanted(side) if not spellings(marker, names)]:
            yield row("PROBLEM", f"the {NAMES[side]} has no marker {listing(map(repr, absent))}")
            scheme = scheme.without(side, absent)
    trials, log = list_trials(devices, scheme, offset, tolerance)
    yield from (row("fit", in_flags(entry.detail)) for entry in log if entry.kind == "clock")
    recovered = (trials["recovered"] != "").sum()
    counts = count_markers(str(scheme.labels[code]) for code in trials["code"])
    yield row("trials", f"{counts}; {recovered} recovered from a marker on one device")
    for entry in log:
        if entry.kind == "dropped trial":
            yield row("left out", f"{NAMES[entry.modality]} {entry.item}: {in_flags(entry.detail)}")
        elif entry.kind == "warning":
            yield problem(entry.detail)


def describe_clocks(
    eeg: Seen, fnirs: Seen, scheme: MarkerScheme | None, offset: float | None, tolerance: float
) -> Iterator[str]:
    """Yield the lines about the clock fit. Without a scheme, infer which markers correspond."""
    yield f"Clocks of {eeg.name} and {fnirs.name}"
    if offset is None and eeg.name == fnirs.name:
        offset = eeg.start - fnirs.start
    names = []
    if scheme is None:
        with warnings.catch_warnings(action="ignore"):  # most of the matches tried are wrong
            names = infer_markers(eeg.device.markers, fnirs.device.markers, offset, tolerance)
    if not (scheme or names):
        yield row(
            "PROBLEM",
            "which markers correspond cannot be told from their timing. Name them with --event "
            "LABEL=EEG_MARKER,FNIRS_MARKER to see the clock fit, or why there is none.",
        )
        return
    scheme = scheme or MarkerScheme.checked({pair[0]: pair for pair in names})
    devices = {"eeg": eeg.device, "fnirs": fnirs.device}
    try:
        yield from _describe_trials(devices, scheme, offset, tolerance)
    except ValueError as error:
        yield problem(error)
        return
    if names:
        yield f"  {'pass':<11}{event_flags(names)}"
