"""XDF files, as LabRecorder writes them."""

import logging
import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._trials import NAMES, listing
from .._extras import require
from ._recording import ReadOptions, Recording, RecordingError, check_size
from ._stamps import from_stamps
from ._xdf_channels import eeg_channels, fnirs_channels, text

Stream = dict[str, Any]

_SAME_MARKER = 0.01  # seconds within which two streams mirror one marker


def _check_chunks(path: Path) -> None:
    """Walk the chunk lengths, since pyxdf reads a cut file as far as it goes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise RecordingError(f"{path} is not an XDF file: it does not begin with 'XDF:'.")
        while width := file.read(1):
            length = int.from_bytes(file.read(min(width[0], 8)), "little")
            if width[0] not in (1, 4, 8) or not 2 <= length <= size - file.tell():
                raise RecordingError(
                    f"{path} is truncated or damaged at byte {file.tell():,} of {size:,}. Copy it "
                    "again; if the recorder crashed, rescue it with pyxdf and pass a Raw."
                )
            file.seek(length, 1)


def load_streams(path: Path) -> list[Stream]:
    """Read the streams that hold samples, with all stamps on the recorder's clock."""
    pyxdf = require("pyxdf", "xdf")
    if path.suffix.lower() == ".xdf":
        _check_chunks(path)
    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(silence := lambda record: False)
    try:
        streams = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
    except (EOFError, struct.error) as error:
        raise RecordingError(f"{path} is truncated. Copy it again.") from error
    finally:
        logger.removeFilter(silence)
    return [stream for stream in streams if len(stream["time_stamps"])]


def _name(stream: Stream) -> str:
    return text(stream["info"], "name")


def role(stream: Stream) -> str:
    """Tell ``"eeg"``, ``"fnirs"``, ``"marker"`` and ``"other"`` streams apart."""
    info = stream["info"]
    kind = text(info, "type").lower()
    irregular = not float(text(info, "nominal_srate") or 0)
    if text(info, "channel_format") == "string" or (
        irregular and ("marker" in kind or text(info, "channel_count") == "1")
    ):
        return "marker"
    return "fnirs" if "nirs" in kind else "eeg" if kind in ("eeg", "exg") else "other"


def describe_streams(streams: list[Stream]) -> str:
    """List streams by name, type and size."""
    return listing(
        (
            f"{_name(s)!r} ({text(s['info'], 'type')}, {text(s['info'], 'channel_count')} "
            f"channels, {len(s['time_stamps'])} samples)"
            for s in streams
        ),
        20,
    )


def _choose(
    path: Path, streams: list[Stream], modality: str, options: ReadOptions
) -> tuple[Stream, list[Stream]]:
    """Return the stream of a modality, and those passed over."""
    wanted = getattr(options, f"{modality}_stream")
    found = [s for s in streams if (_name(s) == wanted if wanted else role(s) == modality)]
    # Some devices send derived values beside the measurement, and call the latter raw.
    raw = [stream for stream in found if _name(stream).lower().endswith("raw")]
    chosen = raw if len(raw) == 1 else found
    if len(chosen) != 1:
        what = f"streams named {wanted!r}" if wanted else f"{NAMES[modality]} streams"
        raise RecordingError(
            f"{path} has {len(found) or 'no'} {what}. Name one with {modality}_stream. Its "
            f"streams with samples are: {describe_streams(streams) or 'none'}."
        )
    return chosen[0], [stream for stream in found if stream is not chosen[0]]


def _markers(
    path: Path, streams: list[Stream], wanted: str | None
) -> list[tuple[float, float, str]]:
    sources = [s for s in streams if role(s) == "marker" and wanted in (None, _name(s))]
    if wanted and not sources:
        raise RecordingError(
            f"{path} has no markers in a stream named {wanted!r}. Its streams with samples are: "
            f"{describe_streams(streams)}. Correct marker_stream."
        )
    rows = sorted(
        (float(stamp), number, value if isinstance(value, str) else f"{float(value):.15g}")
        for number, stream in enumerate(sources)
        for stamp, (value, *_) in zip(stream["time_stamps"], stream["time_series"], strict=True)
    )
    markers, last = [], dict[str, tuple[float, int]]()
    for stamp, number, name in rows:
        before, source = last.get(name, (-np.inf, number))
        if name.strip() and (source == number or stamp - before > _SAME_MARKER):
            markers.append((stamp, 0.0, name))
            last[name] = stamp, number
    return markers


def read_stream(
    path: Path, streams: list[Stream], modality: str, options: ReadOptions
) -> Recording:
    """Turn one modality's stream into a recording, with the file's markers."""
    stream, others = _choose(path, streams, modality, options)
    samples = np.asarray(stream["time_series"])
    check_size(path, samples.shape[1], samples.shape[0])
    if modality == "eeg":
        names, kinds, scales, notes = eeg_channels(stream, stated=options.eeg_unit is None)
        columns, info = list(range(len(names))), mne.create_info(names, 1.0, kinds, verbose="error")
    else:
        columns, info, scales, notes = fnirs_channels(path, stream)
    data = samples.T[columns] * np.array(scales)[:, None]
    markers = _markers(path, streams, options.marker_stream)
    recording = from_stamps(path, data, stream["time_stamps"], info, markers)
    recording.length_unit = "mm"
    passed = f", not {listing(repr(_name(other)) for other in others)}" if others else ""
    recording.note("step", "stream", f"read {_name(stream)!r}{passed}")
    for note in notes:
        recording.note(*note)
    stated, measured = (
        float(text(stream["info"], "nominal_srate") or 0),
        recording.raw.info["sfreq"],
    )
    if abs(stated / measured - 1) > 0.01:
        detail = f"the header says {stated:.4g} Hz and the time stamps {measured:.4g} Hz, which win"
        recording.note("warning" if stated else "step", "rate", detail)
    return recording


def modalities_in(streams: list[Stream], options: ReadOptions) -> list[str]:
    """List the modalities that have a stream, by type or because the user named one."""
    roles = {role(stream) for stream in streams}
    names = {_name(stream) for stream in streams}
    return [m for m in ("eeg", "fnirs") if m in roles or getattr(options, f"{m}_stream") in names]


def read_xdf(path: Path, modality: str | None, options: ReadOptions) -> Recording:
    """Read one modality of an XDF file; without ``modality``, the only one."""
    streams = load_streams(path)
    held = [modality] if modality else modalities_in(streams, options)
    if len(held) != 1:
        raise RecordingError(
            f"{path} has {'both EEG and' if held else 'neither EEG nor'} fNIRS by stream type. "
            "Give modality, and eeg_stream or fnirs_stream if need be. Its streams are: "
            f"{describe_streams(streams) or 'none'}."
        )
    return read_stream(path, streams, held[0], options)
