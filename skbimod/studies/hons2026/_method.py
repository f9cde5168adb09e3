"""The trials, the decoder and the search of Hons et al. (2026)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler

from ... import (
    DenseClassifier,
    EEGBandPower,
    FNIRSWindowMean,
    GroupedKFold,
    HRFBeta,
    MutualInfoSelector,
    PairedTrials,
)
from .._study import Quick, Study, feature_union

BANDS = {"alpha": (8.0, 12.0), "beta": (12.0, 30.0), "gamma": (30.0, 70.0)}
WINDOWS = ((0, 1), (1, 3), (3, 5))
STUDY = Study(
    "hons2026",
    eeg_window=(-1, 5),
    fnirs_window=(-1, 5),
    n_subjects=22,
    quick=Quick(
        "2 values of k by 2 of alpha, one inner and one pooled fold, 15 epochs at a rate of 0.005, "
        "and a sweep over 3 values of k",
        net={"net__max_epochs": 15, "net__lr": 0.005},
        simulation={"n_trials": 48, "n_eeg_channels": 16, "eeg_sfreq": 200},
        n_decoded=2,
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
    >>> from skbimod.studies import hons2026
    >>> hons2026.pairing()["fnirs_window"]
    (-1, 5)
    """
    return STUDY.pairing()


def pipeline(
    modality: str = "hybrid",
    *,
    hrf_beta: bool = False,
    bands: Mapping[str, tuple[float, float]] | None = None,
    random_state: int = 0,
) -> Pipeline:
    """Build the decoder: features, z-scores, the top k by mutual information, an MLP.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from.
    hrf_beta : bool, default=False
        Use :class:`~skbimod.HRFBeta` in place of the fNIRS window means.
    bands : dict of str to (float, float), optional
        The EEG bands; by default 8-12, 12-30 and 30-70 Hz.
    random_state : int, default=0
        Seeds the network.

    Returns
    -------
    imblearn.pipeline.Pipeline
        For trials from -1 to 5 s.

    Examples
    --------
    >>> from skbimod.studies import hons2026
    >>> list(hons2026.pipeline().named_steps)
    ['features', 'impute', 'scale', 'select', 'net']
    """
    means = FNIRSWindowMean(list(WINDOWS), baseline=(-1, 0))
    features = feature_union(
        modality,
        eeg=EEGBandPower(dict(bands or BANDS), output="power"),
        fnirs=HRFBeta(duration=5) if hrf_beta else means,
    )
    return Pipeline(
        [
            ("features", features),
            ("impute", SimpleImputer(keep_empty_features=True)),  # for pooled subjects
            ("scale", StandardScaler()),
            ("select", MutualInfoSelector()),
            ("net", DenseClassifier((200, 20), random_state=random_state)),
        ]
    )


def param_grid() -> dict[str, list]:
    """Return the 66 candidates: the number of features and the L2 penalty.

    Returns
    -------
    dict
        A grid for :func:`pipeline`.

    Examples
    --------
    >>> from skbimod.studies import hons2026
    >>> hons2026.param_grid()["net__alpha"]
    [0.0001, 0.2, 0.4, 0.6, 0.8, 1.0]
    """
    return {"select__k": list(range(20, 71, 5)), "net__alpha": [1e-4, 0.2, 0.4, 0.6, 0.8, 1.0]}


def search(modality: str = "hybrid", *, cv: Any = None, random_state: int = 0) -> GridSearchCV:
    """Put :func:`pipeline` and :func:`param_grid` into a search.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from.
    cv : splitter, optional
        The inner split; by default five folds by trial. For a block design, group by block.
    random_state : int, default=0
        Seeds the network and the default split.

    Returns
    -------
    sklearn.model_selection.GridSearchCV
        Not yet fitted.

    Examples
    --------
    >>> from skbimod import GroupedKFold
    >>> from skbimod.studies import hons2026
    >>> hons2026.search("eeg", cv=GroupedKFold(3, by="block")).cv.by
    'block'
    """
    cv = GroupedKFold(5, shuffle=True, random_state=random_state) if cv is None else cv
    model = pipeline(modality, random_state=random_state)
    return GridSearchCV(model, param_grid(), cv=cv, error_score="raise")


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
    return STUDY.simulate(quick, n_subjects, random_state)
