"""Which controls are flagged, allowing for the number of controls and of subjects."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from .._evaluation import permutation_p
from ._subject import CONTROLS, Finding


def corrected_p(statistics: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Correct permutation tests for their number, by Westfall and Young's smallest p.

    Each array holds a statistic for the same labellings, of which the first is the true one.
    """
    if not statistics:
        return {}
    ranks = stats.rankdata(-np.round(list(statistics.values()), 9), method="max", axis=1)
    smallest = ranks.min(axis=0)
    return {
        name: permutation_p(-np.r_[own[0], smallest[1:]])
        for name, own in zip(statistics, ranks, strict=True)
    }


def study_p(subjects: Sequence[Mapping[str, Finding]]) -> dict[str, float]:
    """Return the corrected p value of each control over all subjects together.

    Summing the squares of the positive scores finds a strong effect in one subject as well as a
    weak effect in many.
    """
    statistics = {}
    for control in CONTROLS:
        if scores := [found[control].z for found in subjects if found[control].readings]:
            statistics[control] = np.sum(np.maximum(scores, 0) ** 2, axis=0)
    return corrected_p(statistics)


def flag_p(subjects: Sequence[Mapping[str, Finding]]) -> list[dict[str, float]]:
    """Return the p value that decides each flag: the larger of the subject's and the study's."""
    overall = study_p(subjects) if len(subjects) > 1 else dict.fromkeys(CONTROLS, 0.0)
    own = [
        corrected_p({name: finding.z for name, finding in found.items() if finding.readings})
        for found in subjects
    ]
    return [{name: max(p, overall[name]) for name, p in values.items()} for values in own]
