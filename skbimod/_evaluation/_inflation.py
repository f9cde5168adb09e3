"""How much a leak matters: shuffled against grouped, and a permutation test by group."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold
from threadpoolctl import threadpool_limits

from .._splitting import GroupedKFold, make_splits
from .._trials import (
    PairedTrials,
    block_ids,
    check_labels,
    check_trials,
    listing,
    memoized,
    one_class_each,
    own_random_state,
    unit_ids,
)
from ._audit import LeakageWarning
from ._evaluate import evaluate
from ._precompute import precompute


class PermutationResult(NamedTuple):
    """The real accuracy, the accuracies under permuted labels, and the p value."""

    accuracy: float
    null: np.ndarray
    p: float


def _groups(trials: PairedTrials, labels: np.ndarray, by: str | None) -> np.ndarray:
    """Give each row the number of its group: by default its block, or else its trial."""
    metadata = trials.metadata
    blocks = block_ids(metadata, labels) if by in (None, "block") else None
    if blocks is not None and (by or one_class_each(blocks, labels)):
        return pd.factorize(blocks)[0]
    if by is not None and by not in metadata:
        raise ValueError(f"X.metadata has no column {by!r}, only {listing(metadata, 20)}.")
    return unit_ids(metadata, by or "trial")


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

    Read both numbers. Shuffling can lift accuracy above chance with no class effect at all;
    with few blocks, grouping can push it below chance, as neighbouring blocks share their
    drift but never their label.

    Parameters
    ----------
    estimator : estimator
        A classifier or a search.
    X : PairedTrials
        The trials.
    y : array-like of shape (n_trials,)
        Their labels.
    by : str, optional
        The metadata column to group by; by default single-class blocks, or else trials.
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
    splits = {
        "shuffled": (StratifiedKFold(n_splits, shuffle=True, random_state=seed), None),
        "grouped": (GroupedKFold(n_splits, shuffle=True, random_state=seed), _groups(X, y, by)),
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


def _accuracy(estimator: Any, trials: PairedTrials, labels: np.ndarray, cv: Any) -> float:
    correct = [
        clone(estimator).fit(trials[train], labels[train]).predict(trials[test]) == labels[test]
        for train, test in make_splits(cv, trials, labels)
    ]
    return float(np.concatenate(correct).mean())


def grouped_permutation_test(
    estimator: Any,
    X: PairedTrials,
    y: ArrayLike,
    *,
    cv: Any = None,
    by: str | None = None,
    n_permutations: int = 199,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> PermutationResult:
    """Test an accuracy against labels permuted among whole groups.

    Permuting single rows, as ``permutation_test_score`` does, breaks up the blocks or trials
    that a leak feeds on, so the leak itself comes out significant. Here each group keeps one
    label, and whatever the split leaks lifts the null accuracies too. Labels move only within
    a subject.

    Parameters
    ----------
    estimator : estimator
        A classifier or a search.
    X : PairedTrials
        The trials; all subjects in it are split together.
    y : array-like of shape (n_trials,)
        Their labels.
    cv : splitter, int or list of (train, test), optional
        As in :func:`evaluate`.
    by : str, optional
        The metadata column of the groups, each of one class; by default single-class blocks, or
        else trials.
    n_permutations : int, default=199
        The smallest possible p is ``1 / (n_permutations + 1)``.
    random_state : int, RandomState or None, default=0
        Seeds the permutations.
    n_jobs : int, optional
        Permutations to run at once.

    Returns
    -------
    accuracy : float
        With the true labels.
    null : ndarray of shape (n_permutations,)
        With the permuted labels.
    p : float
        The share of all these accuracies that reach the true one.

    Examples
    --------
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from sklearn.pipeline import make_pipeline
    >>> from skbimod import EEGBandPower, grouped_permutation_test
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=30, n_eeg_channels=16, eeg_effect=4, random_state=0)
    >>> model = make_pipeline(EEGBandPower(), GaussianNB())
    >>> grouped_permutation_test(model, X, y, cv=3, n_permutations=19).p
    0.05
    """
    trials = memoized(check_trials(X))
    y = check_labels(y, len(trials))
    groups = _groups(trials, y, by)
    firsts = np.unique(groups, return_index=True)[1]
    if not one_class_each(groups, y):
        raise ValueError(
            f"The groups of by={by or 'trial'!r} mix classes, so they have no one label to "
            "permute. Use the unit that labels were given to, such as 'block' or 'trial'."
        )
    if n_permutations < 1:
        raise ValueError(f"n_permutations must be 1 or more; got {n_permutations}.")
    if not (cv is None or isinstance(cv, int) or hasattr(cv, "split")):
        cv = list(cv)
    if "block" not in trials.metadata and (blocks := block_ids(trials.metadata, y)) is not None:
        trials.metadata["block"] = blocks  # permuted labels would suggest other blocks

    rng, subjects = own_random_state(random_state), unit_ids(trials.metadata, "subject")[firsts]
    in_order = np.argsort(subjects, kind="stable")
    labelings = [y]
    for _ in range(n_permutations):
        donors = np.empty_like(firsts)
        donors[in_order] = firsts[np.lexsort((rng.uniform(size=len(firsts)), subjects))]
        labelings.append(y[donors][groups])
    with threadpool_limits(1):
        precompute(estimator, trials)
        accuracies = np.array(
            Parallel(n_jobs)(delayed(_accuracy)(estimator, trials, each, cv) for each in labelings)
        )
    p = float(np.mean(accuracies >= accuracies[0]))
    return PermutationResult(float(accuracies[0]), accuracies[1:], p)
