"""Preprocessing of continuous recordings, before they are cut into trials.

The cleaners of ``_eeg`` and ``_fnirs`` list the steps. ``_recording`` applies them to a whole run,
and ``_stream`` applies them causally, chunk by chunk.
"""

from ._breaks import Break, continuous_spans, find_breaks, is_break
from ._optics import absorption
from ._recipe import pin_to_trials, retake_average
from ._recording import AUXILIARY_STOP, Cleaned, clean_eeg, clean_fnirs
from ._settings import Preprocessing, as_preprocessing
from ._stream import CleaningStream

__all__ = [
    "AUXILIARY_STOP",
    "Break",
    "Cleaned",
    "CleaningStream",
    "Preprocessing",
    "absorption",
    "as_preprocessing",
    "clean_eeg",
    "clean_fnirs",
    "continuous_spans",
    "find_breaks",
    "is_break",
    "pin_to_trials",
    "retake_average",
]
