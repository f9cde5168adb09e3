"""Simulated trials shaped like those of Chiarelli et al. (2018)."""

from typing import Any

import numpy as np

from ... import PairedTrials, datasets

N_SUBJECTS = 15
_QUICK: dict[str, Any] = {"n_eeg_channels": 32}


def simulate(
    *, quick: bool = False, n_subjects: int | None = None, random_state: int = 0
) -> tuple[PairedTrials, np.ndarray]:
    """Simulate people with 40 trials each.

    Parameters
    ----------
    quick : bool, default=False
        Make fewer subjects and channels.
    n_subjects : int, optional
        The number of people. The default is 15, or 3 with ``quick``.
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
    >>> from skbimod.studies import chiarelli2018
    >>> chiarelli2018.simulate(quick=True, n_subjects=1)[0].eeg.shape[:2]
    (40, 32)
    """
    if n_subjects is None:
        n_subjects = 3 if quick else N_SUBJECTS
    return datasets.simulate_trials(
        "chiarelli2018", n_subjects=n_subjects, random_state=random_state, **_QUICK if quick else {}
    )
