"""The cells that ``ScalpTensorizer`` gave the sensors."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from sklearn.utils.validation import check_is_fitted

from .._features import electrodes_of
from .._trials import NAMES
from ._canvas import COLOURS, PLAIN, AxesLike, Canvas, wrap


def plot_grid(tensorizer: Any, *, title: str | None = None, ax: AxesLike = None) -> Figure:
    """Plot which cell of a tensorizer's grid holds which sensor.

    Parameters
    ----------
    tensorizer : ScalpTensorizer
        A fitted tensorizer.
    title : str, optional
        The heading.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with the front of the head at the top.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, ScalpTensorizer, viz
    >>> X = PairedTrials.from_arrays(
    ...     np.zeros((1, 3, 9)), eeg_sfreq=9, eeg_channels=["C3", "Fz", "C4"]
    ... )
    >>> figure = viz.plot_grid(ScalpTensorizer(grid_size=5).fit(X))
    """
    if not hasattr(tensorizer, "grid_size"):
        raise TypeError(f"tensorizer must be a ScalpTensorizer; got {type(tensorizer).__name__}.")
    check_is_fitted(tensorizer, "layout_")
    size = tensorizer.grid_size
    side = float(np.clip(0.42 * size, 3, 12))
    canvas = Canvas(ax, size=(side, side), margin=(1.6, 0.6 + 0.3 * bool(title)))
    (axes,) = canvas.axes
    inches = side if ax is None else min(axes.bbox.size) / canvas.figure.dpi
    tints = {}
    for name, (row, column) in tensorizer.layout_.items():
        modality = "eeg" if name in electrodes_of(tensorizer) else "fnirs"
        tint = tints[modality] = to_rgba(COLOURS[modality], 0.35)
        axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, facecolor=tint))
        text = wrap(name, 6, 2) if modality == "eeg" else wrap(name.replace("_", " "), 4, 3)
        longest = max(4, *map(len, text.split("\n")))
        points = min(10, 72 * inches / size / (0.68 * longest))
        axes.text(column, row, text, ha="center", va="center", fontsize=points, **PLAIN)
    edges = np.arange(size + 1) - 0.5
    axes.hlines(edges, edges[0], edges[-1], color="0.8", linewidth=0.5)
    axes.vlines(edges, edges[0], edges[-1], color="0.8", linewidth=0.5)
    ticks = range(0, size, 1 + size // 12)
    axes.set(xlim=edges[[0, -1]], ylim=edges[[-1, 0]], aspect="equal", xticks=ticks, yticks=ticks)
    axes.set(xlabel="Column, left to right", ylabel="Row, with the front at the top")
    axes.spines[:].set(visible=True, color="0.8")
    canvas.legend([(Patch(facecolor=tint), NAMES[name]) for name, tint in sorted(tints.items())])
    return canvas.finish(title)
