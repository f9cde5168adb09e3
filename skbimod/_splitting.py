"""``GroupedKFold``, the choice of what a strict split holds out, and the default split."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import (
    BaseCrossValidator,
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)

from ._trials import (
    PairedTrials,
    block_ids,
    check_labels,
    check_trials,
    guard_synthetic,
    listing,
    one_class_each,
    overlaps,
    own_random_state,
    recording_ids,
    unit_ids,
)

Split = tuple[np.ndarray, np.ndarray]
_DEFAULT_FOLDS = 5
_MOST_RUNS_LEFT_OUT_SINGLY = 10


class GroupedKFold(BaseCrossValidator):
    """Stratified k-fold that never divides a run, block, subject or trial.

    The groups are read from ``X.metadata``, so they also reach the inner loop of a nested
    search, which scikit-learn's ``groups=`` does not do by default. With as many folds as
    groups, each group is left out once, in order.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    by : str or list of str, optional
        The metadata column that names the groups, or several that do so together. If ``X``
        has no such column, the groups come from ``groups=``. By default they come from
        ``groups=`` if that is given, and else from the column ``trial``.
    shuffle : bool, default=False
        Deal the groups to the folds in random order.
    n_repeats : int, default=1
        Repeat with a new order each time, which implies ``shuffle``.
    random_state : int, RandomState or None, default=None
        Seeds that order.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import GroupedKFold, PairedTrials
    >>> X = PairedTrials.from_arrays(
    ...     np.zeros((6, 2, 10)), eeg_sfreq=10, metadata={"run": [1, 1, 2, 2, 3, 3]}
    ... )
    >>> for train, test in GroupedKFold(3, by="run").split(X, ["left", "right"] * 3):
    ...     print(train, test)
    [2 3 4 5] [0 1]
    [0 1 4 5] [2 3]
    [0 1 2 3] [4 5]
    """

    __metadata_request__split: ClassVar = {"groups": True}

    def __init__(
        self,
        n_splits: int = 5,
        by: str | Sequence[str] | None = None,
        *,
        shuffle: bool = False,
        n_repeats: int = 1,
        random_state: Any = None,
    ) -> None:
        self.n_splits = n_splits
        self.by = by
        self.shuffle = shuffle
        self.n_repeats = n_repeats
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits: the folds times the repeats."""
        return self.n_splits * self.n_repeats

    def split(
        self, X: Any, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Iterator[Split]:
        """Yield the rows to train on and the rows to test.

        Parameters
        ----------
        X : PairedTrials or array-like
            The trials.
        y : array-like of shape (n_trials,), optional
            Their labels, whose shares each fold keeps as far as the groups allow.
        groups : array-like of shape (n_trials,), optional
            The groups, if ``X`` does not tell them.

        Yields
        ------
        train, test : ndarray
            Row numbers.
        """
        if not isinstance(self.n_splits, int | np.integer) or self.n_splits < 2:
            raise ValueError(f"n_splits must be an integer of 2 or more; got {self.n_splits!r}.")
        codes = self._group_codes(X, groups)
        labels = np.zeros(len(codes)) if y is None else np.asarray(y).ravel()
        if len(labels) != len(codes):
            raise ValueError(f"There are groups for {len(codes)} trials but {len(labels)} labels.")
        n_groups = codes.max() + 1
        if n_groups < self.n_splits:
            raise ValueError(
                f"n_splits={self.n_splits} needs as many groups, and by={self.by!r} gives "
                f"{n_groups}. Use fewer folds or a finer grouping. The inner loop of a nested "
                "search sees only the outer training groups."
                + " To split subjects, give evaluate pooled=True."
                * (self.by == "subject")
            )
        rng = own_random_state(self.random_state)
        for _ in range(self.n_repeats):
            shuffled = self.shuffle or self.n_repeats > 1
            folds = self._deal(rng.permutation(n_groups)[codes] if shuffled else codes, labels)
            for fold in range(self.n_splits):
                train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
                if isinstance(X, PairedTrials):
                    train, test = guard_synthetic(X.metadata, train, test)
                if unseen := set(pd.unique(labels[test])) - set(pd.unique(labels[train])):
                    warnings.warn(
                        f"Class {listing(sorted(unseen))} has no training trial in fold {fold} "
                        f"with by={self.by!r}, so it cannot be predicted. Use a finer grouping.",
                        stacklevel=2,
                    )
                yield train, test

    def _group_codes(self, X: Any, groups: ArrayLike | None) -> np.ndarray:
        metadata = getattr(X, "metadata", None)
        known = list(metadata) if isinstance(metadata, pd.DataFrame) else []
        by = "trial" if self.by is None and groups is None else self.by
        columns = [by] if isinstance(by, str) else list(by or [])
        if metadata is not None and columns and set(columns) <= set(known):
            table = metadata[columns]
        elif groups is not None:
            table = pd.DataFrame({"groups": np.asarray(groups)})
        elif known:
            raise ValueError(
                f"X.metadata has no column {by!r}, only {listing(known, 20)}. "
                "Add it, or pass groups=."
            )
        else:
            raise ValueError(
                f"X is a {type(X).__name__}, which has no metadata to find {by!r} in. Split the "
                "PairedTrials, with the feature steps inside the pipeline, or pass groups=."
            )
        if table.isna().to_numpy().any():
            raise ValueError(f"Some trials have no value for {listing(table)}. Fill it in.")
        return table.groupby(list(table), observed=True).ngroup().to_numpy()

    def _deal(self, codes: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Give each row the number of its fold."""
        if codes.max() + 1 == self.n_splits:
            return codes
        folds = np.empty_like(codes)
        splits = StratifiedGroupKFold(self.n_splits).split(codes, pd.factorize(labels)[0], codes)
        for fold, (_, test) in enumerate(splits):
            folds[test] = fold
        return folds


def _fewest_groups(groups: np.ndarray, labels: np.ndarray) -> int:
    """Count the groups that hold the class with the fewest."""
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
    trials: PairedTrials, labels: np.ndarray, *, min_runs: int = 2
) -> tuple[str, list[Split]]:
    """Split by the coarsest unit that leaves every class something to train on.

    That is the subject, the run, the block, or else the trial, in stretches of time. Training
    trials that overlap a test trial in time are left out. Returns the unit and the splits.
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
        folds = StratifiedKFold(min(_DEFAULT_FOLDS, fewest)).split(in_time, labels[firsts][in_time])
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
        return safe_splits(trials, labels)[1]
    if isinstance(groups, str):
        if groups not in trials.metadata:
            raise ValueError(f"X.metadata has no column {groups!r}: {listing(trials.metadata)}.")
        groups = trials.metadata[groups].to_numpy()
    if cv is None:
        cv = max(2, min(_DEFAULT_FOLDS, _fewest_groups(np.asarray(groups), labels)))
    splitter = GroupedKFold(int(cv)) if isinstance(cv, int | np.integer) else check_cv(cv)
    rows = np.arange(len(trials))
    return [(rows[train], rows[test]) for train, test in splitter.split(trials, labels, groups)]
