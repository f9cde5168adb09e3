"""Homer's ``.nirs`` files."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from ._recording import METRES, Recording, RecordingError, check_size, fnirs_info
from ._stamps import from_stamps


def read_homer(path: Path) -> Recording:
    """Read raw intensity ``d``, its time axis ``t``, the probe ``SD`` and the stimuli ``s``."""
    try:
        content = loadmat(
            path, simplify_cells=True, variable_names=["d", "t", "SD", "s", "CondNames"]
        )
    except NotImplementedError:
        raise RecordingError(
            f"{path} is a MATLAB 7.3 file. Save it with -v7, or convert it to SNIRF in Homer3."
        ) from None
    if missing := [name for name in ("d", "t", "SD") if name not in content]:
        raise RecordingError(f"{path} is not a Homer .nirs file: it lacks {', '.join(missing)}.")
    data, stamps, probe = np.asarray(content["d"], float).T, np.ravel(content["t"]), content["SD"]
    check_size(path, *data.shape)
    listed = np.atleast_2d(probe["MeasList"]).astype(int)
    if len(listed) != len(data):
        raise RecordingError(
            f"{path} lists {len(listed)} channels in SD.MeasList but holds {len(data)}."
        )
    sources, detectors = (
        np.atleast_2d(probe[name]).astype(float)[listed[:, column] - 1]
        for column, name in enumerate(("SrcPos", "DetPos"))
    )
    unit = str(probe.get("SpatialUnit", "")).strip().lower()
    stated = unit in METRES
    if not stated:  # older files are in centimetres, newer ones in millimetres
        unit = "cm" if np.quantile(np.linalg.norm(sources - detectors, axis=1), 0.75) < 8 else "mm"
    info = fnirs_info(
        listed[:, :2].tolist(),
        np.ravel(probe["Lambda"]).astype(float)[listed[:, 3] - 1].tolist(),
        ["fnirs_cw_amplitude"] * len(data),
        sources * METRES[unit],
        detectors * METRES[unit],
    )

    stimuli = np.asarray(content.get("s", []), dtype=float)
    stimuli = stimuli.reshape(len(stamps), -1) if stimuli.size else np.zeros((len(stamps), 0))
    names = [str(name).strip() for name in np.ravel(content.get("CondNames", []))]
    if len(names) != stimuli.shape[1]:
        names = [str(column + 1) for column in range(stimuli.shape[1])]
    rises = np.diff((stimuli > 0).astype(int), axis=0, prepend=0) > 0
    markers = [(stamps[row], 0.0, names[column]) for row, column in np.argwhere(rises)]
    # Homer turns a stimulus negative to exclude it.
    markers += [(stamps[row], 0.0, "BAD_excluded") for row, _ in np.argwhere(stimuli < 0)]
    recording = from_stamps(path, data, stamps, info, markers)
    recording.length_unit = unit
    if not stated:
        detail = f"the file states none; its distances are only plausible in {unit}"
        recording.note("step", "length unit", detail)
    return recording
