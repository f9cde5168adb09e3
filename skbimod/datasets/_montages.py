"""Electrodes and optodes on the standard head."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import mne
import numpy as np

from .._trials import standard_name, standard_positions

_HEAD_CENTRE = np.array([0.0, 0.015, 0.04])
_TEN_TWENTY = "C3 C4 Fz Pz FC5 FC6 CP5 CP6 Cz Oz Fp1 Fp2 F3 F4 P3 P4 T7 T8 F7 F8 P7 P8 O1 O2"
_TEN_TEN_ROWS = "Fp AF F FC FT C CP TP P PO O"
_TEN_FIVE_ROWS = "AFp AFF FFC FFT FCC FTT CCP TTP CPP TPP PPO POO"

# Shin et al. (2017), doi:10.1109/TNSRE.2016.2628057. Sources 1 and 8 were not used.
SHIN_ELECTRODES = (
    "F7 AFF5h F3 AFp1 AFp2 AFF6h F4 F8 AFF1h AFF2h Cz Pz FCC5h FCC3h CCP5h CCP3h T7 P7 P3 PPO1h "
    "POO1 POO2 PPO2h P4 FCC4h FCC6h CCP4h CCP6h P8 T8"
)
_SHIN_SOURCES = "- AF7 AF3 Fpz AF4 AF8 Oz - C5 FC3 CP3 C1 C2 FC4 CP4 C6"
_SHIN_DETECTORS = "Fp1 AFz Fp2 POz CP5 O1 O2 CP6 FC5 C3 FC1 CP1 FC2 CP2 C4 FC6"
_SHIN_NEIGHBOURS = {
    "AF7": "Fp1",
    "AF3": "Fp1 AFz",
    "Fpz": "Fp1 AFz Fp2",
    "AF4": "AFz Fp2",
    "AF8": "Fp2",
    "Oz": "POz O1 O2",
    "C5": "CP5 FC5 C3",
    "FC3": "FC5 C3 FC1",
    "CP3": "CP5 C3 CP1",
    "C1": "C3 FC1 CP1",
    "C2": "FC2 CP2 C4",
    "FC4": "FC2 C4 FC6",
    "CP4": "CP6 CP2 C4",
    "C6": "CP6 C4 FC6",
}


class Pair(NamedTuple):
    """A source and a detector, in head coordinates."""

    name: str
    source: np.ndarray
    detector: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        """The point between the two."""
        return (self.source + self.detector) / 2

    @property
    def distance(self) -> float:
        """Their distance in metres."""
        return float(np.linalg.norm(self.source - self.detector))

    @property
    def is_short(self) -> bool:
        """Whether the light stays in the scalp."""
        return self.distance < 0.02

    def loc(self, wavelength: float = np.nan) -> np.ndarray:
        """Return MNE's location vector, shape (12,)."""
        return np.r_[self.centre, self.source, self.detector, wavelength, np.nan, np.nan]


def light_info(pairs: Sequence[Pair], wavelengths: Sequence[float], sfreq: float) -> Any:
    """Describe raw intensity, pair by pair and within a pair by wavelength."""
    channels = [(pair, wavelength) for pair in pairs for wavelength in wavelengths]
    names = [f"{pair.name} {wavelength:g}" for pair, wavelength in channels]
    info = mne.create_info(names, sfreq, "fnirs_cw_amplitude")
    for channel, (pair, wavelength) in zip(info["chs"], channels, strict=True):
        channel["loc"][:] = pair.loc(wavelength)
    return info


def _spread(chosen: Sequence[str], candidates: Sequence[str]) -> list[str]:
    """Extend a list by always adding the site farthest from those it has."""
    order = list(chosen)
    names = [name for name in candidates if name not in order]
    positions = standard_positions(names)
    gaps = np.linalg.norm(positions[:, None] - standard_positions(order), axis=2).min(axis=1)
    for _ in names:
        order.append(names[best := int(gaps.argmax())])
        gaps = np.minimum(gaps, np.linalg.norm(positions - positions[best], axis=1))
    return order


def _sites(rows: str, suffix: str) -> list[str]:
    names = (f"{row}{column}{suffix}" for row in rows.split() for column in "z12345678")
    return [name for name in names if standard_name(name)]


@cache
def whole_head() -> tuple[str, ...]:
    """Order 10-5 sites so that the first n, for any n, cover the head."""
    ten_ten = _spread(_TEN_TWENTY.split(), _sites(_TEN_TEN_ROWS, ""))
    return tuple(_spread(ten_ten, _sites(_TEN_FIVE_ROWS, "h")))


@cache
def shin_electrodes() -> tuple[str, ...]:
    """Order the electrodes of Shin 2017 so that the first n cover the head."""
    return tuple(_spread(["CCP3h", "CCP4h", "AFF1h", "Pz"], SHIN_ELECTRODES.split()))


def _near(site: str, forward: float, up: float) -> np.ndarray:
    """Return the point at this offset in millimetres from a site on the side of the head."""
    radial = standard_positions([site])[0] - _HEAD_CENTRE
    radius = np.linalg.norm(radial)
    front = np.array([0.0, 1.0, 0.0]) - radial * radial[1] / radius**2
    front /= np.linalg.norm(front)
    top = np.cross(radial / radius, front)
    step = (forward * front + up * top * np.sign(top[2])) / 1e3
    angle = np.linalg.norm(step) / radius
    return _HEAD_CENTRE + np.cos(angle) * radial + np.sinc(angle / np.pi) * step


def star_probe(offsets: Sequence[tuple[float, float]]) -> list[Pair]:
    """Put a detector on C3 and on C4, with sources at these offsets in millimetres."""
    return [
        Pair(f"S{side * len(offsets) + number}_D{side + 1}", _near(site, *at), _near(site, 0, 0))
        for side, site in enumerate(["C3", "C4"])
        for number, at in enumerate(offsets, 1)
    ]


def grid_probe() -> list[Pair]:
    """Lay 8 sources and 7 detectors 30 mm apart over the temples, with one short pair each."""
    cells = [(site, column, row) for site in ("C5", "C6") for column in range(4) for row in (0, 1)]
    sources = [cell for cell in cells if (cell[1] + cell[2]) % 2]
    detectors = [cell for cell in cells if cell not in sources][:-1]

    def place(site: str, column: int, row: int, shift: float = 0) -> np.ndarray:
        return _near(site, 30 * column - 45 + shift, 30 * row - 15)

    pairs = []
    for s, source in enumerate(sources, 1):
        for d, other in enumerate(detectors, 1):
            if other[0] == source[0] and abs(other[1] - source[1]) + abs(other[2] - source[2]) == 1:
                pairs.append(Pair(f"S{s}_D{d}", place(*source), place(*other)))
        pairs.append(Pair(f"S{s}_D{len(detectors) + s}", place(*source), place(*source, 8)))
    return pairs


def shin_probe() -> dict[str, Pair]:
    """Return the 36 pairs of Shin 2017 under their names there, such as ``C5CP5``."""
    sources, detectors = _SHIN_SOURCES.split(), _SHIN_DETECTORS.split()
    return {
        source + detector: Pair(
            f"S{sources.index(source) + 1}_D{detectors.index(detector) + 1}",
            *standard_positions([source, detector]),
        )
        for source, neighbours in _SHIN_NEIGHBOURS.items()
        for detector in neighbours.split()
    }
