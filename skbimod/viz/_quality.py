"""The signal quality of each channel."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._trials import PairedTrials
from ._canvas import COLOURS, GREY, PLAIN, AxesLike, Canvas, check_paired, wrap

_MOST_NAMES, _N_WORST = 16, 8  # with more channels, names are slow to draw and hard to read
_KEPT: dict[str, Any] = {"marker": "o", "markersize": 3.5, "linestyle": "", "alpha": 0.7, "mew": 0}
_LEFT_OUT: dict[str, Any] = {"marker": "x", "markersize": 5, "linestyle": "", "color": "black"}


class _Measure(NamedTuple):
    column: str
    label: str
    scale: float
    limit: float | None  # the value that is usually asked of a good channel


_MEASURES = (
    _Measure("amplitude", "EEG amplitude\n(µV)", 1e6, None),
    _Measure("noise_ratio", "EEG noise, relative to\nthe median channel", 1, None),
    _Measure("coupling", "fNIRS scalp\ncoupling index", 1, 0.5),
    _Measure("peak_power", "fNIRS\npeak power", 1, 0.1),
)


def _draw(axes: Axes, table: pd.DataFrame, measure: _Measure) -> None:
    modality = table.loc[table[measure.column].notna(), "modality"].iloc[0]
    rows = table[table["modality"] == modality]
    places, names = pd.factorize(rows["channel"])
    values, kept = measure.scale * rows[measure.column].to_numpy(float), rows["kept"].to_numpy(bool)
    axes.plot(places[kept], values[kept], color=COLOURS[modality], **_KEPT)
    axes.plot(
        places[~kept], np.nan_to_num(values[~kept]), clip_on=False, in_layout=False, **_LEFT_OUT
    )
    if measure.limit is not None:
        axes.axhline(measure.limit, color=GREY, linestyle="--", linewidth=1, zorder=0)
    named = np.arange(len(names))
    if len(names) > _MOST_NAMES:
        badness = np.where(kept, values if measure.limit is None else -values, np.inf)
        named = pd.Series(badness).groupby(places).max().nlargest(_N_WORST).index.to_numpy()
    labels = [wrap(name, 10, 1) for name in names[named]]
    axes.set_xticks(named, labels, rotation=90, fontsize="x-small", **PLAIN)
    axes.set_xlim(-0.7, len(names) - 0.3)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0), 1.05 * high)
    axes.locator_params(axis="y", nbins=4)
    axes.set_ylabel(measure.label, fontsize="small")


def plot_quality(X: PairedTrials, *, title: str | None = None, ax: AxesLike = None) -> Figure:
    """Plot the signal quality of each channel, with one point per run.

    For the EEG these are the amplitude and the sample-to-sample noise. For the fNIRS they are the
    scalp coupling index and the peak power, which measure how clearly a pair shows the pulse.
    Of more than 16 channels, only the eight worst are named.

    Parameters
    ----------
    X : PairedTrials
        Trials from :func:`skbimod.pair_recordings`, which fills in ``X.quality``.
    title : str, optional
        The heading.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, two per modality that has measures.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from skbimod import datasets, pair_recordings, viz
    >>> recordings = datasets.simulate_recordings(
    ...     n_trials=6, n_runs=1, n_eeg_channels=4, random_state=0
    ... )
    >>> X, y = pair_recordings(*recordings)
    >>> len(viz.plot_quality(X).axes)
    4
    """
    check_paired(X)
    table = X.quality
    measures = [each for each in _MEASURES if each.column in table and table[each.column].count()]
    if not measures:
        raise ValueError(
            "X.quality holds no measures. pair_recordings takes them from continuous EEG, and from "
            "fNIRS light that is sampled fast enough to show the pulse."
        )
    width = np.clip(3 + 0.12 * table.groupby("modality")["channel"].nunique().max(), 6, 10.4)
    canvas = Canvas(ax, len(measures), size=(width, 2.1), margin=(0, 0.6))
    for axes, measure in zip(canvas.axes, measures, strict=True):
        _draw(axes, table, measure)
    entries = [(Line2D([], [], color=GREY, **_KEPT), "One run")]
    if not table["kept"].all():
        entries.append((Line2D([], [], **_LEFT_OUT), "Left out"))
    if any(measure.limit is not None for measure in measures):
        entries.append((Line2D([], [], color=GREY, linestyle="--", lw=1), "Usual minimum"))
    canvas.legend(entries)
    return canvas.finish(title or "Signal quality", simulated=X.simulated)
