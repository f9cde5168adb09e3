"""The figures of Chiarelli et al. (2018)."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, viz
from .._tables import draw_each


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

    def erd_map(rows: pd.DataFrame) -> Figure:
        # plot_scalp draws one head for each last part of a feature's name.
        classes = rows["class"].astype(str).str.replace(":", " ")
        erd = pd.Series(rows["percent"].to_numpy(), "eeg:" + rows["channel"] + ":" + classes)
        return viz.plot_scalp(erd, X, label="Change in 8-30 Hz power (%)")

    drawn = {}
    if (curve := result.tables.get("learning curve")) is not None:
        by_step = partial(viz.plot_curve, x="step")
        drawn |= draw_each("Accuracy against training step", curve, X, by_step)
    if "ERD by class" in result.tables and np.isfinite(X.signals["eeg"].positions).any():
        drawn |= draw_each("ERD map", result.tables["ERD by class"], X, erd_map)
    return drawn
