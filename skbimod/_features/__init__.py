"""Transformers from trials to features."""

from ._band_power import EEGBandPower
from ._base import ChannelFeatures
from ._hrf_beta import HRFBeta
from ._names import feature_name, split_feature_names
from ._slope import FNIRSSlope
from ._tensorizer import ScalpTensorizer, ScalpTensors, electrodes_of, fill_grids, stack_frames
from ._window_mean import FNIRSWindowMean

__all__ = [
    "ChannelFeatures",
    "EEGBandPower",
    "FNIRSSlope",
    "FNIRSWindowMean",
    "HRFBeta",
    "ScalpTensorizer",
    "ScalpTensors",
    "electrodes_of",
    "feature_name",
    "fill_grids",
    "split_feature_names",
    "stack_frames",
]
