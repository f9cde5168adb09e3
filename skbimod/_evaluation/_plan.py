"""One evaluation: its folds before they are fitted, and its tables afterwards."""

import warnings
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import column_or_1d

from .._running import fingerprint, method_fingerprints
from .._splitting import Design, Split, make_splits, revealing_runs
from .._trials import (
    PairedTrials,
    by_subject,
    check_labels,
    check_trials,
    check_two_classes,
    listing,
)
from ._audit import LeakageAudit, LeakageWarning, audit_splits, high_or_low
from ._checkpoint import read_fold
from ._decoders import Decoder, as_decoders
from ._fold import MODALITIES_READ, Collect
from ._result import Evaluation, RunNote, stack
from ._tables import ACCURACIES, COUNTS, LABELS, Tables, check_metric_names, named_scorers


@dataclass(eq=False)
class SplitTrials:
    """The trials that are split together: one person's, or everyone's if pooled."""

    name: Any
    rows: np.ndarray  # in the X that was given
    trials: PairedTrials
    y: np.ndarray
    splits: list[Split]


@dataclass(eq=False)
class Fold:
    """One decoder on one split. ``tables`` is set once it has been fitted."""

    subject: SplitTrials
    decoder: Decoder
    number: int
    scorers: dict[str, Any]
    collect: Collect | None
    checkpoint: Path | None = None
    key: str = ""
    tables: Tables | None = None

    @property
    def split(self) -> Split:
        """The subject's rows to train on and to test."""
        return self.subject.splits[self.number]


@dataclass(eq=False)
class Plan:
    """The folds of one evaluation, already split and audited."""

    folds: list[Fold]
    audit: LeakageAudit
    protocol: str
    pooled: bool
    notes: list[str]

    def fits_left(self) -> list[int]:
        """Count the fits of the unfinished folds, for each estimator in the order given."""
        counts = dict.fromkeys((fold.decoder for fold in self.folds), 0)
        for fold in self.folds:
            if fold.tables is None:
                counts[fold.decoder] += fold.decoder.n_fits
        return list(counts.values())

    def warn_of_leaks(self) -> None:
        """Issue a :class:`LeakageWarning` if the audit found anything."""
        if self.audit.leaky:
            warning = LeakageWarning(f"The split leaks. {self.audit}", audit=self.audit)
            warnings.warn(warning, stacklevel=3)

    def result(self) -> Evaluation:
        """Label the tables of the fitted folds, and stack those of one name."""
        parts: dict[str, list[pd.DataFrame]] = {}
        modalities = self._modalities()
        for fold in self.folds:
            for name, table in (fold.tables or {}).items():
                if name != MODALITIES_READ:
                    labelled = self._labelled(fold, name, table, modalities[fold.decoder])
                    parts.setdefault(name, []).append(labelled)
        tables = {name: stack(frames) for name, frames in parts.items()}
        scores = tables.pop("scores")
        return Evaluation(
            scores=scores.assign(simulated=self.folds[0].subject.trials.simulated),
            predictions=tables.pop("predictions"),
            params=tables.pop("params", pd.DataFrame()),
            audit=replace(self.audit, findings=self.audit.findings.assign(protocol=self.protocol)),
            tables=tables,
            notes=list(self.notes),
            metrics=self._metrics(scores),
        )

    def _metrics(self, scores: pd.DataFrame) -> tuple[str, ...]:
        unasked = {*LABELS, *COUNTS, *ACCURACIES} - set(self.folds[0].scorers)
        return tuple(column for column in scores if column not in unasked)

    def _modalities(self) -> dict[Decoder, str]:
        """Label each decoder by the modalities that it read in any fold."""
        observed: dict[Decoder, set[str]] = {fold.decoder: set() for fold in self.folds}
        for fold in self.folds:
            if fold.tables and MODALITIES_READ in fold.tables:
                observed[fold.decoder].update(fold.tables[MODALITIES_READ]["modality"])
        return {decoder: decoder.modality(read) for decoder, read in observed.items()}

    def _labelled(self, fold: Fold, name: str, table: pd.DataFrame, modality: str) -> pd.DataFrame:
        subject, test = fold.subject, fold.split[1]
        labels = {
            "subject": subject.name,
            "modality": modality,
            "classifier": fold.decoder.name,
            "protocol": self.protocol,
            "fold": fold.number,
        }
        front = pd.DataFrame(labels, index=range(len(table)))
        if name == "predictions":
            front["row"] = subject.rows[test]
        prefix = "param" if name in ("params", "search") else "collected"
        table = table.rename(columns={column: f"{prefix}_{column}" for column in front})
        table = front.join(table.reset_index(drop=True))
        if self.pooled and "subject" in subject.trials.metadata:
            tested = subject.trials.metadata["subject"].to_numpy()[test]
            if name == "predictions":
                table["held_out_subject"] = tested
            elif name in ("scores", "params"):
                table["held_out_subject"] = _one_label(pd.unique(tested))
        return table


