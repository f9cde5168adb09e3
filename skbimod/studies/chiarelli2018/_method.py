"""The trials and the decoders of Chiarelli et al. (2018)."""

from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from ... import DenseClassifier, EEGBandPower, FNIRSWindowMean, PairedTrials
from .._study import Quick, Study, feature_union

STUDY = Study(
    "chiarelli2018",
    eeg_window=(-1, 5),
    fnirs_window=(-1, 5),
    n_subjects=15,
    quick=Quick(
        "5 folds, and 80 steps at a rate of 0.002",
        net={"net__max_steps": 80, "net__lr": 2e-3, "net__snapshot_every": 20},
        simulation={"n_eeg_channels": 32},
    ),
)


def pairing() -> dict[str, Any]:
    """Return the paper's trial windows and the name of its preprocessing.

    Returns
    -------
    dict
        Keyword arguments of :func:`skbimod.pair_recordings`.

    Examples
    --------
    >>> from skbimod.studies import chiarelli2018
    >>> chiarelli2018.pairing()["fnirs_window"]
    (-1, 5)
    """
    return STUDY.pairing()


def pipeline(
    modality: str = "hybrid", classifier: str = "DNN", *, random_state: int = 0
) -> Pipeline:
    """Build one of the nine decoders, which read the ERD and haemoglobin change of one second.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from.
    classifier : {"DNN", "LDA", "SVM"}, default="DNN"
        The network, or one of the two classifiers that it is compared with.
    random_state : int, default=0
        Seeds the network.

    Returns
    -------
    imblearn.pipeline.Pipeline
        For ``sliding_windows(X, y, length=1)`` of trials that start at -1 s or earlier. On
        whole trials it reads their first second.

    Examples
    --------
    >>> from skbimod.studies import chiarelli2018
    >>> chiarelli2018.pipeline("eeg", "SVM")[-1]
    SVC(kernel='linear')
    """
    second, before = [(0, 1)], (-1, 0)
    features = feature_union(
        modality,
        eeg=EEGBandPower({"mu and beta": (8, 30)}, second, before, method="filter", output="erd"),
        fnirs=FNIRSWindowMean(second, before),
    )
    network = DenseClassifier(
        (64, 32, 16, 8),
        init="truncated_normal",
        dropout=0.25,
        alpha=0,
        lr=1e-4,
        batch_size=90,
        max_steps=2000,
        max_epochs=2000,
        tol=None,
        snapshot_every=50,
        random_state=random_state,
    )
    steps = {
        "DNN": [("net", network)],
        "LDA": [("lda", LinearDiscriminantAnalysis())],
        "SVM": [("scale", StandardScaler()), ("svm", SVC(kernel="linear"))],
    }
    if classifier not in steps:
        raise ValueError(f"classifier must be 'DNN', 'LDA' or 'SVM'; got {classifier!r}.")
    return Pipeline([("features", features), *steps[classifier]])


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
    return STUDY.simulate(quick, n_subjects, random_state)
