"""BrainVision recordings: a header, a marker file and the samples."""

import re
from pathlib import Path
from typing import Any

import mne

from ._annotations import respell_boundaries
from ._recording import Recording, truncated
from ._through_mne import read_with_mne

_SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4, "double": 8}


def _check_length(path: Path, raw: Any) -> None:
    """Refuse samples that end before the header or the markers do; MNE goes by the file size."""
    header = path.read_text(encoding="latin-1")
    stated = re.search(r"^DataPoints\s*=\s*(\d+)", header, re.MULTILINE)
    samples = Path(raw.filenames[0])
    if stated and raw.n_times < int(stated[1]):
        raise truncated(samples, f"it holds {raw.n_times} of its {stated[1]} samples")
    markers = path.with_suffix(".vmrk")
    listed = markers.read_text(encoding="latin-1") if markers.exists() else ""
    last = max(map(int, re.findall(r"^Mk\d+=[^,]*,[^,]*,(\d+)", listed, re.MULTILINE)), default=0)
    if last > raw.n_times + raw.info["sfreq"]:
        raise truncated(samples, f"it ends at {raw.times[-1]:.1f} s, before its markers do")
    frame = len(raw.ch_names) * _SAMPLE_BYTES[raw.orig_format]
    if path.suffix == ".vhdr" and "=BINARY" in header and samples.stat().st_size % frame:
        raise truncated(samples, "it ends in the middle of a sample")


def read_brainvision(path: Path) -> Recording:
    """Open a recording by its header, and mark the pauses between its segments."""
    recording = read_with_mne(path, mne.io.read_raw_brainvision)
    raw = recording.raw
    _check_length(path, raw)
    # MNE keeps the header's unit as a channel's range, and its resolution as the calibration.
    recording.scales = {channel["ch_name"]: channel["range"] for channel in raw.info["chs"]}
    names = raw.annotations.description
    rows = [row for row, name in enumerate(names) if name.startswith("New Segment")]
    respell_boundaries(recording, rows, "a new BrainVision segment")
    return recording
