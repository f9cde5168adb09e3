"""The formats that need nothing but the right reader of MNE, with the right options."""

from importlib import import_module
from pathlib import Path
from typing import Any

import mne

from ._matlab import variable_names
from ._recording import Recording, RecordingError
from ._through_mne import in_microvolts, naming_missing_packages, read_with_mne

_CURRY = (".cdt", ".cef", ".dap", ".dat", ".dpa", ".rs3")
_BLACKROCK = tuple(f".ns{number}" for number in range(1, 7))
_FOLDERS = (".ds", ".mefd", ".mff")
# By suffix, the packages that MNE needs and does not install.
_PACKAGES = {
    ".mat": ("pymatreader",),
    ".mefd": ("pymef",),
    ".mff": ("mffpy", "defusedxml"),
    ".nedf": ("defusedxml",),
    **dict.fromkeys(_CURRY, ("curryreader",)),
}
_IN_VOLTS = (".bin", ".con", ".ds", ".mat", ".sqd")


def read_fif(path: Path) -> Recording:
    """Open MNE's own format without loading its samples."""
    return read_with_mne(path, mne.io.read_raw_fif)


def _read_fieldtrip(path: Path) -> Any:
    """Read the file's only variable, or ``data``. Channels without a type count as EEG."""
    names = variable_names(path)
    raw = mne.io.read_raw_fieldtrip(path, None, names[0] if len(names) == 1 else "data")
    if set(raw.get_channel_types()) == {"misc"}:
        raw.set_channel_types(dict.fromkeys(raw.ch_names, "eeg"), on_unit_change="ignore")
    return raw


def _begins_with(path: Path, sign: bytes) -> bool:
    """Tell whether these bytes occur in the first line or so of a file."""
    with path.open("rb") as file:
        return sign in file.read(128)


def is_boxy(path: Path) -> bool:
    """Tell an ISS Imagent recording from another text file."""
    return path.is_file() and _begins_with(path, b"BOXY")


def _read_folder(path: Path) -> Recording:
    if not any(path.glob("*.ncs")):
        raise RecordingError(
            f"{path} is a folder, but not a NIRx recording: it has no .wl1 file. Name the "
            "recording's file, or use pair_bids for a BIDS data set."
        )
    with naming_missing_packages(path, "neo"):
        return read_with_mne(path, mne.io.read_raw_neuralynx, preload=True)


def read_other_format(path: Path) -> Recording:
    """Read any other format of MNE whole, because some readers fail on a part of a file."""
    suffix = path.suffix.lower()
    if path.is_dir() and suffix not in _FOLDERS:
        return in_microvolts(_read_folder(path))
    read, options = mne.io.read_raw, dict[str, Any](preload=True)
    if suffix == ".raw":
        read = mne.io.read_raw_egi
    elif suffix in _BLACKROCK:
        read = mne.io.read_raw_nsx
    elif suffix == ".data":
        options["ch_type"] = "eeg"  # a Nicolet file does not say what it recorded
    elif suffix == ".mat":
        read, options = _read_fieldtrip, {}
    is_bci2000 = suffix == ".dat" and _begins_with(path, b"HeaderLen=")
    with naming_missing_packages(path, *() if is_bci2000 else _PACKAGES.get(suffix, ())):
        if suffix == ".nedf":  # MNE 1.12 uses this module without importing it
            import_module("defusedxml.ElementTree")
        recording = read_with_mne(path, read, **options)
    return recording if suffix in _IN_VOLTS else in_microvolts(recording)
