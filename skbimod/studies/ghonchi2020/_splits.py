"""Divide the clips into a training, a validation and a test set."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import ShuffleSplit

from ... import GroupedKFold, PairedTrials, strict_groups
from ..._splitting import Design, fewest_groups, unlike_runs

STRICT_UNITS = ("auto", "trial", "run", "session", "subject")


class Sets(NamedTuple):
    """The rows of each set."""

    train: np.ndarray
    valid: np.ndarray
    test: np.ndarray

    def at_most(self, n_train: int, y: np.ndarray) -> "Sets":
        """Keep this many training rows, half as many test rows and a quarter for validation.

        A class that the training rows would then lack keeps one row.
        """
        n_valid, n_test = max(1, n_train // 4), max(1, n_train // 2)
        firsts = np.unique(y[self.train], return_index=True)[1]
        train = np.concatenate([self.train[:n_train], self.train[firsts[firsts >= n_train]]])
        return Sets(train, self.valid[:n_valid], self.test[:n_test])


@dataclass(frozen=True)
class LastRows:
    """A splitter that holds out the last rows, where the study has put its validation set."""

    fraction: float
    may_divide_trials = True  # the paper shuffles clips, and the network must not undo that

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple]:
        """Yield the rows to train on and the rows to validate on, once."""
        n_train = len(X) - max(1, round(self.fraction * len(X)))
        yield np.arange(n_train), np.arange(n_train, len(X))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1


def shuffled_sets(n_clips: int, seed: int) -> Sets:
    """Shuffle all clips and divide them 80/10/10, as the paper does."""
    splitter = ShuffleSplit(1, train_size=0.8, test_size=0.1, random_state=seed)
    train, test = next(splitter.split(np.zeros(n_clips)))
    rest = np.setdiff1d(np.arange(n_clips), np.concatenate([train, test]))
    return Sets(train, np.random.default_rng(seed).permutation(rest), test)


def held_out_groups(X: PairedTrials, y: np.ndarray, unit: str) -> pd.Series:
    """Return the group of each trial under the strict protocol. The series is named by its unit."""
    if unit == "trial":
        return strict_groups(X, y, {"block": 3})
    if unit != "auto":
        groups = strict_groups(X, y, {unit: 0})
        if fewest_groups(groups.to_numpy(), pd.factorize(y)[0]) < 2:
            raise ValueError(
                f"A class occurs in only one {unit}, so no {unit} can be held out. Choose another "
                "value of strict_by."
            )
        return groups
    groups = strict_groups(X, y, {"run": 2, "block": 3})
    if groups.name != "run" and unlike_runs(Design.of(X.metadata, y), pooled=True).any():
        # A shared run would reveal the class. Other people's runs do not.
        subjects = strict_groups(X, y, {"subject": 2})
        return subjects if subjects.name == "subject" else groups
    return groups


def grouped_sets(groups: pd.Series, y: np.ndarray, seed: int) -> Sets:
    """Hold out a fifth of the groups for testing, and an eighth of the rest for validation.

    With fewer groups the shares are larger, and with too few the validation set is empty.
    """
    y = pd.factorize(y)[0]
    rest, test = _hold_out(np.arange(len(y)), groups.to_numpy(), y, 5, seed)
    if fewest_groups(groups.to_numpy()[rest], y[rest]) < 3:
        return Sets(rest, rest[:0], test)
    return Sets(*_hold_out(rest, groups.to_numpy(), y, 8, seed), test)


def _hold_out(
    rows: np.ndarray, groups: np.ndarray, y: np.ndarray, n_folds: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    order = np.random.default_rng(seed).permutation(groups.max() + 1)
    splitter = GroupedKFold(max(2, min(n_folds, fewest_groups(groups[rows], y[rows]))))
    kept, held = next(splitter.split(rows, y[rows], order[groups[rows]]))
    return rows[kept], rows[held]


def clips_of(sets: Sets, trials: PairedTrials, clips: PairedTrials, seed: int) -> Sets:
    """Turn sets of trials into sets of their clips, in random order."""
    of_trial = clips.metadata.groupby("trial").indices  # a trial may have lost some of its clips
    ids, rng, none = trials.metadata["trial"].to_numpy(), np.random.default_rng(seed), np.arange(0)
    rows = ([none, *(of_trial.get(own, none) for own in ids[part])] for part in sets)
    return Sets(*(rng.permutation(np.concatenate(own)) for own in rows))