def _one_label(names: np.ndarray) -> Any:
    return names[0] if len(names) == 1 else ", ".join(map(str, names))


def plan_evaluation(
    estimators: Any,
    X: PairedTrials,
    y: ArrayLike,
    *,
    cv: Any = None,
    groups: ArrayLike | str | None = None,
    pooled: bool = False,
    protocol: str | None = None,
    scoring: Any = None,
    collect: Collect | None = None,
    checkpoint: str | PathLike | None = None,
) -> Plan:
    """Check the arguments of ``evaluate``, split, audit and read the finished folds."""
    X = check_trials(X)
    decoders = as_decoders(estimators, X)
    regression = decoders[0].is_regressor
    y = _check_target(y, len(X)) if regression else check_labels(y, len(X))
    scoring = "r2" if regression and scoring is None else scoring
    scorers = {} if scoring is None else named_scorers(decoders[0].estimator, scoring)
    check_metric_names(scorers)
    if not (groups is None or isinstance(groups, str)):
        groups = np.asarray(groups)
        if len(groups) != len(X):
            raise ValueError(f"X has {len(X)} trials but groups has {len(groups)} values.")
    people = [("pooled", np.arange(len(X)))] if pooled else list(by_subject(X))
    if len(people) > 1 and not (_is_automatic(cv) or hasattr(cv, "split")):
        raise ValueError("A list of splits counts the rows of all subjects, so pass pooled=True.")

    classes = _high_or_low_within(people, y) if regression else y
    # The runs of all people are evidence of the design.
    revealing = revealing_runs(Design.of(X.metadata, classes))
    folds, findings = [], []
    for name, rows in people:
        trials = X[rows]
        if not regression:
            check_two_classes(y[rows], name)
        own_groups = groups[rows] if isinstance(groups, np.ndarray) else groups
        splits = make_splits(cv, trials, (classes if _is_automatic(cv) else y)[rows], own_groups)
        if not splits:
            raise ValueError("cv gave no splits. A generator of splits can be used only once.")
        subject = SplitTrials(name, rows, trials, y[rows], splits)
        folds += [
            Fold(subject, d, n, scorers, collect) for d in decoders for n in range(len(splits))
        ]
        found = audit_splits(trials, classes[rows], splits, revealing[rows])
        findings.append(found.assign(subject=name))
    notes: list[str] = []
    if checkpoint is not None:
        _read_finished(folds, Path(checkpoint).absolute())
        if any(fold.tables for fold in folds):
            text = f"Folds that were stored in {checkpoint} were reused."
            notes.append(RunNote(f"{text} Delete that folder to compute them again."))
    audit = LeakageAudit(stack(findings), timed="onset" in X.metadata)
    return Plan(folds, audit, protocol or ("leaky" if audit.leaky else "strict"), pooled, notes)


def _high_or_low_within(people: list[tuple[Any, np.ndarray]], target: np.ndarray) -> np.ndarray:
    classes = np.empty(len(target), dtype=int)
    for _, rows in people:
        classes[rows] = high_or_low(target[rows])
    return classes


def _is_automatic(cv: Any) -> bool:
    return cv is None or isinstance(cv, int | np.integer)


def _check_target(y: ArrayLike, n_trials: int) -> np.ndarray:
    target = column_or_1d(y, dtype=float, warn=True)
    if len(target) != n_trials:
        raise ValueError(f"X has {n_trials} trials but y has {len(target)} values.")
    if len(gaps := np.flatnonzero(~np.isfinite(target))):
        raise ValueError(f"y is not finite in row {listing(gaps)}. Leave out those trials.")
    return target


def _read_finished(folds: list[Fold], folder: Path) -> None:
    """Give each fold a hash of everything that decides its result, and read finished folds."""
    described = {fold.decoder: (fold.decoder.given, fold.scorers, fold.collect) for fold in folds}
    hashes = method_fingerprints((clone(d.estimator), *rest) for d, rest in described.items())
    methods = dict(zip(described, hashes, strict=True))
    data = {own: fingerprint(own.trials, own.y) for own in {fold.subject for fold in folds}}
    for fold in folds:
        fold.checkpoint = folder
        fold.key = fingerprint(data[fold.subject], methods[fold.decoder], *fold.split)
        fold.tables = read_fold(folder, fold.key)
