"""The figures of Hons et al. (2026)."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, viz
from .._tables import heading, strictest, titled

Titled = Iterator[tuple[str, Figure]]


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
    with plt.rc_context({"figure.max_open_warning": 0}):  # each task has six
        kinds = _by_task, _sweeps, _shares, _maps
        return {title: figure for draw in kinds for title, figure in draw(result, X)}


def _by_task(result: Evaluation, X: PairedTrials) -> Titled:
    if "task" not in result.scores:
        return
    for title, scores in titled("Accuracy", result.scores):
        yield title, viz.plot_scores(scores, title=title)
    predictions = strictest(result.predictions)
    for title, rows in titled("Confusion", predictions[predictions["classifier"] == "MLP"]):
        yield title, viz.plot_confusion(rows, title=heading(title, X))


def _sweeps(result: Evaluation, X: PairedTrials) -> Titled:
    optimised = dict(titled("Accuracy against k", result.tables["optimised against fixed k"]))
    for title, sweep in titled("Accuracy against k", result.tables["sweep over k"]):
        protocols = sweep["protocol"].unique()
        size = (7.5, 0.6 + 2.8 * len(protocols))
        figure, panels = plt.subplots(
            len(protocols), sharey=True, squeeze=False, figsize=size, layout="constrained"
        )
        for axes, protocol in zip(panels.flat, protocols, strict=True):
            rows = sweep[sweep["protocol"] == protocol]
            best = optimised[title].query("protocol == @protocol").set_index("modality")
            viz.plot_curve(rows, "k", title=f"{protocol.capitalize()} protocol", ax=axes)
            drawn = [name for name in ("eeg", "fnirs", "hybrid") if name in best.index]
            for line, modality in zip(list(axes.lines), drawn, strict=True):
                axes.axhline(best["accuracy"][modality], color=line.get_color(), linestyle="--")
        figure.suptitle(heading(title, X), parse_math=False)
        figure.supxlabel("Dashed lines: accuracy with the optimised k.", fontsize="small")
        yield title, figure


def _shares(result: Evaluation, X: PairedTrials) -> Titled:
    shares = strictest(result.tables["share of selected features"])
    for title, rows in titled("Selected features by type", shares):
        table = 100 * rows.pivot(index="type", columns="classifier", values="share").fillna(0)
        table = table.rename(columns={"MLP": "Each subject", "MLP, pooled": "Subjects pooled"})
        figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
        table.plot.bar(ax=axes, rot=0, xlabel="", ylabel="% of the selected features")
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        axes.spines[["top", "right"]].set_visible(False)
        figure.suptitle(heading(title, X), parse_math=False)
        yield title, figure


def _maps(result: Evaluation, X: PairedTrials) -> Titled:
    """Map what the unimodal decoders of single subjects selected."""
    if not any(np.isfinite(signals.positions).any() for signals in X.signals.values()):
        return
    table: pd.DataFrame = strictest(result.tables["features"])
    table = table[(table["modality"] != "hybrid") & (table["classifier"] == "MLP")]
    for name, column, summary, label in [
        ("Mutual information", "mutual_information", "mean", "Nats"),
        ("Selection counts", "selected", "sum", "Folds that selected it"),
    ]:
        for title, rows in titled(name, table):
            values = rows.groupby("feature", sort=False)[column].agg(summary)
            yield title, viz.plot_scalp(values, X, label=label, title=title)
