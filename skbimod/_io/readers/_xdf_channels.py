"""What the columns of an XDF stream are: from its header, or from the JSON file beside it."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ..._trials import standard_name, standard_positions
from ._options import METRES, MOLAR, VOLTS, ascii_unit
from ._probe import fnirs_info
from ._recording import RecordingError
from ._xdf_streams import Stream, children, text

_EEG_KINDS = {
    "eeg": r"eeg|exg|electrode|signal|unknown|$",
    "eog": r"[hv]?eog",
    "ecg": r"e[ck]g",
    "emg": r"emg",
    "stim": r"stim|trig|trg|marker",
}
_PREFIXES = {"micro": "u", "milli": "m", "nano": "n"}
# Labels such as "S1_D2 760" and "S1-D2 HbO", and NIRx's "1-2:3-760.0" and "1-2:3".
_LABEL = re.compile(r"S?(\d+)[_ -]+D?(\d+)(?::\d+)?(?:[_ -]+(\d{3}|hbo|hbr))?", re.IGNORECASE)


class Columns(NamedTuple):
    """The columns of a stream that become channels."""

    indices: list[int]
    info: Any
    scales: list[float]  # the header's unit of each, in SI units
    notes: list[tuple[str, str, str, str]]  # the arguments of ``Recording.note``


class _Optical(NamedTuple):
    column: int
    source: str
    detector: str
    content: float | str
    kind: str
    scale: float = 1.0
    distance: float = np.nan


def _unit(channel: Any) -> str:
    unit = ascii_unit(text(channel, "unit"))
    if word := re.fullmatch(r"(micro|milli|nano)?-?(volt|mol)\w*", unit.lower()):
        return _PREFIXES.get(word[1], "") + word[2][0].upper()
    return {"uv": "uV", "mv": "mV"}.get(unit, unit)


def _eeg_kind(name: str, stated: str) -> str:
    """Return a column's type. Under an unknown type, a 10-5 name still means an electrode."""
    kinds = (kind for kind, words in _EEG_KINDS.items() if re.match(words, stated.lower()))
    return next(kinds, "eeg" if standard_name(name) else "misc")


def eeg_columns(stream: Stream) -> Columns:
    """Describe all columns of an EEG stream."""
    channels, notes = stream.channels, []
    if len(channels) != len(stream.labels):
        detail = "the stream does not name its channels"
        notes.append(("warning", "channels", detail, "channels_unnamed"))
        channels = [{}] * len(stream.labels)
    names = [label or f"EEG{number:03d}" for number, label in enumerate(stream.labels, 1)]
    kinds = [_eeg_kind(n, text(c, "type")) for n, c in zip(names, channels, strict=True)]
    scales = [
        1.0 if kind == "stim" else VOLTS.get(_unit(channel), 1.0)
        for channel, kind in zip(channels, kinds, strict=True)
    ]
    info = mne.create_info(names, 1.0, kinds, verbose="error")
    return Columns(list(range(len(names))), info, scales, notes)


def _from_header(stream: Stream) -> list[_Optical]:
    found = []
    for column, channel in enumerate(stream.channels):
        labels = [_LABEL.search(text(channel, name)) for name in ("custom_name", "label", "name")]
        parts = [label.groups("") for label in labels if label] or [("", "", "")]
        source = text(channel, "source") or parts[0][0]
        detector = text(channel, "detector") or parts[0][1]
        about = " ".join(text(channel, name) for name in ("type", "measure", "label")).lower()
        wavelength = text(channel, "wavelen") or text(channel, "wavelength") or parts[-1][2]
        if not (source and detector):
            continue
        if species := re.search(r"hbo|hbr", f"{about} {wavelength.lower()}"):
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
    """Return the number in each label (``S7_CCP3h`` is 7), or else count the optodes."""
    distinct = list(dict.fromkeys(labels))
    own = [int(found[1]) for label in distinct if (found := re.match(r"[SD]?(\d+)", label))]
    numbers = own if len(set(own)) == len(distinct) else range(1, len(distinct) + 1)
    return [dict(zip(distinct, numbers, strict=True))[label] for label in labels]


def _location(optode: Any) -> list[float]:
    """Return the position of an optode in metres, from the header's millimetres."""
    axes = [text(optode, "location", a) or text(optode, "location", a.lower()) for a in "XYZ"]
    return [float(value or "nan") / 1e3 for value in axes]


def _stated_positions(header: Any) -> dict[str, list[float]]:
    """Return the positions in the header by label. NIRx Aurora lists them in order, unlabelled."""
    known = {text(p, "label"): _location(p) for p in children(header, "desc", "probes", "probe")}
    for letter, kind in (("S", "source"), ("D", "detector")):
        optodes = children(header, "desc", "montage", "optodes", f"{kind}s", kind)
        known |= {f"{letter}{n}": _location(optode) for n, optode in enumerate(optodes, 1)}
    return known


def _positions(header: Any, channels: list[_Optical]) -> tuple[np.ndarray, np.ndarray]:
    """Place the optodes as the header does, or at the 10-5 sites in their names."""
    known = _stated_positions(header)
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
    # A stated distance replaces the distance between two sites of a standard head.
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


def fnirs_columns(path: Path, stream: Stream) -> Columns:
    """Describe the optical columns of an fNIRS stream."""
    n_columns = stream.samples.shape[1]
    beside = path.with_name(re.sub(r"\.xdf(z|\.gz)?$", ".json", path.name, flags=re.IGNORECASE))
    channels = _from_header(stream)
    notes = []
    if beside.exists() and (not channels or b"ChMontage" in beside.read_bytes()):
        channels = _from_json(beside)
        notes.append(("step", "channel map", f"read from {beside.name}", "channel_map"))
    columns = [channel.column for channel in channels]
    if not columns or not 0 <= min(columns) <= max(columns) < n_columns:
        raise RecordingError(
            f"{path} does not say which source, detector and wavelength each of the {n_columns} "
            f"columns of {stream.name!r} is. Put a channel map in {beside.name}: a list "
            "ChMontage whose entries have channel_idx (from 0), source, detector and wavelength."
        )
    if light := [channel for channel in channels if channel.kind == "fnirs_cw_amplitude"]:
        channels = light  # a device may send its own haemoglobin too
    if len(channels) < n_columns:
        unused = f"{n_columns - len(channels)} columns"
        detail = "they are not optical measurements in the channel map"
        notes.append(("dropped channel", unused, detail, "unsupported_data"))
    columns, sources, detectors, contents, kinds, scales, _ = map(list, zip(*channels, strict=True))
    pairs = list(zip(_numbers(sources), _numbers(detectors), strict=True))
    info = fnirs_info(pairs, contents, kinds, *_positions(stream.header, channels))
    return Columns(columns, info, scales, notes)
