"""Accuracy by modality, against a setting, and over time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .._trials import MODALITIES, NAMES
from ..stats import Columns, check_table
from ._canvas import DASHES, GREY, PLAIN, AxesLike, Canvas, wrap
from ._conditions import Condition, split_conditions

_AXIS_LABELS = {
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "bits_per_minute": "Bits per minute",
    "k": "Features kept, k",
    "step": "Training step",
}
_SHADING = "Shading: standard error over subjects."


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
    overall: str | None = None,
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
    overall : str, optional
        A column that holds each modality's score over all its trials. It is marked in place of the
        mean of the points, from which it differs if the folds are unequal.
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
    conditions = split_conditions(scores, by, numbers=list({value, overall or value}))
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
        mark = condition.rows[overall].mean() if overall else points.mean()
        axes.vlines(mark, place - 0.36, place + 0.36, color="black", linewidth=2, zorder=4)
        places.append(place)
        names.append(f"{wrap(condition.name, 18, 1)}  {mark:.3f}")

    axes.set_yticks(places, names, **PLAIN)
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(n_rows - 0.4, -0.6)
    if scores[value].between(0, 1).all():
        axes.set_xlim(0, 1.01)
    axes.set_xlabel(_axis_label(value), **PLAIN)
    point = Line2D([], [], color=GREY, marker="o", markersize=4.5, linestyle="")
    mean = Line2D([], [], color="black", marker="|", markersize=11, mew=2, linestyle="")
    marks = [
        (point, "Fold" if one_subject else "Subject"),
        (mean, "Overall" if overall else "Mean"),
    ]
    canvas.legend(marks + entries)
    return canvas.finish(title, simulated=bool(np.any(scores.get("simulated", False))))


def _draw_curve(
    axes: Axes, condition: Condition, x: str, value: str, groups: list[str]
) -> tuple[Line2D, bool]:
    """Draw the mean over subjects. Return its line, and whether it has a standard error."""
    rows = condition.rows[[x, value]].astype(float)
    subjects = rows[value].groupby([rows[x], condition.subjects]).mean().groupby(level=0)
    mean, error = subjects.mean(), subjects.sem()
    dashes = DASHES[groups.index(condition.group) % len(DASHES)]
    (line,) = axes.plot(mean.index.to_numpy(), mean.to_numpy(), color=condition.colour, ls=dashes)
    if has_errors := bool(error.notna().any()):
        axes.fill_between(
            mean.index, mean - error, mean + error, color=condition.colour, alpha=0.2, lw=0
        )
    return line, has_errors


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
        line, has_errors = _draw_curve(axes, condition, x, value, groups)
        line.set(marker="o" if condition.rows[x].nunique() <= 15 else "", markersize=3.5)
        shaded |= has_errors
        entries.append((line, condition.label))
    if (table[x] % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel(_axis_label(x), **PLAIN)
    axes.set_ylabel(_axis_label(value), **PLAIN)
    canvas.legend(entries + _draw_chance(axes.axhline, chance))
    return canvas.finish(title, [_SHADING] * shaded)


def plot_time_course(
    table: pd.DataFrame, *, alpha: float = 0.05, title: str | None = None, ax: AxesLike = None
) -> Figure:
    """Plot the balanced accuracy and the bits per minute against the time of the decision.

    Several subjects are averaged, and the dots then come from the test of that average.

    Parameters
    ----------
    table : pandas.DataFrame
        The table of :func:`skbimod.decode_over_time`.
    alpha : float, default=0.05
        A window gets a dot if its corrected p value is at most this.
    title : str, optional
        The heading.
    ax : sequence of two matplotlib.axes.Axes, optional
        Where to draw the accuracy and the bits per minute.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from skbimod import HybridClassifier, datasets, decode_over_time, viz
    >>> X, y = datasets.simulate_trials(n_trials=12, n_eeg_channels=4, random_state=0)
    >>> table = decode_over_time(HybridClassifier("fnirs", views="auto"), X, y, step=5, cv=2)
    >>> [ax.get_ylabel() for ax in viz.plot_time_course(table).axes]
    ['Balanced accuracy', 'Bits per minute']
    """
    check_table(table, ["subject"], ["start", "time", "chance", "p_corrected"])
    p = "p_corrected_mean" if table["subject"].nunique() > 1 else "p_corrected"
    conditions = split_conditions(table, None, numbers=["balanced_accuracy", p])
    groups = list(dict.fromkeys(condition.group for condition in conditions))
    canvas = Canvas(ax, 2, size=(4, 3.2), margin=(1.7, 0.6), n_columns=2)
    for axes, value in zip(canvas.axes, ("balanced_accuracy", "bits_per_minute"), strict=True):
        entries = []
        for condition in conditions:
            line, shaded = _draw_curve(axes, condition, "time", value, groups)
            significant = condition.rows.groupby("time")[p].min().to_numpy() <= alpha
            line.set(marker="o", markersize=4, markevery=significant.tolist())
            entries.append(
                (Line2D([], [], color=line.get_color(), ls=line.get_linestyle()), condition.label)
            )
        axes.set(xlabel="End of the window (s from onset)", ylabel=_axis_label(value))
    accuracy, bits = canvas.axes
    if table["time"].min() < 0:
        accuracy.axvline(0, color=GREY, linewidth=0.6, zorder=0)
    bits.set(xlim=accuracy.get_xlim(), ylim=(0, None))
    dot = Line2D([], [], color=GREY, marker="o", markersize=4, linestyle="")
    entries.append((dot, f"Corrected p ≤ {alpha:g}"))
    canvas.legend(entries + _draw_chance(accuracy.axhline, table["chance"].mean()))
    notes = [
        f"Each point is decoded from the {(table['time'] - table['start']).max():.3g} s before it."
    ]
    ends = table.groupby("modality")["time"].max()
    for name in MODALITIES:
        if ends.get("hybrid", -np.inf) > ends.get(name, np.inf):
            notes.append(f"After {ends[name]:g} s the hybrid keeps the last {NAMES[name]} window.")
    notes += [_SHADING] * shaded
    return canvas.finish(title, notes, simulated=bool(np.any(table.get("simulated", False))))
