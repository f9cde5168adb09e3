"""SNIRF files, with their arrays as vendors store them: bare, in one row, or transposed.

They are read here because MNE's reader ignores the start and the unit of the time axis when it
places events, averages the rate over gaps, and cannot open a file that lacks a length unit.
"""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._trials import listing, split_haemoglobin
from ._annotations import Marker, as_text
from ._clock import rough_period
from ._options import HAEMOGLOBIN, METRES, MOLAR, ascii_unit
from ._probe import fnirs_info, infer_length_unit
from ._pulses import AuxChannel, add_aux_markers
from ._recording import EXCLUDED, Recording, RecordingError, check_size
from ._stamps import from_stamps

_USUAL_DISTANCE = (0.005, 0.06)  # metres, from a short channel to the longest useful one

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = {"s": r"s|sec\w*", "ms": r"ms|msec\w*|milli\w*", "us": r"us|usec\w*|micro\w*"}
_PERIODS = (0.002, 4.0)  # the seconds between samples that an fNIRS device may have
_EXCLUDED_AMPLITUDES = (-1, -2)  # how Homer marks a stimulus as excluded

Channel = dict[str, Any]  # the fields of one entry of the measurement list

_FIELDS = "sourceIndex", "detectorIndex", "wavelengthIndex", "dataType", "dataTypeLabel", "dataUnit"
_INTENSITY, _PROCESSED = 1, 99999
_PROCESSED_KINDS = {
    "raw": "fnirs_cw_amplitude",
    "dod": "fnirs_od",
    "od": "fnirs_od",
}
_PREFIXES = {"": "m", "centi": "cm", "milli": "mm", "micro": "um"}


def _plain(value: Any) -> Any:
    """Decode a value if it is text."""
    return as_text(value).strip("\0 ") if isinstance(value, bytes) else value


def _has_values(group: Any, name: str) -> bool:
    """Tell whether a group has a data set of this name that is not empty."""
    return name in group and bool(group[name].size)


def _scalar(group: Any, name: str, default: Any = "") -> Any:
    """Read one value, which writers store bare or in an array."""
    stored = group.get(name)
    return default if stored is None or not stored.size else _plain(np.ravel(stored[()])[0])


def _numbered(group: Any, stem: str) -> list[Any]:
    """Return the members ``stem``, ``stem1``, ``stem2`` and so on, in the order of the numbers."""
    names = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return [group[name] for name in sorted(names, key=lambda name: int(name[len(stem) :] or 0))]


def _misfit(table: np.ndarray, n_columns: int) -> float:
    """Score how unlike a stimulus table this is: its onsets rise, and the rest mostly repeats."""
    # The weights rank the evidence: falling onsets outweigh a wrong width, which outweighs variety.
    rising = (np.diff(table[:, 0]) > 0).all()
    width = 1 if table.shape[1] < 3 else min(abs(table.shape[1] - n_columns) / 2, 1.5)
    variety = [(len(np.unique(own)) - 1) / max(len(own) - 1, 1) for own in table.T[1:3]]
    return 2 * (not rising) + width + 0.6 * sum(variety)


def _stimulus_table(stim: Any) -> np.ndarray:
    """Return the onset, duration and amplitude of a condition's events, shape (n_events, 3)."""
    if not _has_values(stim, "data") or stim["data"].size < 2:  # Homer3 writes 0 for no events
        return np.empty((0, 3))
    stored = np.atleast_2d(stim["data"][()]).astype(float)
    n_columns = max(stim["dataLabels"].size, 3) if _has_values(stim, "dataLabels") else 3
    table = min(stored, stored.T, key=lambda table: _misfit(table, n_columns))[:, :3]
    return np.pad(table, ((0, 0), (0, 3 - table.shape[1])))


def _readings(probe: Any, name: str, n_optodes: int) -> list[np.ndarray]:
    """Return the ways to read an array as one row per optode, with the likelier first."""
    stored = np.atleast_2d(probe[name][()]).astype(float)
    n_axes = int(name[-2])
    if min(stored.shape) == 1 and stored.size > 3 and stored.size % n_axes == 0:
        stored = stored.reshape(-1, n_axes)  # all optodes in one row or column
    fits = [a for a in (stored, stored.T) if a.shape[1] in (2, 3) and len(a) >= n_optodes]
    if not fits:
        raise RecordingError(
            f"The SNIRF file's {name} has the shape {stored.shape}, but its channels use "
            f"{n_optodes} optodes, each with 2 or 3 coordinates. Export it again."
        )
    # Homer3 pads 2-D positions with a column of zeros.
    exact = [a for a in fits if a.shape[1] == n_axes or (a.shape[1] == 3 and not a[:, 2].any())]
    return exact or fits


