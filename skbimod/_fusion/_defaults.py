"""The model of each modality that ``HybridClassifier`` uses without views."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from .._features import EEGCovariances, FNIRSWindowMean, shrunk_covariances
from .._transformers import BandPass, Crop
from .._trials import Signals, Window
from ._views import response_window, thirds


@dataclass(frozen=True)
class OAS:
    """The covariance estimator that earlier pickles name. New models use ``EEGCovariances``."""

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """Return the shrunk covariances, shape (..., n_channels, n_channels)."""
        return shrunk_covariances(data)


def eeg_model(band: Window, window: Window) -> Pipeline:
    """Classify shrunk covariances in their tangent space; shrinking copes with a low rank."""
    # pyRiemann loads torch, which takes seconds.
    from pyriemann.tangentspace import TangentSpace

    return Pipeline(
        [
            ("filter", BandPass(eeg=band, eeg_order=4)),
            ("crop", Crop(eeg=window)),
            ("covariances", EEGCovariances()),
            # The log-Euclidean mean is nearly the Riemannian one and needs no iteration.
            ("tangent", TangentSpace(metric={"mean": "logeuclid", "map": "riemann"})),
            ("classifier", LogisticRegression(max_iter=1000)),
        ]
    )


def fnirs_model(windows: Sequence[Window], baseline: Any = "auto") -> Pipeline:
    """Classify window means by LDA with Ledoit-Wolf shrinkage."""
    return Pipeline(
        [
            ("means", FNIRSWindowMean(windows, baseline)),
            ("classifier", LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")),
        ]
    )


def default_model(signals: Signals, eeg_band: Window) -> Pipeline:
    """Return the model of one modality, with windows that fit its trials."""
    window = response_window(signals)
    if signals.modality == "eeg":
        return eeg_model(eeg_band, window)
    return fnirs_model(thirds(signals, window))
