"""The tables, tests and figures of Hons et al. (2026)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import precision_recall_fscore_support

from ... import Evaluation, PairedTrials, stats, viz
from ..._features import split_feature_names
from .._tables import accuracy_by_subject, add_tables, draw_each, strictest
from .._task import Task

_BY = ("task", "protocol")
# The column that each map shows, how the folds are summarised, and the label of the colours.
_MAPS = {
    "Mutual information": ("mutual_information", "mean", "Nats"),
    "Selection counts": ("selected", "sum", "Folds that selected it"),
}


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


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw accuracy against k, the selected features by type, and their maps on the head.

    Each task has its own figures. With several tasks, each also has its own plots of accuracy and
    confusion. The sweep is drawn for each protocol, and the rest for the strictest one.

    Parameters
    ----------
    result : Evaluation
        The result of :func:`run`.
    X : PairedTrials
        The trials that it was given.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by title.

    Examples
    --------
    >>> from skbimod.studies import hons2026
    >>> X, y = hons2026.simulate(quick=True, n_subjects=1)
    >>> result = hons2026.run(X.pick("eeg"), y, protocols=["paper"], quick=True, progress=False)
    >>> list(hons2026.figures(result, X))
    ['Accuracy against k', 'Selected features by type', 'Mutual information', 'Selection counts']
    """
    tables, drawn = result.tables, dict[str, Figure]()
    with plt.rc_context({"figure.max_open_warning": 0}):  # each task has six
        if "task" in result.scores:
            main = strictest(result.predictions).query("classifier == 'MLP'")
            drawn |= draw_each("Accuracy", result.scores, X, viz.plot_scores)
            drawn |= draw_each("Confusion", main, X, viz.plot_confusion)
        sweep = partial(_plot_sweep, optimised=tables["optimised against fixed k"])
        drawn |= draw_each("Accuracy against k", tables["sweep over k"], X, sweep)
        shares = strictest(tables["share of selected features"])
        drawn |= draw_each("Selected features by type", shares, X, _plot_shares)
        if any(np.isfinite(signals.positions).any() for signals in X.signals.values()):
            # What the unimodal decoders of single subjects selected.
            chosen = strictest(tables["features"]).query(
                "modality != 'hybrid' & classifier == 'MLP'"
            )
            for title, how in _MAPS.items():
                drawn |= draw_each(title, chosen, X, partial(_plot_map, X, *how))
    return drawn


def _plot_sweep(sweep: pd.DataFrame, optimised: pd.DataFrame) -> Figure:
    if "task" in sweep:
        optimised = optimised[optimised["task"] == sweep["task"].iloc[0]]
    protocols = sweep["protocol"].unique()
    size = (7.5, 0.6 + 2.8 * len(protocols))
    figure, panels = plt.subplots(
        len(protocols), sharey=True, squeeze=False, figsize=size, layout="constrained"
    )
    for axes, protocol in zip(panels.flat, protocols, strict=True):
        rows = sweep[sweep["protocol"] == protocol]
        best = optimised[optimised["protocol"] == protocol].set_index("modality")
        viz.plot_curve(rows, "k", title=f"{protocol.capitalize()} protocol", ax=axes)
        drawn = [name for name in ("eeg", "fnirs", "hybrid") if name in best.index]
        for line, modality in zip(list(axes.lines), drawn, strict=True):
            axes.axhline(best["accuracy"][modality], color=line.get_color(), linestyle="--")
    figure.supxlabel("Dashed lines: accuracy with the optimised k.", fontsize="small")
    return figure


def _plot_shares(shares: pd.DataFrame) -> Figure:
    table = 100 * shares.pivot(index="type", columns="classifier", values="share").fillna(0)
    table = table.rename(columns={"MLP": "Each subject", "MLP, pooled": "Subjects pooled"})
    figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
    table.plot.bar(ax=axes, rot=0, xlabel="", ylabel="% of the selected features")
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _plot_map(
    X: PairedTrials, column: str, summary: str, label: str, features: pd.DataFrame
) -> Figure:
    values = features.groupby("feature", sort=False)[column].agg(summary)
    return viz.plot_scalp(values, X, label=label)
