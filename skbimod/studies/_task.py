"""The trials of one task, and their splits under each protocol."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import GroupedKFold, PairedTrials
from .._splitting import strict_groups

_GROUP = "strict_group"


@dataclass
class Task:
    """The trials that are decoded together, such as those of imagined speech."""

    X: PairedTrials
    y: np.ndarray
    labels: dict[str, Any] = field(default_factory=dict)  # the columns that name it in the results

    def __post_init__(self) -> None:
        groups = strict_groups(self.X, self.y, {"block": 3, "run": 3})
        self.strict_unit = str(groups.name)
        self.X = self.X[:]
        self.X.metadata[_GROUP] = groups.to_numpy()

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return self.X.metadata["subject"].nunique() if "subject" in self.X.metadata else 1

    def unit(self, protocol: str) -> str:
        """Name what a protocol holds out: trials, blocks or runs."""
        return self.strict_unit if protocol == "strict" else "trial"

    def splitters(self, protocol: str, *n_folds: int, **options: Any) -> list[GroupedKFold]:
        """Return a splitter for each nested loop, with fewer folds if groups are too few."""
        unit = self.unit(protocol)
        by = "trial" if unit == "trial" else _GROUP
        subjects = self.X.metadata.get("subject", np.zeros(len(self.y)))
        groups = self.X.metadata[by].groupby([subjects, self.y], observed=True)
        n_groups = available = int(groups.nunique().min())
        splitters = []
        for wanted in n_folds:
            if (count := min(wanted, available)) < 2:
                raise ValueError(
                    f"One subject has a class in only {n_groups} {unit}(s), and this study's "
                    f"split by {unit} needs {len(n_folds) + 1}. Record more, or use evaluate() "
                    "with the study's pipeline and a split of your own."
                )
            splitters.append(GroupedKFold(count, by, **options))
            available -= math.ceil(available / count)
        return splitters
