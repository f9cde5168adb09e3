"""How much a leak matters: the score with shuffled folds against that with grouped folds."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import StratifiedKFold

from .._splitting import Design, GroupedKFold, Grouping
from .._trials import (
    PairedTrials,
    by_subject,
    check_labels,
    check_trials,
    listing,
    own_random_state,
    unit_ids,
)
from ._audit import LeakageWarning
from ._evaluate import evaluate


class PermutationResult(NamedTuple):
    """The score with the true labels, the scores with permuted labels, and the p value."""

    accuracy: float
    null: np.ndarray
    p: float


def named_groups(design: Design, by: str) -> Grouping:
    """Return the groups of a metadata column. Blocks may also be inferred."""
    if by == "block" and (blocks := design.groups(by)):
        return blocks
    if by not in design.table:
        raise ValueError(f"X.metadata has no column {by!r}, only {listing(design.table, 20)}.")
    return Grouping(by, unit_ids(design.table, by))


def measure_inflation(
    estimator: Any,
    X: PairedTrials,
    y: ArrayLike,
    *,
    by: str | None = None,
    n_splits: int = 4,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Score one estimator with shuffled and with grouped folds, for each subject.

    Read both numbers. Shuffling can lift the accuracy above chance when the classes do not differ
    at all. With few blocks, grouping can push it below chance, because neighbouring blocks share
    their drift but never their label.

    Parameters
    ----------
    estimator : estimator
        A classifier or a search.
    X : PairedTrials
        The trials.
    y : array-like of shape (n_trials,)
        Their labels.
    by : str, optional
        The metadata column to group by; by default single-class runs or blocks, or else trials.
    n_splits : int, default=4
        The number of folds of both splits.
    random_state : int, RandomState or None, default=0
        Seeds both splits.
    n_jobs : int, optional
        Folds to run at once.

    Returns
    -------
    pandas.DataFrame
        One row per subject: the ``shuffled`` and the ``grouped`` accuracy, and their difference,
        ``inflation``.

    Examples
    --------
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> from skbimod import FNIRSWindowMean, measure_inflation, sliding_windows
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=24, n_eeg_channels=8, fnirs_effect=0, random_state=0)
    >>> clips, labels = sliding_windows(X, y, length=0.5)
    >>> model = make_pipeline(FNIRSWindowMean([(0, 0.5)], None), KNeighborsClassifier(1))
    >>> bool(measure_inflation(model, clips, labels)["inflation"].item() > 0.2)
    True
    """
    X = check_trials(X)
    y = check_labels(y, len(X))
    seed = own_random_state(random_state).randint(2**31)
    design = Design.of(X.metadata, y)
    units = (design.unit if by is None else named_groups(design, by)).ids[design.trial_of_row]
    # With one group per fold there is no order to shuffle.
    fewest = min(len(np.unique(units[rows])) for _, rows in by_subject(X))
    order: dict[str, Any] = {"shuffle": True, "random_state": seed} if fewest > n_splits else {}
    splits = {
        "shuffled": (StratifiedKFold(n_splits, shuffle=True, random_state=seed), None),
        "grouped": (GroupedKFold(n_splits, **order), units),
    }
    accuracies = {}
    for name, (cv, groups) in splits.items():
        with warnings.catch_warnings():
            if name == "shuffled":
                warnings.simplefilter("ignore", LeakageWarning)
            result = evaluate(estimator, X, y, cv=cv, groups=groups, n_jobs=n_jobs, progress=False)
        held_out = result.predictions
        correct = held_out["y_true"] == held_out["y_pred"]
        accuracies[name] = correct.groupby(held_out["subject"], sort=False).mean()
    table = pd.DataFrame(accuracies).reset_index()
    return table.assign(inflation=table["shuffled"] - table["grouped"])
