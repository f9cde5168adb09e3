"""Confusion matrices."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..stats import Columns
from ._canvas import PLAIN, AxesLike, Canvas, wrap, wrap_distinct
from ._conditions import split_conditions

_MAX_ANNOTATED = 16


def plot_confusion(
    predictions: pd.DataFrame,
    *,
    by: Columns | None = None,
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Plot the confusion matrix of each modality, over all subjects and folds.

    Parameters
    ----------
    predictions : pandas.DataFrame
        One row per held-out trial or window, with ``modality``, ``y_true`` and ``y_pred``.
    by : str or list of str, optional
        The columns that get panels of their own; by default those of ``study``, ``protocol`` and
        ``classifier`` that vary.
    title : str, optional
        The heading.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, one for each panel.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Each row of a panel sums to 100%.

    Examples
    --------
    >>> import pandas as pd
    >>> from skbimod.viz import plot_confusion
    >>> predictions = pd.DataFrame({
    ...     "modality": "eeg",
    ...     "y_true": ["left", "left", "right", "right"],
    ...     "y_pred": ["left", "right", "right", "right"],
    ... })
    >>> plot_confusion(predictions).axes[0].images[0].get_array().tolist()
    [[50.0, 50.0], [0.0, 100.0]]
    """
    columns = ["y_true", "y_pred"]
    conditions = split_conditions(predictions, by, labels=columns, numbers=[])
    classes = pd.Index(pd.factorize(predictions[columns].to_numpy().ravel(), sort=True)[1])
    n_classes = len(classes)
    names = wrap_distinct(classes, 18, 2)
    longest = max(len(line) for name in names for line in name.split("\n"))
    two_lines = any("\n" in name for name in names)
    side = float(np.clip((0.34 if two_lines else 0.27) * n_classes, 1.9, 8))
    upright = longest * 0.08 > side / n_classes
    room = 0.075 * longest
    canvas = Canvas(
        ax,
        len(conditions),
        size=(side + 0.25, side + 1 + room * upright),
        margin=(1.4 + room, 0.3 * bool(title)),
        n_columns=3,
    )
    for number, (axes, condition) in enumerate(zip(canvas.axes, conditions, strict=True)):
        counts = np.zeros((n_classes, n_classes))
        np.add.at(counts, tuple(classes.get_indexer(condition.rows[name]) for name in columns), 1)
        totals = counts.sum(axis=1, keepdims=True)
        shares = 100 * counts / np.where(totals, totals, np.nan)
        # With a fixed aspect, the layout pushes long labels off the figure.
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto")
        if n_classes <= _MAX_ANNOTATED:
            for row, column in np.argwhere(np.isfinite(shares)):
                axes.text(
                    column, row, f"{shares[row, column]:.0f}", ha="center", va="center",
                    color="white" if shares[row, column] > 60 else "black",
                    fontsize="medium" if n_classes <= 5 else "small",
                )  # fmt: skip
        leftmost = ax is not None or number % canvas.n_columns == 0
        ticks = range(n_classes)
        axes.set_xticks(ticks, names, rotation=90 * upright, fontsize="small", **PLAIN)
        axes.set_yticks(ticks, names if leftmost else [""] * n_classes, fontsize="small", **PLAIN)
        axes.tick_params(length=0)
        axes.spines[:].set(visible=True, color="0.7")
        lowest = ax is not None or number >= len(conditions) - canvas.n_columns
        axes.set(xlabel="Predicted" * lowest, ylabel="True" * leftmost)
        heading = f"{wrap(condition.group, 24, 2)}\n{wrap(condition.name, 16, 1)}".strip()
        axes.set_title(f"{heading}, n = {len(condition.rows):,}", fontsize="medium", **PLAIN)
    canvas.colour_bar(image, "% of the true class")
    return canvas.finish(title)
