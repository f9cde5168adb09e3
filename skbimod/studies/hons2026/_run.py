"""The stages of Hons et al. (2026) under each protocol."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from imblearn.pipeline import Pipeline
from numpy.typing import ArrayLike
from sklearn.model_selection import GridSearchCV, StratifiedKFold, StratifiedShuffleSplit

from ... import Evaluation, GroupedKFold, PairedTrials
from .._study import Stage, modalities
from .._study_run import PROTOCOLS, StudyRun, only_tables
from .._study_trials import StudyTrials
from .._task import FirstSplit, Task
from ._method import BANDS, STUDY, WINDOWS, param_grid, pipeline
from ._results import add_statistics, selected_features

Alphas = Mapping[str, float]  # the penalty of each modality
_SWEEP, _QUICK_SWEEP = range(1, 101), (1, 20, 100)  # the fixed values of k
_QUICK_GRID: dict[str, list] = {"select__k": [20, 70], "net__alpha": [1e-4, 1.0]}


def run(
    X: PairedTrials,
    y: ArrayLike,
    *,
    protocols: Sequence[str] = PROTOCOLS,
    quick: bool = False,
    params: Mapping[str, Any] | None = None,
    device: str | None = None,
    dry_run: bool = False,
    random_state: int = 0,
    **options: Any,
) -> Evaluation:
    """Run the study: each subject, the HRF variant, all subjects pooled, and the sweep over k.

    Each value of the metadata column ``task``, such as imagined and perceived, is decoded
    separately.

    Parameters
    ----------
    X : PairedTrials
        The trials, of one subject or many.
    y : array-like of shape (n_trials,)
        Their labels.
    protocols : sequence of {"paper", "strict"}, default=("paper", "strict")
        The protocols to run.
    quick : bool, default=False
        Shrink the work, but leave out no stage. The notes say what was shrunk.
    params : dict, optional
        Changes to :func:`pipeline`, under the names of its ``set_params``. The notes name them.
    device : str, optional
        Where the networks are trained, such as ``"cuda"``. The default is the CPU.
    dry_run : bool, default=False
        Only time a few steps. The result then has no scores, and its table ``"estimate"`` and its
        last note give the number of fits, the time and the memory of the whole run.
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
    >>> X, y = hons2026.simulate(quick=True, n_subjects=1)
    >>> result = hons2026.run(X, y, protocols=["paper"], quick=True, progress=False)
    >>> result.scores["classifier"].unique().tolist()
    ['MLP', 'MLP, HRF beta']
    """
    trials = StudyTrials(STUDY, X, y, quick)
    study = StudyRun(trials, protocols, params, device, **options)
    tasks = trials.tasks()
    for task in tasks:
        method = _Method(study, task, random_state)
        for protocol in study.protocols:
            study.stages += method.paper() if protocol == "paper" else method.strict()
    return study.finish(partial(add_statistics, tasks=tasks, seed=random_state), dry_run=dry_run)


class _Method:
    """The paper's Methods, for the trials of one task."""

    def __init__(self, study: StudyRun, task: Task, seed: int) -> None:
        self.study, self.task, self.seed = study, task, seed
        self.quick = study.trials.quick
        self.modalities = modalities(task.X)
        self.grid = study.fix(_QUICK_GRID if self.quick else param_grid())
        self.bands = study.trials.bands(BANDS)
        self.changes = {
            "features__fnirs__windows": study.trials.within("fnirs", WINDOWS) or None,
            "features__fnirs__baseline": study.trials.baseline("fnirs", (-1, 0)),
        }

    def paper(self) -> list[Stage]:
        """Split the trials 80/20. Choose alpha across subjects, and then k for each subject."""
        outer = StratifiedShuffleSplit(1, test_size=0.2, random_state=self.seed)
        inner = StratifiedKFold(5, shuffle=True, random_state=self.seed)

        def after_tuning(tuning: Evaluation | None) -> list[Stage]:
            chosen = self._any_choice() if tuning is None else _choose(tuning.tables["search"])
            alphas = dict(zip(chosen["modality"], chosen["net__alpha"], strict=True))
            return [
                *(self._test(rows, outer) for _, rows in chosen.groupby("subject", sort=False)),
                *self._hrf_variant("paper", outer, inner, alphas),
                *self._pooled("paper", outer, inner, alphas),
                self._sweep("paper", outer, alphas),
            ]

        tuning = Stage("search", self.task, "paper", self._searches("MLP", inner, {}), outer)
        return [replace(tuning, report=_only_the_search, then=after_tuning)]

    def strict(self) -> list[Stage]:
        """Hold out whole blocks, choose everything inside the fold, and pool by subject."""
        outer, inner = self.task.splitters("strict", 5, 5)
        searches = self._searches("MLP", inner, {})
        n_subjects = len(self.task.subjects)
        n_outer = min(5, n_subjects)
        n_inner = min(5, n_subjects * (n_outer - 1) // n_outer)
        inner_by_subject = GroupedKFold(n_inner, "subject") if n_inner > 1 else inner
        return [
            Stage("search", self.task, "strict", searches, outer, collect=selected_features),
            *self._hrf_variant("strict", outer, inner, {}),
            *self._pooled("strict", GroupedKFold(n_outer, "subject"), inner_by_subject, {}),
            self._sweep("strict", outer, {}),
        ]

    def _test(self, chosen: pd.DataFrame, outer: Any) -> Stage:
        """Test one subject with the k and alpha that were chosen."""
        decoders = {
            (row.modality, "MLP"): self._fixed(row.modality, row.select__k, row.net__alpha)
            for row in chosen.itertuples()
        }
        task, report = (
            self.task.of_subject(chosen["subject"].iloc[0]),
            partial(replace, params=chosen),
        )
        return Stage(
            "test", task, "paper", decoders, outer, collect=selected_features, report=report
        )

    def _hrf_variant(self, protocol: str, outer: Any, inner: Any, alphas: Alphas) -> list[Stage]:
        searches = self._searches("MLP, HRF beta", inner, alphas, hrf_beta=True)
        return [Stage("HRF variant", self.task, protocol, searches, outer)] if searches else []

    def _pooled(self, protocol: str, outer: Any, inner: Any, alphas: Alphas) -> list[Stage]:
        if len(self.task.subjects) == 1:
            return []
        searches = self._searches("MLP, pooled", inner, alphas)
        cv = self._shortened(outer)
        return [
            Stage(
                "pooled", self.task, protocol, searches, cv, pooled=True, collect=selected_features
            )
        ]

    def _sweep(self, protocol: str, outer: Any, alphas: Alphas) -> Stage:
        sizes = {f"k = {k}": k for k in (_QUICK_SWEEP if self.quick else _SWEEP)}
        smallest = self.grid["net__alpha"][0]
        decoders = {
            (modality, name): self._fixed(modality, k, alphas.get(modality, smallest))
            for modality in self.modalities
            for name, k in sizes.items()
        }

        def as_table(swept: Evaluation) -> Evaluation:
            k = swept.scores["classifier"].map(sizes)
            return only_tables({"sweep over k": swept.scores.assign(k=k, classifier="MLP")})

        return Stage("sweep over k", self.task, protocol, decoders, outer, report=as_table)

    def _shortened(self, cv: Any) -> Any:
        return FirstSplit(cv) if self.quick else cv

    def _searches(self, name: str, cv: Any, alphas: Alphas, hrf_beta: bool = False) -> dict:
        """Search over k, and also over alpha unless ``alphas`` fixes it."""
        cv = self._shortened(cv)
        searches = {}
        for modality in self.modalities:
            if not (hrf_beta and modality == "eeg"):
                grid = self.grid | ({"net__alpha": [alphas[modality]]} if alphas else {})
                model = self._model(modality, hrf_beta)
                searches[modality, name] = GridSearchCV(model, grid, cv=cv, error_score="raise")
        return searches

    def _fixed(self, modality: str, k: int, alpha: float) -> Pipeline:
        return self._model(modality).set_params(select__k=k, net__alpha=alpha)

    def _model(self, modality: str, hrf_beta: bool = False) -> Pipeline:
        model = pipeline(modality, hrf_beta=hrf_beta, bands=self.bands, random_state=self.seed)
        return self.study.configure(model, self.changes)

    def _any_choice(self) -> pd.DataFrame:
        """Stand in for the choices of the search, so that the later stages can be timed."""
        cells = {"subject": self.task.subjects, "modality": self.modalities}
        table = pd.MultiIndex.from_product(cells.values(), names=cells).to_frame(index=False)
        return table.assign(**{name: values[:1] * len(table) for name, values in self.grid.items()})


def _only_the_search(tuning: Evaluation) -> Evaluation:
    return only_tables({"search": tuning.tables["search"]})


def _choose(tried: pd.DataFrame) -> pd.DataFrame:
    """Choose each modality's alpha across subjects, and then each subject's k at that alpha."""
    by_alpha = tried.groupby(["modality", "net__alpha"])["inner_score"].mean().unstack()
    eligible = tried[tried["net__alpha"] == tried["modality"].map(by_alpha.idxmax(axis=1))]
    best = eligible.groupby(["subject", "modality"], sort=False)["inner_score"].idxmax()
    return tried.loc[best].drop(columns="inner_score")
