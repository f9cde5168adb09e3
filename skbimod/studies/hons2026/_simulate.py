"""Simulated trials shaped like those of Hons et al. (2026)."""

from typing import Any

import numpy as np

from ... import PairedTrials, datasets

N_SUBJECTS = 22
_QUICK: dict[str, Any] = {"n_trials": 48, "n_eeg_channels": 16, "eeg_sfreq": 200}


def simulate(
    *, quick: bool = False, n_subjects: int | None = None, random_state: int = 0
) -> tuple[PairedTrials, np.ndarray]:
    """Simulate people with 320 trials each, in single-class blocks.

    Parameters
    ----------
    quick : bool, default=False
        Make fewer subjects, trials and channels.
    n_subjects : int, optional
        The number of people. The default is 22, or 3 with ``quick``.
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
    >>> from skbimod.studies import hons2026
    >>> hons2026.simulate(quick=True, n_subjects=1)[0].eeg.shape[:2]
    (48, 16)
    """
    if n_subjects is None:
        n_subjects = 3 if quick else N_SUBJECTS
    return datasets.simulate_trials(
        "hons2026", n_subjects=n_subjects, random_state=random_state, **_QUICK if quick else {}
    )
