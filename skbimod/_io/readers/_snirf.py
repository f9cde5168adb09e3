"""SNIRF files.

They are read here because MNE's reader ignores the start and the unit of the time axis when it
places events, averages the rate over gaps, and cannot open a file that lacks a length unit.
"""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._trials import listing
from ._aux import add_aux_markers
from ._options import METRES, MOLAR, ascii_unit
from ._probe import fnirs_info, infer_length_unit
from ._recording import Recording, RecordingError, check_size
from ._snirf_arrays import numbered, optode_positions, plain, scalar
from ._snirf_time import (
    SECONDS,
    fitting_time_unit,
    read_aux,
    read_stimuli,
    read_times,
    stated_time_unit,
)
from ._stamps import from_stamps

Channel = dict[str, Any]  # the fields of one entry of the measurement list

_FIELDS = "sourceIndex", "detectorIndex", "wavelengthIndex", "dataType", "dataTypeLabel", "dataUnit"
_INTENSITY, _PROCESSED = 1, 99999
_PROCESSED_KINDS = {
    "raw": "fnirs_cw_amplitude",
    "dod": "fnirs_od",
    "od": "fnirs_od",
    "hbo": "hbo",
    "hbr": "hbr",
}
_PREFIXES = {"": "m", "centi": "cm", "milli": "mm", "micro": "um"}


def _channel_list(block: Any) -> list[Channel]:
    if "measurementLists" in block:
        columns = {name: np.ravel(values[()]) for name, values in block["measurementLists"].items()}
        rows = range(len(columns["sourceIndex"]))
        return [{n: plain(v[row]) for n, v in columns.items() if len(v) > row} for row in rows]
    return [
        {name: scalar(entry, name) for name in _FIELDS}
        for entry in numbered(block, "measurementList")
    ]


def _kind(channel: Channel) -> str | None:
    if channel["dataType"] == _PROCESSED:
        return _PROCESSED_KINDS.get(str(channel.get("dataTypeLabel")).lower())
    return "fnirs_cw_amplitude" if channel["dataType"] == _INTENSITY else None


def _read_samples(path: Path, block: Any, n_channels: int) -> np.ndarray:
    """Return the samples as (n_channels, n_times), whichever way they are stored."""
    series = block["dataTimeSeries"]
    check_size(path, n_channels, series.size // max(n_channels, 1))
    data = np.atleast_2d(np.asarray(series[()], dtype=float))
    data = data.T if data.shape[1] == n_channels else data
    if len(data) != n_channels:
        raise RecordingError(
            f"{path} describes {n_channels} channels but holds {min(data.shape)}. Export it again."
        )
    if "dataOffset" in block:
        data += np.reshape(block["dataOffset"][()], (-1, 1))
    return data


def _stated_length_unit(tags: Any) -> str | None:
    unit = ascii_unit(str(scalar(tags, "LengthUnit"))).lower()
    if word := re.fullmatch(r"(|centi|milli|micro)met(er|re)s?", unit):
        return _PREFIXES[word[1]]
    return unit if unit in METRES else None


def _describe_channels(path: Path, probe: Any, channels: list[Channel], unit: str) -> Any:
    kinds = [str(_kind(channel)) for channel in channels]
    pairs = np.array([(c["sourceIndex"], c["detectorIndex"]) for c in channels], dtype=int)
    if pairs.min() < 1:
        raise RecordingError(f"{path} counts its optodes from 0, not from 1. Export it again.")
    wavelengths = np.ravel(probe.get("wavelengths", []))  # haemoglobin needs none
    contents = [
        kind if kind in ("hbo", "hbr") else float(wavelengths[int(c["wavelengthIndex"]) - 1])
        for c, kind in zip(channels, kinds, strict=True)
    ]
    positions = optode_positions(probe, pairs, METRES[unit])
    return fnirs_info(pairs.tolist(), contents, kinds, *positions)


def _on_time_axis(path: Path, nirs: Any, block: Any, data: np.ndarray, info: Any) -> Recording:
    """Build the recording from its samples, with its stimuli and aux triggers."""
    times = read_times(block, data.shape[1])
    stated = stated_time_unit(path, nirs.get("metaDataTags", {}))
    unit = fitting_time_unit(times, stated)
    stamps = times * SECONDS[unit]
    recording = from_stamps(path, data, stamps, info, read_stimuli(nirs, stamps, SECONDS[unit]))
    if unit != (stated or "s"):
        detail = (
            f"the file's TimeUnit is {stated or 'unknown'}, but its times were read in {unit}, "
            f"because only that gives a plausible rate ({recording.raw.info['sfreq']:.4g} Hz)"
        )
        recording.note("warning" if stated else "step", "time unit", detail, "time_unit_inferred")
    add_aux_markers(recording, read_aux(nirs, stamps, SECONDS[unit]))
    return recording


def _read_block(path: Path, nirs: Any, block: Any) -> Recording:
    listed, tags = _channel_list(block), nirs.get("metaDataTags", {})
    data = _read_samples(path, block, len(listed))
    rows = [row for row, channel in enumerate(listed) if _kind(channel)]
    others = sorted({str(c.get("dataTypeLabel") or c["dataType"]) for c in listed if not _kind(c)})
    if not rows:
        raise RecordingError(
            f"{path} holds SNIRF data of type {listing(others)}. Export continuous-wave "
            "intensity, optical density, or HbO and HbR."
        )
    channels, unit = [listed[row] for row in rows], _stated_length_unit(tags)
    info = _describe_channels(path, nirs["probe"], channels, unit or "mm")
    scales = [MOLAR.get(ascii_unit(str(c.get("dataUnit", ""))), 1.0) for c in channels]
    recording = _on_time_axis(path, nirs, block, data[rows] * np.array(scales)[:, None], info)
    recording.length_unit = unit or "mm"
    if unit is None:
        infer_length_unit(recording)
    recording.scales = dict(zip(info["ch_names"], scales, strict=True))
    recording.raw.info["subject_info"] = {"his_id": str(scalar(tags, "SubjectID"))}
    for other in others:
        detail = "it is not intensity, optical density, HbO or HbR"
        recording.note("dropped channel", other, detail, "unsupported_data")
    return recording


def read_snirf(path: Path) -> Recording:
    """Read the first data block of a SNIRF file."""
    with h5py.File(path, "r") as file:
        blocks = [(n, block) for n in numbered(file, "nirs") for block in numbered(n, "data")]
        if not blocks:
            raise RecordingError(f"{path} is an HDF5 file without SNIRF's /nirs/data1.")
        recording = _read_block(path, *blocks[0])
    if len(blocks) > 1:
        detail = f"only the first of the file's {len(blocks)} data blocks was read"
        recording.note("warning", "data blocks", detail, "blocks_unread")
    return recording
