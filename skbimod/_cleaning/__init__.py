"""Preprocessing of continuous recordings, before they are cut into trials."""

from ._breaks import Break, continuous_spans, find_breaks, is_break
from ._cleaner import AUXILIARY_STOP, Cleaned
from ._eeg import clean_eeg
from ._fnirs import clean_fnirs
from ._optics import absorption
from ._settings import Preprocessing, as_preprocessing

__all__ = [
    "AUXILIARY_STOP",
    "Break",
    "Cleaned",
    "Preprocessing",
    "absorption",
    "as_preprocessing",
    "clean_eeg",
    "clean_fnirs",
    "continuous_spans",
    "find_breaks",
    "is_break",
]
