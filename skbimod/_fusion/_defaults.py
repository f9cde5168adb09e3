"""The model of each modality that ``HybridClassifier`` uses without views."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from .._features import EEGCovariances, FNIRSWindowMean, shrunk_covariances
from .._transformers import BandPass, Crop
from .._trials import Signals, Window, onset_of

# Seconds from the onset until a response can begin: a cue's evoked potential has passed, and
# blood flow has started to rise.
_LATENCY = {"eeg": 0.5, "fnirs": 2.0}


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


def response_window(signals: Signals) -> Window:
    """Return the span from the response's latency to the end, or from the onset if it is short."""
    onset, latency = onset_of(signals), _LATENCY[signals.modality]
    return max(onset, latency) if signals.tstop >= 2 * latency else onset, signals.tstop


def thirds(signals: Signals, window: Window) -> list[Window]:
    """Cut a window into three equal parts, or fewer if it has fewer samples."""
    n_parts = min(3, signals.crop(window).shape[2])
    return list(pairwise(np.linspace(*window, n_parts + 1).tolist()))


def default_model(signals: Signals, eeg_band: Window) -> Pipeline:
    """Return the model of one modality, with windows that fit its trials."""
    window = response_window(signals)
    if signals.modality == "eeg":
        return eeg_model(eeg_band, window)
    return fnirs_model(thirds(signals, window))
