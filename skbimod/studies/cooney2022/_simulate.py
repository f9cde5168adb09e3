"""Simulated trials shaped like those of Cooney et al. (2022)."""

from typing import Any

import numpy as np

from ... import PairedTrials, datasets

N_SUBJECTS = 19
_QUICK: dict[str, Any] = {
    "n_trials": 576,
    "n_runs": 1,
    "n_eeg_channels": 12,
    "eeg_sfreq": 100,
    "eeg_effect": 10,
}


def simulate(
    *, quick: bool = False, n_subjects: int | None = None, random_state: int = 0
) -> tuple[PairedTrials, np.ndarray]:
    """Simulate people with six tasks of 200 trials each.

    Parameters
    ----------
    quick : bool, default=False
        Make fewer subjects, trials and channels, and an effect strong enough to show in them.
    n_subjects : int, optional
        The number of people. The default is 19, or 2 with ``quick``.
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
    >>> from skbimod.studies import cooney2022
    >>> cooney2022.simulate(quick=True, n_subjects=1)[0].metadata["task"].nunique()
    6
    """
    if n_subjects is None:
        n_subjects = 2 if quick else N_SUBJECTS
    return datasets.simulate_trials(
        "cooney2022",
        n_subjects=n_subjects,
        n_tasks=6,
        random_state=random_state,
        **_QUICK if quick else {},
    )
