"""EDF and BDF files, with or without pauses."""

import re
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from ._annotations import Marker, encoding_of, mark_boundaries, place_markers
from ._recording import Recording, RecordingError, truncated
from ._through_mne import read_with_mne
from ._timeline import Timeline

# The units that MNE converts; it takes any other as volts. The third is micro in Shift JIS.
_SCALES = {b"uV": 1e-6, b"\xb5V": 1e-6, b"\x83\xcaV": 1e-6, b"mV": 1e-3}
# A list of annotations: the onset, perhaps a duration, and the texts.
_ANNOTATIONS = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)\0")
_SHORTEST_PAUSE = 0.01  # seconds; less is the rounding of the records' times
_NEW_EPOCH = 1 << 16  # the bit of BioSemi's Status channel that rises when saving starts


class _Header(NamedTuple):
    is_bdf: bool
    has_pauses: bool
    n_records: int
    record_seconds: float
    is_text: list[bool]  # by signal, whether it holds annotations
    units: list[bytes]
    edges: np.ndarray  # the byte of a record at which each signal starts, then the record's size

    @property
    def size(self) -> int:
        return 256 * (len(self.units) + 1)


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        fixed = file.read(256)
        n_signals = int(fixed[252:256].strip(b"\0 "))
        signals = file.read(256 * n_signals)

    def column(start: int, width: int) -> list[bytes]:
        starts = range(start * n_signals, (start + width) * n_signals, width)
        return [signals[first : first + width].strip(b"\0 ") for first in starts]

    is_bdf = fixed[0] == 0xFF
    return _Header(
        is_bdf=is_bdf,
        has_pauses=fixed[195:197] == b"+D",
        n_records=int(fixed[236:244].strip(b"\0 ")),
        record_seconds=float(fixed[244:252].strip(b"\0 ")),
        is_text=[label.endswith(b"DF Annotations") for label in column(0, 16)],
        units=column(96, 8),
        edges=np.cumsum([0, *map(int, column(216, 8))]) * (3 if is_bdf else 2),
    )


def _count_records(path: Path, header: _Header) -> int:
    """Count the records in the file, and refuse it if the header promises more."""
    held = int((path.stat().st_size - header.size) // header.edges[-1])
    if held < header.n_records:
        raise truncated(path, f"it holds {max(held, 0)} of its {header.n_records} data records")
    return held


def _read_texts(path: Path, header: _Header, n_records: int) -> list[bytes]:
    """Return the bytes of each record's annotations."""
    shape = n_records, int(header.edges[-1])
    records = np.memmap(path, np.uint8, "r", header.size, shape)
    columns = np.flatnonzero(np.repeat(header.is_text, np.diff(header.edges)))
    return [row.tobytes() for row in records[:, columns]]


def _find_segments(texts: list[bytes], record_seconds: float) -> Timeline:
    """Read the time of each record from its first annotation, and group the records."""
    starts = np.array([float(text.partition(b"\x14")[0]) for text in texts])
    paused = np.abs(np.diff(starts) - record_seconds) > _SHORTEST_PAUSE
    firsts = np.r_[0, np.flatnonzero(paused) + 1]
    return Timeline(starts[firsts], np.diff(firsts, append=len(starts)) * record_seconds)


def _markers(texts: list[bytes], encoding: str) -> list[Marker]:
    return [
        (float(onset), float(duration or 0), name.decode(encoding))
        for onset, duration, names in _ANNOTATIONS.findall(b"\0".join(texts) + b"\0")
        for name in names.split(b"\x14")
        if name
    ]


def _cut_pauses(recording: Recording, timeline: Timeline, markers: list[Marker]) -> None:
    """Place the markers anew. MNE joins the records, but leaves the markers at their old times."""
    recording.raw.set_annotations(None)
    recording.log.clear()  # MNE's warning of markers beyond the end no longer holds
    recording.timeline, recording.start = timeline, float(timeline.starts[0])
    mark_boundaries(recording, timeline.offsets[1:], "a pause in an EDF+D file")
    place_markers(recording, markers)


def _mark_biosemi_pauses(recording: Recording) -> None:
    """Mark where saving resumed, which BioSemi shows by raising one bit of its Status channel."""
    raw = recording.raw
    if "Status" in raw.ch_names:
        status = raw.get_data([raw.ch_names.index("Status")], verbose="error")[0]
        resumed = np.flatnonzero(np.diff(status.astype(int) & _NEW_EPOCH) > 0) + 1
        mark_boundaries(recording, resumed / raw.info["sfreq"], "a pause in a BioSemi file")


def read_edf(path: Path) -> Recording:
    """Open an EDF or BDF file without loading its samples."""
    header = _read_header(path)
    if (suffix := ".bdf" if header.is_bdf else ".edf") != path.suffix.lower():
        raise RecordingError(f"{path} is not what its name says. Rename it to end in {suffix}.")
    n_records = _count_records(path, header)
    texts = _read_texts(path, header, n_records) if any(header.is_text) else []
    encoding = encoding_of(b"".join(texts))
    recording = read_with_mne(path, mne.io.read_raw, encoding=encoding)
    units = [unit for unit, text in zip(header.units, header.is_text, strict=True) if not text]
    scales = [_SCALES.get(unit, 1.0) for unit in units]
    recording.scales = dict(zip(recording.raw.ch_names, scales, strict=True))
    if header.has_pauses and texts:
        timeline = _find_segments(texts, header.record_seconds)
        if len(timeline.starts) > 1:
            _cut_pauses(recording, timeline, _markers(texts, encoding))
    elif header.is_bdf:
        _mark_biosemi_pauses(recording)
    return recording
