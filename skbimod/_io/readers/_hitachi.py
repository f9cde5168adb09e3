"""The ``.csv`` files of light intensity that Hitachi's ETG devices export."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ._options import LIGHT
from ._probe import place_channel
from ._recording import Recording, picks_of
from ._through_mne import read_with_mne

_SPACING = 0.03  # metres between the optodes of the standard holders
_FLAGS = ("BodyMovement", "RemovalMark", "PreScan")  # columns that MNE takes for triggers


def _read_header(path: Path) -> dict[str, list[str]]:
    with path.open("rb") as file:
        lines = file.read(2**15).decode("latin-1").splitlines()
    rows = [line.rstrip(",").split(",") for line in lines]
    return {row[0]: row[1:] for row in rows} if rows[:1] == [["Header"]] else {}


def is_hitachi(path: Path) -> bool:
    """Tell Hitachi's export of light from other CSV files, such as its export of haemoglobin."""
    header = _read_header(path)
    return "Wave[nm]" in header and not any(re.match(r"Probe\d*\(", key) for key in header)


def _place_optodes(raw: Any, mode: str) -> None:
    """Lay the optodes on a flat grid, where sources and detectors alternate row by row."""
    n_rows, n_columns = map(int, mode.split("x"))
    places: dict[str, list[np.ndarray]] = {"S": [], "D": []}
    for patch in range(2):  # the 3x3 holder has two patches
        for row, column in np.ndindex(n_rows, n_columns):
            position = np.array([column + patch * (n_columns + 1), -row]) * _SPACING
            places["SD"[(row + column) % 2]].append(position)
    for pick in picks_of(raw, LIGHT):
        source, detector = map(int, re.findall(r"[SD](\d+)", raw.ch_names[pick]))
        place_channel(raw.info["chs"][pick], places["S"][source - 1], places["D"][detector - 1])


def read_hitachi(path: Path) -> Recording:
    """Read the export of one probe, with the channels that the operator excluded marked bad."""
    header = _read_header(path)
    recording = read_with_mne(path, mne.io.read_raw_hitachi, preload=True)
    raw = recording.raw
    flags = {name: "misc" for name in _FLAGS if name in raw.ch_names}
    raw.set_channel_types(flags, on_unit_change="ignore", verbose="error")
    excluded = [pair for pair, flag in enumerate(header.get("Exception Ch", [])) if flag == "1"]
    light = picks_of(raw, LIGHT)
    raw.info["bads"] = [raw.ch_names[p] for row, p in enumerate(light) if row // 2 in excluded]
    _place_optodes(raw, header["Mode"][0])
    recording.length_unit = "mm"
    detail = f"the file has no positions, so a flat grid of {_SPACING * 1e3:g} mm was assumed"
    recording.note("step", "optode positions", detail, "positions_assumed")
    return recording
