"""Transformers from trials to features."""

from ._band_power import EEGBandPower
from ._base import ChannelFeatures, feature_name, split_feature_names
from ._covariances import EEGCovariances, shrunk_covariances
from ._hrf_beta import HRFBeta
from ._peaks import EEGPeakPower
from ._selection import MutualInfoSelector
from ._slope import FNIRSSlope
from ._spatial import SpatialFeatures
from ._tangent import TangentVectors
from ._tensorizer import ScalpTensorizer, ScalpTensors, electrodes_of, fill_grids, stack_frames
from ._waveform import EEGWaveform
from ._window_mean import FNIRSWindowMean

__all__ = [
    "ChannelFeatures",
    "EEGBandPower",
    "EEGCovariances",
    "EEGPeakPower",
    "EEGWaveform",
    "FNIRSSlope",
    "FNIRSWindowMean",
    "HRFBeta",
    "MutualInfoSelector",
    "ScalpTensorizer",
    "ScalpTensors",
    "SpatialFeatures",
    "TangentVectors",
    "electrodes_of",
    "feature_name",
    "fill_grids",
    "shrunk_covariances",
    "split_feature_names",
    "stack_frames",
]
