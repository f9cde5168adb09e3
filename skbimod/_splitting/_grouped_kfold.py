"""``GroupedKFold``, which assigns whole groups to folds with similar shares of each class."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, StratifiedGroupKFold
from sklearn.utils.multiclass import type_of_target

from .._trials import guard_synthetic, listing, own_random_state

Split = tuple[np.ndarray, np.ndarray]
_UNUSED_SEED = "random_state has no effect without shuffling. Pass shuffle=True, or remove it."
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
    groups: np.ndarray, labels: np.ndarray, n_folds: int, rng: np.random.RandomState | None = None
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


def _metadata_of(X: Any) -> pd.DataFrame | None:
    """Return the metadata of trials, of Epochs, or of the list that scikit-learn makes of them."""
    parts = X if isinstance(X, list | tuple) else [X]
    if not (parts and isinstance(parts[0], mne.BaseEpochs)):
        metadata = getattr(X, "metadata", None)
        return metadata if isinstance(metadata, pd.DataFrame) else None
    tables = [
        pd.DataFrame(index=part.selection) if part.metadata is None else part.metadata
        for part in parts
    ]
    metadata = pd.concat(tables, ignore_index=True)
    return metadata if "trial" in metadata else metadata.assign(trial=metadata.index)


def _number_groups(table: pd.DataFrame) -> np.ndarray:
    if table.isna().to_numpy().any():
        raise ValueError(f"Some trials have no value for {listing(table)}. Fill it in.")
    return table.groupby(list(table), observed=True).ngroup().to_numpy()


def _same_groups(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0])


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


class GroupedKFold(BaseCrossValidator):
    """Stratified k-fold that never divides a run, block, subject or trial.

    The groups are read from ``X.metadata``, so they also reach the inner loop of a nested
    search, which scikit-learn's ``groups=`` does not do by default. With as many folds as
    groups, each group is left out once, in order. A continuous target is split without
    stratification. An option that cannot have an effect causes a warning.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    by : str or list of str, optional
        The metadata column that names the groups, or several columns that do so together. By
        default the groups come from ``groups=`` if that is given, and otherwise from the
        column ``trial``.
    shuffle : bool, default=False
        Assign the groups to the folds in random order.
    n_repeats : int, default=1
        Repeat the split this many times. More than one repeat implies ``shuffle``.
    random_state : int, RandomState or None, default=None
        Seeds the shuffling.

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
        if isinstance(random_state, np.random.RandomState) and not self._shuffles:
            warnings.warn(_UNUSED_SEED, stacklevel=2)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits: the folds times the repeats."""
        return self.n_splits * self.n_repeats

    def split(
        self, X: Any, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Iterator[Split]:
        """Yield the rows to train on and the rows to test.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or array-like
            The trials.
        y : array-like of shape (n_trials,), optional
            Their labels or targets. Each fold keeps the shares of the classes, as far as the
            groups allow.
        groups : array-like of shape (n_trials,), optional
            The groups, if ``by`` is not set or the metadata lacks that column.

        Yields
        ------
        train, test : ndarray
            Row numbers.
        """
        self._check_options()
        metadata = _metadata_of(X)
        codes = self._group_numbers(metadata, groups)
        labels = np.zeros(len(codes)) if y is None else strata(y)
        if len(labels) != len(codes):
            raise ValueError(f"There are groups for {len(codes)} trials but {len(labels)} labels.")
        for folds in self._repeats(codes, labels):
            for fold in range(self.n_splits):
                train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
                if metadata is not None:
                    train, test = guard_synthetic(metadata, train, test)
                if unseen := set(pd.unique(labels[test])) - set(pd.unique(labels[train])):
                    warnings.warn(
                        f"Class {listing(sorted(unseen))} has no training trial in fold {fold} "
                        f"with by={self.by!r}, so it cannot be predicted. Use a finer grouping.",
                        stacklevel=2,
                    )
                yield train, test

    @property
    def _shuffles(self) -> bool:
        return self.shuffle or self.n_repeats > 1

    def _check_options(self) -> None:
        for name, least in (("n_splits", 2), ("n_repeats", 1)):
            if not isinstance(value := getattr(self, name), int | np.integer) or value < least:
                raise ValueError(f"{name} must be an integer of {least} or more; got {value!r}.")
        if not isinstance(self.shuffle, bool | np.bool_):
            raise ValueError(f"shuffle must be True or False; got {self.shuffle!r}.")
        if self.by is not None and not len(self.by):
            raise ValueError(f"by must name one or more metadata columns; got {self.by!r}.")
        # scikit-learn's stacking sets a RandomState itself, so only the constructor warns of one.
        if not (self._shuffles or isinstance(self.random_state, np.random.RandomState | None)):
            _warn(_UNUSED_SEED)

    def _group_numbers(self, metadata: pd.DataFrame | None, groups: ArrayLike | None) -> np.ndarray:
        """Return the number of each row's group, from the metadata or from ``groups``."""
        given = None
        if groups is not None:
            given = _number_groups(pd.DataFrame({"groups": np.asarray(groups)}))
        if given is not None and self.by is None:
            return given
        by = "trial" if self.by is None else self.by
        columns = [by] if isinstance(by, str) else list(by)
        if metadata is not None and set(columns) <= set(metadata):
            codes = _number_groups(metadata[columns])
            if given is not None and not _same_groups(codes, given):
                _warn(f"The argument groups is not used, as by={by!r} is set. Pass only one.")
            return codes
        if given is not None:
            _warn(f"X has no metadata column {by!r}, so the argument groups is used. Remove by=.")
            return given
        if metadata is not None:
            raise ValueError(
                f"X.metadata has no column {by!r}, only {listing(metadata, 20)}. "
                "Add it, or pass groups=."
            )
        raise ValueError(
            f"X has no metadata to find {by!r} in. Split the PairedTrials, with the feature steps "
            "inside the pipeline, or pass groups=."
        )

    def _repeats(self, codes: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
        """Return each row's fold, for each repeat."""
        n_groups = codes.max() + 1
        if n_groups < self.n_splits:
            pooling = " To split subjects, pass pooled=True."
            raise ValueError(
                f"n_splits={self.n_splits} needs as many groups, and by={self.by!r} gives "
                f"{n_groups}. Use fewer folds or a finer grouping. The inner loop of a nested "
                f"search sees only the outer training groups.{pooling * (self.by == 'subject')}"
            )
        rng = own_random_state(self.random_state) if self._shuffles else None
        repeats = [assign_folds(codes, labels, self.n_splits, rng) for _ in range(self.n_repeats)]
        if self.n_repeats > 1 and all(_same_groups(repeats[0], other) for other in repeats[1:]):
            _warn(
                f"All {self.n_repeats} repeats have the same folds, as there are only {n_groups} "
                f"groups for {self.n_splits} folds. Pass n_repeats=1, or use a finer grouping."
            )
        elif self.shuffle and n_groups == self.n_splits:
            _warn(
                f"Shuffling changes only the order of the folds, as each of the {n_groups} groups "
                "is a fold. Pass shuffle=False, or use fewer folds."
            )
        return repeats
