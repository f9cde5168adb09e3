"""The pairs, wavelengths and distances of the fNIRS channels that a cleaner holds."""

import re

import mne
import numpy as np

from .._trials import are_short
from ._cleaner import Cleaner

HAEMOGLOBIN = {"hbo", "hbr"}

_CHROMOPHORE = re.compile(r"hbo2?|hbr|o2hb|hhb|(de)?oxy(-?hb)?", re.IGNORECASE)


def locs_of(cleaner: Cleaner) -> np.ndarray:
    """Return MNE's ``loc`` of each row, shape (n_channels, 12)."""
    return np.array([cleaner.info["chs"][pick]["loc"] for pick in cleaner.picks])


def distances_of(cleaner: Cleaner) -> np.ndarray:
    """Return each row's distance from source to detector in metres, or NaN if it is unknown."""
    distances = mne.preprocessing.nirs.source_detector_distances(cleaner.info)[cleaner.picks]
    return np.where(distances > 0, distances, np.nan)


def is_short(cleaner: Cleaner) -> np.ndarray:
    """Mark the rows of short pairs."""
    # MNE-NIRS's get_short_channels copies the recording, and fails if no channel is short.
    return are_short(distances_of(cleaner), cleaner.settings.fnirs_short_distance)


def colours_of(cleaner: Cleaner) -> np.ndarray:
    """Return each row's wavelength; for haemoglobin, 0 for HbO and 1 for HbR."""
    colours = []
    for name, kind, loc in zip(cleaner.names, cleaner.kinds, locs_of(cleaner), strict=True):
        suffix = name.rpartition(" ")[2]
        if kind in HAEMOGLOBIN:
            colours.append(float(kind == "hbr"))
        elif " " in name and suffix.replace(".", "", 1).isdigit():
            colours.append(float(suffix))
        elif " " in name and loc[9] > 0:
            colours.append(loc[9])
        else:
            raise ValueError(
                f"The pair and wavelength of fNIRS channel {name!r} are unknown. Name channels "
                "as MNE does: 'S1_D1 760'."
            )
    return np.array(colours)


def pair_name(name: str, kind: str) -> str:
    """Return a channel's name without its wavelength or chromophore."""
    if kind in HAEMOGLOBIN:
        return _CHROMOPHORE.sub("", name).strip(" _-") or name
    return name.rpartition(" ")[0] or name


def pairs_of(cleaner: Cleaner) -> dict[str, list[int]]:
    """Return the rows of each source-detector pair, by rising wavelength."""
    colours = colours_of(cleaner)
    pairs: dict[str, list[int]] = {}
    for row, pair in enumerate(map(pair_name, cleaner.names, cleaner.kinds)):
        pairs.setdefault(pair, []).append(row)
    return {pair: sorted(rows, key=lambda row: colours[row]) for pair, rows in pairs.items()}
