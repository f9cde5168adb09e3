"""What the columns of an XDF stream are: from its header, or from the JSON file beside it."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._trials import standard_positions
from ._recording import METRES, MOLAR, VOLTS, RecordingError, ascii_unit, fnirs_info

Note = tuple[str, str, str]

_EEG_KINDS = {"eeg": "eeg", "": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg"}
_EEG_KINDS |= dict.fromkeys(("stim", "trigger", "trg", "marker", "markers"), "stim")
_PREFIXES = {"micro": "u", "milli": "m", "nano": "n"}
# Labels such as "S1_D2 760", "S1-D2 HbO", and NIRx's "1-2:3-760.0".
_LABEL = re.compile(r"S?(\d+)[_ -]+D?(\d+)(?::\d+)?[_ -]+(\d{3}|hbo|hbr)", re.IGNORECASE)


class _Optical(NamedTuple):
    column: int
    source: str
    detector: str
    content: float | str
    kind: str
    scale: float = 1.0
    distance: float = np.nan


def _children(node: Any, *path: str) -> list[Any]:
    """Follow a path through pyxdf's nested lists of dicts."""
    nodes = [node]
    for name in path:
        nodes = [child for n in nodes if isinstance(n, dict) for child in n.get(name, [])]
    return nodes


def text(node: Any, *path: str) -> str:
    """Return the text at a path in a stream header, or ""."""
    found = _children(node, *path)
    return found[0].strip() if found and isinstance(found[0], str) else ""


def _unit(channel: Any) -> str:
    unit = ascii_unit(text(channel, "unit"))
    if word := re.fullmatch(r"(micro|milli|nano)?-?(volt|mol)\w*", unit.lower()):
        return _PREFIXES.get(word[1], "") + word[2][0].upper()
    return {"uv": "uV", "mv": "mV"}.get(unit, unit)


def eeg_channels(
    stream: dict[str, Any], *, stated: bool
) -> tuple[list[str], list[str], list[float], list[Note]]:
    """Return names, types, factors to volts and notes; ``stated`` trusts the header's unit."""
    n_columns = np.shape(stream["time_series"])[1]
    channels = _children(stream["info"], "desc", "channels", "channel")
    notes = []
    if len(channels) != n_columns:
        notes.append(("warning", "channels", "the stream does not name its channels"))
        channels = [{}] * n_columns
    names = [text(c, "label") or f"EEG{column + 1:03d}" for column, c in enumerate(channels)]
    kinds = [_EEG_KINDS.get(text(channel, "type").lower(), "misc") for channel in channels]
    scales = [
        VOLTS.get(_unit(channel), 1.0) if stated and kind != "stim" else 1.0
        for channel, kind in zip(channels, kinds, strict=True)
    ]
    return names, kinds, scales, notes


def _from_header(info: Any) -> list[_Optical]:
    found = []
    for column, channel in enumerate(_children(info, "desc", "channels", "channel")):
        label = _LABEL.search(text(channel, "label"))
        source, detector, content = label.groups() if label else ("", "", "")
        source = text(channel, "source") or source
        detector = text(channel, "detector") or detector
        about = " ".join(text(channel, name) for name in ("type", "measure", "label")).lower()
        wavelength = text(channel, "wavelen") or text(channel, "wavelength") or content
        if not (source and detector):
            continue
        if species := re.search(r"hbo|hbr", about):
            scale = MOLAR.get(_unit(channel), 1.0)
            found.append(_Optical(column, source, detector, species[0], species[0], scale))
        elif wavelength:
            density = re.search(r"optical.?density|(?<![a-z])d?od\b", about)
            kind = "fnirs_od" if density else "fnirs_cw_amplitude"
            found.append(_Optical(column, source, detector, float(wavelength), kind))
    return found


