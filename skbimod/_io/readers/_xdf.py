"""XDF files, as LabRecorder writes them."""

import re
from pathlib import Path

import numpy as np

from ..._trials import MODALITIES, NAMES, listing
from ._clock import check_rate, find_jumps, rough_period
from ._options import ReadOptions
from ._recording import Recording, RecordingError, check_size
from ._stamps import from_stamps
from ._xdf_channels import Columns, assume_distances, eeg_columns, fnirs_columns
from ._xdf_markers import add_markers
from ._xdf_streams import Stream, describe_streams, load_streams

_HARMLESS_STEP = 0.1  # seconds by which one stream's stamps may step back without losing markers
_SETTLING = 10.0  # seconds in which the stamps of a new stream often correct themselves


def is_xdf(path: Path) -> bool:
    """Tell an XDF file by its name."""
    return path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz"))


def _candidates(streams: list[Stream], modality: str, options: ReadOptions) -> list[Stream]:
    """Return the streams that the user named for a modality, or else those of its type."""
    if wanted := getattr(options, f"{modality}_stream"):
        named = [stream for stream in streams if stream.is_named(wanted)]
        # A device may give its signal stream and its marker stream the same name.
        return [stream for stream in named if stream.role == modality] or named
    return [stream for stream in streams if stream.role == modality]


def _choose(path: Path, streams: list[Stream], modality: str, options: ReadOptions) -> list[Stream]:
    """Return the stream to read, followed by the candidates that were passed over."""
    found = _candidates(streams, modality, options)
    # Some devices send derived values beside the measurement, and call the measurement raw.
    raw = [stream for stream in found if stream.name.lower().endswith("raw")]
    chosen = raw if len(raw) == 1 else found
    if len(chosen) != 1:
        wanted = getattr(options, f"{modality}_stream")
        what = f"streams named {wanted!r}" if wanted else f"{NAMES[modality]} streams"
        example = f", as in {modality}_stream={found[0].name!r}" if found else ""
        raise RecordingError(
            f"{path} has {len(found) or 'no'} {what}. Choose a stream with {modality}_stream"
            f"{example}. Its streams with samples are: {describe_streams(streams)}."
        )
    return chosen + [stream for stream in found if stream is not chosen[0]]


def _steps_back_at(stream: Stream, time: float, step: float) -> bool:
    """Tell whether a stream's stamps also step back by this much, to about this time."""
    stamps = stream.stamps
    if stream.role == "marker":  # events only show a step that is longer than their interval
        rows = np.flatnonzero(np.diff(stamps) < -_HARMLESS_STEP)
        return bool(((stamps[rows + 1] >= time - 1) & (stamps[rows] <= time - step + 1)).any())
    if len(stamps) < 3 or (period := rough_period(stamps)) <= 0:
        return False
    rows = find_jumps(stamps, period)
    alike = np.abs(stamps[rows] - stamps[rows - 1] - period - step) < _HARMLESS_STEP
    return bool((alike & (np.abs(stamps[rows] - time) < 1)).any())


def _distrust_lone_steps(recording: Recording, others: list[Stream]) -> None:
    """Place no marker after a step back that only this stream's stamps make.

    The markers have a stream of their own. The file does not show whether they stepped back too,
    unless another stream does, so each could belong to either of two samples.
    """
    if (timeline := recording.timeline) is None:
        return
    for row, step in enumerate(timeline.jumps, 1):
        matters = step < -_HARMLESS_STEP and timeline.offsets[row] > _SETTLING
        if matters and not any(_steps_back_at(own, timeline.starts[row], step) for own in others):
            recording.timeline = timeline._replace(n_trusted=row)
            return


def _columns(path: Path, stream: Stream, modality: str) -> Columns:
    if modality == "eeg":
        return eeg_columns(stream)
    beside = path.with_name(re.sub(r"\.xdf(z|\.gz)?$", ".json", path.name, flags=re.IGNORECASE))
    columns = fnirs_columns(stream, beside if beside.exists() else None, beside.name)
    assume_distances(columns, beside.name)
    return columns


def _read_stream(
    path: Path, streams: list[Stream], modality: str, options: ReadOptions
) -> Recording:
    """Turn one modality's stream into a recording, with the file's markers."""
    stream, *others = _choose(path, streams, modality, options)
    check_size(path, *stream.samples.T.shape)
    columns = _columns(path, stream, modality)
    data = stream.samples.T[columns.indices] * np.array(columns.scales)[:, None]
    for line, kind in zip(data, columns.info.get_channel_types(), strict=True):
        if kind == "stim" and np.median(line) == -1:  # as a LiveAmp's trigger line rests
            line[line == -1] = 0
    recording = from_stamps(path, data, stream.stamps, columns.info, [])
    recording.length_unit = "mm"
    recording.scales = dict(zip(recording.raw.ch_names, columns.scales, strict=True))
    passed = f", not {listing(repr(other.name) for other in others)}" if others else ""
    recording.note("step", "stream", f"read {stream.name!r}{passed}", "stream")
    for note in columns.notes:
        recording.note(*note)
    check_rate(recording, stream.stated_rate)
    _distrust_lone_steps(recording, [own for own in streams if own is not stream])
    add_markers(recording, path, streams, options.marker_stream)
    return recording


def modalities_in(streams: list[Stream], options: ReadOptions) -> list[str]:
    """List the modalities that have a stream, by its type or because the user named it."""
    roles = {stream.role for stream in streams}
    return [m for m in MODALITIES if m in roles or _candidates(streams, m, options)]


def read_xdf(path: Path, modality: str | None, options: ReadOptions) -> Recording:
    """Read one modality of an XDF file. Without ``modality``, the file must have only one."""
    streams = load_streams(path)
    held = [modality] if modality else modalities_in(streams, options)
    if len(held) != 1:
        problem = "both EEG and fNIRS. Pass modality"
        if not held:
            problem = "neither EEG nor fNIRS by stream type. Pass eeg_stream or fnirs_stream"
        raise RecordingError(f"{path} has {problem}. Its streams are: {describe_streams(streams)}.")
    return _read_stream(path, streams, held[0], options)
