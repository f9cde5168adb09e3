"""Hons et al. (2026): four phonemes from band power and haemoglobin means, with an MLP.

Hons, Kober, Wriessnegger and Wood, doi:10.3389/fnrgo.2026.1696865.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from imblearn.pipeline import Pipeline
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, StratifiedKFold, StratifiedShuffleSplit
from sklearn.preprocessing import StandardScaler

from .. import (
    DenseClassifier,
    EEGBandPower,
    Evaluation,
    FNIRSWindowMean,
    GroupedKFold,
    HRFBeta,
    MutualInfoSelector,
    PairedTrials,
    datasets,
)
from ._decoders import adapt, features, modalities
from ._hons2026_analysis import add_statistics, draw, selected_features
from ._run import PROTOCOLS, StudyRun, evaluate_as
from ._task import Task

__all__ = ["figures", "pairing", "param_grid", "pipeline", "run", "search", "simulate"]

_BANDS = {"alpha": (8.0, 12.0), "beta": (12.0, 30.0), "gamma": (30.0, 70.0)}
_WINDOWS = ((0, 1), (1, 3), (3, 5))
_QUICK_GRID: dict[str, list] = {"select__k": [20, 70], "net__alpha": [1e-4, 1.0]}
_SHRUNK = "a grid of 2 k by 2 alpha, 2 inner folds, 50 epochs and a sweep over 4 values of k"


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
    means = FNIRSWindowMean(list(_WINDOWS), baseline=(-1, 0))
    union = features(
        modality,
        eeg=EEGBandPower(dict(bands or _BANDS), output="power"),
        fnirs=HRFBeta(duration=5) if hrf_beta else means,
    )
    return Pipeline(
        [
            ("features", union),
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


@dataclass
class _Stages:
    """The stages of the study, on one task's trials."""

    task: Task
    model: Any  # builds a pipeline from a modality
    grid: dict[str, list]
    sweep: Sequence[int]
    n_inner: int
    seed: int
    options: dict[str, Any]

    def evaluate(self, protocol: str, decoders: Any, cv: Any, **more: Any) -> Evaluation:
        X, y = self.task.X, self.task.y
        return evaluate_as(protocol, decoders, X, y, cv=cv, **self.options | more)

    def searches(self, name: str, cv: Any, alphas: Mapping[str, float], **variant: Any) -> dict:
        """Search over k, and over alpha where ``alphas`` does not fix it."""
        searches = {}
        for modality in modalities(self.task.X):
            if not (variant and modality == "eeg"):
                grid = self.grid | ({"net__alpha": [alphas[modality]]} if alphas else {})
                model = self.model(modality, **variant)
                searches[modality, name] = GridSearchCV(model, grid, cv=cv, error_score="raise")
        return searches

    def fixed(self, modality: str, k: int, alpha: float) -> Pipeline:
        return self.model(modality).set_params(select__k=k, net__alpha=alpha)

    def paper(self) -> Iterator[Evaluation]:
        """Split trials 80/20; choose alpha across subjects, and then k for each."""
        outer = StratifiedShuffleSplit(1, test_size=0.2, random_state=self.seed)
        inner = StratifiedKFold(self.n_inner, shuffle=True, random_state=self.seed)
        tried = self.evaluate("paper", self.searches("MLP", inner, {}), outer).tables["search"]
        by_alpha = tried.groupby(["modality", "net__alpha"])["inner_score"].mean().unstack()
        alphas = by_alpha.idxmax(axis=1).to_dict()
        eligible = tried[tried["net__alpha"] == tried["modality"].map(alphas)]
        best = eligible.groupby(["subject", "modality"], sort=False)["inner_score"].idxmax()
        for subject, chosen in tried.loc[best].groupby("subject", sort=False):
            X, y = self.task.X, self.task.y
            own = np.broadcast_to(X.metadata.get("subject", subject) == subject, len(X))
            decoders = {
                (row.modality, "MLP"): self.fixed(row.modality, row.select__k, row.net__alpha)
                for row in chosen.itertuples()
            }
            person = replace(self, task=Task(X[own], y[own]))
            final = person.evaluate(
                "paper", decoders, outer, collect=selected_features, progress=False
            )
            tables = final.tables | {"search": tried[tried["subject"] == subject]}
            yield replace(final, params=chosen.drop(columns="inner_score"), tables=tables)
        yield from self.further("paper", outer, inner, (outer, inner), alphas)

    def strict(self) -> Iterator[Evaluation]:
        """Hold out whole blocks, choose all inside the fold, and pool by leaving subjects out."""
        outer, inner = self.task.splitters("strict", 5, self.n_inner)
        searches = self.searches("MLP", inner, {})
        yield self.evaluate("strict", searches, outer, collect=selected_features)
        n_outer = min(5, self.task.n_subjects)
        n_inner = min(self.n_inner, self.task.n_subjects * (n_outer - 1) // n_outer)
        across = GroupedKFold(n_inner, "subject") if n_inner > 1 else inner
        yield from self.further(
            "strict", outer, inner, (GroupedKFold(n_outer, "subject"), across), {}
        )

    def further(
        self, protocol: str, outer: Any, inner: Any, pooled: tuple, alphas: Mapping[str, float]
    ) -> Iterator[Evaluation]:
        """Run the HRF variant, all subjects pooled, and the sweep over a fixed k."""
        if self.task.X.fnirs is not None:
            searches = self.searches("MLP, HRF beta", inner, alphas, hrf_beta=True)
            yield self.evaluate(protocol, searches, outer)
        if self.task.n_subjects > 1:
            searches = self.searches("MLP, pooled", pooled[1], alphas)
            yield self.evaluate(protocol, searches, pooled[0], pooled=True)
        sizes = {f"k = {k}": k for k in self.sweep}
        decoders = {
            (modality, name): self.fixed(modality, k, alphas.get(modality, 1e-4))
            for modality in modalities(self.task.X)
            for name, k in sizes.items()
        }
        swept = self.evaluate(protocol, decoders, outer).scores
        table = swept.assign(k=swept["classifier"].map(sizes), classifier="MLP")
        yield replace(Evaluation.concatenate([]), tables={"sweep over k": table})


def run(
    X: PairedTrials,
    y: ArrayLike,
    *,
    protocols: Sequence[str] = PROTOCOLS,
    quick: bool = False,
    random_state: int = 0,
    **options: Any,
) -> Evaluation:
    """Run the study: each subject, the HRF variant, all subjects pooled, and the sweep over k.

    If the metadata has a column ``task``, such as imagined and perceived, each is decoded apart.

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
    random_state : int, default=0
        Seeds the splits and the networks.
    **options : dict
        ``n_jobs``, ``checkpoint`` and ``progress``, as in :func:`skbimod.evaluate`.

    Returns
    -------
    Evaluation
        Its ``tables`` hold the sweep, the selected features and the paper's statistics.

    Examples
    --------
    >>> from skbimod.studies import hons2026
    >>> X, y = hons2026.simulate(quick=True)
    >>> result = hons2026.run(X[:48], y[:48], protocols=["paper"], quick=True, progress=False)
    >>> result.scores["classifier"].unique().tolist()
    ['MLP', 'MLP, HRF beta']
    """
    study = StudyRun(X, y, protocols, _SHRUNK if quick else None)
    study.crop(pairing())
    bands = study.bands(_BANDS)
    changes: dict[str, Any] = {
        "features__fnirs__windows": study.within("fnirs", _WINDOWS) or None,
        "features__fnirs__baseline": study.baseline("fnirs", (-1, 0)),
    } | ({"net__max_epochs": 50} if quick else {})

    def model(modality: str, **variant: Any) -> Pipeline:
        built = pipeline(modality, bands=bands, random_state=random_state, **variant)
        return adapt(built, changes)

    grid, sweep = (_QUICK_GRID, (1, 10, 40, 100)) if quick else (param_grid(), range(1, 101))
    for task in study.tasks():
        stages = _Stages(task, model, grid, sweep, 2 if quick else 5, random_state, options)
        for protocol in study.protocols:
            parts = stages.paper() if protocol == "paper" else stages.strict()
            study.parts += [part.assign(**task.labels) for part in parts]
    return add_statistics(study.result(), random_state)


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw accuracy against k, and maps of mutual information and of selection counts.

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
    >>> from skbimod.studies import hons2026
    >>> X, y = hons2026.simulate(quick=True)
    >>> X, y = X[:48].pick("eeg"), y[:48]
    >>> result = hons2026.run(X, y, protocols=["paper"], quick=True, progress=False)
    >>> list(hons2026.figures(result, X))
    ['Accuracy against k', 'Mutual information', 'Selection counts']
    """
    return draw(result, X)


def simulate(*, quick: bool = False, random_state: int = 0) -> tuple[PairedTrials, np.ndarray]:
    """Simulate 22 people, with 320 trials each in single-class blocks.

    Parameters
    ----------
    quick : bool, default=False
        Make fewer subjects, trials and channels.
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
    >>> from skbimod.studies import hons2026
    >>> hons2026.simulate(quick=True)[0].eeg.shape[:2]
    (144, 16)
    """
    small = {"n_subjects": 3, "n_trials": 48, "n_eeg_channels": 16, "eeg_sfreq": 200}
    size: dict[str, Any] = small if quick else {"n_subjects": 22}
    return datasets.simulate_trials("hons2026", random_state=random_state, **size)
