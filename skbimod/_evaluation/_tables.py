"""Describe one fitted model in tables: its predictions, its scores and its search."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import check_scoring

from .._trials import PairedTrials
from ._parts import last_step

Tables = dict[str, pd.DataFrame]
# The columns that say which fold a row belongs to.
LABELS = ("subject", "modality", "classifier", "protocol", "fold", "held_out_subject")
COUNTS = ("n_train", "n_test", "n_test_trials")
ACCURACIES = ("accuracy", "balanced_accuracy", "trial_accuracy")


def prediction_table(model: Any, trials: PairedTrials, truth: np.ndarray) -> pd.DataFrame:
    """Return one row per test trial, with all that the model says about it."""
    columns = {"trial": trials.metadata["trial"], "y_true": truth, "y_pred": model.predict(trials)}
    if hasattr(model, "predict_proba"):
        names = [f"p_{label}" for label in np.asarray(model.classes_).tolist()]
        columns.update(zip(names, np.asarray(model.predict_proba(trials)).T, strict=True))
    if hasattr(model, "decision_function"):
        values = np.reshape(model.decision_function(trials), (len(trials), -1))
        columns.update(zip(_decision_names(model, values.shape[1]), values.T, strict=True))
    return pd.DataFrame(columns)


def _decision_names(model: Any, n_columns: int) -> list[str]:
    if n_columns == 1:
        return ["decision"]
    classes = np.asarray(getattr(model, "classes_", [])).tolist()
    if n_columns == len(classes) and not _decides_by_pairs(model):
        return [f"decision_{label}" for label in classes]
    return [f"decision_column_{number}" for number in range(n_columns)]


def _decides_by_pairs(model: Any) -> bool:
    """Tell whether the decision values compare pairs of classes; three classes have three pairs."""
    last = last_step(model)
    inner = getattr(last, "best_estimator_", getattr(last, "estimator_", None))
    if inner is not None:
        return _decides_by_pairs(inner)
    return getattr(last, "decision_function_shape", None) == "ovo"


def accuracies(predictions: pd.DataFrame, *, windows: bool) -> dict[str, float]:
    """Score the predictions of a classifier; windows are also scored by trial."""
    correct = predictions["y_true"] == predictions["y_pred"]
    scores = {
        "accuracy": correct.mean(),
        "balanced_accuracy": correct.groupby(predictions["y_true"]).mean().mean(),
    }
    if windows:
        scores["n_test_trials"] = predictions["trial"].nunique()
        scores["trial_accuracy"] = _trial_accuracy(predictions)
    return scores


def _trial_accuracy(predictions: pd.DataFrame) -> float:
    """Decide each trial by the mean probability of its windows, or else by their vote."""
    evidence = predictions.filter(regex="^p_")
    if evidence.empty:
        evidence = pd.get_dummies(predictions["y_pred"], prefix="p")
    decided = evidence.groupby(predictions["trial"]).mean().idxmax(axis=1)
    truth = predictions.groupby("trial")["y_true"].first().map("p_{}".format)
    return float((decided == truth).mean())


def names_several_metrics(scoring: Any) -> bool:
    """Tell whether ``scoring`` is a collection of metrics."""
    return isinstance(scoring, list | tuple | set | dict)


def named_scorers(estimator: Any, scoring: Any) -> dict[str, Any]:
    """Check ``scoring`` as scikit-learn does, and return a scorer for each metric."""
    scorer = check_scoring(estimator, scoring)
    if not names_several_metrics(scoring):
        return {scoring if isinstance(scoring, str) else "score": scorer}
    if isinstance(scoring, dict):
        return {name: check_scoring(estimator, metric) for name, metric in scoring.items()}
    names = sorted(scoring) if isinstance(scoring, set) else scoring
    return {name: check_scoring(estimator, name) for name in names}


def check_metric_names(names: Any) -> None:
    """Refuse a metric whose column would replace a column that is not a score."""
    if taken := set(names) & {*LABELS, *COUNTS, "simulated"}:
        raise ValueError(f"The scores already have a column {min(taken)!r}. Rename that metric.")


def metric_scores(
    scorers: Mapping[str, Any], model: Any, trials: PairedTrials, truth: np.ndarray
) -> dict[str, float]:
    """Apply each scorer. As in ``cross_validate``, one that fails gives NaN and a warning."""
    scores: dict[str, Any] = {}
    for name, scorer in scorers.items():
        try:
            score = scorer(model, trials, truth)
        except Exception as error:
            warnings.warn(f"The metric {name!r} is NaN in one fold: {error}", stacklevel=2)
            score = np.nan
        scores |= score if isinstance(score, Mapping) else {name: score}
    check_metric_names(scores)
    return {name: float(score) for name, score in scores.items()}


def search_tables(model: Any) -> Tables:
    """Return the parameters that a search chose and those that it tried, if it stores them."""
    search, tables = last_step(model), {}
    if isinstance(results := getattr(search, "cv_results_", None), Mapping):
        tables["search"] = _candidate_table(results, getattr(search, "refit", None))
    if isinstance(chosen := getattr(search, "best_params_", None), Mapping):
        tables["params"] = pd.DataFrame([_cells(chosen)])
    return tables


def _candidate_table(results: Mapping[str, Any], refit: Any) -> pd.DataFrame:
    if "params" in results:
        table = pd.DataFrame([_cells(params) for params in results["params"]])
    else:  # a search of another design, whose columns are kept as they are
        columns = {name: values for name, values in results.items() if np.ndim(values) == 1}
        table = pd.DataFrame(
            {name: pd.Series(map(_cell, values)) for name, values in columns.items()}
        )
    means = {
        name.removeprefix("mean_test_"): values
        for name, values in results.items()
        if name.startswith("mean_test_")
    }
    if isinstance(refit, str) and refit in means:
        means = {"score": means[refit]} | means
    table = table.assign(**{f"inner_{metric}": values for metric, values in means.items()})
    return table.assign(halving_round=results["iter"]) if "iter" in results else table


def _cells(params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _cell(value) for name, value in params.items()}


def _cell(value: Any) -> Any:
    """Keep a number or text as it is, and write any other parameter value as text."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else repr(value)
