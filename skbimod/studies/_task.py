"""The trials of one task, and how each protocol splits them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

import numpy as np

from .. import GroupedKFold, PairedTrials, sliding_windows, strict_groups
from .._splitting import Design, unlike_runs

_GROUP = "strict_group"


@dataclass(frozen=True)
class FirstSplit:
    """The first split of another splitter, which saves a quick run the other folds."""

    cv: Any

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple]:
        """Yield the rows to train on and the rows to test, once."""
        return islice(self.cv.split(X, y), 1)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1


@dataclass(frozen=True, eq=False)
class Task:
    """Trials that are decoded together, such as those of imagined speech."""

    X: PairedTrials
    y: np.ndarray
    labels: dict[str, Any]  # the columns that name the task in the results
    strict_unit: str  # what the strict protocol holds out

    @classmethod
    def of(cls, X: PairedTrials, y: np.ndarray, **labels: Any) -> Self:
        """Group by block, else by run if there are three or two unlike ones, else by trial."""
        unlike = unlike_runs(Design.of(X.metadata, y)).any()
        groups = strict_groups(X, y, {"block": 3, "run": 2 if unlike else 3})
        grouped = X.replace(X.signals, X.metadata.assign(**{_GROUP: groups.to_numpy()}))
        return cls(grouped, y, labels, str(groups.name))

    @property
    def subjects(self) -> list[Any]:
        """The subjects, in order."""
        return self.X.metadata["subject"].unique().tolist()

    def of_subject(self, subject: Any) -> Self:
        """Keep the trials of one subject."""
        rows = (self.X.metadata["subject"] == subject).to_numpy()
        return replace(self, X=self.X[rows], y=self.y[rows])

    def windows(self, length: float) -> Self:
        """Cut the trials into windows of this many seconds, from their onset."""
        start = max(0, *(signals.tmin for signals in self.X.signals.values()))
        windows, labels = sliding_windows(self.X, self.y, length, start=start)
        return replace(self, X=windows, y=labels)

    def splitters(self, protocol: str, *n_folds: int, **shuffling: Any) -> list[GroupedKFold]:
        """Return a splitter for each nested loop, with fewer folds if there are too few groups.

        ``shuffling`` applies to trials and to single-class blocks. Runs are held out in order.
        """
        unit = self.strict_unit if protocol == "strict" else "trial"
        by = "trial" if unit == "trial" else _GROUP
        table = self.X.metadata[["subject", by]].assign(label=self.y)
        if table.groupby(by)["label"].nunique().max() > 1:
            shuffling = {}
        n_groups = int(table.groupby(["subject", "label"], observed=True)[by].nunique().min())
        available = n_groups
        splitters: list[GroupedKFold] = []
        for wanted in n_folds:
            if unit == "run" and available == 1:  # the one training run cannot reveal a class
                fewest = int(table.groupby([by, "label"], observed=True).size().min())
                return [*splitters, GroupedKFold(max(2, min(wanted, fewest)), "trial")]
            if (count := min(wanted, available)) < 2:
                raise ValueError(
                    f"One subject has a class in only {n_groups} {unit}(s), and this study's "
                    f"split by {unit} needs {len(n_folds) + 1}. Record more, or use evaluate() "
                    "with the study's pipeline and a split of your own."
                )
            splitters.append(GroupedKFold(count, by, **shuffling))
            available -= math.ceil(available / count)
        return splitters
