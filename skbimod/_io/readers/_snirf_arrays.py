"""SNIRF's values and arrays as vendors store them: bare, in one row, or transposed."""

import re
from itertools import product
from typing import Any

import numpy as np

from ._annotations import as_text
from ._recording import RecordingError

_USUAL_DISTANCE = (0.005, 0.06)  # metres


def plain(value: Any) -> Any:
    """Decode a value if it is text."""
    return as_text(value).strip("\0 ") if isinstance(value, bytes) else value


def has_values(group: Any, name: str) -> bool:
    """Tell whether a group has a data set of this name that is not empty."""
    return name in group and bool(group[name].size)


def scalar(group: Any, name: str, default: Any = "") -> Any:
    """Read one value, which writers store bare or in an array."""
    stored = group.get(name)
    return default if stored is None or not stored.size else plain(np.ravel(stored[()])[0])


def numbered(group: Any, stem: str) -> list[Any]:
    """Return the members ``stem``, ``stem1``, ``stem2`` and so on, in the order of the numbers."""
    names = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return [group[name] for name in sorted(names, key=lambda name: int(name[len(stem) :] or 0))]


def _misfit(table: np.ndarray, n_columns: int) -> float:
    """Score how unlike a stimulus table this is: its onsets rise, and the rest mostly repeats."""
    rising = (np.diff(table[:, 0]) > 0).all()
    width = 1 if table.shape[1] < 3 else min(abs(table.shape[1] - n_columns) / 2, 1.5)
    variety = [(len(np.unique(own)) - 1) / max(len(own) - 1, 1) for own in table.T[1:3]]
    return 2 * (not rising) + width + 0.6 * sum(variety)


def stimulus_table(stim: Any) -> np.ndarray:
    """Return the onset, duration and amplitude of a condition's events, shape (n_events, 3)."""
    if not has_values(stim, "data") or stim["data"].size < 2:  # Homer3 writes 0 for no events
        return np.empty((0, 3))
    stored = np.atleast_2d(stim["data"][()]).astype(float)
    n_columns = max(stim["dataLabels"].size, 3) if has_values(stim, "dataLabels") else 3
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
    if not all(has_values(probe, name) for name in names):
        return False
    placed = [probe[name][()].any() for name in names]
    lone = [probe[name].size <= 3 for name in names]
    return any(placed) and bool(np.logical_or(placed, lone).all())


def _are_usual(sources: np.ndarray, detectors: np.ndarray) -> bool:
    """Tell whether the optodes of every channel are a usual distance apart."""
    width = min(sources.shape[1], detectors.shape[1])
    lengths = np.linalg.norm(sources[:, :width] - detectors[:, :width], axis=1)
    return bool(np.all((_USUAL_DISTANCE[0] < lengths) & (lengths < _USUAL_DISTANCE[1])))


def optode_positions(probe: Any, pairs: np.ndarray, metres: float) -> tuple[np.ndarray, np.ndarray]:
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