def _from_json(path: Path) -> list[_Optical]:
    try:
        content = json.loads(path.read_bytes())
        distances = {}
        for kind, length in content.get("SourceDetectorSeparation", {}).items():
            number, unit = re.findall(r"([\d.]+)\s*([a-z]*)", str(length))[0]
            distances[kind.lower()] = float(number) * METRES[unit or "mm"]
        return [
            _Optical(
                int(row["channel_idx"]),
                str(row["source"]),
                str(row["detector"]),
                float(row["wavelength"]),
                "fnirs_cw_amplitude",
                distance=distances.get(str(row.get("type", "long")).lower(), np.nan),
            )
            for row in content["ChMontage"]
        ]
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise RecordingError(
            f"{path} is not a channel map ({error!r}). It needs a list ChMontage whose entries "
            "have channel_idx, source, detector and wavelength."
        ) from error


def _numbers(labels: list[str]) -> list[int]:
    """Return optodes the numbers in their labels (``S7_CCP3h`` is 7), or else running ones."""
    distinct = list(dict.fromkeys(labels))
    own = [int(found[1]) for label in distinct if (found := re.match(r"[SD]?(\d+)", label))]
    numbers = own if len(set(own)) == len(distinct) else range(1, len(distinct) + 1)
    return [dict(zip(distinct, numbers, strict=True))[label] for label in labels]


def _positions(info: Any, channels: list[_Optical]) -> tuple[np.ndarray, np.ndarray]:
    """Place the optodes as the header does, or at the 10-5 sites in their names."""
    known = {
        text(probe, "label"): [
            float(text(probe, "location", axis) or "nan") / 1e3 for axis in "XYZ"
        ]
        for probe in _children(info, "desc", "probes", "probe")
    }
    sources, detectors = (
        np.array(
            [
                known.get(label)
                or known.get(letter + label)
                or standard_positions([label.rpartition("_")[2]])[0]
                for label in labels
            ]
        )
        for letter, labels in (
            ("S", [channel.source for channel in channels]),
            ("D", [channel.detector for channel in channels]),
        )
    )
    # A stated distance beats that between two sites of a standard head.
    for row, channel in enumerate(channels):
        if np.isfinite(channel.distance):
            ends = np.array([sources[row], detectors[row]])
            placed = ends[np.isfinite(ends).all(axis=1)]
            middle = placed.mean(axis=0) if len(placed) else np.zeros(3)
            along = np.nan_to_num(ends[1] - ends[0])
            along = along / np.linalg.norm(along) if along.any() else np.array([1.0, 0, 0])
            sources[row] = middle - along * channel.distance / 2
            detectors[row] = middle + along * channel.distance / 2
    return sources, detectors


def fnirs_channels(
    path: Path, stream: dict[str, Any]
) -> tuple[list[int], Any, list[float], list[Note]]:
    """Return the optical columns, their ``mne.Info``, their factors to SI units, and notes."""
    info, n_columns = stream["info"], np.shape(stream["time_series"])[1]
    beside = path.with_name(re.sub(r"\.xdf(z|\.gz)?$", ".json", path.name, flags=re.IGNORECASE))
    channels = _from_header(info)
    notes = []
    if beside.exists() and (not channels or b"ChMontage" in beside.read_bytes()):
        channels = _from_json(beside)
        notes.append(("step", "channel map", f"read from {beside.name}"))
    columns = [channel.column for channel in channels]
    if not columns or not 0 <= min(columns) <= max(columns) < n_columns:
        raise RecordingError(
            f"{path} does not say which source, detector and wavelength each of the {n_columns} "
            f"columns of {text(info, 'name')!r} is. Put a channel map in {beside.name}: a list "
            "ChMontage whose entries have channel_idx (from 0), source, detector and wavelength."
        )
    if light := [channel for channel in channels if channel.kind == "fnirs_cw_amplitude"]:
        channels = light  # a device may send its own haemoglobin too
    if len(channels) < n_columns:
        unused = f"{n_columns - len(channels)} columns"
        notes.append(("dropped channel", unused, "not optical measurements in the channel map"))
    columns, sources, detectors, contents, kinds, scales, _ = map(list, zip(*channels, strict=True))
    pairs = list(zip(_numbers(sources), _numbers(detectors), strict=True))
    return columns, fnirs_info(pairs, contents, kinds, *_positions(info, channels)), scales, notes
