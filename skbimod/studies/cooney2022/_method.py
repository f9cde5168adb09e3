"""The trials, the decoder and the search of Cooney et al. (2022)."""

from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    ParameterGrid,
    RandomizedSearchCV,
)

from ... import (
    BandPass,
    Baseline,
    BimodalCNNClassifier,
    Crop,
    GroupedKFold,
    PairedSMOTE,
    PairedTrials,
    Resample,
    UnimodalCNNClassifier,
)
from .._study import Quick, Study, used_by

BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 28), "gamma": (28, 40)}
FNIRS_BANDS = ((0.1, 0.5), (0.2, 0.6), (0.3, 0.7), (0.4, 0.8))
WINDOWS = ((0, 0.8), (0.6, 1.4), (1.2, 2.0))
STUDY = Study(
    "cooney2022",
    eeg_window=(-0.5, 2),
    fnirs_window=(-0.5, 3.5),
    n_subjects=19,
    simulation={"n_tasks": 6},
    quick=Quick(
        "2 kinds of stimulus, the first outer and inner fold, 8 candidates at most, 7 epochs at a "
        "rate of 0.004, and layers of 8 to 32 units",
        net={
            "net__max_epochs": 7, "net__lr": 0.004, "net__n_filters": 8, "net__n_deep_filters": 8,
            "net__dense_size": 32, "net__gru_size": 32,
        },
        simulation={
            "n_trials": 576, "n_runs": 1, "n_eeg_channels": 12, "eeg_sfreq": 100, "eeg_effect": 10,
        },
        n_simulated=2,
    ),
)  # fmt: skip


def pairing() -> dict[str, Any]:
    """Return the paper's trial windows and the name of its preprocessing.

    Returns
    -------
    dict
        Keyword arguments of :func:`skbimod.pair_recordings`.

    Examples
    --------
    >>> from skbimod.studies import cooney2022
    >>> cooney2022.pairing()["fnirs_window"]
    (-0.5, 3.5)
    """
    return STUDY.pairing()


def pipeline(modality: str = "hybrid", *, sfreq: float = 250, random_state: int = 0) -> Pipeline:
    """Build the decoder: a band and an 800 ms window of each modality, into its network.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from.
    sfreq : float, default=250
        The rate that both modalities are brought to.
    random_state : int, default=0
        Seeds the network and its oversampling.

    Returns
    -------
    imblearn.pipeline.Pipeline
        For EEG from -0.5 to 2 s and fNIRS from -0.5 to 3.5 s, or more.

    Examples
    --------
    >>> from skbimod.studies import cooney2022
    >>> cooney2022.pipeline()["crop"]
    Crop(eeg=(0, 0.8), fnirs_delay=1.5)
    """
    # The sampler is the network's, so that it runs after the split for early stopping.
    training: dict[str, Any] = {
        "validation_fraction": 0.2,
        "sampler": PairedSMOTE(),
        "random_state": random_state,
    }
    used = used_by(modality)
    net = (
        BimodalCNNClassifier(**training)
        if len(used) == 2
        else UnimodalCNNClassifier(modality, **training)  # type: ignore[arg-type]
    )
    return Pipeline(
        [
            ("baseline", Baseline(eeg=(-0.5, 0), fnirs=(-0.5, 0))),
            ("resample", Resample(eeg=sfreq, fnirs=sfreq)),
            ("filter", BandPass(eeg=(0.5, 4), fnirs=(0.1, 0.5), eeg_order=5, fnirs_order=2)),
            ("crop", Crop(eeg=(0, 0.8), fnirs_delay=1.5)),
            ("net", net),
        ]
    )


def param_grid(modality: str = "hybrid") -> dict[str, list]:
    """Return the candidates: each modality's band, and a shared window, activation and depth.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from.

    Returns
    -------
    dict
        A grid for :func:`pipeline`. The unimodal network has no deep variant.

    Examples
    --------
    >>> from sklearn.model_selection import ParameterGrid
    >>> from skbimod.studies import cooney2022
    >>> len(ParameterGrid(cooney2022.param_grid()))
    240
    """
    bands: dict[str, list] = {
        "eeg": list(BANDS.values()),
        "fnirs": list(FNIRS_BANDS),
    }
    grid: dict[str, list] = {f"filter__{name}": bands[name] for name in used_by(modality)}
    grid["crop__eeg"] = list(WINDOWS)
    grid["net__activation"] = ["elu", "leaky_relu"]
    return grid | ({"net__deep": [False, True]} if modality == "hybrid" else {})


def make_search(model: Pipeline, grid: Any, kind: str, cv: Any, random_state: int) -> Any:
    """Build a grid, random or halving search."""
    common = {"cv": cv, "error_score": "raise"}
    if kind == "grid":
        return GridSearchCV(model, grid, **common)
    if kind == "random":
        n_iter = min(20, len(ParameterGrid(grid)))
        return RandomizedSearchCV(model, grid, n_iter=n_iter, random_state=random_state, **common)
    if kind == "halving":
        epochs = model["net"].max_epochs
        common |= {"resource": "net__max_epochs", "return_train_score": False}
        return HalvingGridSearchCV(
            model, grid, min_resources=max(1, epochs // 9), max_resources=epochs, **common
        )
    raise ValueError(f"The search must be 'grid', 'random' or 'halving'; got {kind!r}.")


def search(
    modality: str = "hybrid", *, kind: str = "grid", cv: Any = None, random_state: int = 0
) -> Any:
    """Put :func:`pipeline` and :func:`param_grid` into a search.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from.
    kind : {"grid", "random", "halving"}, default="grid"
        Try all candidates, as the paper does; 20 at random; or all for 5 epochs, the best third
        for 15 and the best third of those for 45.
    cv : splitter, optional
        The inner split; by default five folds by trial.
    random_state : int, default=0
        Seeds the network, the default split and the random search.

    Returns
    -------
    GridSearchCV, RandomizedSearchCV or HalvingGridSearchCV
        Not yet fitted.

    Examples
    --------
    >>> from skbimod.studies import cooney2022
    >>> cooney2022.search(kind="random").n_iter
    20
    """
    cv = GroupedKFold(5, shuffle=True, random_state=random_state) if cv is None else cv
    model = pipeline(modality, random_state=random_state)
    return make_search(model, param_grid(modality), kind, cv, random_state)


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
    return STUDY.simulate(quick, n_subjects, random_state)
