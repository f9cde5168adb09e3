"""The stored format of ``PairedTrials``."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ._channels import MODALITIES, Channels
from ._log import LogEntry
from ._signals import Signals
from ._storage import frame_from_json, frame_to_json, read_archive, write_archive

VERSION = 2


def _store(signals: Signals, prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Add the arrays of some signals to ``arrays``, and return their entry in the header."""
    part = signals._compact()
    arrays[f"{prefix}_data"] = part._buffer
    arrays[f"{prefix}_rows"] = part._rows
    arrays[f"{prefix}_starts"] = part._starts
    arrays[f"{prefix}_locs"] = part._channels.locs
    return {
        "sfreq": part.sfreq,
        "tmin": part.tmin,
        "data_tmin": part._buffer_tmin,
        "n_times": part._n_times,
        "windowed": part._windowed,
        "ch_names": part.ch_names,
        "ch_types": part.ch_types,
    }


def _restore(
    modality: str, info: dict[str, Any], prefix: str, arrays: dict[str, np.ndarray]
) -> Signals:
    names, types = tuple(info["ch_names"]), tuple(info["ch_types"])
    channels = Channels(modality, names, types, arrays[f"{prefix}_locs"])
    whole = Signals(arrays[f"{prefix}_data"], info["sfreq"], info["data_tmin"], channels)
    return whole._view(
        tmin=info["tmin"],
        _n_times=info["n_times"],
        _windowed=info["windowed"],
        _rows=arrays[f"{prefix}_rows"],
        _starts=arrays[f"{prefix}_starts"],
    )


def write_trials(
    path: str | PathLike,
    signals: dict[str, Signals],
    *,
    metadata: pd.DataFrame,
    log: tuple[LogEntry, ...],
    simulated: bool,
    auxiliary: dict[str, Signals],
    quality: pd.DataFrame,
) -> None:
    """Write the parts of a ``PairedTrials``."""
    arrays: dict[str, np.ndarray] = {}
    header = {
        "metadata": frame_to_json(metadata),
        "log": [entry._asdict() for entry in log],
        "simulated": simulated,
        "quality": frame_to_json(quality),
        **{modality: _store(part, modality, arrays) for modality, part in signals.items()},
        "auxiliary": [
            {"name": name, "modality": part.modality, **_store(part, f"auxiliary{number}", arrays)}
            for number, (name, part) in enumerate(auxiliary.items())
        ],
    }
    write_archive(path, "trials", VERSION, header, arrays)


def read_trials(path: str | PathLike) -> dict[str, Any]:
    """Read the arguments of a ``PairedTrials``. Version 1 has no auxiliary signals or quality."""
    header, arrays = read_archive(path, "trials", VERSION)
    return {
        **{
            name: _restore(name, header[name], name, arrays)
            for name in MODALITIES
            if name in header
        },
        "metadata": frame_from_json(header["metadata"]),
        "log": [LogEntry(**entry) for entry in header["log"]],
        "simulated": header["simulated"],
        "quality": frame_from_json(header["quality"]) if "quality" in header else None,
        "auxiliary": {
            info["name"]: _restore(info["modality"], info, f"auxiliary{number}", arrays)
            for number, info in enumerate(header.get("auxiliary", []))
        },
    }
