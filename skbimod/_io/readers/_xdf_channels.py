"""What the columns of a recorded or live stream are: from its header, or from a channel map."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from ..._trials import standard_name, standard_positions
from ._channel_names import kind_by_name
from ._options import METRES, MOLAR, VOLTS, ascii_unit
from ._probe import fnirs_info, place_channel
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
# Artinis names the detector first, as in "Rx1 - Tx2 O2Hb" and "[3] Rx1 - Tx2 [760nm]".
_ARTINIS_PAIR = re.compile(r"Rx(?P<detector>\d+)\s*-\s*Tx(?P<source>\d+[a-z]?)", re.IGNORECASE)
_ARTINIS_DENSITY = re.compile(r"\[\d+\] .* \[(\d{3})\s*nm\]")
# Muse names the side, the inner or outer detector, and the light. Red and ambient light are unused.
_MUSE = re.compile(r"OPTICS_([LR])([IO])_(NIR|IR)")
_MUSE_WAVELENGTHS = {"NIR": "730", "IR": "850"}
_SPECIES = {"hbo": "hbo", "o2hb": "hbo", "hbr": "hbr", "hhb": "hbr"}
# MNE-LSL writes the twelve numbers of MNE's ``loc`` under these names, in metres.
LOC_NAMES = [vector + axis for vector in ("R0", "Ex", "Ey", "Ez") for axis in "xyz"]
_USUAL_DISTANCE = 0.03  # metres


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


def _scale(channel: Any, known: dict[str, float]) -> float:
    """Return a column's unit in SI units, or 1 if the header states no known one."""
    unit = ascii_unit(text(channel, "unit"))
    if re.fullmatch(r"0|-\d\d?", unit):  # MNE-LSL states the power of ten
        return 10.0 ** int(unit)
    if word := re.fullmatch(r"(micro|milli|nano)?-?(volt|mol)\w*", unit.lower()):
        unit = _PREFIXES.get(word[1], "") + word[2][0].upper()
    return known.get({"uv": "uV", "mv": "mV"}.get(unit, unit), 1.0)


def _loc(channel: Any) -> np.ndarray:
    return np.array([float(text(channel, "loc", name) or "nan") for name in LOC_NAMES])


def _eeg_kind(name: str, stated: str) -> str:
    """Return a column's type. Under an unknown type, a 10-5 name still means an electrode."""
    if re.fullmatch(r"EX\d", name):  # BioSemi's loose electrodes, which may be anywhere
        return "misc"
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
    scales = [  # BioSemi claims microvolts for its trigger line too
        1.0 if "stim" in (kind, kind_by_name(name)) else _scale(channel, VOLTS)
        for name, channel, kind in zip(names, channels, kinds, strict=True)
    ]
    info = mne.create_info(names, 1.0, kinds, verbose="error")
    for ours, theirs in zip(info["chs"], channels, strict=True):
        ours["loc"][:] = _loc(theirs)
    return Columns(list(range(len(names))), info, scales, notes)


def _in_label(channel: Any) -> tuple[str, str, str]:
    """Return the source, the detector and the wavelength or species that a column's name gives."""
    label = text(channel, "label")
    if muse := _MUSE.fullmatch(label):
        side = "LR".index(muse[1])
        return str(side + 1), str(2 * side + "OI".index(muse[2]) + 1), _MUSE_WAVELENGTHS[muse[3]]
    if pair := _ARTINIS_PAIR.search(label):
        density = _ARTINIS_DENSITY.match(label)
        return pair["source"], pair["detector"], density[1] if density else ""
    labels = [_LABEL.search(text(channel, name)) for name in ("custom_name", "label", "name")]
    parts = [label.groups("") for label in labels if label] or [("", "", "")]
    return parts[0][0], parts[0][1], parts[-1][2]


def _about(channel: Any) -> str:
    return " ".join(text(channel, name) for name in ("type", "measure", "label")).lower()


def _light(channel: Any) -> tuple[str, float]:
    """Return MNE's type for a column of light, and the factor that gives MNE's unit."""
    if _ARTINIS_DENSITY.match(text(channel, "label")):
        return "fnirs_od", np.log(10)  # its logarithm has the base 10, and MNE's the base e
    density = re.search(r"optical.?density|(?<![a-z])d?od\b", _about(channel))
    return "fnirs_od" if density else "fnirs_cw_amplitude", 1.0


