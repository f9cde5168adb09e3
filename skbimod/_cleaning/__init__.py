"""Preprocessing of continuous recordings, before they are cut into trials."""

from ._eeg import clean_eeg
from ._fnirs import clean_fnirs
from ._optics import absorption
from ._settings import Preprocessing, as_preprocessing

__all__ = ["Preprocessing", "absorption", "as_preprocessing", "clean_eeg", "clean_fnirs"]
