"""Channel names, types and positions."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike

from ._log import listing

MODALITIES = ("eeg", "fnirs")
NAMES = {"eeg": "EEG", "fnirs": "fNIRS", "hybrid": "Hybrid"}
# Source-detector pairs up to this many metres apart record the scalp and not the brain.
SHORT_DISTANCE = 0.015

# Files round positions, so a pair that is meant to be 15 mm apart may be a little more.
_DISTANCE_SLACK = 1e-4
_DECORATION = re.compile(r"^eeg[\s_:-]*|[\s_-]+(ref|le|ar|avg|a1|a2|m1|m2)$|[.\s]+$")
# The 10-10 system renamed four sites of the 10-20 system.
_NEWER_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_HB = r"[-_ ]?(hb|ha?emoglobin)"
# The first match counts, because "deoxy" contains "oxy". Beside HbO2, a bare Hb is deoxygenated.
_HAEMOGLOBIN_SPELLINGS = (
    ("hbr", rf"((?<![a-z])de[-_ ]oxy|des?oxy|doxy|dxy)(genated)?({_HB})?|hb[-_ ]?r(?![a-z])|\(d\)"),
    ("hbo", rf"oxy(genated)?({_HB})?|^hbo(?=\d+$)|hb([-_]| (?=o2?\b))?o2?|o2[-_]?hb|\(o\)"),
    ("hbt", rf"total({_HB})?|hb[-_ ]?(tot(al)?|diff|[td](?![a-z]))|(?<![a-z])[tc][-_]?hb"),
    ("hbr", r"hhb|hbh(?![a-z])|de?ox?[-_ ]?hb|(?<![a-z])[rd]?hb(?![a-z])"),
)


@cache
def _standard_sites() -> dict[str, tuple[str, np.ndarray]]:
    """Map each lower-case 10-5 name to its spelling and its position in head coordinates."""
    # MNE 1.13 renamed this montage.
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")
    to_head = mne.channels.compute_native_head_t(montage, verbose="error")
    return {
        name.lower(): (name, mne.transforms.apply_trans(to_head, position))
        for name, position in montage.get_positions()["ch_pos"].items()
    }


def standard_name(name: str) -> str | None:
    """Return the 10-5 spelling of a name such as ``Fc5.`` or ``EEG C3-REF``, or None."""
    site = _standard_sites().get(_DECORATION.sub("", name.strip().lower()))
    return site[0] if site else None


def site_of(name: str) -> str | None:
    """Return the present 10-5 name of an electrode, such as ``T7`` for ``EEG T3-REF``, or None."""
    spelled = standard_name(name)
    return spelled and _NEWER_NAMES.get(spelled, spelled)


def match_names(wanted: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Map each wanted channel to the one among ``names`` that is the same, however it is spelled.

    A channel that is absent, or that two names could mean, has no entry.
    """
    exact = set(wanted) & set(names)
    found = {name: name for name in wanted if name in exact}
    if len(found) < len(wanted):
        sought, offered = (
            [(site_of(name) or name.casefold(), name) for name in side if name not in exact]
            for side in (wanted, names)
        )
        for site, name in sought:
            same = [other for place, other in [*sought, *offered] if place == site]
            if len(same) == 2 and same[1] in names:
                found[name] = same[1]
    return {name: found[name] for name in wanted if name in found}


def standard_positions(names: Sequence[str]) -> np.ndarray:
    """Look up 10-5 positions in metres, shape (n_channels, 3), NaN where a name is unknown."""
    positions = np.full((len(names), 3), np.nan)
    for row, name in enumerate(names):
        if site := standard_name(name):
            positions[row] = _standard_sites()[site.lower()][1]
    return positions


def are_short(distances: np.ndarray, limit: float = SHORT_DISTANCE) -> np.ndarray:
    """Mark the source-detector distances that are known and at most ``limit`` metres."""
    return (distances > 0) & (distances <= limit + _DISTANCE_SLACK)


def split_haemoglobin(name: str) -> tuple[str, str | None]:
    """Split a name such as ``Rx1-Tx1 HHb`` into its place and ``"hbo"``, ``"hbr"`` or ``"hbt"``.

    The last stands for any value that is computed from both. Other names give None.
    """
    for kind, spelling in _HAEMOGLOBIN_SPELLINGS:
        if found := re.search(spelling, name, re.IGNORECASE):
            return f"{name[: found.start()]} {name[found.end() :]}".strip(" _-.:"), kind
    return name, None


