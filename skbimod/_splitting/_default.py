"""The split that is used when the user gives none."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import KFold, StratifiedKFold, check_cv

from .._trials import (
    PairedTrials,
    block_ids,
    check_labels,
    check_trials,
    guard_synthetic,
    listing,
    one_class_each,
    overlaps,
    recording_ids,
    unit_ids,
)
from ._folds import strata
from ._grouped_kfold import GroupedKFold, Split

_DEFAULT_FOLDS = 5
_MOST_RUNS_LEFT_OUT_SINGLY = 10


def _fewest_groups(groups: np.ndarray, labels: np.ndarray) -> int:
    """Count the groups in which each class occurs, and return the smallest count."""
    return int(pd.Series(groups).groupby(labels).nunique().min())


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
    labels = check_labels(y, len(metadata))
    if unknown := set(min_groups) - {"subject", "session", "run", "block"}:
        raise ValueError(
            "The units in min_groups must be 'subject', 'session', 'run' or 'block'; "
            f"got {listing(sorted(unknown))}."
        )
    classes = pd.factorize(labels)[0]
    if "subject" not in min_groups:
        classes = classes + unit_ids(metadata, "subject") * len(labels)
    for unit, needed in min_groups.items():
        groups = block_ids(metadata, labels) if unit == "block" else unit_ids(metadata, unit)
        if groups is None:
            continue
        indivisible = unit == "block" and one_class_each(groups, labels)
        if indivisible or _fewest_groups(groups, classes) >= needed:
            return pd.Series(groups, name=unit)
    return pd.Series(unit_ids(metadata, "trial"), name="trial")


def safe_splits(
    trials: PairedTrials, labels: np.ndarray, *, min_runs: int = 2, stratify: bool = True
) -> tuple[str, list[Split]]:
    """Hold out the largest unit that leaves training trials of every class.

    That is the subject, the run, the block, or else the trial, in stretches of time. Training
    trials that overlap a test trial in time are left out. Returns the unit and the splits.
    Without ``stratify``, the stretches of time do not depend on the labels.
    """
    metadata = trials.metadata
    chosen = strict_groups(trials, labels, {"subject": min_runs, "run": min_runs, "block": 2})
    if _fewest_groups(chosen.to_numpy(), labels) < 2:
        # A class has only one block, which must then be divided. The audit reports that.
        chosen = strict_groups(trials, labels, {})
    unit, groups = str(chosen.name), chosen.to_numpy()
    if (fewest := _fewest_groups(groups, labels)) < 2:
        counts = chosen.groupby(labels).nunique()
        raise ValueError(
            f"Class {counts.idxmin()} has {counts.min()} trial to learn from, too few to "
            "cross-validate. Add trials, or leave the class out."
        )
    if unit == "trial":
        firsts = np.unique(groups, return_index=True)[1]
        onsets = metadata["onset"].to_numpy()[firsts] if "onset" in metadata else firsts
        in_time = np.lexsort((onsets, recording_ids(metadata)[firsts]))
        splitter = (StratifiedKFold if stratify else KFold)(min(_DEFAULT_FOLDS, fewest))
        folds = splitter.split(in_time, labels[firsts][in_time])
        tested = [np.isin(groups, in_time[test]) for _, test in folds]
        splits = [(np.flatnonzero(~test), np.flatnonzero(test)) for test in tested]
    else:
        n_groups = len(np.unique(groups))
        singly = unit != "block" and fewest == n_groups <= _MOST_RUNS_LEFT_OUT_SINGLY
        n_splits = n_groups if singly else min(_DEFAULT_FOLDS, fewest)
        splits = list(GroupedKFold(n_splits).split(labels, labels, groups))

    safe = []
    for split in splits:
        train, test = guard_synthetic(metadata, *split)
        clear = train[~overlaps(trials, train, test)]
        # If that would cost a whole class, keep them all; the audit then reports the overlap.
        keeps_classes = len(pd.unique(labels[clear])) == len(pd.unique(labels[train]))
        if len(test):
            safe.append((clear if keeps_classes else train, test))
    return unit, safe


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
        cv = max(2, min(_DEFAULT_FOLDS, _fewest_groups(np.asarray(groups), strata(labels))))
    splitter = GroupedKFold(int(cv)) if isinstance(cv, int | np.integer) else check_cv(cv)
    rows = np.arange(len(trials))
    return [(rows[train], rows[test]) for train, test in splitter.split(trials, labels, groups)]
