"""The formats that one of MNE's readers opens, with the checks that MNE leaves out."""

import re
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._trials import listing, standard_name
from .._extras import require
from ._annotations import mark_boundaries, respell_boundaries
from ._matlab import describe_variables, is_version_73, struct_fields
from ._recording import RECIPE, Recording, RecordingError, check_size, truncated

# MNE reports these only as warnings: lost data, and doubts that the user should hear of.
_TRUNCATED = re.compile(r"Invalid tag with only|FIF tag directory missing|file is truncated")
_PASSED_ON = re.compile(
    r"Omitted \d+ annotation|names are not unique|[Mm]arker ?[Ff]ile|[Ss]aturat"
)
_EXTRAS = {"defusedxml": "formats", "mffpy": "formats"}

_EEGLAB_BOUNDARIES = ("boundary", "-99", "-99.0")  # -99 where all event types are numbers

_ANT_JOINS = ("impedance", "Amplifier reconnected")
_ANT_MAGIC = (b"RIFF", b"RF64")
# Neuroscan's layout in bytes: the header, the description of one channel, and three fields.
_HEADER, _CHANNEL = 900, 75
_N_CHANNELS_AT, _N_SAMPLES_AT, _EVENTS_AT = 370, 864, 886

_CURRY = (".cdt", ".cef", ".dap", ".dat", ".dpa", ".rs3")
_BLACKROCK = tuple(f".ns{number}" for number in range(1, 7))
_FOLDERS = (".ds", ".mefd", ".mff")
# By suffix, the packages that MNE needs and does not install.
_PACKAGES = {
    ".mefd": ("pymef",),
    ".mff": ("mffpy", "defusedxml"),
    ".nedf": ("defusedxml",),
    **dict.fromkeys(_CURRY, ("curryreader",)),
}
_IN_VOLTS = (".bin", ".con", ".ds", ".sqd")


@contextmanager
def _naming_missing_packages(path: Path, *modules: str) -> Iterator[None]:
    """If reading fails and one of these modules is missing, say that instead."""
    try:
        yield
    except Exception:
        for module in modules:
            require(module, _EXTRAS.get(module), f"Reading {path}")
        raise


def read_with_mne(path: Path, read: Callable[..., Any], **options: Any) -> Recording:
    """Call ``read(path, **options)`` without printing, and refuse a file that ends early."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        mne.utils.logger.addFilter(silence := lambda record: False)
        try:
            raw = read(path, **options)
        finally:
            mne.utils.logger.removeFilter(silence)
    messages = [str(warning.message) for warning in caught]
    if any(_TRUNCATED.search(message) for message in messages):
        raise truncated(path, "it ends in the middle of its data")
    check_size(path, len(raw.ch_names), raw.n_times)
    try:
        raw.get_data(start=raw.n_times - 1, verbose="error")
    except (RuntimeError, ValueError, OSError, AssertionError) as error:
        raise truncated(path, "its last samples cannot be read") from error
    recording = Recording(raw)
    for message in filter(_PASSED_ON.search, messages):
        recording.note("warning", "file", message, "reader_warning")
    return recording


def _in_microvolts(recording: Recording) -> Recording:
    """Record that the format stores voltages in microvolts, for ``eeg_unit`` to replace."""
    recording.scales = dict.fromkeys(recording.raw.ch_names, 1e-6)
    return recording


def read_eeglab(path: Path) -> Recording:
    """Open a continuous data set, and mark where EEGLAB joined or removed data."""
    with _naming_missing_packages(path, *(["pymatreader"] if is_version_73(path) else [])):
        recording = read_with_mne(path, mne.io.read_raw_eeglab)
    # The duration of a boundary is the time that was removed, not a span of bad samples.
    names = recording.raw.annotations.description
    rows = [row for row, name in enumerate(names) if name in _EEGLAB_BOUNDARIES]
    respell_boundaries(recording, rows, "an EEGLAB boundary")
    return _in_microvolts(recording)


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


def _ant_restarts(raw: Any) -> Iterator[float]:
    """Yield the joins. ANT notes the impedances at both ends of a segment, a few samples off."""
    sfreq = raw.info["sfreq"]
    noted = [note["onset"] for note in raw.annotations if note["description"] in _ANT_JOINS]
    samples = np.rint(np.multiply(noted, sfreq)).astype(int)
    samples = samples[(sfreq < samples) & (samples < raw.n_times - sfreq)]
    for group in np.split(samples, np.flatnonzero(np.diff(samples) > sfreq) + 1):
        if len(group):  # the join is where the signals jump most
            around = raw.get_data(start=group[0] - 1, stop=group[-1] + 1, verbose="error")
            yield (group[0] + np.abs(np.diff(around)).sum(axis=0).argmax()) / sfreq


def read_cnt(path: Path) -> Recording:
    """Read either format. ANT's reader would crash Python on a Neuroscan file."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
    if header.startswith(_ANT_MAGIC):
        with _naming_missing_packages(path, "antio"):
            recording = read_with_mne(path, mne.io.read_raw_ant, preload=True)
        mark_boundaries(recording, _ant_restarts(recording.raw), "a restart of an ANT recording")
        return _in_microvolts(recording)
    options = {"data_format": _neuroscan_format(path, header), "preload": True}
    if path.stat().st_size < 2e9:  # MNE cannot count the samples of a larger file
        options["recompute_n_samples"] = True
    return _in_microvolts(read_with_mne(path, mne.io.read_raw_cnt, **options))


