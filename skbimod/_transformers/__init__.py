"""Transformers from trials to trials, and the bridge to MNE and pyRiemann."""

from ._align import Align, remembering
from ._band_pass import BandPass, butterworth, check_band
from ._base import TrialTransformer
from ._baseline import Baseline
from ._crop import Crop
from ._on_modality import OnModality
from ._resample import Resample, resample_like
from ._scale import Scale

__all__ = [
    "Align",
    "BandPass",
    "Baseline",
    "Crop",
    "OnModality",
    "Resample",
    "Scale",
    "TrialTransformer",
    "butterworth",
    "check_band",
    "remembering",
    "resample_like",
]
