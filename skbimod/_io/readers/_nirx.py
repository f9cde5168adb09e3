"""The folders that NIRx devices write."""

from pathlib import Path

import mne

from ._recording import Recording, RecordingError, truncated
from ._through_mne import read_with_mne


def _check_lengths(first: Path) -> None:
    """Refuse wavelengths of unequal length; MNE goes by the first."""
    counts = {}
    for part in (first, first.with_suffix(".wl2")):
        with part.open("rb") as file:
            counts[part] = sum(1 for line in file if line.strip())
    short = min(counts, key=lambda part: counts[part])
    if counts[short] < max(counts.values()):
        raise truncated(short, f"it holds {counts[short]} of {max(counts.values())} samples")


def read_nirx(path: Path) -> Recording:
    """Open a recording by its folder, or by a file in it."""
    folder = path if path.is_dir() else path.parent
    if (first := next(folder.glob("*.wl1"), None)) is None:
        raise RecordingError(f"{path} is not part of a NIRx recording: no .wl1 file is beside it.")
    _check_lengths(first)
    return read_with_mne(folder, mne.io.read_raw_nirx)
