"""Two small decoders that are cross-validated for many labellings at once.

Both return class scores of shape (n_labellings, n_trials, n_classes), with equal class priors. The
scores of a trial that no fold tests are NaN.
"""

from collections.abc import Sequence

import numpy as np

from .._evaluation import Design
from .._fusion import RidgeLDA, held_out_decisions
from .._splitting import Split


def decode_features(
    features: np.ndarray, labellings: np.ndarray, design: Design, splits: Sequence[Split]
) -> np.ndarray:
    """Apply a linear discriminant, after centring each run without using its labels."""
    values = np.ma.masked_invalid(features.reshape(len(features), -1).astype(float))
    for stratum in range(design.strata.max() + 1):
        rows = design.strata == stratum
        values[rows] -= values[rows].mean(axis=0)
    return held_out_decisions(RidgeLDA(), values.filled(0), labellings, splits)


def decode_contexts(
    contexts: np.ndarray, labellings: np.ndarray, design: Design, splits: Sequence[Split]
) -> np.ndarray:
    """Score each class by how often it had a trial's context among the training trials."""
    shape = (len(labellings), contexts.max() + 1, design.n_classes)
    rows = np.arange(len(labellings))[:, None]
    cells = np.ravel_multi_index((rows, contexts, labellings), shape)
    scores = np.full((*labellings.shape, design.n_classes), np.nan)
    for train, test in splits:
        counts = np.bincount(cells[:, train].ravel(), minlength=np.prod(shape)).reshape(shape)
        shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
        shares /= shares.sum(axis=2, keepdims=True).clip(1e-12)
        scores[:, test] = shares[rows, contexts[:, test]]
    return scores
