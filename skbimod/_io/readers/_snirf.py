"""SNIRF files.

MNE's reader ignores where the time axis starts and its unit when it places events, averages the
rate over gaps, and cannot open a file whose length unit is missing, so the file is read here.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._trials import listing
from ._recording import (
    METRES,
    MOLAR,
    Recording,
    RecordingError,
    ascii_unit,
    check_size,
    fnirs_info,
)
from ._stamps import from_stamps

_FIELDS = "sourceIndex", "detectorIndex", "wavelengthIndex", "dataType", "dataTypeLabel", "dataUnit"
_INTENSITY, _PROCESSED = 1, 99999
_PROCESSED_KINDS = {"dod": "fnirs_od", "hbo": "hbo", "hbr": "hbr"}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "unknown": 1.0, "": 1.0}


def _plain(value: Any) -> Any:
    return value.decode(errors="replace").strip("\0 ") if isinstance(value, bytes) else value


def _scalar(group: Any, name: str, default: Any = "") -> Any:
    """Read one value, which writers store bare or in an array."""
    values = np.ravel(group[name][()]) if name in group and group[name].size else [default]
    return _plain(values[0])


def _numbered(group: Any, stem: str) -> list[Any]:
    """Return the members ``stem``, ``stem1``, ``stem2``... in the order of their numbers."""
    names = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return [group[name] for name in sorted(names, key=lambda name: int(name[len(stem) :] or 0))]


def _channel_list(block: Any) -> list[dict[str, Any]]:
    if "measurementLists" in block:
        columns = {name: np.ravel(values[()]) for name, values in block["measurementLists"].items()}
        rows = range(len(columns["sourceIndex"]))
        return [{n: _plain(v[row]) for n, v in columns.items() if len(v) > row} for row in rows]
    return [
        {name: _scalar(entry, name) for name in _FIELDS}
        for entry in _numbered(block, "measurementList")
    ]


def _kind(channel: dict[str, Any]) -> str | None:
    if channel["dataType"] == _PROCESSED:
        return _PROCESSED_KINDS.get(str(channel.get("dataTypeLabel")).lower())
    return "fnirs_cw_amplitude" if channel["dataType"] == _INTENSITY else None


def _positions(probe: Any, pairs: np.ndarray) -> list[np.ndarray]:
    """Give each channel's source and detector, both in 3-D or both in 2-D; NaN if unknown."""
    for layout in ("Pos3D", "Pos2D"):
        names = f"source{layout}", f"detector{layout}"
        if all(name in probe and probe[name].size for name in names):
            ends = [np.atleast_2d(probe[name][()]) for name in names]
            # Zeros stand for unknown positions, but a lone optode may be the origin.
            if any(map(np.any, ends)) and all(end.any() or len(end) == 1 for end in ends):
                return [end[numbers - 1] for end, numbers in zip(ends, pairs.T, strict=True)]
    return [np.full((len(pairs), 3), np.nan)] * 2


def _markers(nirs: Any, seconds: float, stamps: np.ndarray) -> list[tuple[float, float, str]]:
    rows = [
        (row[0], row[1], str(_scalar(stim, "name")))
        for stim in _numbered(nirs, "stim")
        if "data" in stim and stim["data"].size and stim["data"].size >= 2
        for row in np.atleast_2d(stim["data"][()])
    ]
    # Some writers keep onsets in seconds beside a time axis in milliseconds.
    if rows and max(row[0] for row in rows) <= stamps[-1]:
        seconds = 1.0
    # Homer writes each condition twice, as stim1 and stim01.
    return list(dict.fromkeys((t * seconds, length * seconds, name) for t, length, name in rows))


def _read(path: Path, nirs: Any, block: Any) -> Recording:
    series, tags, probe = block["dataTimeSeries"], nirs.get("metaDataTags", {}), nirs["probe"]
    check_size(path, series.shape[1], series.shape[0])
    listed = _channel_list(block)
    if len(listed) != series.shape[1]:
        raise RecordingError(
            f"{path} describes {len(listed)} channels but holds {series.shape[1]}. Export it again."
        )
    columns = [column for column, channel in enumerate(listed) if _kind(channel)]
    others = {str(c.get("dataTypeLabel") or c["dataType"]) for c in listed if not _kind(c)}
    if not columns:
        raise RecordingError(
            f"{path} holds SNIRF data of type {listing(sorted(others))}. Export continuous-wave "
            "intensity, optical density, or HbO and HbR."
        )
    channels = [listed[column] for column in columns]
    kinds = [str(_kind(channel)) for channel in channels]
    pairs = np.array([(c["sourceIndex"], c["detectorIndex"]) for c in channels], dtype=int)
    if pairs.min() < 1:
        raise RecordingError(f"{path} counts its optodes from 0, not from 1. Export it again.")
    wavelengths = np.ravel(probe["wavelengths"][()])
    contents = [
        kind if kind in ("hbo", "hbr") else float(wavelengths[int(c["wavelengthIndex"]) - 1])
        for c, kind in zip(channels, kinds, strict=True)
    ]
    unit = ascii_unit(str(_scalar(tags, "LengthUnit"))).lower()
    unit = unit if unit in METRES else "mm"
    sources, detectors = (end * METRES[unit] for end in _positions(probe, pairs))
    info = fnirs_info(pairs.tolist(), contents, kinds, sources, detectors)
    data = np.asarray(series[()], dtype=float)
    if "dataOffset" in block:
        data += np.ravel(block["dataOffset"][()])
    scales = [MOLAR.get(ascii_unit(str(c.get("dataUnit", ""))), 1.0) for c in channels]
    data = data.T[columns] * np.array(scales)[:, None]

    time_unit = ascii_unit(str(_scalar(tags, "TimeUnit"))).lower()
    seconds = 1.0 if time_unit.startswith("sec") else _SECONDS.get(time_unit)
    if seconds is None:
        raise RecordingError(f"{path} has the TimeUnit {time_unit!r}; it must be s, ms or us.")
    stamps = np.ravel(block["time"][()]).astype(float) * seconds
    if len(stamps) == 2 < data.shape[1]:  # the short form: start and spacing
        stamps = stamps[0] + stamps[1] * np.arange(data.shape[1])
    recording = from_stamps(path, data, stamps, info, _markers(nirs, seconds, stamps))
    recording.length_unit = unit
    recording.raw.info["subject_info"] = {"his_id": str(_scalar(tags, "SubjectID"))}
    for other in sorted(others):
        recording.note("dropped channel", other, "not intensity, optical density, HbO or HbR")
    return recording


def read_snirf(path: Path) -> Recording:
    """Read the first data block of a SNIRF file."""
    import h5py

    with h5py.File(path, "r") as file:
        blocks = [(n, block) for n in _numbered(file, "nirs") for block in _numbered(n, "data")]
        if not blocks:
            raise RecordingError(f"{path} is an HDF5 file without SNIRF's /nirs/data1.")
        recording = _read(path, *blocks[0])
    if len(blocks) > 1:
        recording.note("warning", "data blocks", f"only the first of {len(blocks)} was read")
    return recording
