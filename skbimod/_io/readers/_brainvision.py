"""BrainVision recordings: a header, a marker file and the samples."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne

from ._annotations import as_text, encoding_of, respell_boundaries
from ._recording import Recording, truncated
from ._through_mne import read_with_mne

_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4, "double": 8}


def _named_file(path: Path, key: str) -> Path:
    """Return the file that a line of the header names. It may not exist."""
    named = re.search(rf"^{key}\s*=(.*)", as_text(path.read_bytes()), re.MULTILINE)
    return path.absolute().parent / (named[1].strip() if named else "")


def _copy_as_utf8(source: Path, target: Path, **values: Path) -> Path:
    """Copy a header or marker file as UTF-8, with new values for some of its lines."""
    lines = []
    for line in as_text(source.read_bytes()).split("\n"):
        key = line.partition("=")[0].strip()
        if key == "DataFile":
            lines.append("Codepage=UTF-8")
        if key != "Codepage":
            lines.append(f"{key}={values[key]}" if key in values else line)
    target.write_bytes("\n".join(lines).encode())
    return target


def _read_raw(path: Path) -> Any:
    """Open a header. MNE needs a lower-case suffix and UTF-8 markers, so it may get copies."""
    files = {key: _named_file(path, key) for key in ("DataFile", "MarkerFile")}
    markers = files["MarkerFile"].read_bytes() if files["MarkerFile"].is_file() else b""
    if path.suffix.islower() and encoding_of(markers) == "utf8":
        return mne.io.read_raw_brainvision(path)
    with TemporaryDirectory() as folder:
        if markers:
            files["MarkerFile"] = _copy_as_utf8(files["MarkerFile"], Path(folder, "run.vmrk"))
        header = _copy_as_utf8(path, Path(folder, f"run{path.suffix.lower()}"), **files)
        return mne.io.read_raw_brainvision(header)


def _check_length(path: Path, raw: Any) -> None:
    """Refuse samples that end before the header or the markers do; MNE goes by the file size."""
    header = path.read_text(encoding="latin-1")
    stated = re.search(r"^DataPoints\s*=\s*(\d+)", header, re.MULTILINE)
    samples = Path(raw.filenames[0])
    if stated and raw.n_times < int(stated[1]):
        raise truncated(samples, f"it holds {raw.n_times} of its {stated[1]} samples")
    markers = _named_file(path, "MarkerFile")
    listed = markers.read_text(encoding="latin-1") if markers.is_file() else ""
    last = max(map(int, re.findall(r"^Mk\d+=[^,]*,[^,]*,(\d+)", listed, re.MULTILINE)), default=0)
    if last > raw.n_times + raw.info["sfreq"]:
        raise truncated(samples, f"it ends at {raw.times[-1]:.1f} s, before its markers do")
    frame = len(raw.ch_names) * _SAMPLE_BYTES[raw.orig_format]
    if path.suffix == ".vhdr" and "=BINARY" in header and samples.stat().st_size % frame:
        raise truncated(samples, "it ends in the middle of a sample")


def read_brainvision(path: Path) -> Recording:
    """Open a recording by its header, and mark the pauses between its segments."""
    recording = read_with_mne(path, _read_raw)
    raw = recording.raw
    _check_length(path, raw)
    # MNE keeps the header's unit as a channel's range, and its resolution as the calibration.
    recording.scales = {channel["ch_name"]: channel["range"] for channel in raw.info["chs"]}
    names = raw.annotations.description
    rows = [row for row, name in enumerate(names) if name.startswith("New Segment")]
    respell_boundaries(recording, rows, "a new BrainVision segment")
    return recording
