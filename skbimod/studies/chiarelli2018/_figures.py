"""The figures of Chiarelli et al. (2018)."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, viz
from .._tables import heading, titled


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw the network's accuracy against its training step, and each class's ERD on the head.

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
    >>> from skbimod.studies import chiarelli2018
    >>> X, y = chiarelli2018.simulate(quick=True, n_subjects=1)
    >>> result = chiarelli2018.run(X[:20].pick("eeg"), y[:20], quick=True, progress=False)
    >>> list(chiarelli2018.figures(result, X))
    ['Accuracy against training step', 'ERD map']
    """
    drawn = {}
    if "learning curve" in result.tables:
        for title, rows in titled(
            "Accuracy against training step", result.tables["learning curve"]
        ):
            drawn[title] = viz.plot_curve(rows, "step", title=heading(title, X))
    if "ERD by class" in result.tables and np.isfinite(X.signals["eeg"].positions).any():
        for title, rows in titled("ERD map", result.tables["ERD by class"]):
            # plot_scalp draws one head for each last part of a feature's name.
            classes = rows["class"].astype(str).str.replace(":", " ")
            erd = pd.Series(rows["percent"].to_numpy(), "eeg:" + rows["channel"] + ":" + classes)
            drawn[title] = viz.plot_scalp(erd, X, label="Change in 8-30 Hz power (%)", title=title)
    return drawn
