"""The stored format of ``PairedTrials``."""

from os import PathLike
from typing import Any

import pandas as pd

from ._channels import MODALITIES, Channels
from ._log import LogEntry
from ._signals import Signals
from ._storage import frame_from_json, frame_to_json, read_archive, write_archive

VERSION = 2


def write_trials(
    path: str | PathLike,
    signals: dict[str, Signals],
    metadata: pd.DataFrame,
    log: tuple[LogEntry, ...],
    simulated: bool,
) -> None:
    """Write the parts of a ``PairedTrials``."""
    header: dict[str, Any] = {
        "metadata": frame_to_json(metadata),
        "log": [entry._asdict() for entry in log],
        "simulated": simulated,
    }
    arrays = {}
    for modality, view in signals.items():
        part = view._compact()
        header[modality] = {
            "sfreq": part.sfreq,
            "tmin": part.tmin,
            "data_tmin": part._buffer_tmin,
            "n_times": part._n_times,
            "windowed": part._windowed,
            "ch_names": part.ch_names,
            "ch_types": part.ch_types,
        }
        arrays[f"{modality}_data"] = part._buffer
        arrays[f"{modality}_rows"] = part._rows
        arrays[f"{modality}_starts"] = part._starts
        arrays[f"{modality}_locs"] = part._channels.locs
    write_archive(path, "trials", VERSION, header, arrays)


def read_trials(path: str | PathLike) -> dict[str, Any]:
    """Read the arguments of a ``PairedTrials``."""
    header, arrays = read_archive(path, "trials", VERSION)
    parts: dict[str, Any] = {
        "metadata": frame_from_json(header["metadata"]),
        "log": [LogEntry(**entry) for entry in header["log"]],
        "simulated": header["simulated"],
    }
    for modality in MODALITIES:
        if info := header.get(modality):
            names, types = tuple(info["ch_names"]), tuple(info["ch_types"])
            channels = Channels(modality, names, types, arrays[f"{modality}_locs"])
            whole = Signals(arrays[f"{modality}_data"], info["sfreq"], info["data_tmin"], channels)
            parts[modality] = whole._view(
                tmin=info["tmin"],
                _n_times=info["n_times"],
                _windowed=info["windowed"],
                _rows=arrays[f"{modality}_rows"],
                _starts=arrays[f"{modality}_starts"],
            )
    return parts
