"""The one model of an experiment, which the folds, the audit, the controls and the tests ask."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import factorial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from .._trials import class_trend, find_blocks, is_synthetic, one_class_each, unit_ids
from ._grouped_kfold import Split

ALPHA = 0.05
# Labels are permuted within groups only if this share of the trials can then still move.
_MOVABLE_SHARE = 0.75
# The level is lax because a drift that is missed makes p too small, and a false one costs little.
_DRIFT_LEVEL = 0.1
# Within so few trials a slow drift hardly shows, and most stretches still hold several classes.
_STRETCH_TRIALS = 5


class Grouping(NamedTuple):
    """A kind of unit, such as ``"run"``, and the number of each trial's unit, from 0."""

    name: str
    ids: np.ndarray

    @property
    def size(self) -> int:
        """The number of units."""
        return int(self.ids.max()) + 1


def crossed(*groupings: np.ndarray) -> np.ndarray:
    """Give each combination of several groupings a number, from 0."""
    return np.unique(np.column_stack(groupings), axis=0, return_inverse=True)[1].ravel()


def count_table(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Count the members of each class in each group, shape (n_groups, n_classes)."""
    shape = groups.max() + 1, codes.max() + 1
    return np.bincount(groups * shape[1] + codes, minlength=shape[0] * shape[1]).reshape(shape)


def fewest_groups(groups: np.ndarray, codes: np.ndarray) -> int:
    """Count the groups in which each class occurs, and return the smallest count."""
    return min(filter(None, (count_table(groups, codes) > 0).sum(axis=0).tolist()))


def _in_mixed_group(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Mark the trials whose group holds more than one class."""
    return np.count_nonzero(count_table(groups, codes), axis=1)[groups] > 1


def _firsts(ids: np.ndarray) -> np.ndarray:
    return np.unique(ids, return_index=True)[1]


def permutation_p(scores: np.ndarray) -> float:
    """Return the share of scores that reach the first, which is the one of the true labels."""
    return float(np.mean(scores >= scores[0] - 1e-12))


@dataclass(frozen=True, eq=False)
class Design:
    """The structure of an experiment. Arrays have one entry per trial, unless they say otherwise.

    It knows the unit that was given a label, the tasks, what a fold must hold out, which labels
    could have been swapped, and the smallest p value that these swaps allow.
    """

    classes: np.ndarray
    codes: np.ndarray  # the place of each trial's label in ``classes``
    trial_of_row: np.ndarray  # one entry per row of X; the windows of a trial share a number
    table: pd.DataFrame  # the metadata of each trial
    stated: Mapping[str, np.ndarray]  # the subjects, sessions, runs, trials and any stated blocks
    levels: tuple[str, ...]  # the units that divide the trials, from the largest down
    in_time: np.ndarray  # the trials by run and onset, or else as they were given
    real: np.ndarray  # marks the trials that are not synthetic
    splits: Sequence[Split] = ()  # as trial numbers, with each trial tested at most once
    given_unit: Grouping | None = None  # overrules ``unit``

    @classmethod
    def of(cls, metadata: pd.DataFrame, labels: np.ndarray, splits: Sequence[Split] = ()) -> Self:
        """Read the design from the metadata and labels of the rows, and from the folds."""
        trial_of_row = unit_ids(metadata, "trial")
        firsts = _firsts(trial_of_row)
        table = metadata.take(firsts).reset_index(drop=True)
        stated = {name: unit_ids(table, name) for name in ("subject", "session", "run", "trial")}
        if "block" in table and (known := table["block"].notna().to_numpy()).any():
            blocks = np.where(known, unit_ids(table, "block"), len(table) + stated["trial"])
            stated["block"] = np.unique(blocks, return_inverse=True)[1]
        # A level is left out if it has one unit, or if each session is one run.
        sizes = {name: ids.max() + 1 for name, ids in stated.items()}
        levels = [name for name in ("subject", "session", "run") if sizes[name] > 1]
        if sizes["session"] in (sizes["subject"], sizes["run"]):
            levels = [name for name in levels if name != "session"]
        onsets = table["onset"].to_numpy(dtype=float) if "onset" in table else firsts
        in_time = np.lexsort((onsets, stated["run"]))
        classes, codes = np.unique(labels, return_inverse=True)
        design = cls(
            classes,
            codes[firsts],
            trial_of_row,
            table,
            stated,
            (*levels, "block"),
            in_time,
            ~is_synthetic(table),
        )
        return design.with_splits(splits)

    def with_splits(self, splits: Sequence[Split]) -> Self:
        """Add the folds, given as rows. Of repeated splits, only the first round counts."""
        own, tested = [], np.empty(0, dtype=np.intp)
        for train, test in splits:
            if len(new := np.setdiff1d(self.trial_of_row[test], tested)):
                own.append((np.setdiff1d(self.trial_of_row[train], new), new))
                tested = np.union1d(tested, new)
        return replace(self, splits=own)

    def relabelled(self, row_codes: np.ndarray) -> Self:
        """Return the design under other labels, without reading the metadata again."""
        codes = np.empty_like(self.codes)
        codes[self.trial_of_row[::-1]] = row_codes[::-1]
        return replace(self, codes=codes)

    @property
    def n_classes(self) -> int:
        """The number of classes in all tasks together."""
        return len(self.classes)

    @cached_property
    def blocks(self) -> np.ndarray | None:
        """The blocks: those stated, runs of one class each, or those that the order shows."""
        runs = self.stated["run"]
        if "block" in self.stated:
            return self.stated["block"]
        if "run" in self.levels and one_class_each(runs, self.codes):
            return runs
        if "onset" not in self.table:
            return None
        # A synthetic trial sits at its source's onset, so it joins that block.
        real = self.real[self.in_time]
        found = find_blocks(self.codes[self.in_time][real], runs[self.in_time][real])
        return None if found is None else found[np.cumsum(real) - 1][np.argsort(self.in_time)]

    def groups(self, name: str) -> Grouping | None:
        """Return the subjects, sessions, runs, blocks or trials; None if there are no blocks."""
        ids = self.blocks if name == "block" else self.stated[name]
        return None if ids is None else Grouping(name, ids)

    @cached_property
    def unit(self) -> Grouping:
        """The largest unit that was given one label, and so counts as one observation."""
        if self.given_unit:
            return self.given_unit
        for groups in filter(None, map(self.groups, self.levels)):
            if one_class_each(groups.ids, self.codes) and self.codes.any():
                return groups
        return Grouping("trial", self.stated["trial"])

    @property
    def is_repeated(self) -> bool:
        """Whether each class was given to two or more units. If not, no split can test it."""
        return fewest_groups(self.unit.ids, self.codes) > 1

    @property
    def observations(self) -> np.ndarray:
        """The units or, if a class has only one of those, the trials."""
        whole = self.unit.name != "trial" and self.is_repeated
        return self.unit.ids if whole else self.stated["trial"]

    def held_out(self, per_class: int = 2, in_all: int = 2) -> Grouping:
        """Return the largest unit that a fold can hold out and still train on every class.

        Subjects and runs must number ``in_all``, and ``per_class`` of them must hold each class.
        Otherwise two per class are enough: dividing the unit that has the label always leaks.
        """
        for groups in filter(None, map(self.groups, self.levels)):
            if not (labelled := groups.name == self.unit.name) and groups.name == "session":
                continue
            fewest = fewest_groups(groups.ids, self.codes)
            if fewest > 1 and (labelled or groups.name == "block"):
                return groups
            if fewest >= per_class and groups.size >= in_all:
                return groups
        return Grouping("trial", self.stated["trial"])

    @cached_property
    def tasks(self) -> np.ndarray:
        """The sets of one subject's trials among whose classes a decoder has to choose.

        They are read from the column ``task``, or from classes that never share a run. Trials are
        divided only as long as each part keeps a choice of classes.
        """
        counts = count_table(self.stated["run"], self.codes)
        meeting = sparse.csgraph.connected_components(counts.T @ counts, directed=False)[1]
        tasks = np.zeros_like(self.codes)
        for grouping in (self.stated["subject"], unit_ids(self.table, "task"), meeting[self.codes]):
            if _in_mixed_group(finer := crossed(tasks, grouping), self.codes).all():
                tasks = finer
        return tasks

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Return how many trials come before each trial in its run, and how many the run has."""
        runs, sizes = self.stated["run"], np.bincount(self.stated["run"])
        return np.argsort(self.in_time) - (np.cumsum(sizes) - sizes)[runs], sizes[runs]

    @cached_property
    def drifts(self) -> bool:
        """Whether single trials of some class grow more or less common in the course of a run."""
        if self.unit.name != "trial" or "onset" not in self.table or not np.ptp(self.codes):
            return False
        codes = crossed(self.codes[self.in_time])
        trend = class_trend(codes, self.stated["run"][self.in_time])
        chi_square = np.sum(trend**2 / (np.bincount(codes) / len(codes)))
        return bool(stats.chi2.sf(chi_square, 2 * codes.max()) <= _DRIFT_LEVEL)

    def strata(self, *, keep_drift: bool = True) -> np.ndarray:
        """Return the smallest groups within which labels can still be permuted.

        Runs are usually balanced by the experimenter and folds by the splitter. A permutation that
        undid this balance, or a drift of the shares, would lower the null scores and so p.
        """
        folds, strata = np.zeros_like(self.codes), self.tasks
        for number, (_, test) in enumerate(self.splits):
            folds[test] = number
        if self.unit.name != "subject":
            strata = crossed(strata, self.stated["subject"])
        for parts in ([self.stated["run"], folds], [folds], [self.stated["run"]]):
            if (
                _in_mixed_group(finer := crossed(strata, *parts), self.codes).mean()
                >= _MOVABLE_SHARE
            ):
                strata = finer
                break
        if keep_drift and self.drifts:
            place, size = self.places()
            strata = crossed(strata, place * np.round(size / _STRETCH_TRIALS) // size)
        # A unit that a split divides stays in the stratum of its first trial.
        return crossed(strata[_firsts(self.unit.ids)][self.unit.ids])

    def permuted(
        self, n_permutations: int, rng: np.random.RandomState, *, keep_drift: bool = True
    ) -> np.ndarray:
        """Return the true codes and then permuted ones, shape (n_permutations + 1, n_trials)."""
        leaders = _firsts(self.unit.ids)
        strata, codes = self.strata(keep_drift=keep_drift)[leaders], self.codes[leaders]
        draws = strata + rng.uniform(size=(n_permutations, len(leaders)))
        permuted = np.empty(draws.shape, dtype=codes.dtype)
        permuted[:, np.argsort(strata, kind="stable")] = codes[np.argsort(draws, axis=1)]
        return np.vstack([codes, permuted])[:, self.unit.ids]

    def smallest_p(self) -> float:
        """Return the p value that a perfect decoder gets if every permutation is tried."""
        leaders = _firsts(self.unit.ids)
        counts = count_table(self.strata()[leaders], self.codes[leaders])
        # Classes with equal counts can exchange their names, and then decode equally well.
        alike = np.unique(counts[:, counts.any(axis=0)], axis=1, return_counts=True)[1]
        orders, within, renamings = (
            special.gammaln(sizes + 1).sum() for sizes in (counts.sum(axis=1), counts, alike)
        )
        return float(np.exp(min(renamings + within - orders, 0)))

    def enough_units(self, level: float = ALPHA) -> int:
        """Return how many units per class can reach this p value, however they are arranged."""
        orders = factorial(max(int(self.offered().sum(axis=1).min()), 2))
        return next(n for n in count(2) if orders ** (n - 1) * level >= 1)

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

        ``codes`` and the result have shape (n_labellings, n_trials). Each row sums to 1.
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

    def vote(self, rows: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Decide each trial by the vote of its tested rows; a tie goes to the earliest vote.

        ``predicted`` holds codes, shape (n_labellings, len(rows)). The result has shape
        (n_labellings, n_trials), and -1 for a trial that was not tested.
        """
        shape = (len(predicted), len(self.codes), self.n_classes)
        labellings = np.arange(len(predicted))[:, None]
        cells = np.ravel_multi_index((labellings, self.trial_of_row[rows], predicted), shape)
        voted, firsts, counts = np.unique(cells, return_index=True, return_counts=True)
        votes = np.zeros(shape)
        votes.flat[voted] = counts - firsts / cells.size
        return np.where(votes.any(axis=2), votes.argmax(axis=2), -1)

    def score(self, codes: np.ndarray, decided: np.ndarray) -> np.ndarray:
        """Return each labelling's balanced accuracy. ``decided`` is as ``vote`` returns it."""
        return (self.weights(codes, decided[0] >= 0) * (decided == codes)).sum(axis=1)

    def trial_means(self, values: np.ndarray) -> np.ndarray:
        """Average an array with one entry per row of X over the windows of each trial."""
        if len(values) == len(self.codes):
            return values
        sums = np.zeros((len(self.codes), *values.shape[1:]))
        np.add.at(sums, self.trial_of_row, values)
        return (sums.T / np.bincount(self.trial_of_row)).T
