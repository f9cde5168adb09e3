"""Chiarelli et al. (2018): left and right imagery each second, with a deep dense network.

Chiarelli, Croce, Merla and Zappasodi, doi:10.1088/1741-2552/aaaf82.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from .. import (
    DenseClassifier,
    EEGBandPower,
    Evaluation,
    FNIRSWindowMean,
    PairedTrials,
    datasets,
    sliding_windows,
    viz,
)
from ._analysis import heading
from ._chiarelli2018_analysis import add_statistics, learning_curve
from ._decoders import adapt, features, modalities
from ._run import PROTOCOLS, StudyRun, evaluate_as
from ._task import Task

__all__ = ["figures", "pairing", "pipeline", "run", "simulate"]

_CLASSIFIERS = ("DNN", "LDA", "SVM")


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
    return {"eeg_window": (-1, 5), "fnirs_window": (-1, 5), "preprocessing": "chiarelli2018"}


def pipeline(
    modality: str = "hybrid", classifier: str = "DNN", *, random_state: int = 0
) -> Pipeline:
    """Build one of the nine decoders: ERD and haemoglobin change of one second, classified.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from.
    classifier : {"DNN", "LDA", "SVM"}, default="DNN"
        The network, or one of the two it is compared with.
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
    union = features(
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
    return Pipeline([("features", union), *steps[classifier]])


def run(
    X: PairedTrials,
    y: ArrayLike,
    *,
    protocols: Sequence[str] = PROTOCOLS,
    quick: bool = False,
    n_repeats: int = 10,
    random_state: int = 0,
    **options: Any,
) -> Evaluation:
    """Run the study: three classifiers on three modalities, in ten folds, scored by window.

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
    n_repeats : int, default=10
        How often the ten folds are drawn anew. The paper's 1000 take a hundred times as long
        and only sharpen each subject's mean.
    random_state : int, default=0
        Seeds the splits and the networks.
    **options : dict
        ``n_jobs``, ``checkpoint`` and ``progress``, as in :func:`skbimod.evaluate`.

    Returns
    -------
    Evaluation
        Its ``tables`` hold the learning curve and the paper's statistics.

    Examples
    --------
    >>> from skbimod.studies import chiarelli2018
    >>> X, y = chiarelli2018.simulate(quick=True)
    >>> result = chiarelli2018.run(X[:20].pick("fnirs"), y[:20], quick=True, progress=False)
    >>> result.scores["classifier"].unique().tolist()
    ['DNN', 'LDA', 'SVM']
    """
    study = StudyRun(X, y, protocols, "one round of 5 folds, and 500 steps" if quick else None)
    study.crop(pairing())
    wanted, n_repeats = (5, 1) if quick else (10, n_repeats)
    if not quick and n_repeats != 1000:
        study.notes.append(f"The folds were drawn {n_repeats} times, not the paper's 1000.")
    start = max(0, *(getattr(study.X, name).tmin for name in X.modalities))
    task = Task(study.X, study.y)
    windows, labels = sliding_windows(task.X, task.y, length=1, start=start)
    changes: dict[str, Any] = {
        f"features__{name}__baseline": study.baseline(name, (-1, 0)) for name in X.modalities
    }
    if X.eeg and changes["features__eeg__baseline"] is None:
        changes["features__eeg__output"] = "log"
        study.notes.append("Without a baseline there is no ERD, so log power stands in for it.")
    if quick:
        changes["net__max_steps"] = 500
    decoders = {
        (modality, name): adapt(pipeline(modality, name, random_state=random_state), changes)
        for name in _CLASSIFIERS
        for modality in modalities(X)
    }

    for protocol in study.protocols:
        if study.parts and task.unit(protocol) == "trial":
            study.parts.append(study.reuse_paper(study.parts[0]))
            continue
        repeats = 1 if task.unit(protocol) == "run" else n_repeats  # runs are left out in turn
        (cv,) = task.splitters(
            protocol, wanted, shuffle=True, n_repeats=repeats, random_state=random_state
        )
        study.parts.append(
            evaluate_as(
                protocol, decoders, windows, labels, cv=cv, collect=learning_curve, **options
            )
        )

    return add_statistics(study.result(), X)


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw the network's accuracy against its training step.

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
    >>> from skbimod.studies import chiarelli2018
    >>> X, y = chiarelli2018.simulate(quick=True)
    >>> result = chiarelli2018.run(X[:20].pick("fnirs"), y[:20], quick=True, progress=False)
    >>> list(chiarelli2018.figures(result, X))
    ['Accuracy against training step']
    """
    title = "Accuracy against training step"
    return {title: viz.plot_curve(result.tables["learning curve"], "step", title=heading(title, X))}


def simulate(*, quick: bool = False, random_state: int = 0) -> tuple[PairedTrials, np.ndarray]:
    """Simulate 15 people, with 40 trials each.

    Parameters
    ----------
    quick : bool, default=False
        Make fewer subjects and channels.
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
    >>> from skbimod.studies import chiarelli2018
    >>> chiarelli2018.simulate(quick=True)[0].eeg.shape[:2]
    (120, 32)
    """
    size: dict[str, Any] = {"n_subjects": 3, "n_eeg_channels": 32} if quick else {"n_subjects": 15}
    return datasets.simulate_trials("chiarelli2018", random_state=random_state, **size)
