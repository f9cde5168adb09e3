"""Fit one estimator on one fold, and describe the outcome in tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from .._trials import PairedTrials

Collect = Callable[[Any, PairedTrials, np.ndarray], Mapping[str, pd.DataFrame]]
Tables = dict[str, pd.DataFrame]


def _cell(value: Any) -> Any:
    """Keep a number or text as it is, and write any other parameter value as text."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else repr(value)


def _trial_accuracy(predictions: pd.DataFrame) -> float:
    """Decide each trial by the mean probability of its windows, or else by their vote."""
    evidence = predictions.filter(regex="^p_")
    if evidence.empty:
        evidence = pd.get_dummies(predictions["y_pred"], prefix="p")
    decided = evidence.groupby(predictions["trial"]).mean().idxmax(axis=1)
    truth = predictions.groupby("trial")["y_true"].first().map("p_{}".format)
    return float((decided == truth).mean())


def _search_tables(search: Any) -> Tables:
    results = search.cv_results_
    candidates = [{name: _cell(value) for name, value in p.items()} for p in results["params"]]
    score = "mean_test_score" if "mean_test_score" in results else f"mean_test_{search.refit}"
    table = pd.DataFrame(candidates).assign(inner_score=results[score])
    if "iter" in results:
        table["halving_round"] = results["iter"]
    return {"search": table, "params": pd.DataFrame([candidates[search.best_index_]])}


@dataclass
class FoldJob:
    """All that a worker needs.

    One opaque object also keeps joblib's Dask backend from scattering the arrays: scattered
    data dies with its worker, while a task that carries its data is simply run again.
    """

    number: int
    estimator: Any
    trials: PairedTrials
    labels: np.ndarray
    train: np.ndarray
    test: np.ndarray
    collect: Collect | None
    in_parallel: bool


def run_fold(job: FoldJob) -> tuple[int, Tables]:
    """Return the job's number, and its ``scores``, ``predictions`` and further tables."""
    # One level of parallelism, and the same sums whatever n_jobs is.
    with (
        threadpool_limits(1),
        parallel_config(**{"backend": "sequential"} if job.in_parallel else {}),
    ):
        model = clone(job.estimator).fit(job.trials[job.train], job.labels[job.train])
        held_out, truth = job.trials[job.test], job.labels[job.test]
        columns = {
            "trial": held_out.metadata["trial"],
            "y_true": truth,
            "y_pred": model.predict(held_out),
        }
        if hasattr(model, "predict_proba"):
            names = [f"p_{label}" for label in model.classes_.tolist()]
            columns.update(zip(names, model.predict_proba(held_out).T, strict=True))
        tables = dict(job.collect(model, held_out, truth)) if job.collect else {}

    predictions = pd.DataFrame(columns)
    correct = predictions["y_true"] == predictions["y_pred"]
    scores = {
        "n_train": len(job.train),
        "n_test": len(job.test),
        "accuracy": correct.mean(),
        "balanced_accuracy": correct.groupby(truth).mean().mean(),
    }
    if not job.trials.metadata["trial"].is_unique:
        scores["n_test_trials"] = predictions["trial"].nunique()
        scores["trial_accuracy"] = _trial_accuracy(predictions)
    if hasattr(model, "cv_results_"):
        tables |= _search_tables(model)
    return job.number, {**tables, "scores": pd.DataFrame([scores]), "predictions": predictions}
