"""``read_recording``: any supported file as an ``mne.io.Raw``."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import mne

from ..._trials import MODALITIES, NAMES, listing, standard_name
from ._homer import read_homer
from ._mne_formats import read_with_mne
from ._recording import ReadOptions, Recording, RecordingError
from ._snirf import read_snirf
from ._units import KINDS, LIGHT, amplitude_problem, apply_units, distance_problem, picks_of
from ._xdf import read_xdf

_FORMATS = "EDF, BDF, BrainVision, EEGLAB, FIF, SNIRF, Homer .nirs, XDF or a NIRx folder"
_KIND_BY_NAME = {
    "eog": r"(?<![a-z])[hvlr]?eog|^[hv]eo[lrud]?$|^(loc|roc)\b",
    "ecg": r"(?<![a-z])e[ck]g",
    "emg": r"(?<![a-z])emg",
    "stim": r"^(status|trig(ger)?s?|markers?|events?|stim?)[\s_-]*\d*$",
    "misc": r"^(accel|gyro|aux|misc|respir|gsr|temperature|ppg|pleth|spo2|pulse|counter|battery"
    r"|time ?stamp|packet|(acc[xyz]?|resp|eda|temp)(?![a-z]))",
}


def is_xdf(path: Path) -> bool:
    """Tell an XDF file by its name."""
    return path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz"))


def _read_file(path: Path, modality: str | None, options: ReadOptions) -> Recording:
    if not path.exists():
        raise FileNotFoundError(f"No such file or folder: {path}")
    if path.is_file() and not path.stat().st_size:
        raise ValueError(f"{path} is empty (0 bytes). Copy or export it again.")
    suffix = path.suffix.lower()
    try:
        if is_xdf(path):
            return read_xdf(path, modality, options)
        return {".snirf": read_snirf, ".nirs": read_homer}.get(suffix, read_with_mne)(path)
    except (RecordingError, ImportError, MemoryError, PermissionError):
        raise
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{path} needs a file that is missing: {error}") from error
    except Exception as error:  # parsers fail in every way on a file that is not theirs
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"{path} cannot be read: it is damaged, truncated or of another type ({cause}). "
            f"Give a continuous recording in {_FORMATS}, or another format that MNE reads."
        ) from error


def _retype(recording: Recording) -> None:
    """Return channels that are typed EEG, but named as something else, their true type."""
    raw, kinds = recording.raw, {}
    for pick in picks_of(raw, ("eeg",)):
        name = raw.ch_names[pick]
        for kind, pattern in _KIND_BY_NAME.items():
            if name not in kinds and re.search(pattern, name, re.IGNORECASE):
                kinds[name] = kind
                recording.note("step", name, f"taken as {kind}, not EEG, by its name")
    if kinds:
        recording.raw = raw.copy().set_channel_types(
            kinds, on_unit_change="ignore", verbose="error"
        )


def modalities_of(raw: Any) -> list[str]:
    """List the modalities that a Raw has channels of."""
    return [modality for modality in MODALITIES if len(picks_of(raw, KINDS[modality]))]


def _keep_modality(recording: Recording, modality: str) -> None:
    raw = recording.raw
    held = modalities_of(raw)
    if modality not in held:
        raise ValueError(
            f"{recording.name} was given as {NAMES[modality]} but has no {NAMES[modality]} "
            f"channel, only {listing(sorted(set(raw.get_channel_types())))}. Check the order of "
            "the recordings and their channel types."
        )
    for other in set(held) - {modality}:
        names = [raw.ch_names[pick] for pick in picks_of(raw, KINDS[other])]
        recording.raw = raw.copy().drop_channels(names)


def open_recording(source: Any, modality: str | None, options: ReadOptions) -> Recording:
    """Open a path, or take a Raw, with its types and units put right. A Raw is never changed."""
    if isinstance(source, mne.io.BaseRaw):
        recording = Recording(source, "The Raw")
    elif isinstance(source, str | PathLike):
        recording = _read_file(Path(source).expanduser(), modality, options)
        recording.name = str(source)
    else:
        raise TypeError(
            f"A recording must be a path or an mne.io.Raw; got {type(source).__name__}. Use "
            "PairedTrials.from_epochs for Epochs and PairedTrials.from_arrays for arrays."
        )
    _retype(recording)
    if modality is not None:
        _keep_modality(recording, modality)
    apply_units(recording, options)
    return recording


def check_units(recording: Recording, options: ReadOptions) -> None:
    """Refuse distances that would scale haemoglobin, and log other implausible units."""
    if problem := distance_problem(recording):
        if options.length_unit is None and len(picks_of(recording.raw, LIGHT)):
            raise ValueError(f"{recording.name}: {problem}")
        recording.note("warning", "length unit", problem)
    for modality in MODALITIES:
        if problem := amplitude_problem(recording.raw, modality):
            recording.note("warning", "amplitude unit", problem)


def standard_names(names: list[str]) -> dict[str, str]:
    """Map EEG names to their 10-5 spelling, where that keeps them apart."""
    spelled = [standard_name(name) or name for name in names]
    return {
        old: new
        for old, new in zip(names, spelled, strict=True)
        if old != new and spelled.count(new) == 1
    }


def read_recording(
    path: str | PathLike,
    modality: str | None = None,
    *,
    length_unit: str | None = None,
    eeg_unit: str | None = None,
    fnirs_unit: str | None = None,
    eeg_stream: str | None = None,
    fnirs_stream: str | None = None,
    marker_stream: str | None = None,
) -> Any:
    """Open an EEG or fNIRS recording, and check that it is whole and its units plausible.

    Parameters
    ----------
    path : path-like
        A file that MNE reads (EDF, BDF, BrainVision, EEGLAB, FIF and others), a SNIRF, Homer
        ``.nirs`` or XDF file, or a NIRx folder.
    modality : {"eeg", "fnirs"}, optional
        Leave out the other modality. Needed for an XDF file that has both.
    length_unit : {"m", "cm", "mm", "um"}, optional
        The true unit of the optode positions, where the file states a wrong one.
    eeg_unit : {"V", "mV", "uV", "nV"}, optional
        The true unit of EEG values that would otherwise be taken as volts.
    fnirs_unit : {"M", "mM", "uM", "nM"}, optional
        The true unit of haemoglobin values that would otherwise be taken as mol/L.
    eeg_stream, fnirs_stream : str, optional
        The name of the XDF stream to read, where there are several.
    marker_stream : str, optional
        The one XDF stream to take markers from; by default all of them.

    Returns
    -------
    mne.io.Raw
        The recording, with its markers as annotations or in a stim channel.

    Examples
    --------
    >>> import tempfile, mne, numpy as np
    >>> from skbimod import read_recording
    >>> info = mne.create_info(["C3", "C4", "VEOG"], 100, "eeg")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     raw = mne.io.RawArray(np.zeros((3, 500)), info, verbose="error")
    ...     _ = raw.save(f"{folder}/run_eeg.fif", verbose="error")
    ...     read_recording(f"{folder}/run_eeg.fif").get_channel_types()
    ['eeg', 'eeg', 'eog']
    """
    if modality is not None and modality not in MODALITIES:
        raise ValueError(f"modality must be 'eeg', 'fnirs' or None; got {modality!r}.")
    options = ReadOptions(
        length_unit, eeg_unit, fnirs_unit, eeg_stream, fnirs_stream, marker_stream
    )
    recording = open_recording(path, modality, options)
    check_units(recording, options)
    for entry in recording.log:
        if entry.kind == "warning":
            warnings.warn(f"{recording.name}: {entry.detail}", stacklevel=2)
    return recording.raw
