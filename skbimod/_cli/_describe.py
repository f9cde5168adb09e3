"""The text of ``skbimod inspect``."""

import re
import shlex
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._io import nearest
from .._io.events import (
    count_markers,
    is_bad,
    label_markers,
    marker_key,
    parse_events,
    read_events,
    read_markers,
)
from .._io.pairing import as_list, check_offsets
from .._io.readers import (
    HAEMOGLOBIN,
    KINDS,
    ReadOptions,
    Recording,
    amplitude_problem,
    describe_streams,
    distance_problem,
    distances,
    is_table,
    is_xdf,
    load_streams,
    modalities_in,
    modalities_of,
    open_recording,
    picks_of,
    typical_sd,
)
from .._io.sync import TOLERANCE, MarkerMatch, match_markers, schedule_trials
from .._trials import NAMES, listing

_STAGES = {"fnirs_cw_amplitude": "light intensity", "fnirs_od": "optical density"}
_SHORT = 0.0151  # metres
_MAX_NAMES = 8  # the commonest markers of each device that are tried against each other


class _Seen(NamedTuple):
    """What is kept of a recording to fit the clocks."""

    name: str
    markers: pd.DataFrame
    start: float


def _row(heading: str, text: str) -> str:
    return textwrap.fill(
        text,
        100,
        initial_indent=f"  {heading:<11}",
        subsequent_indent=" " * 13,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _units(raw: Any, modality: str) -> str:
    if modality == "eeg":
        return f"volts; a typical channel's SD is {typical_sd(raw, KINDS['eeg']) * 1e6:.3g} µV"
    if len(picks_of(raw, HAEMOGLOBIN)):
        spread = typical_sd(raw, HAEMOGLOBIN) * 1e6
        return f"haemoglobin in mol/L; a typical channel's SD is {spread:.3g} µM"
    picks = picks_of(raw, KINDS["fnirs"])
    colours = sorted({raw.ch_names[pick].rpartition(" ")[2] for pick in picks})
    return f"{_STAGES[raw.get_channel_types(picks)[0]]} at {listing(colours)} nm"


def _distances(raw: Any) -> str:
    lengths = distances(raw)
    groups = {"long": lengths[lengths > _SHORT], "short": lengths[lengths <= _SHORT]}
    told = [
        f"{len(group)} {kind} channels, "
        + " to ".join(dict.fromkeys(f"{end * 1e3:.1f}" for end in (group.min(), group.max())))
        + " mm"
        for kind, group in groups.items()
        if len(group)
    ]
    return "; ".join(told) or "unknown"


def _describe(recording: Recording, modality: str, markers: pd.DataFrame) -> Iterator[str]:
    raw = recording.raw
    sfreq, kinds = raw.info["sfreq"], raw.get_channel_types()
    yield f"{recording.name}: {NAMES.get(modality, 'neither EEG nor fNIRS')}"
    for number, (kind, count) in enumerate(Counter(kinds).most_common()):
        names = listing((raw.ch_names[pick] for pick in picks_of(raw, (kind,))), 6)
        yield _row("" if number else "channels", f"{count} {_STAGES.get(kind, kind)}: {names}")
    yield _row("rate", f"{sfreq:.6g} Hz for {raw.n_times / sfreq:.1f} s")
    if modality:
        yield _row("units", _units(raw, modality))
    if modality == "fnirs":
        yield _row("distances", _distances(raw))
    yield _row("markers", count_markers(markers["marker"]))
    if raw.info["bads"]:
        yield _row("marked bad", listing(raw.info["bads"]))
    if spans := [str(text) for text in raw.annotations.description if is_bad(str(text))]:
        yield _row("bad spans", count_markers(spans))
    for entry in recording.log:
        yield _row(
            "PROBLEM" if entry.kind == "warning" else "note", f"{entry.item}: {entry.detail}"
        )
    if modality:
        problems = [distance_problem(recording), amplitude_problem(recording, modality)]
        picks = picks_of(raw, KINDS[modality])
        stop = None if modality == "fnirs" else min(raw.n_times, round(60 * sfreq))
        data, names = raw.get_data(picks, stop=stop, verbose="error"), np.array(raw.ch_names)[picks]
        for fault, found in (("flat", np.ptp(data, axis=1) == 0), ("NaN", np.isnan(data).any(1))):
            problems.append(f"{fault} samples in {listing(names[found])}" if found.any() else None)
        yield from (_row("PROBLEM", problem) for problem in problems if problem)


def _open(path: Any, options: ReadOptions) -> Iterator[tuple[str, Recording]]:
    """Yield each modality that a file holds, or "" for a file with neither."""
    if is_xdf(Path(path)) and Path(path).is_file() and Path(path).stat().st_size:
        streams = load_streams(Path(path))
        for modality in modalities_in(streams, options) or [""]:
            recording = open_recording(path, modality or None, options)
            recording.note("step", "all streams", describe_streams(streams))
            yield modality, recording
        return
    whole = open_recording(path, None, options)
    if len(held := modalities_of(whole.raw)) < 2:
        yield "".join(held), whole
    else:
        yield from ((modality, open_recording(path, modality, options)) for modality in held)


def _coinciding(
    eeg: pd.DataFrame, fnirs: pd.DataFrame, clock: MarkerMatch, tolerance: float
) -> list[tuple[str, str]]:
    """Pair the marker names that mostly fall at the same times under a clock fit."""
    shares = []
    for ours, left in eeg.groupby("marker")["onset"]:
        expected = clock.to_fnirs(left)
        for theirs, right in fnirs.groupby("marker")["onset"]:
            times = right.to_numpy()
            errors = np.abs(times[nearest(times, expected)] - expected)
            share = (errors <= tolerance).sum() / max(len(left), len(right))
            shares.append((-share, errors.mean(), str(ours), str(theirs)))
    chosen: dict[str, str] = {}
    for share, _, ours, theirs in sorted(shares):
        if -share >= 0.5 and ours not in chosen and theirs not in chosen.values():
            chosen[ours] = theirs
    return sorted(chosen.items())


def _infer(
    eeg: pd.DataFrame, fnirs: pd.DataFrame, offset: float | None, tolerance: float
) -> list[tuple[str, str]]:
    """Find which markers correspond; none if no reading, or more than one, stands out."""
    commonest = [table["marker"].value_counts().index[:_MAX_NAMES] for table in (eeg, fnirs)]
    readings: dict[tuple, int] = {}
    for ours in commonest[0]:
        for theirs in commonest[1]:
            left, right = (
                eeg["onset"][eeg["marker"] == ours],
                fnirs["onset"][fnirs["marker"] == theirs],
            )
            if not 0.5 <= len(left) / len(right) <= 2:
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
        codes = table["marker"].map({pair[side]: code for code, pair in enumerate(names)}).dropna()
        columns += [table["onset"][codes.index], codes]
    try:
        return len(match_markers(*columns, offset=offset, tolerance=tolerance).pairs)
    except ValueError:
        return 0


def _flags(names: Sequence[Sequence[str]]) -> str:
    """Write ``--event`` flags, with the first marker as a label for the user to replace."""
    flags = []
    for group in names:
        short = [marker_key(name) for name in group]
        label = re.sub(r"[=,/\s]+", "_", short[0])
        flags.append("--event " + shlex.quote(f"{label}={','.join(dict.fromkeys(short))}"))
    return " ".join(flags)


def _clock(
    eeg: _Seen, fnirs: _Seen, events: Any, offset: float | None, tolerance: float
) -> Iterator[str]:
    yield f"Clocks of {eeg.name} and {fnirs.name}"
    if offset is None and eeg.name == fnirs.name:
        offset = eeg.start - fnirs.start
    names = [] if events else _infer(eeg.markers, fnirs.markers, offset, tolerance)
    if not (events or names):
        yield _row(
            "PROBLEM",
            "which markers correspond cannot be told from their timing. Name them with --event "
            "LABEL=EEG_MARKER,FNIRS_MARKER to see the clock fit, or the reason that there is none.",
        )
        return
    wanted = parse_events(events or {pair[0]: pair for pair in names})
    seen = {"eeg": eeg, "fnirs": fnirs}
    try:
        labelled = {side: label_markers(seen[side].markers, wanted[side]) for side in seen}
        for side, table in labelled.items():
            absent = [n for code, n in enumerate(wanted[side]) if code not in set(table["code"])]
            if absent:
                yield _row("PROBLEM", f"the {NAMES[side]} has no marker for {listing(absent)}")
        trials, log = schedule_trials(labelled, offset, tolerance)
    except ValueError as error:
        yield _row("PROBLEM", str(error))
        return
    yield from (_row("fit", entry.detail) for entry in log if entry.kind == "clock")
    labels = list(wanted["eeg"])
    recovered = (trials["recovered"] != "").sum()
    counts = count_markers(str(labels[code]) for code in trials["code"])
    yield _row("trials", f"{counts}; {recovered} recovered from a marker on one device")
    for entry in log:
        if entry.kind == "dropped trial":
            yield _row("left out", f"{NAMES[entry.modality]} {entry.item}: {entry.detail}")
    if names:
        yield f"  {'pass':<11}{_flags(names)}"


def describe_recordings(
    paths: Sequence[str | PathLike],
    *,
    events: Mapping[Any, Any] | None = None,
    offset: float | Sequence[float | None] | None = None,
    tolerance: float = TOLERANCE,
    **options: str | None,
) -> str:
    """Describe recordings and event tables, and fit the clocks of the n-th EEG and n-th fNIRS.

    ``options`` are those of ``read_recording``. A file that cannot be read raises its error.
    """
    reading = ReadOptions(**options)
    sections: list[list[str]] = []
    seen: dict[str, list[_Seen]] = {"eeg": [], "fnirs": [], "": []}
    for path in as_list(paths):
        if is_table(Path(path)):
            markers = count_markers(read_events(path)["marker"])
            sections.append([f"{path}: event table", _row("markers", markers)])
            continue
        for modality, recording in _open(path, reading):
            table = read_markers(recording.raw)
            sections.append(list(_describe(recording, modality, table)))
            seen[modality].append(_Seen(recording.name, table, recording.start))
    eegs, fnirss = seen["eeg"], seen["fnirs"]
    if len(eegs) == len(fnirss):
        for eeg, fnirs, given in zip(eegs, fnirss, check_offsets(offset, len(eegs)), strict=True):
            sections.append(list(_clock(eeg, fnirs, events, given, tolerance)))
    elif eegs and fnirss:
        sections.append(["To see the clock fits, give as many EEG as fNIRS recordings, in order."])
    elif names := sorted({name for one in eegs + fnirss for name in one.markers["marker"]}):
        flags = _flags([[name] for name in names[:_MAX_NAMES]])
        sections.append([f"Pass the markers that start a trial, each with a label: {flags}"])
    return "\n\n".join("\n".join(lines) for lines in sections)
