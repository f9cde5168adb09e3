"""The trials and the decoder of Ghonchi et al. (2020)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline

from ... import PairedTrials, Preprocessing, RecurrentCNNClassifier, ScalpTensorizer
from .._study import Quick, Study

SFREQ = 128
STUDY = Study(
    "ghonchi2020",
    eeg_window=(0, 10),
    fnirs_window=(0, 10),
    n_subjects=29,
    quick=Quick(
        "3 epochs at a rate of 0.005, two convolutions, and layers of 4 to 32 units",
        net={
            "net__conv_sizes": (4, 4), "net__dense_size": 32, "net__lstm_sizes": (16, 16),
            "net__lr": 5e-3, "net__max_epochs": 3,
        },
        simulation={"n_trials": 40, "eeg_effect": 4, "fnirs_effect": 2},
        n_simulated=2,
    ),
)  # fmt: skip


def pairing(*, wavelengths: bool = False) -> dict[str, Any]:
    """Return the paper's trial windows and its preprocessing.

    Parameters
    ----------
    wavelengths : bool, default=False
        Keep the optical density at each wavelength, instead of converting it to haemoglobin. The
        paper's comparison of the two wavelengths needs this.

    Returns
    -------
    dict
        Keyword arguments of :func:`skbimod.pair_recordings`.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> ghonchi2020.pairing()["fnirs_window"]
    (0, 10)
    """
    pairing = STUDY.pairing()
    if wavelengths:
        pairing["preprocessing"] = Preprocessing.preset(STUDY.name, fnirs_beer_lambert=False)
    return pairing


def pipeline(
    architecture: str = "rcnn", *, planes: Sequence[str] | None = None, random_state: int = 0
) -> Pipeline:
    """Build the decoder: each instant becomes a 17 by 17 grid, which the network reads.

    Parameters
    ----------
    architecture : {"rcnn", "cnn", "rnn"}, default="rcnn"
        The whole network, or one of its ablations.
    planes : list of str, optional
        The chromophores or wavelengths to use; by default all.
    random_state : int, default=0
        Seeds the network.

    Returns
    -------
    imblearn.pipeline.Pipeline
        For clips: resample to 128 Hz, then cut ``sliding_windows(X, y, length=10 / 128)``.
        For one modality alone, pass it ``X.pick("eeg")`` or ``X.pick("fnirs")``.

    Examples
    --------
    >>> from skbimod.studies import ghonchi2020
    >>> ghonchi2020.pipeline("cnn")["net"].architecture
    'cnn'
    """
    net = RecurrentCNNClassifier(architecture, random_state=random_state)  # type: ignore[arg-type]
    return Pipeline([("grid", ScalpTensorizer(17, planes=planes)), ("net", net)])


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
    return STUDY.simulate(quick, n_subjects, random_state)
