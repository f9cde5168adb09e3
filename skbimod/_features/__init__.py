"""Transformers from trials to features."""

from ._band_power import EEGBandPower
from ._hrf_beta import HRFBeta
from ._names import feature_name, split_feature_names
from ._slope import FNIRSSlope
from ._tensorizer import ScalpTensorizer, ScalpTensors
from ._window_mean import FNIRSWindowMean

__all__ = [
    "EEGBandPower",
    "FNIRSSlope",
    "FNIRSWindowMean",
    "HRFBeta",
    "ScalpTensorizer",
    "ScalpTensors",
    "feature_name",
    "split_feature_names",
]
