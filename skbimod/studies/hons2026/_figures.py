"""The figures of Hons et al. (2026)."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, viz
from .._tables import draw_each, strictest

# The column that each map shows, how the folds are summarised, and the label of the colours.
_MAPS = {
    "Mutual information": ("mutual_information", "mean", "Nats"),
    "Selection counts": ("selected", "sum", "Folds that selected it"),
}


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
    tables, drawn = result.tables, {}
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