def _from_header(stream: Stream) -> list[_Optical]:
    found = []
    for column, channel in enumerate(stream.channels):
        source, detector, content = _in_label(channel)
        source, detector = text(channel, "source") or source, text(channel, "detector") or detector
        content = text(channel, "wavelen") or text(channel, "wavelength") or content
        if not (source and detector):
            continue
        if word := re.search("|".join(_SPECIES), f"{_about(channel)} {content.lower()}"):
            species, scale = _SPECIES[word[0]], _scale(channel, MOLAR)
            found.append(_Optical(column, source, detector, species, species, scale))
        elif content:
            found.append(_Optical(column, source, detector, float(content), *_light(channel)))
    return found


def _from_json(path: Path, stream: Stream) -> list[_Optical]:
    described = dict(enumerate(stream.channels))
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
                *_light(described.get(int(row["channel_idx"]))),
                distances.get(str(row.get("type", "long")).lower(), np.nan),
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


def _positions(stream: Stream, channels: list[_Optical]) -> tuple[np.ndarray, np.ndarray]:
    """Place the optodes as the header does, or at the 10-5 sites in their names."""
    known = _stated_positions(stream.header)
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
    described = dict(enumerate(stream.channels))
    for row, channel in enumerate(channels):
        if np.isfinite(stated := _loc(described.get(channel.column))[3:9]).all():
            sources[row], detectors[row] = stated.reshape(2, 3)
        # A stated distance replaces the distance between two sites of a standard head.
        if np.isfinite(channel.distance):
            ends = np.array([sources[row], detectors[row]])
            placed = ends[np.isfinite(ends).all(axis=1)]
            middle = placed.mean(axis=0) if len(placed) else np.zeros(3)
            along = np.nan_to_num(ends[1] - ends[0])
            along = along / np.linalg.norm(along) if along.any() else np.array([1.0, 0, 0])
            sources[row] = middle - along * channel.distance / 2
            detectors[row] = middle + along * channel.distance / 2
    return sources, detectors


def fnirs_columns(stream: Stream, channel_map: Path | None, where: str) -> Columns:
    """Describe the optical columns of an fNIRS stream. ``where`` says where a map would go."""
    n_columns = stream.samples.shape[1]
    channels = _from_header(stream)
    notes = []
    if channel_map and (not channels or b"ChMontage" in channel_map.read_bytes()):
        channels = _from_json(channel_map, stream)
        notes.append(("step", "channel map", f"read from {channel_map.name}", "channel_map"))
    columns = [channel.column for channel in channels]
    if not columns or not 0 <= min(columns) <= max(columns) < n_columns:
        raise RecordingError(
            f"The stream {stream.name!r} does not say which source, detector and wavelength each "
            f"of its {n_columns} columns is. Put a channel map in {where}: a list ChMontage "
            "whose entries have channel_idx (from 0), source, detector and wavelength."
        )
    if light := [channel for channel in channels if channel.kind == "fnirs_cw_amplitude"]:
        channels = light  # a device may send its own haemoglobin too
    if len(channels) < n_columns:
        unused = f"{n_columns - len(channels)} columns"
        detail = "they are not optical measurements in the channel map"
        notes.append(("dropped channel", unused, detail, "unsupported_data"))
    columns, sources, detectors, contents, kinds, scales, _ = map(list, zip(*channels, strict=True))
    pairs = list(zip(_numbers(sources), _numbers(detectors), strict=True))
    info = fnirs_info(pairs, contents, kinds, *_positions(stream, channels))
    return Columns(columns, info, scales, notes)


def assume_distances(columns: Columns, where: str) -> None:
    """Give every pair the usual distance, with a warning, if light comes without any position."""
    channels = columns.info["chs"]
    placed = any(np.isfinite(channel["loc"][3:9]).any() for channel in channels)
    if placed or {"hbo", "hbr"} & set(columns.info.get_channel_types()):
        return
    for channel in channels:
        place_channel(channel, np.zeros(3), np.array([_USUAL_DISTANCE, 0, 0]))
    detail = (
        f"the stream gives no optode positions, so every pair was taken to be "
        f"{_USUAL_DISTANCE * 1e3:g} mm long, and none to be short. To give the distances, put a "
        f"channel map in {where}"
    )
    columns.notes.append(("warning", "distances", detail, "distance_assumed"))
