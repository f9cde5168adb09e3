"""How trials are held out for validation."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd
from skorch.dataset import ValidSplit
from torch.utils.data import Subset

from .._splitting import GroupedKFold, make_splits
from .._trials import guard_synthetic, unit_ids
from ._batches import Rows

_FOLDS = 5


def apply_split(split: Any, rows: Rows, groups: Any, seed: int) -> tuple[Any, Any]:
    """Return the training and validation sets that a ``train_split`` makes of the rows."""
    if isinstance(split, ValidSplit) and isinstance(split.cv, GroupedKFold):
        split = split.cv  # ValidSplit would hide the metadata from it
    if isinstance(split, str) and split == "grouped":
        train, valid = _grouped(rows, groups)
    elif hasattr(split, "get_n_splits"):
        X = rows.codes if rows.trials is None else rows.trials
        train, valid = next(iter(_seeded(split, seed).split(X, rows.y, groups)))
    elif callable(split):
        parts = _seeded(split, seed)(rows, rows.y, **({} if groups is None else {"groups": groups}))
        ours = [isinstance(part, Subset) and part.dataset is rows for part in parts]
        if not all(ours):  # as from predefined_split
            return (rows.take(np.asarray(parts[0].indices)) if ours[0] else parts[0]), parts[1]
        train, valid = (np.asarray(part.indices) for part in parts)
    else:
        raise ValueError(
            "train_split must be None, 'grouped', a splitter such as GroupedKFold(by='run'), or "
            f"a callable such as skorch's ValidSplit(5); got {split!r}."
        )
    # A study that repeats a published, leaky protocol marks its splitter with this attribute.
    if rows.trials is not None and not getattr(split, "may_divide_trials", False):
        train, valid = _keep_trials_whole(rows.trials.metadata, train, valid)
    return rows.take(train), rows.take(valid)


def _seeded(split: Any, seed: int) -> Any:
    """Seed a random split, so that further training holds out the same trials."""
    split = copy.copy(split)
    if hasattr(split, "random_state") and getattr(split, "shuffle", True):
        given = copy.deepcopy(split.random_state)  # a RandomState would move on with each use
        split.random_state = seed if given is None else given
    if isinstance(split, ValidSplit):
        split.cv = _seeded(split.cv, seed)
    return split


def _grouped(rows: Rows, groups: Any) -> tuple[np.ndarray, np.ndarray]:
    if rows.trials is not None:
        return make_splits(None, rows.trials, rows.y, groups)[-1]
    if groups is None:
        raise ValueError("A feature matrix has no runs. For train_split='grouped', pass groups=.")
    n_splits = min(_FOLDS, len(np.unique(groups)))
    return list(GroupedKFold(n_splits).split(rows.codes, rows.y, groups))[-1]


def _keep_trials_whole(
    metadata: pd.DataFrame, train: np.ndarray, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    trials = unit_ids(metadata, "trial")
    if np.isin(trials[valid], trials[train]).any():
        warnings.warn(
            "train_split put windows of one trial in both the training and the validation set. "
            "Each trial now follows its first window. Use train_split='grouped'.",
            stacklevel=2,
        )
        used = np.union1d(train, valid)
        firsts = used[np.unique(trials[used], return_index=True)[1]]
        held = np.isin(trials[used], trials[np.intersect1d(firsts, valid)])
        train, valid = used[~held], used[held]
    train, valid = guard_synthetic(metadata, train, valid)
    if not (len(train) and len(valid)):
        raise ValueError("train_split leaves a set without real trials. Use train_split='grouped'.")
    return train, valid


def split_validation(
    metadata: pd.DataFrame, codes: np.ndarray, fraction: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Hold out this share of each class's real trials, each with all its windows."""
    trials = pd.factorize(metadata["trial"])[0]
    synthetic = metadata["synthetic"].eq(True).to_numpy() if "synthetic" in metadata else False
    firsts = ~pd.Index(trials).duplicated() & np.logical_not(synthetic)
    held: list[int] = []
    for code in np.unique(codes):
        members = rng.permutation(trials[firsts & (codes == code)])
        n_held = min(max(round(fraction * len(members)), 1), len(members) - 1)
        held.extend(members[:n_held])
    if not held:
        raise ValueError(
            "No class has two real trials, so none can be held out. Set validation_fraction=None."
        )
    mask = np.isin(trials, held)
    return guard_synthetic(metadata, np.flatnonzero(~mask), np.flatnonzero(mask))
