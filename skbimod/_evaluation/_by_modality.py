"""Score a ``HybridClassifier`` by modality and by view, from one fit per fold."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._splitting import Design
from .._trials import MODALITIES, PairedTrials
from ._evaluate import evaluate
from ._parts import is_pipeline
from ._result import Evaluation, stack
from ._tables import Tables, accuracies, prediction_table


def _view_table(decoder: Any, trials: PairedTrials) -> pd.DataFrame:
    """List what each view alone predicts for the trial at each place of a test fold."""
    return pd.concat(
        pd.DataFrame({"y_pred": decoder.classes_[probabilities.argmax(axis=1)]})
        .reset_index(names="place")
        .assign(view=view, reads=decoder.view_modalities_[view], weight=decoder.view_weights_[view])
        for view, probabilities in decoder.predict_proba_by_view(trials).items()
    )


def _parts_of_the_decision(model: Any, trials: PairedTrials, truth: np.ndarray) -> Tables:
    """Describe what each modality and each view of a fitted decoder predicts by itself."""
    if is_pipeline(model):
        model, trials = model[-1], model[:-1].transform(trials)
    tables = {}
    if len(model.weights_) > 1:
        tables = {name: prediction_table(model, trials.pick(name), truth) for name in MODALITIES}
    if hasattr(model, "predict_proba_by_view"):
        tables["views"] = _view_table(model, trials)
    return tables


def _summarise_views(views: pd.DataFrame, tested: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Score each view as the answers score a modality."""
    folds, rows = ["subject", "fold"], []
    places = tested[[*folds, "row"]].assign(place=tested.groupby(folds).cumcount())
    for key, own in views.merge(places).groupby(["subject", "view", "reads"], sort=False):
        codes = pd.Index(design.classes).get_indexer(own["y_pred"])
        score = design.score(design.codes[None], design.vote(own["row"].to_numpy(), codes[None]))
        rows.append((*key, score[0], own.drop_duplicates("fold")["weight"].mean()))
    columns = ["subject", "view", "modality", "balanced_accuracy", "weight"]
    return pd.DataFrame(rows, columns=columns)


def _rescored(scores: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """Return the scores of the same folds for other predictions."""
    folds = predictions.groupby(["subject", "fold"], sort=False)
    rows = []
    for row in scores.to_dict("records"):
        fold = folds.get_group((row["subject"], row["fold"]))
        rows.append(row | accuracies(fold, windows=pd.notna(row.get("trial_accuracy"))))
    return pd.DataFrame(rows)


def _in_order(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the tables of the modalities, subject by subject."""
    table = stack(tables)
    order = np.argsort(pd.factorize(table["subject"])[0], kind="stable")
    return table.take(order).reset_index(drop=True)


def evaluate_by_modality(decoder: Any, X: PairedTrials, y: ArrayLike, **how: Any) -> Evaluation:
    """Cross-validate a ``HybridClassifier``, which may end a pipeline, as ``evaluate`` does.

    A decoder that is given one modality at ``predict`` equals the decoder of that modality, so the
    rows for EEG and for fNIRS need no fits of their own. The table ``"views"`` holds each view's
    held-out balanced accuracy, and its mean weight over the folds.
    """
    modality = "hybrid" if len(X.modalities) > 1 else X.modalities[0]
    result = evaluate({modality: decoder}, X, y, collect=_parts_of_the_decision, **how)
    tables, scores, predictions = dict(result.tables), [], []
    for name in MODALITIES:
        if (alone := tables.pop(name, None)) is not None:
            answers = alone.filter(regex="^(y_pred$|p_)")
            predictions.append(result.predictions.assign(modality=name, **answers))
            scores.append(_rescored(result.scores, predictions[-1]).assign(modality=name))
    if "views" in tables:
        design = Design.of(X.metadata, np.asarray(y))
        tables["views"] = _summarise_views(tables["views"], result.predictions, design)
    return replace(
        result,
        scores=_in_order([*scores, result.scores]),
        predictions=_in_order([*predictions, result.predictions]),
        tables=tables,
    )