def _fnirs_type(name: str) -> str:
    kind = split_haemoglobin(name)[1]
    if kind is None and " " in name and name.rpartition(" ")[2].isdigit():
        return "fnirs_od"
    return "hbr" if kind == "hbr" else "hbo"


@dataclass(frozen=True, eq=False)
class Channels:
    """The channels of one modality.

    ``locs`` has MNE's layout, shape (n_channels, 12): the position on the head, then for fNIRS
    the source, the detector and the wavelength. What is unknown is NaN.
    """

    modality: str
    names: tuple[str, ...]
    types: tuple[str, ...]
    locs: np.ndarray

    def __post_init__(self) -> None:
        if len(set(self.names)) < len(self.names):
            doubled = [name for name, count in Counter(self.names).items() if count > 1]
            raise ValueError(
                f"{NAMES[self.modality]} channel names must be unique; "
                f"rename the repeated ones: {listing(doubled)}."
            )

    @classmethod
    def from_names(
        cls, modality: str, names: Sequence[str], positions: ArrayLike | None = None
    ) -> Self:
        """Describe channels by name; EEG names from the 10-5 system bring their positions."""
        names = tuple(str(name) for name in names)
        locs = np.full((len(names), 12), np.nan)
        if positions is not None:
            if np.shape(positions) != (len(names), 3):
                raise ValueError(
                    f"{modality}_positions must have shape ({len(names)}, 3), one row per channel; "
                    f"got {np.shape(positions)}."
                )
            locs[:, :3] = np.asarray(positions)
        elif modality == "eeg":
            locs[:, :3] = standard_positions(names)
        types = tuple("eeg" if modality == "eeg" else _fnirs_type(name) for name in names)
        return cls(modality, names, types, locs)

    @classmethod
    def numbered(cls, modality: str, n_channels: int, positions: ArrayLike | None = None) -> Self:
        """Name channels that came without names."""
        pattern = "EEG{0:03d}" if modality == "eeg" else "S{0}_D{0} hbo"
        if positions is None:
            positions = np.full((n_channels, 3), np.nan)
        names = [pattern.format(number + 1) for number in range(n_channels)]
        return cls.from_names(modality, names, positions)

    @classmethod
    def from_info(cls, modality: str, info: Any, picks: Sequence[int] | np.ndarray) -> Self:
        """Describe the picked channels of an ``mne.Info``."""
        names = tuple(str(info["ch_names"][pick]) for pick in picks)
        locs = np.array([info["chs"][pick]["loc"] for pick in picks], dtype=float).reshape(-1, 12)
        unknown = ~np.isfinite(locs[:, :3]).all(axis=1) | ~locs[:, :3].any(axis=1)
        locs[unknown, :3] = np.nan
        if modality == "eeg" and unknown.all():
            locs[:, :3] = standard_positions(names)
        heights = locs[:, [5, 8]]
        if modality == "fnirs" and heights.size and np.ptp(heights) == 0:
            locs[:, :3] = np.nan  # a flat probe gives distances, but no place on the head
        return cls(modality, names, tuple(info.get_channel_types(picks)), locs)

    def to_info(self, sfreq: float) -> Any:
        """Build an ``mne.Info``."""
        info = mne.create_info(list(self.names), sfreq, list(self.types))
        for channel, loc in zip(info["chs"], self.locs, strict=True):
            channel["loc"][:] = loc
        return info

    def take(self, picks: Sequence[int]) -> "Channels":
        """Keep the channels at these indices, in this order."""
        return Channels(
            self.modality,
            tuple(self.names[pick] for pick in picks),
            tuple(self.types[pick] for pick in picks),
            self.locs[list(picks)],
        )

    def renamed(self, names: Sequence[str]) -> "Channels":
        """Describe other channels; those whose name is known keep their type and location."""
        fresh = self.from_names(self.modality, names)
        known = dict(zip(self.names, zip(self.types, self.locs, strict=True), strict=True))
        guessed = zip(fresh.names, fresh.types, fresh.locs, strict=True)
        types, locs = zip(
            *(known.get(name, (kind, loc)) for name, kind, loc in guessed), strict=True
        )
        return Channels(self.modality, fresh.names, types, np.array(locs))

    def find(self, names: Sequence[str]) -> list[int]:
        """Return the index of each name, or an error that lists those missing."""
        index = {name: position for position, name in enumerate(self.names)}
        if missing := [name for name in names if name not in index]:
            raise ValueError(
                f"The {NAMES[self.modality]} is missing channel {listing(missing)}. It has "
                f"{listing(self.names)}. Use only channels that both data sets have."
            )
        return [index[name] for name in names]
