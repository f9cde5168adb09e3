"""Read: open a file of any format as a ``Recording``. Each format has its own module."""

from ._open import (
    check_units,
    is_xdf,
    modalities_of,
    open_recording,
    read_recording,
    standard_names,
)
from ._recording import ReadOptions, Recording
from ._units import (
    HAEMOGLOBIN,
    KINDS,
    amplitude_problem,
    distance_problem,
    distances,
    picks_of,
    typical_sd,
)
from ._xdf import describe_streams, load_streams, modalities_in

__all__ = [
    "HAEMOGLOBIN",
    "KINDS",
    "ReadOptions",
    "Recording",
    "amplitude_problem",
    "check_units",
    "describe_streams",
    "distance_problem",
    "distances",
    "is_xdf",
    "load_streams",
    "modalities_in",
    "modalities_of",
    "open_recording",
    "picks_of",
    "read_recording",
    "standard_names",
    "typical_sd",
]
