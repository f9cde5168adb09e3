"""The default model of each modality."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from .._features import FNIRSWindowMean
from .._transformers import BandPass, Crop, OnModality
from .._trials import Signals, Window, onset_of

# Seconds from the onset until a response can begin: a cue's evoked potential has passed, and
# blood flow has started to rise.
_LATENCY = {"eeg": 0.5, "fnirs": 2.0}


@dataclass(frozen=True)
class OAS:
    """``sklearn.covariance.oas`` on the last two axes, without the inverse it also computes."""

    def __call__(self, data: np.ndarray) -> np.ndarray:
        """Return the shrunk covariances, shape (..., n_channels, n_channels)."""
        n_channels, n_times = data.shape[-2:]
        centred = data - data.mean(axis=-1, keepdims=True)
        covariance = centred @ centred.swapaxes(-1, -2) / n_times
        variance = np.einsum("...ii", covariance)[..., None, None] / n_channels
        square = np.mean(covariance**2, axis=(-2, -1), keepdims=True)
        numerator = square + variance**2
        denominator = (n_times + 1) * (square - variance**2 / n_channels)
        if not (variance > 0).all():
            raise ValueError("The EEG is flat in all channels of some trial. Leave that trial out.")
        shrinkage = numerator / np.maximum(denominator, numerator)
        return (1 - shrinkage) * covariance + shrinkage * variance * np.eye(n_channels)


def eeg_model(band: Window, window: Window) -> Pipeline:
    """Classify shrunk covariances in their tangent space; shrinking copes with a low rank."""
    # pyRiemann loads torch, which takes seconds.
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    return Pipeline(
        [
            ("filter", BandPass(eeg=band, eeg_order=4)),
            ("crop", Crop(eeg=window)),
            ("covariances", OnModality(Covariances(OAS()))),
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
    """Fit the default's windows to the trials: from the response's latency to their end."""
    onset, latency = onset_of(signals), _LATENCY[signals.modality]
    start = max(onset, latency) if signals.tstop >= 2 * latency else onset
    if signals.modality == "eeg":
        return eeg_model(eeg_band, (start, signals.tstop))
    n_windows = min(3, signals.crop((start, signals.tstop)).shape[2])
    return fnirs_model(list(pairwise(np.linspace(start, signals.tstop, n_windows + 1).tolist())))
