"""Simulated trials shaped like those of Ghonchi et al. (2020)."""

from typing import Any

import numpy as np

from ... import PairedTrials, datasets

N_SUBJECTS = 29
_QUICK: dict[str, Any] = {"n_trials": 40, "eeg_effect": 4, "fnirs_effect": 2}


def simulate(
    *, quick: bool = False, n_subjects: int | None = None, random_state: int = 0
) -> tuple[PairedTrials, np.ndarray]:
    """Simulate people with 120 trials of 10 s each, in the montage of Shin et al. (2017).

    Parameters
    ----------
    quick : bool, default=False
        Make fewer subjects and trials, and effects strong enough to show in them.
    n_subjects : int, optional
        The number of people. The default is 29, or 2 with ``quick``.
    random_state : int, default=0
        The seed.

    Returns
    -------
    X : PairedTrials
        Simulated trials. They test the method and do not reproduce any published accuracy.
    y : ndarray of shape (n_trials,)
        Their labels.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> ghonchi2020.simulate(quick=True, n_subjects=1)[0].fnirs.shape[:2]
    (40, 72)
    """
    if n_subjects is None:
        n_subjects = 2 if quick else N_SUBJECTS
    return datasets.simulate_trials(
        "ghonchi2020", n_subjects=n_subjects, random_state=random_state, **_QUICK if quick else {}
    )