def _are_known(probe: Any, names: list[str]) -> bool:
    """Tell whether positions are given. Zeros mean unknown, but a lone optode may be at zero."""
    if not all(_has_values(probe, name) for name in names):
        return False
    placed = [probe[name][()].any() for name in names]
    lone = [probe[name].size <= 3 for name in names]
    return any(placed) and bool(np.logical_or(placed, lone).all())


def _are_usual(sources: np.ndarray, detectors: np.ndarray) -> bool:
    """Tell whether the optodes of every channel are a usual distance apart."""
    width = min(sources.shape[1], detectors.shape[1])
    lengths = np.linalg.norm(sources[:, :width] - detectors[:, :width], axis=1)
    return bool(np.all((_USUAL_DISTANCE[0] < lengths) & (lengths < _USUAL_DISTANCE[1])))


def _optode_positions(
    probe: Any, pairs: np.ndarray, metres: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's source and detector in metres, both 3-D or both 2-D, or else NaN."""
    layouts = [[f"sourcePos{n}D", f"detectorPos{n}D"] for n in (3, 2)]
    names = next((names for names in layouts if _are_known(probe, names)), None)
    if names is None:
        return np.full((len(pairs), 3), np.nan), np.full((len(pairs), 3), np.nan)
    sources = _readings(probe, names[0], pairs[:, 0].max())
    detectors = _readings(probe, names[1], pairs[:, 1].max())
    # A square array fits both ways, so try first the way in which the other array is stored.
    if [sources[0].shape, detectors[0].shape] != [np.atleast_2d(probe[n]).shape for n in names]:
        sources, detectors = sources[::-1], detectors[::-1]
    candidates = [
        (source[pairs[:, 0] - 1] * metres, detector[pairs[:, 1] - 1] * metres)
        for source, detector in product(sources, detectors)
    ]
    # Another way wins only if it makes every distance usual.
    return next((ends for ends in candidates if _are_usual(*ends)), candidates[0])


def _read_times(group: Any, n_times: int) -> np.ndarray:
    """Return a time per sample, in the file's unit; a file may store only start and spacing."""
    times = np.ravel(group["time"][()]).astype(float)
    return times[0] + times[1] * np.arange(n_times) if len(times) == 2 < n_times else times


def _stated_time_unit(path: Path, tags: Any) -> str | None:
    """Return the file's time unit as s, ms or us, or None if it states none."""
    stated = ascii_unit(str(_scalar(tags, "TimeUnit"))).lower()
    for unit, spelling in _SPELLINGS.items():
        if re.fullmatch(spelling, stated):
            return unit
    if stated not in ("", "unknown", "none", "n/a"):
        raise RecordingError(f"{path} has the TimeUnit {stated!r}; it must be s, ms or us.")
    return None


def _fitting_time_unit(times: np.ndarray, stated: str | None) -> str:
    """Return the stated unit, unless only another gives a rate that fNIRS devices have."""
    period, units = rough_period(times), [stated or "s", *_SECONDS]
    return next((u for u in units if _PERIODS[0] <= period * _SECONDS[u] <= _PERIODS[1]), units[0])


def _onset_scale(onsets: np.ndarray, stamps: np.ndarray, seconds: float) -> float:
    """Return the seconds per unit of the onsets. SNIRF asks for 1; some use milliseconds."""
    # Milliseconds span 1,000 times the recording, and still 100 times if they fill a tenth of it.
    if seconds == 1 and len(onsets) and np.ptp(onsets) > 100 * np.ptp(stamps):
        seconds = _SECONDS["ms"]
    as_seconds, scaled = (
        times[(stamps[0] <= times) & (times <= stamps[-1])] for times in (onsets, onsets * seconds)
    )
    # Seconds that are mistaken for milliseconds all crowd into the start of the recording.
    spread_out = scaled.max(initial=stamps[0]) - stamps[0] > 0.02 * (stamps[-1] - stamps[0])
    return seconds if len(scaled) > len(as_seconds) and spread_out else 1.0


def _read_stimuli(nirs: Any, stamps: np.ndarray, seconds: float) -> list[Marker]:
    """Return the events of all conditions. ``seconds`` is the length of the axis's unit."""
    rows = []
    for stim in _numbered(nirs, "stim"):
        name = str(_scalar(stim, "name"))
        rows += [
            (onset, 0.0, EXCLUDED) if amplitude in _EXCLUDED_AMPLITUDES else (onset, length, name)
            for onset, length, amplitude in _stimulus_table(stim)
        ]
    scale = _onset_scale(np.array([row[0] for row in rows]), stamps, seconds)
    markers = [(onset * scale, length * scale, name) for onset, length, name in rows]
    return list(dict.fromkeys(markers))  # Homer3 writes each condition twice, as stim1 and stim01


def _aux_times(aux: Any, n_times: int, stamps: np.ndarray, seconds: float) -> np.ndarray:
    """Return the times of an aux channel in seconds; without its own, those of the samples."""
    if not _has_values(aux, "time"):
        return stamps
    times = _read_times(aux, n_times)
    scale = min(1.0, seconds, key=lambda scale: abs(np.ptp(times) * scale - np.ptp(stamps)))
    return times * scale


def _read_aux(nirs: Any, stamps: np.ndarray, seconds: float) -> Iterator[AuxChannel]:
    """Yield the aux channels, which may have their own rate."""
    for number, aux in enumerate(_numbered(nirs, "aux"), 1):
        if not _has_values(aux, "dataTimeSeries") or aux["dataTimeSeries"].dtype.kind not in "fiub":
            continue
        lines = np.atleast_2d(aux["dataTimeSeries"][()]).astype(float)
        lines = lines.T if len(lines) > lines.shape[1] else lines
        times = _aux_times(aux, lines.shape[1], stamps, seconds)
        name = str(_scalar(aux, "name")) or f"aux{number}"
        for column, line in enumerate(lines, 1):
            yield AuxChannel(f"{name}_{column}" if len(lines) > 1 else name, line, times)


def _channel_list(block: Any) -> list[Channel]:
    if "measurementLists" in block:
        columns = {name: np.ravel(values[()]) for name, values in block["measurementLists"].items()}
        rows = range(len(columns["sourceIndex"]))
        return [{n: _plain(v[row]) for n, v in columns.items() if len(v) > row} for row in rows]
    return [
        {name: _scalar(entry, name) for name in _FIELDS}
        for entry in _numbered(block, "measurementList")
    ]


def _kind(channel: Channel) -> str | None:
    if channel["dataType"] == _PROCESSED:
        label = str(channel.get("dataTypeLabel"))
        rest, kind = split_haemoglobin(label)  # "HRF HbO" is an average, not a recording
        return (
            kind
            if kind in HAEMOGLOBIN and rest in ("", "2")
            else _PROCESSED_KINDS.get(label.lower())
        )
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
    unit = ascii_unit(str(_scalar(tags, "LengthUnit"))).lower()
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
    positions = _optode_positions(probe, pairs, METRES[unit])
    return fnirs_info(pairs.tolist(), contents, kinds, *positions)


def _on_time_axis(path: Path, nirs: Any, block: Any, data: np.ndarray, info: Any) -> Recording:
    """Build the recording from its samples, with its stimuli and aux triggers."""
    times = _read_times(block, data.shape[1])
    stated = _stated_time_unit(path, nirs.get("metaDataTags", {}))
    unit = _fitting_time_unit(times, stated)
    stamps = times * _SECONDS[unit]
    recording = from_stamps(path, data, stamps, info, _read_stimuli(nirs, stamps, _SECONDS[unit]))
    if unit != (stated or "s"):
        detail = (
            f"the file's TimeUnit is {stated or 'unknown'}, but its times were read in {unit}, "
            f"because only that gives a plausible rate ({recording.raw.info['sfreq']:.4g} Hz)"
        )
        recording.note("warning" if stated else "step", "time unit", detail, "time_unit_inferred")
    add_aux_markers(recording, _read_aux(nirs, stamps, _SECONDS[unit]))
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
    recording.raw.info["subject_info"] = {"his_id": str(_scalar(tags, "SubjectID"))}
    for other in others:
        detail = "it is not intensity, optical density, HbO or HbR"
        recording.note("dropped channel", other, detail, "unsupported_data")
    return recording


def read_snirf(path: Path) -> Recording:
    """Read the first data block of a SNIRF file."""
    with h5py.File(path, "r") as file:
        blocks = [(n, block) for n in _numbered(file, "nirs") for block in _numbered(n, "data")]
        if not blocks:
            raise RecordingError(f"{path} is an HDF5 file without SNIRF's /nirs/data1.")
        recording = _read_block(path, *blocks[0])
    if len(blocks) > 1:
        detail = f"only the first of the file's {len(blocks)} data blocks was read"
        recording.note("warning", "data blocks", detail, "blocks_unread")
    return recording
