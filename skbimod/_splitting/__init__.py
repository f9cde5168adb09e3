"""The design of an experiment, and splits that keep related trials together."""

from ._default import (
    PermutationFolds,
    inner_folds,
    make_splits,
    safe_splits,
    splits_of,
    strict_groups,
)
from ._design import ALPHA, Design, Grouping, count_table, crossed, fewest_groups, permutation_p
from ._grouped_kfold import GroupedKFold, Split
from ._revealing_runs import revealing_runs, unlike_runs

__all__ = [
    "ALPHA",
    "Design",
    "GroupedKFold",
    "Grouping",
    "PermutationFolds",
    "Split",
    "count_table",
    "crossed",
    "fewest_groups",
    "inner_folds",
    "make_splits",
    "permutation_p",
    "revealing_runs",
    "safe_splits",
    "splits_of",
    "strict_groups",
    "unlike_runs",
]
