"""Assign whole groups to folds, with similar shares of each class."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.utils.multiclass import type_of_target

# As in scikit-learn, fewer values than this are too few to tell measurements from class numbers.
_FEWEST_MEASUREMENTS = 20


def strata(y: ArrayLike) -> np.ndarray:
    """Return the classes to balance across folds. A regression target counts as one class."""
    target = np.asarray(y)
    if target.ndim == 2 and target.shape[1] == 1:
        target = target[:, 0]
    if target.ndim > 1:
        return np.zeros(len(target))
    if target.dtype.kind in "fiu":
        mostly_distinct = _FEWEST_MEASUREMENTS < len(target) < 2 * len(np.unique(target))
        if mostly_distinct or type_of_target(target) == "continuous":
            return np.zeros(len(target))
    return target


def assign_folds(
    groups: np.ndarray, labels: np.ndarray, n_folds: int, rng: np.random.RandomState | None
) -> np.ndarray:
    """Return each row's fold. ``groups`` count from 0; with ``rng`` they are shuffled."""
    n_groups = groups.max() + 1
    if rng is not None:
        groups = rng.permutation(n_groups)[groups]
    if n_groups == n_folds:
        return groups
    classes = pd.factorize(labels)[0]
    if np.bincount(classes).max() < n_folds:  # no class could occur in every fold
        classes = np.zeros_like(classes)
    counts = np.zeros((n_groups, classes.max() + 1))
    np.add.at(counts, (groups, classes), 1)
    # scikit-learn sorts the groups by this spread, which undoes a shuffle unless many are equal.
    if rng is not None and 2 * len(np.unique(counts.std(axis=1))) > n_groups:
        return _assign_in_order(counts, n_folds)[groups]
    folds = np.empty_like(groups)
    for fold, (_, test) in enumerate(StratifiedGroupKFold(n_folds).split(groups, classes, groups)):
        folds[test] = fold
    return folds


def _assign_in_order(counts: np.ndarray, n_folds: int) -> np.ndarray:
    """Put each group in turn into the fold that has the least of its classes so far."""
    shares = counts / counts.sum(axis=0)
    filled = np.zeros((n_folds, shares.shape[1]))
    folds = np.empty(len(shares), dtype=np.intp)
    for group, share in enumerate(shares):
        folds[group] = fold = np.lexsort((filled.sum(axis=1), filled @ share))[0]
        filled[fold] += share
    return folds
