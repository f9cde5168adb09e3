"""Which labels of an experiment could have been swapped, and what each trial counts for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse, special

from .._splitting import Split
from .._trials import block_ids, one_class_each, recording_ids, unit_ids

# Labels are permuted within groups only if this share of the trials can then still move.
_MOVABLE_SHARE = 0.75


def crossed(*groupings: np.ndarray) -> np.ndarray:
    """Give each combination of several groupings a number, from 0."""
    return np.unique(np.column_stack(groupings), axis=0, return_inverse=True)[1].ravel()


def _in_mixed_group(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Mark the trials whose group holds more than one class."""
    return pd.Series(codes).groupby(groups).transform("nunique").to_numpy() > 1


def _class_sets(runs: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Give the same number to classes that meet in a run, directly or through other classes."""
    presence = sparse.coo_array((np.ones(len(codes)), (runs, codes))).tocsr()
    return sparse.csgraph.connected_components(presence.T @ presence, directed=False)[1][codes]


def _tasks(table: pd.DataFrame, codes: np.ndarray) -> np.ndarray:
    """Divide the trials by subject and task, as long as each part keeps a choice of classes."""
    tasks = np.zeros(len(codes), dtype=np.intp)
    inferred = _class_sets(recording_ids(table), codes)
    for grouping in (unit_ids(table, "subject"), unit_ids(table, "task"), inferred):
        if _in_mixed_group(finer := crossed(tasks, grouping), codes).all():
            tasks = finer
    return tasks


def _units(table: pd.DataFrame, codes: np.ndarray) -> tuple[str, np.ndarray]:
    """Find the largest unit that was given one label."""
    candidates = {"subject": unit_ids(table, "subject"), "block": block_ids(table, codes)}
    for name, groups in candidates.items():
        if groups is not None and np.ptp(groups) and one_class_each(groups, codes):
            return name, crossed(groups)
    return "trial", np.arange(len(codes))


def _strata(
    tasks: np.ndarray, runs: np.ndarray, folds: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """Find the smallest groups within which labels can still be permuted.

    Runs are usually balanced by the experimenter and folds by the splitter. A permutation that
    undid this balance would lower the null scores, and so make p too small.
    """
    for groups in (crossed(tasks, runs, folds), crossed(tasks, folds), crossed(tasks, runs)):
        if _in_mixed_group(groups, codes).mean() >= _MOVABLE_SHARE:
            return groups
    return tasks


@dataclass(frozen=True)
class Design:
    """The structure of an experiment. Arrays have one entry per trial, unless they say otherwise.

    A task is a set of one subject's trials among whose classes a decoder has to choose. It is
    read from the metadata column ``task``, or from classes that never share a run.
    """

    classes: np.ndarray
    trial_of_row: np.ndarray  # one entry per row of X; the windows of a trial share a number
    table: pd.DataFrame  # the metadata of each trial
    codes: np.ndarray
    tasks: np.ndarray
    unit: str  # what was given one label: "trial", "block" or "subject"
    units: np.ndarray
    strata: np.ndarray  # labels are permuted within these groups

    @classmethod
    def of(
        cls,
        metadata: pd.DataFrame,
        labels: np.ndarray,
        splits: Sequence[Split] = (),
        *,
        ignore_blocks: bool = False,
    ) -> Self:
        """Read the design from the metadata and labels of the rows, and from the folds."""
        trial_of_row = unit_ids(metadata, "trial")
        firsts = np.unique(trial_of_row, return_index=True)[1]
        table = metadata.take(firsts).reset_index(drop=True)
        classes, codes = np.unique(labels[firsts], return_inverse=True)
        tasks = _tasks(table, codes)
        unit, units = ("trial", np.arange(len(codes))) if ignore_blocks else _units(table, codes)
        folds = np.zeros(len(metadata), dtype=np.intp)
        for number, (_, test) in reversed(list(enumerate(splits))):
            folds[test] = number
        # A unit that a split divides stays in the stratum of its first trial.
        leaders = np.unique(units, return_index=True)[1][units]
        strata = _strata(tasks, recording_ids(table), folds[firsts], codes)[leaders]
        return cls(classes, trial_of_row, table, codes, tasks, unit, units, crossed(strata))

    @property
    def n_classes(self) -> int:
        """The number of classes in all tasks together."""
        return len(self.classes)

    def offered(self) -> np.ndarray:
        """Mark the classes of each trial's task, shape (n_trials, n_classes)."""
        present = np.zeros((self.tasks.max() + 1, self.n_classes), dtype=bool)
        present[self.tasks, self.codes] = True
        return present[self.tasks]

    def chance(self) -> np.ndarray:
        """Return each trial's chance of being guessed by someone who knows its task."""
        return 1 / self.offered().sum(axis=1)

    def weights(self, codes: np.ndarray, tested: np.ndarray) -> np.ndarray:
        """Weigh the tested trials so that tasks count equally, and so do the classes of a task.

        ``codes`` and the result have shape (n_labelings, n_trials). Each row sums to 1.
        """
        n_tasks = self.tasks.max() + 1
        tasks = np.arange(len(codes))[:, None] * n_tasks + self.tasks
        cells = tasks * self.n_classes + codes
        sizes = np.bincount(
            cells[:, tested].ravel(), minlength=len(codes) * n_tasks * self.n_classes
        )
        n_classes = np.count_nonzero(sizes.reshape(-1, self.n_classes), axis=1)
        weights = tested / np.maximum(sizes[cells] * n_classes[tasks], 1)
        return weights / weights.sum(axis=1, keepdims=True)

    def smallest_p(self) -> float:
        """Return the p value that a perfect decoder gets if every permutation is tried."""
        leaders = np.unique(self.units, return_index=True)[1]
        strata, cells = self.strata[leaders], crossed(self.strata, self.codes)[leaders]
        orders = _log_orders(np.bincount(strata)) - _log_orders(np.bincount(cells))
        # Renaming the classes of a task gives labels that decode equally well.
        renamings = special.gammaln(self.offered().sum(axis=1).max() + 1)
        return float(np.exp(min(renamings - orders, 0)))

    def permuted(self, n_permutations: int, rng: np.random.RandomState) -> np.ndarray:
        """Return the true codes and then permuted ones, shape (n_permutations + 1, n_trials)."""
        leaders = np.unique(self.units, return_index=True)[1]
        strata, codes = self.strata[leaders], self.codes[leaders]
        draws = strata + rng.uniform(size=(n_permutations, len(leaders)))
        permuted = np.empty(draws.shape, dtype=codes.dtype)
        permuted[:, np.argsort(strata, kind="stable")] = codes[np.argsort(draws, axis=1)]
        return np.vstack([codes, permuted])[:, self.units]

    def trial_means(self, values: np.ndarray) -> np.ndarray:
        """Average an array with one entry per row of X over the windows of each trial."""
        if len(values) == len(self.codes):
            return values
        sums = np.zeros((len(self.codes), *values.shape[1:]))
        np.add.at(sums, self.trial_of_row, values)
        return (sums.T / np.bincount(self.trial_of_row)).T


def _log_orders(sizes: np.ndarray) -> float:
    """Return the logarithm of the number of ways to order each of several groups."""
    return float(special.gammaln(sizes + 1).sum())


def permutation_p(scores: np.ndarray) -> float:
    """Return the share of scores that reach the first, which is the one of the true labels."""
    return float(np.mean(scores >= scores[0] - 1e-12))
