"""The folds that are used when the user gives none. ``Design`` says what they hold out."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import StratifiedKFold, check_cv

from .._trials import (
    PairedTrials,
    check_labels,
    check_trials,
    guard_synthetic,
    listing,
    one_class_each,
    overlaps,
)
from ._design import ALPHA, Design, Grouping, count_table, fewest_groups
from ._grouped_kfold import GroupedKFold, Split, assign_folds, strata

_DEFAULT_FOLDS, _MOST_FOLDS = 5, 10
_FEWEST_INNER_RUNS = 3  # half the runs would be too little to judge a view that then gets them all


def strict_groups(X: PairedTrials, y: ArrayLike, min_groups: Mapping[str, int]) -> pd.Series:
    """Choose the unit that a strict split holds out, and return each trial's group.

    The first unit in ``min_groups`` that has enough groups of every class is chosen. Blocks that
    each hold one class are chosen however few there are, because dividing them always leaks.
    If no unit qualifies, each trial is its own group.

    Parameters
    ----------
    X : PairedTrials
        The trials. Blocks that the metadata does not state are inferred from the order of labels.
    y : array-like of shape (n_trials,)
        Their labels.
    min_groups : dict of str to int
        The units to try, in order, and how many groups each class needs. The units are
        ``"subject"``, ``"session"``, ``"run"`` and ``"block"``. Unless ``"subject"`` is among
        them, every subject must have that many groups.

    Returns
    -------
    pandas.Series of shape (n_trials,)
        The number of each trial's group. The name of the series is the unit.

    Examples
    --------
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=24, n_runs=3, n_eeg_channels=8, random_state=0)
    >>> strict_groups(X, y, {"run": 3}).name, strict_groups(X, y, {"run": 4}).name
    ('run', 'trial')
    """
    metadata = check_trials(X).metadata
    design = Design.of(metadata, check_labels(y, len(metadata)))
    if unknown := set(min_groups) - {"subject", "session", "run", "block"}:
        raise ValueError(
            "The units in min_groups must be 'subject', 'session', 'run' or 'block'; "
            f"got {listing(sorted(unknown))}."
        )
    classes = design.codes
    if "subject" not in min_groups:
        classes = classes + design.stated["subject"] * design.n_classes
    for groups in filter(None, map(design.groups, min_groups)):
        indivisible = groups.name == "block" and one_class_each(groups.ids, design.codes)
        if indivisible or fewest_groups(groups.ids, classes) >= min_groups[groups.name]:
            return pd.Series(groups.ids[design.trial_of_row], name=groups.name)
    return pd.Series(design.trial_of_row, name="trial")


def _balanced_folds(design: Design, groups: Grouping) -> np.ndarray:
    """Give each row its fold, so that the folds have similar shares of the classes."""
    rows, fewest = design.trial_of_row, fewest_groups(groups.ids, design.codes)
    if fewest < 2:
        counts = np.bincount(design.codes, minlength=design.n_classes)
        raise ValueError(
            f"Class {design.classes[np.argmax(counts == 1)]} has 1 trial to learn from, too few to "
            "cross-validate. Add trials, or leave the class out."
        )
    n_folds = min(_DEFAULT_FOLDS, fewest)
    if groups.name != "trial":
        singly = groups.name != "block" and fewest == groups.size <= _MOST_FOLDS
        return assign_folds(groups.ids[rows], design.codes[rows], fewest if singly else n_folds)
    folds, order = np.empty_like(design.codes), design.in_time
    for fold, (_, test) in enumerate(StratifiedKFold(n_folds).split(order, design.codes[order])):
        folds[order[test]] = fold
    return folds[rows]


@lru_cache(maxsize=32)  # each permutation asks for it
def _random_order(size: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(size)


def _blind_folds(design: Design, groups: Grouping, n_folds: int) -> np.ndarray:
    """Give each row its fold without balancing the classes, so that it suits any labels."""
    if groups.name == "trial" and "onset" in design.table:
        stretches = np.argsort(design.in_time) * min(n_folds, groups.size) // groups.size
        if fewest_groups(stretches, design.codes) > 1:
            return stretches[design.trial_of_row]
    # The order may follow the classes, so deal the groups out in a fixed random order.
    return _random_order(groups.size)[groups.ids[design.trial_of_row]] % n_folds


def splits_of(trials: PairedTrials, folds: np.ndarray, labels: Any = None) -> list[Split]:
    """Hold out each fold, and train on no trial that overlaps it or was made from it.

    Overlapping trials stay if too few would be left: not every class, if ``labels`` are given.
    """
    whole = [
        guard_synthetic(trials.metadata, np.flatnonzero(folds != n), np.flatnonzero(folds == n))
        for n in np.unique(folds)
    ]
    splits = []
    for (train, test), shared in zip(whole, overlaps(trials, whole), strict=True):
        clear = train[~shared]
        enough = len(clear) > 1 if labels is None else set(labels[clear]) == set(labels[train])
        if len(test) and len(train):
            splits.append((clear if enough else train, test))
    return splits


def safe_splits(
    trials: PairedTrials, labels: np.ndarray, *, min_runs: int = 2
) -> tuple[str, list[Split]]:
    """Return the unit that ``evaluate`` holds out by default, and its balanced splits."""
    design = Design.of(trials.metadata, labels)
    groups = design.held_out(per_class=min_runs)
    return groups.name, splits_of(trials, _balanced_folds(design, groups), labels)


def inner_folds(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Give each training row the number of its independent observation, and its inner fold.

    The folds are not balanced, so most permuted labels get the same ones as the true labels.
    """
    folds = _blind_folds(design, design.held_out(in_all=_FEWEST_INNER_RUNS), _MOST_FOLDS)
    return design.observations[design.trial_of_row], folds


