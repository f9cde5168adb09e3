"""``evaluate``."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from .._fingerprint import fingerprint, trials_fingerprint
from .._splitting import Split, make_splits
from .._trials import (
    NAMES,
    PairedTrials,
    by_subject,
    check_labels,
    check_trials,
    listing,
    memoized,
    recorded_channels,
)
from ._audit import LeakageAudit, LeakageWarning, audit_splits
from ._checkpoint import read_fold, write_fold
from ._fold import Collect, FoldJob, Tables, run_fold
from ._precompute import precompute
from ._result import Evaluation, stack


@dataclass(eq=False)
class _Decoder:
    modality: str
    name: str
    estimator: Any
    shown: str | None  # the one modality it is given, if its key asks for that


@dataclass(eq=False)
class _Subject:
    name: Any
    rows: np.ndarray
    splits: list[Split]


@dataclass
class _Fold:
    subject: _Subject
    decoder: _Decoder
    number: int
    key: str = ""
    tables: Tables | None = None


def _final_step(estimator: Any) -> Any:
    if hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions"):
        return _final_step(estimator.estimator)
    return _final_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def _modalities_read(estimator: Any) -> set[str]:
    """Collect the modalities that the estimator's steps say they read."""
    steps = [estimator, *estimator.get_params().values()]
    named = [getattr(step, "modality", None) for step in steps]
    return {name for name in named if isinstance(name, str) and name in NAMES}


def _decoders(estimators: Any, trials: PairedTrials) -> list[_Decoder]:
    if not isinstance(estimators, Mapping):
        estimators = {None: estimators}
    decoders = []
    for key, estimator in estimators.items():
        if not hasattr(estimator, "fit"):
            raise TypeError(
                f"estimators must be one estimator or a dict; got {type(estimator).__name__}."
            )
        shown, name = (
            key if isinstance(key, tuple) else (key, None) if key in NAMES else (None, key)
        )
        present = set(trials.pick(shown).modalities)
        read = present & _modalities_read(estimator) or present
        modality = shown or (read.pop() if len(read) == 1 else "hybrid")
        name = type(_final_step(estimator)).__name__ if name is None else str(name)
        decoders.append(_Decoder(modality, name, estimator, shown))
    if not decoders:
        raise ValueError("estimators is empty. Give at least one.")
    return decoders


def count_fits(estimator: Any) -> int:
    """Count the fits of one outer fold; for a halving search, nearly."""
    if hasattr(estimator, "param_grid"):
        n_candidates = len(ParameterGrid(estimator.param_grid))
    elif hasattr(estimator, "n_iter") and hasattr(estimator, "param_distributions"):
        n_candidates = estimator.n_iter
    else:
        return 1
    if factor := getattr(estimator, "factor", None):
        n_candidates = round(n_candidates * factor / (factor - 1))
    cv = estimator.cv
    n_inner = getattr(cv, "n_splits", cv if isinstance(cv, int) else 5)
    return n_candidates * n_inner * getattr(cv, "n_repeats", 1) + 1


def _jobs(
    folds: list[_Fold], X: PairedTrials, y: np.ndarray, collect: Collect | None, in_parallel: bool
) -> Iterator[FoldJob]:
    """Yield the unfinished folds, preparing one subject at a time so that memory stays low."""
    pending = [(number, fold) for number, fold in enumerate(folds) if fold.tables is None]
    for subject, of_subject in groupby(pending, lambda item: item[1].subject):
        trials, todo = memoized(recorded_channels(X[subject.rows])), list(of_subject)
        for decoder in dict.fromkeys(fold.decoder for _, fold in todo):
            precompute(decoder.estimator, trials.pick(decoder.shown))
        for number, fold in todo:
            estimator, shown = fold.decoder.estimator, trials.pick(fold.decoder.shown)
            train, test = subject.splits[fold.number]
            yield FoldJob(
                number, estimator, shown, y[subject.rows], train, test, collect, in_parallel
            )


def _resume(
    folds: list[_Fold], X: PairedTrials, y: np.ndarray, collect: Any, folder: str | PathLike
) -> None:
    """Name each fold by all that decides its result, and read those that are finished."""
    subjects = {fold.subject for fold in folds}
    data = {s: fingerprint(trials_fingerprint(X[s.rows]), y[s.rows]) for s in subjects}
    methods = {d: fingerprint(d.estimator, d.shown, collect) for d in {f.decoder for f in folds}}
    for fold in folds:
        split = fold.subject.splits[fold.number]
        fold.key = fingerprint(data[fold.subject], methods[fold.decoder], split)
        fold.tables = read_fold(folder, fold.key)


