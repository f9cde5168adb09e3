"""The figures of Cooney et al. (2022)."""

from functools import partial

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, viz
from .._tables import draw_each, strictest


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw the accuracy by task, and the inner accuracy and share of each searched setting.

    Overt and imagined speech have their own figures. All show the strictest protocol that was run.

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
    >>> from skbimod.datasets import simulate_trials
    >>> from skbimod.studies import cooney2022
    >>> X, y = simulate_trials("cooney2022", n_trials=32, n_eeg_channels=8, random_state=0)
    >>> result = cooney2022.run(X.pick("eeg"), y, protocols=["paper"], quick=True, progress=False)
    >>> list(cooney2022.figures(result, X))
    ['Inner accuracy by EEG band', 'Inner accuracy by window', 'Chosen settings']
    """
    drawn, inner = {}, strictest(result.tables["inner accuracy by setting"])
    if "task" in result.scores:
        by_task = partial(viz.plot_scores, by="task")
        drawn |= draw_each("Accuracy by task", strictest(result.scores), X, by_task, "speech")
    for setting in ("EEG band", "window", "depth"):
        rows, by_value = inner[inner["setting"] == setting], partial(viz.plot_scores, by="value")
        drawn |= draw_each(f"Inner accuracy by {setting}", rows, X, by_value, "speech")
    shares = strictest(result.tables["share of chosen settings"])
    return drawn | draw_each("Chosen settings", shares, X, _plot_shares, "speech")


def _plot_shares(shares: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(figsize=(6, 1.2 + 0.28 * len(shares)), layout="constrained")
    for setting, rows in shares.groupby("setting", sort=False):
        axes.barh([f"{setting}: {value}" for value in rows["value"]], 100 * rows["share"])
    axes.invert_yaxis()
    axes.set(xlim=(0, 100), xlabel="% of the outer folds that chose it")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
