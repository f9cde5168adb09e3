"""What ``skbimod inspect`` says about one recording."""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._cleaning import Preprocessing
from .._io.events import count_markers, is_bad, other_readings
from .._io.readers import (
    HAEMOGLOBIN,
    KINDS,
    Recording,
    amplitude_problem,
    distance_problem,
    distances,
    picks_of,
    typical_sd,
)
from .._trials import NAMES, PairedTrials, listing
from ._messages import in_flags

_STAGES = {"fnirs_cw_amplitude": "light intensity", "fnirs_od": "optical density"}
_ROUNDING = 1e-4  # metres by which a stored distance may exceed the intended one


def row(heading: str, text: str) -> str:
    """Lay out one line of the description, wrapped under its heading."""
    return textwrap.fill(
        text,
        100,
        initial_indent=f"  {heading:<11}",
        subsequent_indent=" " * 13,
        break_long_words=False,
        break_on_hyphens=False,
    )


def problem(text: object) -> str:
    """Lay out a message of the library as a problem, with flags for its arguments."""
    return row("PROBLEM", in_flags(text))


def describe_markers(names: pd.Series) -> Iterator[str]:
    """Count the markers, and show how garbled names read in other code pages."""
    yield row("markers", count_markers(names))
    if readings := other_readings(sorted(set(names))):
        yield row("names", "some seem to be in another code page; pass them as they should read")
        for script, own in readings.items():
            yield row("", f"{script}: {listing(map(repr, own))}")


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
    """Count the channels that the default preprocessing takes as long, short and too far."""
    lengths, defaults = distances(raw), Preprocessing()
    short = lengths <= defaults.fnirs_short_distance + _ROUNDING
    far = lengths > (defaults.fnirs_max_distance or np.inf) + _ROUNDING
    groups = {"long": lengths[~short & ~far], "short": lengths[short], "too distant": lengths[far]}
    told = [
        f"{len(group)} {kind} channels, "
        + " to ".join(dict.fromkeys(f"{end * 1e3:.1f}" for end in (group.min(), group.max())))
        + " mm"
        for kind, group in groups.items()
        if len(group)
    ]
    return "; ".join(told) or "unknown"


def _notes(recording: Recording) -> Iterator[str]:
    """Show the reader's log, with the items that share a remark on one line."""
    items = defaultdict(list)
    for entry in recording.log:
        items[entry.kind, entry.detail].append(entry.item)
    for (kind, detail), names in items.items():
        if kind == "warning":
            yield problem(detail)
        else:
            yield row("note", f"{listing(names)}: {in_flags(detail)}")


def _problems(recording: Recording, modality: str) -> Iterator[str]:
    """Find implausible units, and flat or NaN channels; of EEG only the first minute is read."""
    raw = recording.raw
    yield from filter(None, [distance_problem(recording), amplitude_problem(recording, modality)])
    picks = picks_of(raw, KINDS[modality])
    stop = None if modality == "fnirs" else min(raw.n_times, round(60 * raw.info["sfreq"]))
    data, names = raw.get_data(picks, stop=stop, verbose="error"), np.array(raw.ch_names)[picks]
    for fault, found in (("flat", np.ptp(data, axis=1) == 0), ("NaN", np.isnan(data).any(axis=1))):
        if found.any():
            yield f"{fault} samples in {listing(names[found])}"


def describe_recording(recording: Recording, modality: str, markers: pd.DataFrame) -> Iterator[str]:
    """Yield the lines about one modality of a file; ``modality`` is "" if it has none."""
    raw = recording.raw
    sfreq, kinds = raw.info["sfreq"], raw.get_channel_types()
    yield f"{recording.name}: {NAMES.get(modality, 'neither EEG nor fNIRS')}"
    for number, (kind, count) in enumerate(Counter(kinds).most_common()):
        names = listing((raw.ch_names[pick] for pick in picks_of(raw, (kind,))), 6)
        yield row("" if number else "channels", f"{count} {_STAGES.get(kind, kind)}: {names}")
    yield row("rate", f"{sfreq:.6g} Hz for {raw.n_times / sfreq:.1f} s")
    if modality:
        yield row("units", _units(raw, modality))
    if modality == "fnirs":
        yield row("distances", _distances(raw))
    yield from describe_markers(markers["marker"])
    if raw.info["bads"]:
        yield row("marked bad", listing(raw.info["bads"]))
    if spans := [str(text) for text in raw.annotations.description if is_bad(str(text))]:
        yield row("bad spans", count_markers(spans))
    yield from _notes(recording)
    if modality:
        yield from map(problem, _problems(recording, modality))


def describe_trials(X: PairedTrials) -> Iterator[str]:
    """Yield the lines about trials that are already cut."""
    labels = count_markers(map(str, X.metadata.get("label", [])))
    yield row("trials", f"{len(X)}, with the labels {labels}")
    for modality, signals in X.signals.items():
        times = f"{signals.sfreq:.6g} Hz, from {signals.tmin:.4g} to {signals.tstop:.4g} s"
        yield row(NAMES[modality], times)
        for kind, count in Counter(signals.ch_types).most_common():
            names = compress(signals.ch_names, np.equal(signals.ch_types, kind))
            yield row("", f"{count} {_STAGES.get(kind, kind)}: {listing(names, 6)}")
