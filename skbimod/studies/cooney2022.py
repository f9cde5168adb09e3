"""Cooney et al. (2022): four words from raw signals, with a convolutional net for each modality.

Cooney, Folli and Coyle, doi:10.1109/TBME.2021.3132861.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    ParameterGrid,
    RandomizedSearchCV,
)

from .. import (
    BandPass,
    Baseline,
    BimodalCNNClassifier,
    Crop,
    Evaluation,
    GroupedKFold,
    PairedSMOTE,
    PairedTrials,
    Resample,
    UnimodalCNNClassifier,
    datasets,
    viz,
)
from .._evaluation import count_fits
from ._analysis import last_protocol
from ._cooney2022_analysis import BANDS, add_statistics
from ._decoders import adapt, modalities, used_by
from ._run import PROTOCOLS, StudyRun, evaluate_as

__all__ = ["figures", "pairing", "param_grid", "pipeline", "run", "search", "simulate"]

_WINDOWS = ((0, 0.8), (0.6, 1.4), (1.2, 2.0))
_SHRUNK = "3 by 2 folds, 2 candidates, 6 epochs at a rate of 0.01, and layers of 8 to 32"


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
    return {"eeg_window": (-0.5, 2), "fnirs_window": (-0.5, 3.5), "preprocessing": "cooney2022"}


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
        "fnirs": [(0.1, 0.5), (0.2, 0.6), (0.3, 0.7), (0.4, 0.8)],
    }
    grid: dict[str, list] = {f"filter__{name}": bands[name] for name in used_by(modality)}
    grid["crop__eeg"] = list(_WINDOWS)
    grid["net__activation"] = ["elu", "leaky_relu"]
    return grid | ({"net__deep": [False, True]} if modality == "hybrid" else {})


def _search(model: Pipeline, grid: Any, kind: str, cv: Any, random_state: int) -> Any:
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
    return _search(model, param_grid(modality), kind, cv, random_state)


def _fit_to_trials(study: StudyRun) -> tuple[list, dict[str, Any]]:
    """Return the windows that the trials hold, and the baselines and fNIRS delay that fit them."""
    present = [getattr(study.X, name) for name in study.X.modalities]
    stops = [signals.tstop for signals in present]
    start, stop = max(signals.tmin for signals in present), min(stops)
    windows = [(a, b) for a, b in _WINDOWS if a > start - 1e-3 and b < stop + 1e-3]
    windows = windows or [(max(start, 0), min(max(start, 0) + 0.8, stop))]
    delay = max(0, min(1.5, round(stops[-1] - windows[-1][1], 3))) if study.X.fnirs else 1.5
    if (windows, delay) != (list(_WINDOWS), 1.5):
        study.notes.append(
            f"The trials allow {len(windows)} windows, and an fNIRS delay of {delay:g} s."
        )
    baselines = {f"baseline__{name}": study.baseline(name, (-0.5, 0)) for name in ("eeg", "fnirs")}
    return windows, {**baselines, "crop__eeg": windows[0], "crop__fnirs_delay": delay}


def _shrink(model: Pipeline, grid: dict[str, list]) -> tuple[Pipeline, list[dict[str, list]]]:
    """Make the network small, and keep two candidates that differ in every parameter."""
    small = {"max_epochs": 6, "lr": 0.01, "n_filters": 8, "n_deep_filters": 8}
    adapt(model["net"], small | {"dense_size": 32, "gru_size": 32})
    return model, [
        {name: [values[:2][place]] for name, values in grid.items()} for place in (0, -1)
    ]


def run(
    X: PairedTrials,
    y: ArrayLike,
    *,
    protocols: Sequence[str] = PROTOCOLS,
    quick: bool = False,
    search: str = "grid",
    random_state: int = 0,
    **options: Any,
) -> Evaluation:
    """Run the study: a five-by-five nested search for each subject, task and modality.

    Tasks are told apart by the metadata column ``task``. The columns ``stimulus`` and
    ``word_type``, where present, are the factors of the paper's ANOVAs.

    Parameters
    ----------
    X : PairedTrials
        The trials, of one subject or many.
    y : array-like of shape (n_trials,)
        Their labels.
    protocols : sequence of {"paper", "strict"}, default=("paper", "strict")
        Which to run.
    quick : bool, default=False
        Shrink the work, but leave out no stage. The notes say what was shrunk.
    search : {"grid", "random", "halving"}, default="grid"
        The kind of :func:`search`.
    random_state : int, default=0
        Seeds the splits and the networks.
    **options : dict
        ``n_jobs``, ``checkpoint`` and ``progress``, as in :func:`skbimod.evaluate`.

    Returns
    -------
    Evaluation
        Its ``tables`` hold every candidate's inner score and the paper's statistics.

    Examples
    --------
    >>> from skbimod.datasets import simulate_trials
    >>> from skbimod.studies import cooney2022
    >>> X, y = simulate_trials("cooney2022", n_trials=32, n_eeg_channels=8, random_state=0)
    >>> result = cooney2022.run(X.pick("eeg"), y, protocols=["paper"], quick=True, progress=False)
    >>> result.params[["fold", "filter__eeg"]].shape
    (3, 2)
    """
    study = StudyRun(X, y, protocols, _SHRUNK if quick else None)
    study.crop(pairing())
    sfreq = min(250, X.eeg.sfreq) if X.eeg else 250
    if sfreq != 250:
        study.notes.append(f"The networks read both signals at the EEG's {sfreq:g} Hz, not at 250.")
    windows, changes = _fit_to_trials(study)
    models = {}
    for modality in modalities(X):
        model = pipeline(modality, sfreq=sfreq, random_state=random_state).set_params(**changes)
        grid = param_grid(modality) | {"crop__eeg": windows}
        models[modality] = _shrink(model, grid) if quick else (model, grid)

    plan, n_fits = [], 0
    n_folds = (3, 2) if quick else (5, 5)
    for task in study.tasks():
        for protocol in study.protocols:
            outer, inner = task.splitters(
                protocol, *n_folds, shuffle=True, random_state=random_state
            )
            searches = {
                (modality, "CNN"): _search(model, grid, search, inner, random_state)
                for modality, (model, grid) in models.items()
            }
            if protocol != study.protocols[0] and task.unit(protocol) == "trial":
                searches = {}
            n_fits += task.n_subjects * outer.n_splits * sum(map(count_fits, searches.values()))
            plan.append((task, protocol, searches, outer))
    if options.get("progress", True):
        print(f"cooney2022 holds {n_fits:,} fits in all.", file=sys.stderr)

    for task, protocol, searches, outer in plan:
        if searches:
            part = evaluate_as(protocol, searches, task.X, task.y, cv=outer, **options)
            study.parts.append(part.assign(**task.labels))
        else:
            study.parts.append(study.reuse_paper(study.parts[-1]))
    return add_statistics(study.result())


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw accuracy by task, and the inner accuracy of each EEG band, as far as there are any.

    Parameters
    ----------
    result : Evaluation
        From :func:`run`.
    X : PairedTrials
        The trials it was given.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by title.

    Examples
    --------
    >>> from skbimod.datasets import simulate_trials
    >>> from skbimod.studies import cooney2022
    >>> X, y = simulate_trials("cooney2022", n_trials=32, n_eeg_channels=8, random_state=0)
    >>> result = cooney2022.run(X.pick("eeg"), y, protocols=["paper"], quick=True, progress=False)
    >>> list(cooney2022.figures(result, X))
    ['Inner accuracy by EEG band']
    """
    panels = {
        "Accuracy by task": (result.scores, "task"),
        "Inner accuracy by EEG band": (result.tables.get("inner accuracy by band", ()), "band"),
    }
    return {
        title: viz.plot_scores(
            last_protocol(table).assign(simulated=X.simulated), by=by, title=title
        )
        for title, (table, by) in panels.items()
        if by in table
    }


def simulate(*, quick: bool = False, random_state: int = 0) -> tuple[PairedTrials, np.ndarray]:
    """Simulate 19 people, with six tasks of 200 trials each.

    Parameters
    ----------
    quick : bool, default=False
        Make fewer subjects, trials and channels, with an EEG effect that so few can show.
    random_state : int, default=0
        The seed.

    Returns
    -------
    X : PairedTrials
        Simulated trials, which test the machinery and reproduce no published accuracy.
    y : ndarray of shape (n_trials,)
        Their labels.

    Examples
    --------
    >>> from skbimod.studies import cooney2022
    >>> cooney2022.simulate(quick=True)[0].metadata["task"].nunique()
    6
    """
    small = {"n_subjects": 2, "n_trials": 240, "n_runs": 1, "n_eeg_channels": 12, "eeg_sfreq": 100}
    size: dict[str, Any] = small | {"eeg_effect": 10} if quick else {"n_subjects": 19}
    return datasets.simulate_trials("cooney2022", n_tasks=6, random_state=random_state, **size)
