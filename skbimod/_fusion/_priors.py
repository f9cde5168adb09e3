"""Class weights, as the class prior that they amount to."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_class_weight


def log_prior_of(class_weight: Any, classes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the log share of each class after weighting; ``counts`` has classes last."""
    if class_weight is None:
        weighted = counts
    elif isinstance(class_weight, str) and class_weight == "balanced":
        weighted = np.ones_like(counts)
    elif isinstance(class_weight, Mapping):
        weights = compute_class_weight(dict(class_weight), classes=classes, y=classes)
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
            raise ValueError(
                f"class_weight must be finite, 0 or more, and not all 0; got {class_weight}."
            )
        weighted = counts * weights
    else:
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict from label to weight; got "
            f"{class_weight!r}."
        )
    return _log_shares(weighted)


def _log_shares(sizes: np.ndarray) -> np.ndarray:
    return np.log((sizes / sizes.sum(axis=-1, keepdims=True)).clip(1e-300))


def own_log_prior(model: Any, classes: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    """Return the log prior that a fitted model was told to use, or None if it was told none.

    A classifier is told through class weights or priors. A sampler before it is taken to balance
    the classes.
    """
    if hasattr(model, "steps"):
        last = model.steps[-1][1]
        if any(hasattr(step, "fit_resample") for _, step in model.steps):
            counts = np.ones_like(counts)
            told = own_log_prior(last, classes, counts)
            return _log_shares(counts) if told is None else told
        return own_log_prior(last, classes, counts)
    if (class_weight := getattr(model, "class_weight", None)) is not None:
        balanced = isinstance(class_weight, str)  # forests also have "balanced_subsample"
        return log_prior_of("balanced" if balanced else class_weight, classes, counts)
    for name in ("priors", "class_prior"):
        if (priors := getattr(model, name, None)) is not None:
            return _log_shares(np.asarray(priors, dtype=float))
    if hasattr(model, "sampling_strategy"):  # an ensemble that resamples by itself
        return log_prior_of("balanced", classes, counts)
    for name in ("best_estimator_", "estimator_", "estimator"):
        if (inner := getattr(model, name, None)) is not None:
            return own_log_prior(inner, classes, counts)
    return None


def decision_log_prior(
    class_weight: Any, models: Iterable[Any], classes: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the prior of the fused decision: from ``class_weight``, or else from the models."""
    told = [own_log_prior(model, classes, counts) for model in models]
    priors = [prior for prior in told if prior is not None]
    if class_weight is None and priors:
        return np.mean(priors, axis=0)
    return log_prior_of(class_weight, classes, counts)
