"""Find the runs whose mix of classes differs from that of the subject's other runs.

Every recording has its own offsets and noise, so a decoder can recognise the run of a trial. If
the runs differ in their classes, that alone lifts the score above chance.
"""

from itertools import compress

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.sparse.csgraph import connected_components

from .._trials import one_class_each
from ._design import Design, count_table, permutation_p

_N_RANDOM_DESIGNS = 1999
_LEVEL = 0.01  # of the tests against labels in random order
# The share of a run's trials that would need another label for it to match the other runs.
_SMALLEST_DIFFERENCE = 0.1
_FEWEST_TRIALS_OF_A_TASK = 4


def unlike_runs(design: Design, *, pooled: bool = False) -> np.ndarray:
    """Mark the trials of each run that lacks a class, or whose shares are far from the rest.

    The rest are the person's other runs or, if ``pooled``, everybody's.
    """
    runs, counts = design.stated["run"], count_table(design.stated["run"], design.codes)
    people = np.zeros(len(counts), dtype=np.intp)
    people[runs] = 0 if pooled else design.stated["subject"]
    others = pd.DataFrame(counts).groupby(people).transform("sum").to_numpy() - counts
    own, rest = (part / part.sum(axis=1, keepdims=True).clip(1) for part in (counts, others))
    far = np.abs(own - rest).sum(axis=1) / 2 >= _SMALLEST_DIFFERENCE
    return (others.any(axis=1) & (far | ((counts == 0) & (others > 0)).any(axis=1)))[runs]


def revealing_runs(design: Design) -> np.ndarray:
    """Mark the rows of the unlike runs that a random order of the labels does not explain."""
    runs, subjects, unlike = design.stated["run"], design.stated["subject"], unlike_runs(design)
    # Blocks that are inferred from the order may themselves be a sign of unlike runs.
    units = design.stated.get("block")
    if units is None or not one_class_each(units, design.codes):
        units = design.stated["trial"]
    leaders = np.unique(units, return_index=True)[1]
    revealing, tables = [], {}
    for subject in np.unique(subjects) if unlike.any() else ():
        own = subjects == subject
        counts, unit_counts = (
            stats.contingency.crosstab(runs[rows], design.codes[rows]).count
            for rows in (own, leaders[own[leaders]])
        )
        if _separate_tasks(counts):
            revealing.append(subject)
        elif min(counts.shape) > 1:
            tables[subject] = unit_counts
    if tables:
        revealing += compress(tables, _beyond_chance(list(tables.values())))
    return (unlike & np.isin(subjects, revealing))[design.trial_of_row]


def _separate_tasks(counts: np.ndarray) -> bool:
    """Tell whether the runs form sets that have no class in common, and repeat their classes."""
    n_tasks, tasks = connected_components(counts.T @ counts, directed=False)
    n_trials = np.bincount(tasks, weights=counts.sum(axis=0))
    return n_tasks > 1 and bool((n_trials >= _FEWEST_TRIALS_OF_A_TASK).all()) and counts.max() > 1


def _deviations(counts: np.ndarray, seed: int) -> np.ndarray:
    """Return the G statistic of all runs and of the most unusual run, for each of many designs.

    The first design is the real one. In the others the labels are in random order.
    """
    expected = stats.contingency.expected_freq(counts)
    designs = stats.random_table(counts.sum(axis=1), counts.sum(axis=0), seed=seed)
    tables = np.concatenate([[counts], designs.rvs(_N_RANDOM_DESIGNS, method="patefield")])
    by_run = special.rel_entr(tables, expected).sum(axis=2)
    return np.array([by_run.sum(axis=1), by_run.max(axis=1)])


def _beyond_chance(designs: list[np.ndarray]) -> np.ndarray:
    """Mark the people whose runs differ beyond chance, alone or together with the other people."""
    statistics = np.array([_deviations(counts, seed) for seed, counts in enumerate(designs)])
    level = max(_LEVEL / len(designs), 1 / (_N_RANDOM_DESIGNS + 1))
    alone = np.array([min(map(permutation_p, person)) <= level for person in statistics])
    return alone | (permutation_p(statistics[~alone, 0].sum(axis=0)) <= _LEVEL)