class PermutationFolds:
    """The default folds, except where balancing them would spoil a permutation test.

    Labels are permuted within a balanced fold. That leaves too few permutations if it holds only
    two blocks or people, and it loses a drift of the shares, by which one class comes earlier in
    each fold. Such folds are cut without the labels.
    """

    def split(self, X: PairedTrials, y: Any, groups: Any = None) -> Iterator[Split]:
        """Yield the rows to train on and the rows to test."""
        design = Design.of(X.metadata, y)
        unit = design.held_out()
        folds = _balanced_folds(design, unit)
        if design.drifts and unit.name == "trial":
            stretches = _blind_folds(design, unit, _DEFAULT_FOLDS)
            counts = count_table(stretches, design.codes[design.trial_of_row])
            if (counts <= counts.sum(axis=0) / 2).all():  # each fold trains on half of every class
                folds = stretches
        splits = splits_of(X, folds, y)
        if design.with_splits(splits).smallest_p() > ALPHA >= design.smallest_p():
            splits = splits_of(X, _blind_folds(design, unit, _MOST_FOLDS), y)
        return iter(splits)


def make_splits(
    cv: Any, trials: PairedTrials, labels: np.ndarray, groups: Any = None
) -> list[Split]:
    """List the splits of a splitter, a number of folds, a list of splits, or None."""
    if cv is None and groups is None:
        return safe_splits(trials, strata(labels))[1]
    if isinstance(groups, str):
        if groups not in trials.metadata:
            raise ValueError(
                f"X.metadata has no column {groups!r}, only {listing(trials.metadata, 20)}."
            )
        groups = trials.metadata[groups].to_numpy()
    if cv is None:
        numbered = (
            pd.factorize(np.asarray(values), use_na_sentinel=False)[0]
            for values in (groups, strata(labels))
        )
        cv = max(2, min(_DEFAULT_FOLDS, fewest_groups(*numbered)))
    splitter = GroupedKFold(int(cv)) if isinstance(cv, int | np.integer) else check_cv(cv)
    rows = np.arange(len(trials))
    return [(rows[train], rows[test]) for train, test in splitter.split(trials, labels, groups)]
