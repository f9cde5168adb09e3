"""The times in a SNIRF file: its samples, stimuli and aux channels, whatever their unit."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ._annotations import Marker
from ._aux import AuxChannel
from ._clock import rough_period
from ._options import ascii_unit
from ._recording import EXCLUDED, RecordingError
from ._snirf_arrays import has_values, numbered, scalar, stimulus_table

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = {"s": r"s|sec\w*", "ms": r"ms|msec\w*|milli\w*", "us": r"us|usec\w*|micro\w*"}
_PERIODS = (0.002, 4.0)  # the seconds between samples that an fNIRS device may have
_EXCLUDED_AMPLITUDES = (-1, -2)  # how Homer marks a stimulus as excluded


def read_times(group: Any, n_times: int) -> np.ndarray:
    """Return a time per sample, in the file's unit; a file may store only start and spacing."""
    times = np.ravel(group["time"][()]).astype(float)
    return times[0] + times[1] * np.arange(n_times) if len(times) == 2 < n_times else times


def stated_time_unit(path: Path, tags: Any) -> str | None:
    """Return the file's time unit as s, ms or us, or None if it states none."""
    stated = ascii_unit(str(scalar(tags, "TimeUnit"))).lower()
    for unit, spelling in _SPELLINGS.items():
        if re.fullmatch(spelling, stated):
            return unit
    if stated not in ("", "unknown", "none", "n/a"):
        raise RecordingError(f"{path} has the TimeUnit {stated!r}; it must be s, ms or us.")
    return None


def fitting_time_unit(times: np.ndarray, stated: str | None) -> str:
    """Return the stated unit, unless only another gives a rate that fNIRS devices have."""
    period, units = rough_period(times), [stated or "s", *SECONDS]
    return next((u for u in units if _PERIODS[0] <= period * SECONDS[u] <= _PERIODS[1]), units[0])


def _onset_scale(onsets: np.ndarray, stamps: np.ndarray, seconds: float) -> float:
    """Return the seconds per unit of the onsets. SNIRF asks for 1; some use milliseconds."""
    if seconds == 1 and len(onsets) and np.ptp(onsets) > 100 * np.ptp(stamps):
        seconds = SECONDS["ms"]
    as_seconds, scaled = (
        times[(stamps[0] <= times) & (times <= stamps[-1])] for times in (onsets, onsets * seconds)
    )
    # Seconds that are mistaken for milliseconds all crowd into the start of the recording.
    spread_out = scaled.max(initial=stamps[0]) - stamps[0] > 0.02 * (stamps[-1] - stamps[0])
    return seconds if len(scaled) > len(as_seconds) and spread_out else 1.0


def read_stimuli(nirs: Any, stamps: np.ndarray, seconds: float) -> list[Marker]:
    """Return the events of all conditions. ``seconds`` is the length of the axis's unit."""
    rows = []
    for stim in numbered(nirs, "stim"):
        name = str(scalar(stim, "name"))
        rows += [
            (onset, 0.0, EXCLUDED) if amplitude in _EXCLUDED_AMPLITUDES else (onset, length, name)
            for onset, length, amplitude in stimulus_table(stim)
        ]
    scale = _onset_scale(np.array([row[0] for row in rows]), stamps, seconds)
    markers = [(onset * scale, length * scale, name) for onset, length, name in rows]
    return list(dict.fromkeys(markers))  # Homer3 writes each condition twice, as stim1 and stim01


def _aux_times(aux: Any, n_times: int, stamps: np.ndarray, seconds: float) -> np.ndarray:
    """Return the times of an aux channel in seconds; without its own, those of the samples."""
    if not has_values(aux, "time"):
        return stamps
    times = read_times(aux, n_times)
    scale = min(1.0, seconds, key=lambda scale: abs(np.ptp(times) * scale - np.ptp(stamps)))
    return times * scale


def read_aux(nirs: Any, stamps: np.ndarray, seconds: float) -> Iterator[AuxChannel]:
    """Yield the aux channels, which may have their own rate."""
    for number, aux in enumerate(numbered(nirs, "aux"), 1):
        if not has_values(aux, "dataTimeSeries") or aux["dataTimeSeries"].dtype.kind not in "fiub":
            continue
        lines = np.atleast_2d(aux["dataTimeSeries"][()]).astype(float)
        lines = lines.T if len(lines) > lines.shape[1] else lines
        times = _aux_times(aux, lines.shape[1], stamps, seconds)
        name = str(scalar(aux, "name")) or f"aux{number}"
        for column, line in enumerate(lines, 1):
            yield AuxChannel(f"{name}_{column}" if len(lines) > 1 else name, line, times)
