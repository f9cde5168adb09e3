"""``.cnt`` files, a suffix that Neuroscan and ANT Neuro use for two different formats."""

import struct
from pathlib import Path

import mne
import numpy as np

from ._recording import Recording, truncated
from ._through_mne import in_microvolts, naming_missing_packages, read_with_mne

_ANT_MAGIC = (b"RIFF", b"RF64")
# Neuroscan's layout in bytes: the header, the description of one channel, and three fields.
_HEADER, _CHANNEL = 900, 75
_N_CHANNELS_AT, _N_SAMPLES_AT, _EVENTS_AT = 370, 864, 886


def _neuroscan_format(path: Path, header: bytes) -> str:
    """Tell 16-bit from 32-bit samples, which the file does not state."""
    (n_channels,) = struct.unpack_from("<H", header, _N_CHANNELS_AT)
    (n_samples,) = struct.unpack_from("<I", header, _N_SAMPLES_AT)
    (end,) = struct.unpack_from("<I", header, _EVENTS_AT)
    start = _HEADER + _CHANNEL * n_channels
    if header.startswith(b"Version") and end > path.stat().st_size:
        raise truncated(path, "it ends before its table of events")
    for width in (2, 4):
        if end - start == width * n_channels * n_samples:
            return f"int{8 * width}"
    # The count of samples is often wrong. In 32-bit data, every second 16-bit word is small.
    words = np.fromfile(path, "<i2", np.clip((end - start) // 2, 0, 2**20), offset=start)
    low, high = (np.abs(words[first::2].astype(float)).sum() for first in (0, 1))
    return "int32" if high < low / 10 else "int16"


def read_cnt(path: Path) -> Recording:
    """Read either format. ANT's reader would crash Python on a Neuroscan file."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
    if header.startswith(_ANT_MAGIC):
        with naming_missing_packages(path, "antio"):
            return in_microvolts(read_with_mne(path, mne.io.read_raw_ant, preload=True))
    options = {"data_format": _neuroscan_format(path, header), "preload": True}
    if path.stat().st_size < 2e9:  # MNE cannot count the samples of a larger file
        options["recompute_n_samples"] = True
    return in_microvolts(read_with_mne(path, mne.io.read_raw_cnt, **options))
