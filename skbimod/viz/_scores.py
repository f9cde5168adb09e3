"""Accuracy by modality, and against a setting."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..stats import Columns
from ._canvas import DASHES, GREY, PLAIN, AxesLike, Canvas, wrap
from ._conditions import split_conditions

_AXIS_LABELS = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "k": "Features kept, k",
    "step": "Training step",
}


def _axis_label(column: str) -> str:
    return _AXIS_LABELS.get(column, wrap(column, 40, 2))


def _check_levels(values: pd.Series, **levels: float | None) -> None:
    """Refuse a chance level that is on another scale than the scores."""
    for name, level in levels.items():
        if level is not None and not (0 <= level <= 1 and values.max() <= 1):
            raise ValueError(
                f"{name} and the scores must be from 0 to 1; got {level:g}, and scores up to "
                f"{values.max():g}. Divide percentages by 100."
            )


def _draw_chance(draw: Callable[..., Line2D], chance: float | None) -> list[tuple[Any, str]]:
    """Draw the chance level, if there is one, and return its legend entry."""
    if chance is None:
        return []
    return [(draw(chance, color=GREY, linestyle="--", lw=1, zorder=1), f"Chance, {chance:.3g}")]


def plot_scores(
    scores: pd.DataFrame,
    *,
    chance: float | None = None,
    threshold: float | None = None,
    by: Columns | None = None,
    value: str = "accuracy",
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Plot the score of each modality, with subjects as points.

    Where there is only one subject, the points are that person's folds.

    Parameters
    ----------
    scores : pandas.DataFrame
        One row per fold, with the columns ``modality``, ``accuracy`` and ``subject``.
    chance : float, optional
        The accuracy of guessing, drawn as a line.
    threshold : float, optional
        Where the band above chance ends: see :func:`skbimod.stats.chance_threshold`.
    by : str or list of str, optional
        The columns to group by; by default those of ``study``, ``protocol`` and ``classifier``
        that vary. Other columns are averaged over.
    value : str, default="accuracy"
        The column to plot.
    title : str, optional
        The heading.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import pandas as pd
    >>> from skbimod import stats, viz
    >>> scores = pd.DataFrame({
    ...     "subject": [1, 2, 3] * 2,
    ...     "modality": ["eeg"] * 3 + ["hybrid"] * 3,
    ...     "accuracy": [0.6, 0.7, 0.8, 0.7, 0.75, 0.95],
    ... })
    >>> figure = viz.plot_scores(scores, chance=0.5, threshold=stats.chance_threshold(40))
    """
    conditions = split_conditions(scores, by, numbers=[value])
    _check_levels(scores[value], chance=chance, threshold=threshold)
    groups = list(dict.fromkeys(condition.group for condition in conditions if condition.group))
    n_rows = len(conditions) + len(groups)
    canvas = Canvas(ax, size=(7.5, max(2.2, 1.1 + 0.33 * n_rows)))
    (axes,) = canvas.axes
    entries = _draw_chance(axes.axvline, chance)
    if threshold is not None:
        band = axes.axvspan(chance or 0, threshold, color="0.9", linewidth=0, zorder=0)
        entries.append((band, f"Within chance, to {threshold:.3g}"))
    one_subject = all(condition.subjects.nunique() == 1 for condition in conditions)

    places, names = [], []
    for number, condition in enumerate(conditions):
        place = number + (groups.index(condition.group) + 1 if condition.group else 0)
        if condition.group and (not number or condition.group != conditions[number - 1].group):
            axes.text(
                0.01, place - 0.85, wrap(condition.group, 56, 1), fontweight="bold",
                fontsize="small", va="center", transform=axes.get_yaxis_transform(), **PLAIN,
            )  # fmt: skip
        points = condition.rows[value].astype(float)
        if not one_subject:
            points = points.groupby(condition.subjects).mean()
        spread = min(0.28, 0.05 * (len(points) - 1))
        offsets = np.linspace(-spread, spread, len(points))
        axes.scatter(
            points, place + offsets, 22, color=condition.colour, alpha=0.7, linewidths=0,
            clip_on=False, zorder=3,
        )  # fmt: skip
        axes.vlines(points.mean(), place - 0.36, place + 0.36, color="black", linewidth=2, zorder=4)
        places.append(place)
        names.append(f"{wrap(condition.name, 18, 1)}  {points.mean():.2f}")

    axes.set_yticks(places, names, **PLAIN)
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(n_rows - 0.4, -0.6)
    if scores[value].between(0, 1).all():
        axes.set_xlim(0, 1.01)
    axes.set_xlabel(_axis_label(value), **PLAIN)
    point = Line2D([], [], color=GREY, marker="o", markersize=4.5, linestyle="")
    mean = Line2D([], [], color="black", marker="|", markersize=11, mew=2, linestyle="")
    canvas.legend([(point, "Fold" if one_subject else "Subject"), (mean, "Mean"), *entries])
    return canvas.finish(title, simulated=bool(np.any(scores.get("simulated", False))))


def plot_curve(
    table: pd.DataFrame,
    x: str,
    *,
    chance: float | None = None,
    by: Columns | None = None,
    value: str = "accuracy",
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Plot accuracy against a setting, with one line per modality and its standard error.

    Parameters
    ----------
    table : pandas.DataFrame
        With the columns ``modality``, ``accuracy``, ``subject`` and the one that ``x`` names.
    x : str
        A column of numbers, such as ``"k"`` or ``"step"``.
    chance : float, optional
        The accuracy of guessing, drawn as a line.
    by : str or list of str, optional
        The columns that get lines of their own; by default those of ``study``, ``protocol`` and
        ``classifier`` that vary. Other columns are averaged over.
    value : str, default="accuracy"
        The column to plot.
    title : str, optional
        The heading.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import pandas as pd
    >>> from skbimod.viz import plot_curve
    >>> table = pd.DataFrame({"modality": "eeg", "k": [5, 10, 20], "accuracy": [0.6, 0.7, 0.72]})
    >>> plot_curve(table, "k").axes[0].get_xlabel()
    'Features kept, k'
    """
    conditions = split_conditions(table, by, numbers=[x, value])
    _check_levels(table[value], chance=chance)
    groups = list(dict.fromkeys(condition.group for condition in conditions))
    canvas = Canvas(ax, size=(7.5, max(3.6, 1 + 0.35 * len(conditions))))
    (axes,) = canvas.axes
    entries, shaded = [], False
    for condition in conditions:
        rows = condition.rows[[x, value]].astype(float)
        subjects = rows[value].groupby([rows[x], condition.subjects]).mean().groupby(level=0)
        mean, error = subjects.mean(), subjects.sem()
        (line,) = axes.plot(
            mean.index.to_numpy(),
            mean.to_numpy(),
            color=condition.colour,
            linestyle=DASHES[groups.index(condition.group) % len(DASHES)],
            marker="o" if len(mean) <= 15 else "",
            markersize=3.5,
        )
        if error.notna().any():
            shaded = True
            axes.fill_between(
                mean.index, mean - error, mean + error, color=condition.colour, alpha=0.2, lw=0
            )
        entries.append((line, ", ".join(filter(None, [condition.name, condition.group]))))
    if (table[x] % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel(_axis_label(x), **PLAIN)
    axes.set_ylabel(_axis_label(value), **PLAIN)
    canvas.legend(entries + _draw_chance(axes.axhline, chance))
    return canvas.finish(title, ["Shading: standard error over subjects."] if shaded else [])