def _gather(folds: list[_Fold], protocol: str) -> Tables:
    """Label every fold's tables and stack those of one name."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for fold in folds:
        labels = {
            "subject": fold.subject.name,
            "modality": fold.decoder.modality,
            "classifier": fold.decoder.name,
            "protocol": protocol,
            "fold": fold.number,
        }
        for name, table in (fold.tables or {}).items():
            front = pd.DataFrame(labels, index=range(len(table)))
            if name == "predictions":
                front["row"] = fold.subject.rows[fold.subject.splits[fold.number][1]]
            parts.setdefault(name, []).append(front.join(table.reset_index(drop=True)))
    return {name: stack(tables) for name, tables in parts.items()}


def evaluate(
    estimators: Any,
    X: PairedTrials,
    y: ArrayLike,
    *,
    cv: Any = None,
    groups: ArrayLike | str | None = None,
    pooled: bool = False,
    protocol: str | None = None,
    collect: Collect | None = None,
    checkpoint: str | PathLike | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Evaluation:
    """Cross-validate estimators or searches on the same folds, for each subject or pooled.

    The scores are those of ``cross_val_score``. But steps that learn nothing, such as filters
    and band power, run once and not once a fit, and a split that leaks raises a
    :class:`LeakageWarning`.

    Parameters
    ----------
    estimators : estimator or dict
        One estimator, or several under keys: a name, a modality (``"eeg"``, ``"fnirs"``,
        ``"hybrid"``) or ``(modality, name)``. One keyed by a modality is given only that.
    X : PairedTrials
        The trials.
    y : array-like of shape (n_trials,)
        Their labels.
    cv : splitter, int or list of (train, test), optional
        A number means ``GroupedKFold(cv)``. The default holds out the coarsest unit that
        leaves every class in training: subjects if pooled, else runs, else blocks, else five
        stretches of time. It trains on no trial that overlaps a test trial.
    groups : array-like of shape (n_trials,) or str, optional
        The groups, or a metadata column, for a splitter that takes ``groups=``. Without
        ``cv``, these are held out in up to five folds.
    pooled : bool, default=False
        Split all subjects' trials together, as subject ``"pooled"``, and not each one's apart.
    protocol : str, optional
        The value of the column ``protocol``; by default ``"strict"``, or ``"leaky"`` if the
        audit finds anything.
    collect : callable, optional
        ``collect(fitted, X_test, y_test)`` gives a dict of DataFrames for each fold, which are
        stacked in ``Evaluation.tables``.
    checkpoint : path-like, optional
        A folder that receives each finished fold. A rerun does only what is missing there;
        changed data, parameters, splits or library versions count as missing.
    n_jobs : int, optional
        Folds to run at once, each on one thread; -1 for all cores. Any joblib backend works,
        Dask's included.
    progress : bool, default=True
        Say how many fits there are, and show a progress bar.

    Returns
    -------
    Evaluation
        The scores, held-out predictions, chosen parameters and audit.

    Examples
    --------
    >>> from skbimod import GroupedKFold, HybridClassifier, evaluate
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_subjects=2, n_trials=20, n_eeg_channels=8, random_state=0)
    >>> decoders = {name: HybridClassifier(name) for name in ("eeg", "fnirs")}
    >>> result = evaluate(decoders, X, y, cv=GroupedKFold(2), progress=False)
    >>> result.scores[["modality", "fold", "n_test"]].head(4)
      modality  fold  n_test
    0      eeg     0      10
    1      eeg     1      10
    2    fnirs     0      10
    3    fnirs     1      10
    """
    X = check_trials(X)
    y = check_labels(y, len(X))
    decoders = _decoders(estimators, X)
    people = [("pooled", np.arange(len(X)))] if pooled else list(by_subject(X))
    if len(people) > 1 and not (cv is None or isinstance(cv, int) or hasattr(cv, "split")):
        raise ValueError("A list of splits counts the rows of all subjects, so pass pooled=True.")

    subjects, findings = [], []
    for name, rows in people:
        if len(classes := pd.unique(y[rows])) < 2:
            raise ValueError(f"Subject {name} has only class {classes[0]}. Decoding needs two.")
        own_groups = (
            groups if groups is None or isinstance(groups, str) else np.asarray(groups)[rows]
        )
        subjects.append(_Subject(name, rows, make_splits(cv, X[rows], y[rows], own_groups)))
        findings.append(audit_splits(X[rows], y[rows], subjects[-1].splits).assign(subject=name))
    audit = LeakageAudit(stack(findings))
    if audit.leaky:
        warnings.warn(LeakageWarning(f"The split leaks. {audit}", audit=audit), stacklevel=2)
    protocol = protocol or ("leaky" if audit.leaky else "strict")

    folds = [_Fold(s, d, n) for s in subjects for d in decoders for n in range(len(s.splits))]
    if checkpoint is not None:
        _resume(folds, X, y, collect, checkpoint)
    todo = [fold for fold in folds if fold.tables is None]
    n_fits = sum(count_fits(fold.decoder.estimator) for fold in todo)
    names = listing(dict.fromkeys(decoder.name for decoder in decoders), 3)
    with (
        threadpool_limits(1),
        tqdm(
            desc=f"{protocol}, {names}: {n_fits:,} {'fit' if n_fits == 1 else 'fits'}",
            total=len(folds),
            initial=len(folds) - len(todo),
            unit="fold",
            disable=not progress,
            mininterval=0.2 if sys.stderr.isatty() else 30,
        ) as bar,
    ):
        jobs = _jobs(folds, X, y, collect, in_parallel=effective_n_jobs(n_jobs) > 1)
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        for number, tables in parallel(delayed(run_fold)(job) for job in jobs) if todo else ():
            folds[number].tables = tables
            if checkpoint is not None:
                write_fold(checkpoint, folds[number].key, tables)
            bar.update()

    tables = _gather(folds, protocol)
    return Evaluation(
        scores=tables.pop("scores").assign(simulated=X.simulated),
        predictions=tables.pop("predictions"),
        params=tables.pop("params", pd.DataFrame()),
        audit=LeakageAudit(audit.findings.assign(protocol=protocol), "onset" in X.metadata),
        tables=tables,
    )
