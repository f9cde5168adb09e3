"""The balanced accuracy of each control."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..stats import check_table
from ._canvas import COLOURS, GREY, PLAIN, AxesLike, Canvas

_STYLES: dict[bool, dict[str, Any]] = {
    True: {"marker": "D", "color": COLOURS["fnirs"], "linestyle": "", "markersize": 5.5},
    False: {"marker": "o", "color": GREY, "fillstyle": "none", "linestyle": "", "markersize": 5.5},
}


def plot_controls(
    controls: pd.DataFrame,
    *,
    decoder: float | None = None,
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Plot how well each control predicts the labels, with one point per subject.

    Parameters
    ----------
    controls : pandas.DataFrame
        The table of :func:`skbimod.audit_sources`.
    decoder : float, optional
        The balanced accuracy of the decoder, drawn as a line for comparison.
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
    >>> from skbimod.viz import plot_controls
    >>> controls = pd.DataFrame({
    ...     "control": ["eyes", "muscle"], "balanced_accuracy": [0.86, 0.52],
    ...     "chance": 0.5, "flagged": [True, False],
    ... })
    >>> [text.get_text() for text in plot_controls(controls).axes[0].get_yticklabels()]
    ['eyes', 'muscle']
    """
    check_table(controls, ["control", "flagged"], [])
    checked = controls[controls.reindex(columns=["balanced_accuracy"]).notna().all(axis=1)]
    if checked.empty:
        raise ValueError("No control was checked, so there is no balanced_accuracy to plot.")
    check_table(checked, [], ["balanced_accuracy", "chance"])
    names = controls["control"].unique().tolist()
    canvas = Canvas(ax, size=(7.5, 1.1 + 0.33 * len(names)))
    (axes,) = canvas.axes
    for place, name in enumerate(names):
        rows = checked[checked["control"] == name]
        if rows.empty:
            axes.text(0.01, place, "not checked", color=GREY, fontsize="small", va="center")
        heights = place + np.linspace(-1, 1, len(rows)) * min(0.28, 0.05 * (len(rows) - 1))
        for flagged, style in _STYLES.items():
            chosen = (rows["flagged"] == flagged).to_numpy()
            axes.plot(
                rows["balanced_accuracy"][chosen],
                heights[chosen],
                clip_on=False,
                in_layout=False,
                **style,
            )
    entries = [
        (Line2D([], [], **style), "Flagged" if flagged else "Not flagged")
        for flagged, style in _STYLES.items()
    ]
    chance = checked["chance"].mean()
    entries.append(
        (axes.axvline(chance, color=GREY, linestyle="--", lw=1), f"Chance, {chance:.3g}")
    )
    if decoder is not None:
        line = axes.axvline(decoder, color=COLOURS["hybrid"], linewidth=1.5, zorder=0)
        entries.append((line, f"Decoder, {decoder:.3f}"))
    axes.set_yticks(range(len(names)), names, **PLAIN)
    axes.tick_params(axis="y", length=0)
    axes.set(xlim=(0, 1.01), ylim=(len(names) - 0.4, -0.6), xlabel="Balanced accuracy")
    canvas.legend(entries)
    return canvas.finish(title)
