"""The log-odds of any classifier: the class prior within them, and their held-out values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.utils.class_weight import compute_class_weight

from .._splitting import Split
from .._trials import PairedTrials, listing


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


class Fit(NamedTuple):
    """A model that was fitted to all trials, and how it did on trials that it had not seen."""

    model: Any
    log_prior: np.ndarray  # what its log-odds hold apart from evidence
    size: float  # of its log-odds
    held_out: np.ndarray  # the log-odds of each split's test trials, divided by their size


def check_classifier(model: Any, name: str) -> Any:
    """Return the model if it can give evidence."""
    if not (hasattr(model, "decision_function") or hasattr(model, "predict_proba")):
        raise ValueError(
            f"{name} must be a classifier with decision_function or predict_proba; got {model!r}."
        )
    return model


def log_odds(model: Any, trials: PairedTrials, log_prior: np.ndarray) -> np.ndarray:
    """Return each class's log-odds less its prior, centred, shape (n_trials, n_classes)."""
    if hasattr(model, "decision_function"):  # unlike probabilities, this does not saturate
        scores = np.asarray(model.decision_function(trials), dtype=float)
        if scores.ndim == 1:
            scores = np.column_stack([-scores, scores]) / 2
    else:
        scores = np.log(np.clip(model.predict_proba(trials), 1e-6, None))
    if hasattr(model, "predict_proba"):
        scores = scores - log_prior
    return scores - scores.mean(axis=1, keepdims=True)


def size_of(evidence: np.ndarray) -> float:
    """Return the mean distance between a trial's most and least favoured class."""
    return max(float(np.ptp(evidence, axis=1).mean()), 1e-12)


def _fit(model: Any, trials: PairedTrials, labels: np.ndarray) -> tuple[Any, np.ndarray]:
    fitted = clone(model).fit(trials, labels)
    classes, counts = np.unique(labels, return_counts=True)
    told = own_log_prior(fitted, classes, counts)
    return fitted, log_prior_of(None, classes, counts) if told is None else told


def _check_splits(splits: Sequence[Split], labels: np.ndarray) -> None:
    classes = np.unique(labels)
    for train, _ in splits:
        if len(train) <= len(classes):
            raise ValueError(
                f"{len(labels)} training trials of {len(classes)} classes are too few to weigh "
                "the models. Pass at least three trials of each class."
            )
        if len(unseen := np.setdiff1d(classes, labels[train])):
            raise ValueError(
                f"An inner fold has no training trial of class {listing(unseen)}. Pass a cv "
                "with finer groups."
            )


def fit_and_hold_out(
    model: Any, trials: PairedTrials, labels: np.ndarray, splits: Sequence[Split]
) -> Fit:
    """Fit a copy of the model to each split, and then to all trials."""
    _check_splits(splits, labels)
    held_out = []
    # The size of a model's log-odds changes with the number of trials that it is fitted to, so
    # each fit is measured against its own size, on the same trials.
    for train, test in splits:
        fitted, log_prior = _fit(model, trials[train], labels[train])
        evidence = log_odds(fitted, trials, log_prior)
        held_out.append(evidence[test] / size_of(evidence))
    fitted, log_prior = _fit(model, trials, labels)
    size = size_of(log_odds(fitted, trials, log_prior))
    return Fit(fitted, log_prior, size, np.concatenate(held_out))
