"""The statistics and figures of Hons et al. (2026)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import precision_recall_fscore_support

from .. import Evaluation, PairedTrials, stats, viz
from .._features import split_feature_names
from ._analysis import add_tests, heading, last_protocol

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


def add_statistics(result: Evaluation, random_state: int) -> Evaluation:
    """Add the paper's tests and summaries to the result's tables."""
    scores, predictions, features = result.scores, result.predictions, result.tables["features"]
    tests = {
        "paired t-tests (Holm)": lambda rows: stats.paired_t(rows, "modality", correction="holm"),
        "bootstrap intervals": lambda rows: stats.bootstrap(
            rows, "modality", random_state=random_state
        ),
    }
    add_tests(result, scores[scores["classifier"] == "MLP"], _BY, tests)
    variants = scores[(scores["modality"] != "eeg") & (scores["classifier"] != "MLP, pooled")]
    tests = {"HRF beta against window means": lambda rows: stats.paired_t(rows, "classifier")}
    add_tests(result, variants, (*_BY, "modality"), tests)
    main = predictions[predictions["classifier"] == "MLP"]
    add_tests(result, main, (*_BY, "modality"), {"precision, recall and F1": _precision_and_recall})
    fullest = features[features["modality"] == features["modality"].iloc[0]]
    add_tests(result, fullest, (*_BY, "modality"), {"share of selected features": _shares})
    return result


def draw(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw the sweep and, as far as sensors have positions, the maps of the unimodal decoders."""
    title = "Accuracy against k"
    figures = {title: viz.plot_curve(result.tables["sweep over k"], "k", title=heading(title, X))}
    if any(np.isfinite(getattr(X, name).positions).any() for name in X.modalities):
        table = last_protocol(result.tables["features"])
        features = table[table["modality"] != "hybrid"].groupby("feature", sort=False)
        maps = {
            "Mutual information": (features["mutual_information"].mean(), "Nats"),
            "Selection counts": (features["selected"].sum(), "Folds that selected it"),
        }
        for title, (values, label) in maps.items():
            figures[title] = viz.plot_scalp(values, X, label=label, title=title)
    return figures
