"""Triggers on the auxiliary channels of SNIRF and Homer files."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._trials import listing
from ._annotations import place_markers
from ._pulses import pulse_markers
from ._recording import Recording

_SENSOR = re.compile(
    r"acc|gyro|magn|e[ckmo]g|ppg|resp(?!onse)|temp(?!late)|satur|batt", re.IGNORECASE
)


class AuxChannel(NamedTuple):
    """One auxiliary channel, with its own time stamps in seconds."""

    name: str
    values: np.ndarray
    stamps: np.ndarray


def add_aux_markers(recording: Recording, channels: Iterable[AuxChannel]) -> None:
    """Add the pulses of each channel that is a trigger line, as markers such as ``aux1/1``."""
    unread = []
    for name, values, stamps in channels:
        if _SENSOR.search(name):
            continue
        if len(values) == len(stamps) and (markers := pulse_markers(name, values, stamps)):
            place_markers(recording, markers)
            detail = f"{len(markers)} pulse(s) on this aux channel were read as markers"
            recording.note("step", name, detail, "aux_markers")
        elif np.any(values != values[:1]):
            unread.append(name)
    if unread:
        detail = f"no clear trigger pulses were found on the aux channel(s) {listing(unread)}"
        recording.note("step", "aux channels", detail, "aux_unread")
