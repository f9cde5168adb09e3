"""The optics of a probe: its pairs, wavelengths and distances, and MNE's functions on them.

On a Raw, MNE's functions need every pair to have the same wavelengths. Real probes break that
rule, so the rows are passed to them two at a time.
"""

import importlib.util
import math
import re
import sys
from collections.abc import Sequence
from functools import cache
from importlib.machinery import PathFinder
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._trials import are_short
from ._cleaner import Cleaner

HAEMOGLOBIN = {"hbo", "hbr"}

_CHROMOPHORE = re.compile(r"hbo2?|hbr|o2hb|hhb|(de)?oxy(-?hb)?", re.IGNORECASE)
# The range of MNE's table of extinction coefficients, in nanometres.
_TABLE = (250, 1000)
# MNE looks for the pulse up to 1.5 Hz, with a transition band of 0.3 Hz.
PULSE_SFREQ = 2 * (1.5 + 0.3)
_PULSE_SECONDS = 10


def locs_of(cleaner: Cleaner) -> np.ndarray:
    """Return MNE's ``loc`` of each row, shape (n_channels, 12)."""
    return np.array([cleaner.info["chs"][pick]["loc"] for pick in cleaner.picks])


def distances_of(cleaner: Cleaner) -> np.ndarray:
    """Return each row's distance from source to detector in metres, or NaN if it is unknown."""
    distances = mne.preprocessing.nirs.source_detector_distances(cleaner.info, "all")[cleaner.picks]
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


def _density_raw(data: np.ndarray, sfreq: float, wavelengths: Sequence[int] = (760, 850)) -> Any:
    """Wrap an even number of rows as pairs whose optodes are a centimetre apart."""
    names = [f"S{row // 2 + 1}_D1 {wavelengths[row % 2]}" for row in range(len(data))]
    info = mne.create_info(names, sfreq, "fnirs_od")
    for row, channel in enumerate(info["chs"]):
        channel["loc"][:10] = [0, 0, 0, 0, 0, 0, 0.01, 0, 0, wavelengths[row % 2]]
    return mne.io.RawArray(data, info, verbose="error")


@cache
def _extinction(wavelength: int) -> np.ndarray:
    """Return the optical density per metre and mol/L of HbO and HbR, shape (2,)."""
    if not _TABLE[0] <= wavelength <= _TABLE[1]:
        raise ValueError(
            f"Haemoglobin's absorption is tabulated from {_TABLE[0]} to {_TABLE[1]} nm; got a "
            f"wavelength of {wavelength}. Check the channel names, as in 'S1_D1 760'."
        )
    # The table is private to MNE, but converting the identity gives its inverse.
    wavelengths = sorted([wavelength, 850 if wavelength < 800 else 690])
    with mne.use_log_level("error"):
        identity = _density_raw(np.eye(2), 1.0, wavelengths)
        inverse = mne.preprocessing.nirs.beer_lambert_law(identity, ppf=1.0).get_data()
    return np.linalg.inv(inverse)[wavelengths.index(wavelength)] / 0.01


def absorption(wavelengths: Sequence[float], distance: float, ppf: ArrayLike) -> np.ndarray:
    """Return the matrix from HbO and HbR in mol/L to optical density, shape (n_wavelengths, 2)."""
    extinction = np.array([_extinction(round(wavelength)) for wavelength in wavelengths])
    return extinction * distance * np.reshape(ppf, (-1, 1))


def scalp_coupling(data: np.ndarray, sfreq: float, segments: Sequence[slice]) -> np.ndarray:
    """Return the scalp coupling index of rows 0 and 1, of rows 2 and 3, and so on."""
    raw = _density_raw(data, sfreq)
    joins = [segment.start / sfreq for segment in segments[1:]]
    raw.annotations.append(joins, np.zeros(len(joins)), ["EDGE"] * len(joins))
    with mne.use_log_level("error"):
        return mne.preprocessing.nirs.scalp_coupling_index(raw)[::2]


def pulse_window(sfreq: float) -> int:
    """Return the number of samples from which one value of the peak power is computed."""
    return math.ceil(_PULSE_SECONDS * sfreq)


def _mne_nirs_preprocessing() -> Any:
    """Import ``mne_nirs.preprocessing`` without the rest of MNE-NIRS, which takes seconds."""
    name = "mne_nirs.preprocessing"
    package = None if name in sys.modules else importlib.util.find_spec("mne_nirs")
    spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
    if spec and spec.loader:
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return importlib.import_module(name)


def peak_power(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the median peak power of rows 0 and 1, of rows 2 and 3, and so on."""
    if data.shape[1] < pulse_window(sfreq):
        return np.full(len(data) // 2, np.nan)
    _, scores, _ = _mne_nirs_preprocessing().peak_power(
        _density_raw(data, sfreq), _PULSE_SECONDS, threshold=0, verbose="error"
    )
    return np.median(scores[::2], axis=1)


def repair_motion(data: np.ndarray, sfreq: float) -> np.ndarray:
    """Apply temporal derivative distribution repair to each row."""
    if data.shape[1] < 2:
        return data
    even = np.resize(data, (len(data) + len(data) % 2, data.shape[1]))
    repaired = mne.preprocessing.nirs.tddr(_density_raw(even, sfreq), verbose="error")
    return repaired.get_data()[: len(data)]
