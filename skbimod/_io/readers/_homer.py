"""Homer's ``.nirs`` files."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ._annotations import Marker, place_markers
from ._matlab import read_variables
from ._options import METRES
from ._probe import fnirs_info, infer_length_unit
from ._pulses import AuxChannel, add_aux_markers, runs_of
from ._recording import EXCLUDED, Recording, RecordingError, check_size
from ._stamps import from_stamps

_REQUIRED = "d", "t", "SD"
_OPTIONAL = "s", "CondNames", "tIncMan", "aux", "aux10"
_EXCLUDED_SPAN = "BAD_excluded_span"


def _columns(matrix: Any, n_times: int) -> np.ndarray:
    """Return a matrix that has one row per sample as (n_columns, n_times)."""
    values = np.asarray(matrix.toarray() if issparse(matrix) else matrix, dtype=float)
    if values.size < 2:  # an empty matrix, or a lone zero in its place
        return np.empty((0, n_times))
    transposed = values.ndim == 2 and len(values) != n_times == values.shape[1]
    return values if transposed else values.reshape(len(values), -1).T


def _stimuli(content: dict[str, Any], stamps: np.ndarray) -> list[Marker]:
    stimuli = _columns(content.get("s", []), len(stamps))
    names = [str(name).strip() for name in np.array(content.get("CondNames", []), object).ravel()]
    if len(names) != len(stimuli):
        names = [str(column + 1) for column in range(len(stimuli))]
    markers = []
    for name, column in zip(names, stimuli, strict=True):
        # Homer turns a stimulus negative to exclude it.
        for label, present in ((name, column > 0), (EXCLUDED, column < 0)):
            starts = np.diff(present.astype(int), prepend=0) > 0
            markers += [(stamp, 0.0, label) for stamp in stamps[starts]]
    return markers


def _exclude_spans(recording: Recording, included: np.ndarray, stamps: np.ndarray) -> None:
    """Mark the time spans that the user excluded, where ``tIncMan`` is zero."""
    edges = runs_of(included == 0)
    if len(edges):
        period = 1 / recording.raw.info["sfreq"]
        lengths = stamps[edges[:, 1] - 1] - stamps[edges[:, 0]] + period
        spans = zip(stamps[edges[:, 0]], lengths, [_EXCLUDED_SPAN] * len(edges), strict=True)
        place_markers(recording, list(spans))
        detail = f"{len(edges)} span(s) of {lengths.sum():.3g} s in all were excluded in Homer"
        recording.note("step", "bad spans", detail, "excluded_spans")


def _exclude_channels(recording: Recording, active: np.ndarray) -> None:
    """Mark the channels that the user excluded, where ``SD.MeasListAct`` is zero."""
    names = recording.raw.ch_names
    # Homer lists every pair at the first wavelength first, so one flag per pair fits too.
    recording.raw.info["bads"] = [names[row] for row in np.flatnonzero(active[: len(names)] == 0)]


def _aux_channels(content: dict[str, Any], stamps: np.ndarray) -> list[AuxChannel]:
    lines = _columns(content.get("aux", content.get("aux10", [])), len(stamps))
    return [AuxChannel(f"aux{number}", line, stamps) for number, line in enumerate(lines, 1)]


def _read_probe(probe: dict[str, Any], unit: str) -> Any:
    """Return the ``mne.Info`` of the channels."""
    listed = np.atleast_2d(probe["MeasList"]).astype(int)
    sources, detectors = (
        np.atleast_2d(probe[name]).astype(float)[listed[:, column] - 1]
        for column, name in enumerate(("SrcPos", "DetPos"))
    )
    return fnirs_info(
        listed[:, :2].tolist(),
        np.ravel(probe["Lambda"]).astype(float)[listed[:, 3] - 1].tolist(),
        ["fnirs_cw_amplitude"] * len(listed),
        sources * METRES[unit],
        detectors * METRES[unit],
    )


def read_homer(path: Path) -> Recording:
    """Read the light ``d``, its times ``t``, the probe ``SD``, the markers and the exclusions."""
    content = read_variables(path, _REQUIRED + _OPTIONAL)
    if missing := [name for name in _REQUIRED if name not in content]:
        raise RecordingError(f"{path} is not a Homer .nirs file: it lacks {', '.join(missing)}.")
    stamps, probe = np.ravel(content["t"]).astype(float), content["SD"]
    data = _columns(content["d"], len(stamps))
    check_size(path, *data.shape)
    stated = str(probe.get("SpatialUnit", "")).strip().lower()
    unit = stated if stated in METRES else "mm"
    info = _read_probe(probe, unit)
    if info["nchan"] != len(data):
        raise RecordingError(
            f"{path} lists {info['nchan']} channels in SD.MeasList but holds {len(data)}."
        )
    recording = from_stamps(path, data, stamps, info, _stimuli(content, stamps))
    recording.length_unit = unit
    if unit != stated:
        infer_length_unit(recording)
    _exclude_channels(recording, np.ravel(probe.get("MeasListAct", [])))
    _exclude_spans(recording, np.ravel(content.get("tIncMan", []))[: len(stamps)], stamps)
    add_aux_markers(recording, _aux_channels(content, stamps))
    return recording
