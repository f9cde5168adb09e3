"""``skbimod replay``."""

import warnings
from argparse import Namespace
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._io import nearest
from .._io.events import is_bad, read_markers
from .._io.readers import ReadOptions, Recording, check_units, open_recording
from .._io.sync import TOLERANCE, Device, MarkerScheme, fit_line, list_trials
from .._live import Replay, pylsl
from .._trials import MODALITIES, NAMES, listing
from ._describe_clocks import infer_markers
from ._flags import READER_OPTIONS
from ._options import given, reading


def _open(path: str, modality: str, options: ReadOptions) -> Recording:
    recording = open_recording(path, modality, options)
    check_units(recording, options)
    raw = recording.raw.load_data(verbose="error")
    doubts = [entry.detail for entry in recording.log if entry.kind == "warning"]
    if bads := raw.info["bads"]:
        doubts.append(f"{listing(bads)} are marked bad, and are not sent")
        raw.drop_channels(bads)
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt.rstrip('.')}.", stacklevel=1)
    return recording


def _fit_clocks(arguments: Namespace, recordings: dict[str, Recording]) -> tuple[float, float]:
    """Return the fNIRS time at EEG time 0, and the drift of the fNIRS clock."""
    if arguments.offset is None and arguments.eeg == arguments.fnirs:
        return recordings["eeg"].start - recordings["fnirs"].start, 0.0
    devices = {side: Device.of(own.raw, read_markers(own.raw)) for side, own in recordings.items()}
    markers = devices["eeg"].markers, devices["fnirs"].markers
    if not (events := reading(arguments).get("events")):
        with warnings.catch_warnings(action="ignore"):  # most of the matches tried are wrong
            events = {own[0]: own for own in infer_markers(*markers, arguments.offset, TOLERANCE)}
    if events:
        trials, _ = list_trials(devices, MarkerScheme.checked(events), arguments.offset, TOLERANCE)
        eeg, fnirs = (trials[side].to_numpy() for side in MODALITIES)
        offset, drift = fit_line(eeg, fnirs)
        if np.abs(offset + (1 + drift) * eeg - fnirs).max() > TOLERANCE:
            warnings.warn(
                "One recording has a pause, so the two do not stay in step.", stacklevel=1
            )
        return offset, drift
    if arguments.offset is not None:
        return arguments.offset, 0.0
    if all(map(len, markers)):
        raise ValueError(
            "The two recordings cannot be lined up by their markers. Name the markers that "
            "correspond with --event LABEL=EEG_MARKER,FNIRS_MARKER, or pass --offset."
        )
    warnings.warn("No markers line the recordings up, so both start together.", stacklevel=1)
    return 0.0, 0.0


def _with_bad_spans(raw: Any) -> pd.DataFrame:
    notes = raw.annotations
    spans = {"onset": notes.onset - raw.first_time, "duration": notes.duration}
    bad = pd.DataFrame(spans | {"marker": list(map(str, notes.description))})
    return pd.concat([read_markers(raw), bad[bad["marker"].map(is_bad).astype(bool)]])


def run(arguments: Namespace) -> None:
    """Send recordings as their devices would, on the clock of the EEG."""
    paths = given(arguments, *MODALITIES)
    if not paths:
        raise ValueError("Pass a recording with --eeg, --fnirs or both.")
    if len(paths) == 1 and given(arguments, "event", "offset"):
        raise ValueError("--event and --offset line up two recordings. Leave them out.")
    pylsl()  # say that it is missing before the files are read
    options = ReadOptions(**given(arguments, *READER_OPTIONS))
    recordings = {side: _open(path, side, options) for side, path in paths.items()}
    clocks = dict.fromkeys(paths, (0.0, 0.0))
    if len(paths) == 2:
        clocks["fnirs"] = _fit_clocks(arguments, recordings)
    signals = {}
    tables: list[pd.DataFrame] = []
    for side, (offset, drift) in clocks.items():
        raw = recordings[side].raw
        signals[side] = raw, (raw.times - offset) / (1 + drift)
        own = _with_bad_spans(raw).fillna({"duration": 0.0})
        own["onset"] = (own["onset"] - offset) / (1 + drift)
        if tables and len(sent := np.sort(tables[0]["onset"])):  # send each event once
            is_echo = np.abs(sent[nearest(sent, own["onset"])] - own["onset"]) <= TOLERANCE
            own = own[~is_echo | own["marker"].map(is_bad)]
        tables.append(own)

    replay = Replay(arguments.name, signals, pd.concat(tables))
    what = " and ".join(NAMES[side] for side in paths)
    flags = " ".join(f"--{role}-stream {name}" for role, name in replay.names.items())
    print(f"Ready to play {replay.stop - replay.start:.0f} s of {what}. In another terminal, run:")
    print(f"  skbimod live MODEL {flags}", flush=True)
    with suppress(KeyboardInterrupt):
        replay.wait()
        print("Playing. Ctrl-C stops.", flush=True)
        replay.play(arguments.speed)
        print("The recordings have ended.")
