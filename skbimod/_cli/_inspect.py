"""``skbimod inspect``: each file, and then each pair of recordings."""

from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from .._io.events import TableOptions, read_events, read_markers
from .._io.pairing import as_list, check_offsets
from .._io.readers import (
    HoldsTrialsError,
    ReadOptions,
    Recording,
    check_channel_names,
    describe_streams,
    is_table,
    is_xdf,
    load_streams,
    modalities_in,
    modalities_of,
    open_recording,
    read_trial_file,
)
from .._io.sync import TOLERANCE, Device, MarkerScheme
from ._describe_clocks import MAX_NAMES, Seen, describe_clocks, event_flags
from ._describe_recording import describe_markers, describe_recording, describe_trials
from ._options import for_these_files, reading

Section = list[str]


def _open(path: Any, options: ReadOptions) -> Iterator[tuple[str, Recording]]:
    """Yield each modality of a file with its recording; "" stands for neither modality."""
    if is_xdf(Path(path)) and Path(path).is_file() and Path(path).stat().st_size:
        streams = load_streams(Path(path))
        for modality in modalities_in(streams, options) or [""]:
            recording = open_recording(path, modality or None, options)
            recording.note("step", "all streams", describe_streams(streams), "stream")
            yield modality, recording
        return
    whole = open_recording(path, None, options)
    if len(held := modalities_of(whole.raw)) < 2:
        yield "".join(held), whole
    else:
        yield from ((modality, open_recording(path, modality, options)) for modality in held)


def _describe_pairs(
    eegs: list[Seen], fnirss: list[Seen], scheme: MarkerScheme | None, offset: Any, tolerance: float
) -> list[Section]:
    """Fit the clocks of each pair. For one modality, suggest the flags for its markers."""
    if eegs and fnirss and 1 in (len(eegs), len(fnirss)):  # one file spans the other device's
        eegs, fnirss = eegs * len(fnirss), fnirss * len(eegs)
    if len(eegs) == len(fnirss):
        runs = zip(eegs, fnirss, check_offsets(offset, len(eegs)), strict=True)
        return [list(describe_clocks(e, f, scheme, given, tolerance)) for e, f, given in runs]
    if eegs and fnirss:
        return [["To see the clock fits, give as many EEG as fNIRS recordings, in order."]]
    names = sorted({name for one in eegs + fnirss for name in one.device.markers["marker"]})
    if names:
        flags = event_flags([[name] for name in names[:MAX_NAMES]])
        return [[f"Pass the markers that start a trial, each with a label: {flags}"]]
    advice = (
        "There are no markers. Pass 'skbimod decode' a table of events, or give each run a --label "
        "and use --every."
    )
    return [[advice]] if eegs or fnirss else []


def describe_recordings(
    paths: Sequence[str | PathLike],
    *,
    events: Mapping[Any, Any] | None = None,
    shifts: Mapping[Any, float] | None = None,
    stop_markers: bool | None = None,
    offset: float | Sequence[float | None] | None = None,
    tolerance: float = TOLERANCE,
    onset_column: str | None = None,
    marker_column: str | None = None,
    **options: Any,
) -> str:
    """Describe recordings and event tables, and fit the clocks of the n-th EEG and n-th fNIRS.

    ``options`` are those of ``read_recording``. A file that cannot be read raises its error.
    """
    if not events and (shifts or stop_markers is not None):
        raise ValueError("`shifts` and stop_markers apply to labels. Name the labels in `events`.")
    scheme = MarkerScheme.checked(events, shifts, stop_markers) if events else None
    reading = ReadOptions(**options)
    columns = TableOptions(onset_column=onset_column, marker_column=marker_column)
    sections: list[Section] = []
    seen: dict[str, list[Seen]] = {"eeg": [], "fnirs": [], "": []}
    channel_names: list[str] = []
    for path in as_list(paths):
        if is_table(Path(path)):
            lines = describe_markers(read_events(path, options=columns)["marker"])
            sections.append([f"{path}: event table", *lines])
            continue
        try:
            opened = list(_open(path, reading))
        except HoldsTrialsError:
            X = read_trial_file(Path(path))
            sections.append(
                [f"{path}: trials; pass them to 'skbimod decode --trials'", *describe_trials(X)]
            )
            continue
        for modality, recording in opened:
            markers = read_markers(recording.raw)
            sections.append(list(describe_recording(recording, modality, markers)))
            device = Device.of(recording.raw, markers)
            seen[modality].append(Seen(recording.name, device, recording.start))
            channel_names += recording.stored_names
    check_channel_names(reading, channel_names)
    sections += _describe_pairs(seen["eeg"], seen["fnirs"], scheme, offset, tolerance)
    return "\n\n".join("\n".join(lines) for lines in sections)


def run(arguments: Namespace) -> None:
    """Describe the files."""
    print(describe_recordings(arguments.files, **reading(arguments), **for_these_files(arguments)))
