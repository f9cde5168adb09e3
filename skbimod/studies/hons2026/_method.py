"""The trial windows, the decoder and the search of Hons et al. (2026)."""

from collections.abc import Mapping
from typing import Any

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
)
from .._decoders import feature_union

BANDS = {"alpha": (8.0, 12.0), "beta": (12.0, 30.0), "gamma": (30.0, 70.0)}
WINDOWS = ((0, 1), (1, 3), (3, 5))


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
    return {"eeg_window": (-1, 5), "fnirs_window": (-1, 5), "preprocessing": "hons2026"}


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
