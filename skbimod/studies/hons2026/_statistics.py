"""The tables and tests of Hons et al. (2026)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import precision_recall_fscore_support

from ... import Evaluation, PairedTrials, stats
from ..._features import split_feature_names
from .._tables import accuracy_by_subject, add_tables
from .._task import Task

_BY = ("task", "protocol")


def selected_features(fitted: Any, X: PairedTrials, y: np.ndarray) -> dict[str, pd.DataFrame]:
    """Collect each feature's mutual information, and whether the fold selected it."""
    model = getattr(fitted, "best_estimator_", fitted)
    table = {
        "feature": model["features"].get_feature_names_out(),
        "mutual_information": model["select"].scores_,
        "selected": model["select"].get_support(),
    }
    return {"features": pd.DataFrame(table)}


def add_statistics(result: Evaluation, tasks: Sequence[Task], seed: int) -> None:
    """Add the paper's tables and tests to the result."""
    result.tables["trials by subject and class"] = pd.concat(map(_count, tasks), ignore_index=True)
    add_tables(result, result.scores, _BY, {"accuracy by subject": accuracy_by_subject})
    _add_tests(result, seed)
    main = result.predictions[result.predictions["classifier"] == "MLP"]
    add_tables(
        result, main, (*_BY, "modality"), {"precision, recall and F1": _precision_and_recall}
    )
    features = result.tables["features"]
    fullest = features[features["modality"] == features["modality"].iloc[0]]
    by = (*_BY, "modality", "classifier")
    add_tables(result, fullest, by, {"share of selected features": _shares})
    _compare_with_fixed_k(result)


def _add_tests(result: Evaluation, seed: int) -> None:
    scores = result.scores
    tests = {
        "paired t-tests (Holm)": partial(stats.paired_t, by="modality", correction="holm"),
        "bootstrap intervals": partial(stats.bootstrap, by="modality", random_state=seed),
    }
    add_tables(result, scores[scores["classifier"] == "MLP"], _BY, tests)
    variants = scores[(scores["modality"] != "eeg") & (scores["classifier"] != "MLP, pooled")]
    tests = {"HRF beta against window means": partial(stats.paired_t, by="classifier")}
    add_tables(result, variants, (*_BY, "modality"), tests)


def _compare_with_fixed_k(result: Evaluation) -> None:
    """Count the fixed values of k that the optimised k beats."""
    cells = [name for name in (*_BY, "modality") if name in result.scores]

    def mean_over_subjects(scores: pd.DataFrame, by: list[str]) -> pd.Series:
        of_subjects = scores.groupby([*by, "subject"], sort=False)["accuracy"].mean()
        return of_subjects.groupby(by, sort=False).mean()

    optimised = mean_over_subjects(result.scores[result.scores["classifier"] == "MLP"], cells)
    fixed = mean_over_subjects(result.tables["sweep over k"], [*cells, "k"]).unstack("k")
    beaten = fixed.reindex(optimised.index).lt(optimised - 1e-12, axis=0).sum(axis=1)
    table = optimised.to_frame().assign(n_fixed_k_beaten=beaten, n_fixed_k=fixed.shape[1])
    result.tables["optimised against fixed k"] = table.reset_index()


def _count(task: Task) -> pd.DataFrame:
    counts = pd.crosstab(task.X.metadata["subject"], task.y).rename_axis(columns=None)
    counts = counts.add_prefix("class ")  # a bare "k" or "p" would be read as another quantity
    return counts.reset_index().assign(**task.labels)


def _precision_and_recall(predictions: pd.DataFrame) -> pd.DataFrame:
    classes = np.unique(predictions["y_true"])
    precision, recall, f1, _ = precision_recall_fscore_support(
        predictions["y_true"], predictions["y_pred"], labels=classes, zero_division=0
    )
    return pd.DataFrame({"class": classes, "precision": precision, "recall": recall, "F1": f1})


def _shares(features: pd.DataFrame) -> pd.DataFrame:
    parts = split_feature_names(features.loc[features["selected"], "feature"])
    kinds = parts["measure"].where(parts["modality"] == "eeg", "fNIRS")
    return kinds.value_counts(normalize=True).rename_axis("type").reset_index(name="share")
