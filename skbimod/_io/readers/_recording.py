"""What every reader takes and gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._trials import LogEntry

MAX_SAMPLES = 2**32
MAX_CHANNELS = 20_000
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
MOLAR = {"M": 1.0, "mM": 1e-3, "uM": 1e-6, "nM": 1e-9}


class RecordingError(ValueError):
    """A fault that a reader has already put into words."""


def ascii_unit(unit: str) -> str:
    """Spell micro as ``u`` and mol/L as ``M``."""
    unit = unit.strip().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    return unit.replace("mol/L", "M").replace("mol/l", "M")


@dataclass(frozen=True)
class ReadOptions:
    """The options of ``read_recording``."""

    length_unit: str | None = None
    eeg_unit: str | None = None
    fnirs_unit: str | None = None
    eeg_stream: str | None = None
    fnirs_stream: str | None = None
    marker_stream: str | None = None

    def __post_init__(self) -> None:
        for option, units in (("length_unit", METRES), ("eeg_unit", VOLTS), ("fnirs_unit", MOLAR)):
            unit = getattr(self, option)
            if unit is not None and ascii_unit(str(unit)) not in units:
                raise ValueError(f"{option} must be one of {', '.join(units)}; got {unit!r}.")


@dataclass
class Recording:
    """A Raw, and what its file said that a Raw cannot hold."""

    raw: Any
    name: str = ""
    log: list[LogEntry] = field(default_factory=list)
    length_unit: str = "m"  # the unit that the file's positions were taken to be in
    start: float = 0.0  # the time stamp of the first sample

    def note(self, kind: str, item: str, detail: str) -> None:
        """Add to the log; the modality is filled in once it is known."""
        self.log.append(LogEntry(kind, "", item, detail))


def check_size(path: Path | str, n_channels: int, n_times: int) -> None:
    """Refuse a recording that is empty, or too large, before its samples are read."""
    if n_channels < 1 or n_times < 2:
        raise RecordingError(f"{path} holds no samples. Export the recording again.")
    if n_channels > MAX_CHANNELS or math.prod((int(n_channels), int(n_times))) > MAX_SAMPLES:
        raise RecordingError(
            f"{path} has {n_channels:,} channels of {n_times:,} samples; the limits are "
            f"{MAX_CHANNELS:,} channels and {MAX_SAMPLES:,} values. Split it into runs, or "
            "resample it."
        )


def fnirs_info(
    pairs: Sequence[tuple[int, int]],
    contents: Sequence[float | str],
    kinds: Sequence[str],
    sources: np.ndarray,
    detectors: np.ndarray,
) -> Any:
    """Describe fNIRS channels as MNE does, at a rate still to be set.

    Each channel has a source and a detector number, a wavelength or ``"hbo"``/``"hbr"``, a type,
    and the two optodes' positions in metres.
    """
    names = [
        f"S{source}_D{detector} {content if isinstance(content, str) else round(content)}"
        for (source, detector), content in zip(pairs, contents, strict=True)
    ]
    if len(set(names)) < len(names):
        raise RecordingError("The channel list names one source, detector and wavelength twice.")
    info = mne.create_info(names, 1.0, list(kinds))
    for channel, content, *ends in zip(info["chs"], contents, sources, detectors, strict=True):
        source, detector = (np.pad(np.asarray(end, float), (0, 3 - len(end))) for end in ends)
        channel["loc"][:9] = np.concatenate([(source + detector) / 2, source, detector])
        if not isinstance(content, str):
            channel["loc"][9] = round(content)
    return info
