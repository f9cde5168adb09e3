"""The figures of Cooney et al. (2022)."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, viz
from .._tables import heading, strictest, titled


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
    inner = strictest(result.tables["inner accuracy by setting"]).assign(simulated=X.simulated)
    panels = [("Accuracy by task", strictest(result.scores), "task")]
    for setting in ("EEG band", "window", "depth"):
        panels.append((f"Inner accuracy by {setting}", inner[inner["setting"] == setting], "value"))
    drawn = {
        title: viz.plot_scores(rows, by=by, title=title)
        for name, table, by in panels
        if by in table and len(table)
        for title, rows in titled(name, table, "speech")
    }
    shares = strictest(result.tables["share of chosen settings"])
    for title, rows in titled("Chosen settings", shares, "speech"):
        drawn[title] = _plot_shares(rows, heading(title, X))
    return drawn


def _plot_shares(shares: pd.DataFrame, title: str) -> Figure:
    figure, axes = plt.subplots(figsize=(6, 1.2 + 0.28 * len(shares)), layout="constrained")
    for setting, rows in shares.groupby("setting", sort=False):
        axes.barh([f"{setting}: {value}" for value in rows["value"]], 100 * rows["share"])
    axes.invert_yaxis()
    axes.set(xlim=(0, 100), xlabel="% of the outer folds that chose it")
    axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, parse_math=False)
    return figure
