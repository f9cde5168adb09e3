"""Held-out evidence from any classifier, by refitting it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._splitting import Split
from .._trials import PairedTrials, listing
from ._priors import log_prior_of, own_log_prior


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
