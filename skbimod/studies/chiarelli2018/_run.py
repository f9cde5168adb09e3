"""The stages of Chiarelli et al. (2018) under each protocol."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from imblearn.pipeline import Pipeline
from numpy.typing import ArrayLike

from ... import Evaluation, PairedTrials
from .._study import Stage, modalities
from .._study_run import PROTOCOLS, StudyRun
from .._study_trials import StudyTrials
from ._method import STUDY, pipeline
from ._results import add_statistics, learning_curve

_PAPER_REPEATS = 1000


def run(
    X: PairedTrials,
    y: ArrayLike,
    *,
    protocols: Sequence[str] = PROTOCOLS,
    quick: bool = False,
    n_repeats: int | None = None,
    params: Mapping[str, Any] | None = None,
    device: str | None = None,
    dry_run: bool = False,
    random_state: int = 0,
    **options: Any,
) -> Evaluation:
    """Run the study: three classifiers on three modalities, in ten folds, scored by window.

    Each value of the metadata column ``task`` is decoded separately.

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
    n_repeats : int, optional
        How often the folds are drawn again: by default 10 times, or once with ``quick``. The
        paper's 1000 take a hundred times as long and only make each subject's mean more precise.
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
        Its ``tables`` hold the learning curve, the ERD of each class and the paper's statistics.

    Examples
    --------
    >>> from skbimod.studies import chiarelli2018
    >>> X, y = chiarelli2018.simulate(quick=True, n_subjects=1)
    >>> result = chiarelli2018.run(X[:20].pick("fnirs"), y[:20], quick=True, progress=False)
    >>> result.scores["classifier"].unique().tolist()
    ['DNN', 'LDA', 'SVM']
    """
    trials = StudyTrials(STUDY, X, y, quick)
    trials.drop_partial_channels()
    study = StudyRun(trials, protocols, params, device, **options)
    decoders = _decoders(study, random_state)
    n_folds, repeats = 5 if quick else 10, _repeats(study, n_repeats)
    tasks = trials.tasks()
    for task in tasks:
        windows = task.windows(length=1)
        for protocol in study.distinct_protocols(task):
            (cv,) = task.splitters(
                protocol, n_folds, shuffle=True, n_repeats=repeats, random_state=random_state
            )
            stage = Stage("nine decoders", windows, protocol, decoders, cv, collect=learning_curve)
            study.stages.append(stage)
    baseline = trials.baseline("eeg", (-1, 0))
    return study.finish(partial(add_statistics, tasks=tasks, baseline=baseline), dry_run=dry_run)


def _decoders(study: StudyRun, seed: int) -> dict[tuple[str, str], Pipeline]:
    X, changes = study.trials.X, dict[str, Any]()
    if isinstance(steps := study.params.get("net__max_steps"), int):
        # Otherwise the limit on epochs would end a longer training early.
        changes["net__max_epochs"] = max(steps, pipeline()["net"].max_epochs)
    for name in X.modalities:
        changes[f"features__{name}__baseline"] = study.trials.baseline(name, (-1, 0))
    if X.eeg and changes["features__eeg__baseline"] is None:
        changes["features__eeg__output"] = "log"
        study.notes.append("The ERD needs a baseline, so log power was used instead.")
    return {
        (modality, name): study.configure(pipeline(modality, name, random_state=seed), changes)
        for name in ("DNN", "LDA", "SVM")
        for modality in modalities(X)
    }


def _repeats(study: StudyRun, n_repeats: int | None) -> int:
    if n_repeats is None:
        n_repeats = 1 if study.trials.quick else 10
    if n_repeats != _PAPER_REPEATS:
        times = "once" if n_repeats == 1 else f"{n_repeats} times"
        study.notes.append(f"The folds were drawn {times}, not {_PAPER_REPEATS} as in the paper.")
    return n_repeats