def read_fif(path: Path) -> Recording:
    """Open MNE's own format without loading its samples."""
    return read_with_mne(path, mne.io.read_raw_fif)


def _read_fieldtrip(path: Path, name: str) -> Any:
    """Read a FieldTrip variable, of which MNE types every electrode without a position as misc."""
    raw = mne.io.read_raw_fieldtrip(path, None, name)
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    has_positions = bool({"eeg", "mag", "grad"} & set(kinds.values()))
    untyped = [own for own, kind in kinds.items() if kind == "misc"]
    electrodes = [own for own in untyped if standard_name(own) or not has_positions]
    return raw.set_channel_types(dict.fromkeys(electrodes, "eeg"), on_unit_change="ignore")


def read_matlab(path: Path) -> Recording:
    """Read FieldTrip's continuous data. No other layout of a ``.mat`` file says what it holds."""
    found = [name for name, fields in struct_fields(path).items() if {"label", "trial"} <= fields]
    if not found:
        raise RecordingError(
            f"{path} holds the MATLAB variable(s) {listing(describe_variables(path))}. Only "
            "FieldTrip's layout opens by path; load other variables with scipy.io.loadmat or "
            f"pymatreader. {RECIPE} For trials, use PairedTrials.from_arrays."
        )
    name = "data" if "data" in found else found[0]
    if len(found) > 1 and name != "data":
        raise RecordingError(
            f"{path} holds several FieldTrip variables ({listing(found)}). Pass the Raw from "
            f"mne.io.read_raw_fieldtrip(path, None, {name!r}) instead of the path."
        )
    with _naming_missing_packages(path, "pymatreader"):
        try:
            return read_with_mne(path, _read_fieldtrip, name=name)
        except (RuntimeError, ValueError) as error:
            raise RecordingError(
                f"MNE cannot read {name!r} in {path} as continuous FieldTrip data ({error}). If it "
                f"holds trials, pass mne.read_epochs_fieldtrip(path, None, {name!r}) to "
                "PairedTrials.from_epochs."
            ) from error


def is_boxy(path: Path) -> bool:
    """Tell an ISS Imagent recording from another text file."""
    with path.open("rb") as file:
        return b"BOXY" in file.read(128)


def is_curry(path: Path) -> bool:
    """Tell Curry's samples from the many other files that end in ``.dat``."""
    return path.suffix.lower() in _CURRY and any(
        path.with_suffix(suffix).exists() for suffix in (".dap", ".DAP", ".cdt")
    )


def _read_folder(path: Path) -> Recording:
    if not any(path.glob("*.ncs")):
        raise RecordingError(
            f"{path} is a folder, but not a NIRx recording: it has no .wl1 file. Name the "
            "recording's file, or use pair_bids for a BIDS data set."
        )
    with _naming_missing_packages(path, "neo"):
        return read_with_mne(path, mne.io.read_raw_neuralynx, preload=True)


def read_other_format(path: Path) -> Recording:
    """Read any other format of MNE whole, because some readers fail on a part of a file."""
    suffix = path.suffix.lower()
    if path.is_dir() and suffix not in _FOLDERS:
        return _in_microvolts(_read_folder(path))
    read, options = mne.io.read_raw, dict[str, Any](preload=True)
    if suffix == ".raw":
        read = mne.io.read_raw_egi
    elif suffix in _BLACKROCK:
        read = mne.io.read_raw_nsx
    elif suffix == ".data":
        options["ch_type"] = "eeg"  # a Nicolet file does not say what it recorded
    packages = _PACKAGES.get(suffix, ()) if suffix != ".dat" or is_curry(path) else ()
    with _naming_missing_packages(path, *packages):
        if suffix == ".nedf":  # MNE 1.12 uses this module without importing it
            import_module("defusedxml.ElementTree")
        recording = read_with_mne(path, read, **options)
    return recording if suffix in _IN_VOLTS else _in_microvolts(recording)
