"""Scores of features and a decoder's patterns, at their sensors' places."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from .._features import split_feature_names
from .._trials import NAMES, PairedTrials, Signals, channels_of, check_signals, listing
from ..stats import check_table
from ._canvas import GREY, PLAIN, AxesLike, Canvas, check_paired, wrap

CHROMOPHORES = {"hbo": "HbO", "hbr": "HbR"}
_MIN_INTERPOLATED = 16
_MAX_NAMED = 8
_MOST_COLUMNS = 5
_PIXELS = 100  # across the head; several lie between any two electrodes
_NOTABLE_WEIGHT = 0.1  # what each of the ten built-in views would have if all were equal
# Head coordinates start between the ears; the skull's centre is further forward and higher.
_CENTRE = np.array([0, 0.17, 0.15])


def _project(positions: np.ndarray) -> np.ndarray:
    """Flatten the head as seen from above, keeping angles from the vertex, into the unit disc."""
    known = np.isfinite(positions).all(axis=1)
    if not known.any():
        return positions[:, :2]
    x, y, z = (positions - _CENTRE * np.median(np.linalg.norm(positions[known], axis=1))).T
    radius, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    radius /= max(1, radius[known].max() / 0.97)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])


def _places(signals: Signals) -> tuple[np.ndarray, bool]:
    """Return each channel's place in the unit disc, and whether that disc is the head.

    A flat probe has no place on the head. Its channels lie midway between source and detector.
    """
    locs = channels_of(signals).locs
    middles = (locs[:, 3:5] + locs[:, 6:8]) / 2
    known = middles[np.isfinite(middles).all(axis=1)]
    on_head = signals.modality == "eeg" or np.isfinite(signals.positions).any()
    if on_head or not known.any():
        return _project(signals.positions), True
    centre = (known.min(axis=0) + known.max(axis=0)) / 2
    return (middles - centre) / (np.abs(known - centre).max() or 1), False


def _by_feature(scores: pd.Series) -> pd.DataFrame:
    """Return each feature's modality, channel, measure and score."""
    table = split_feature_names(scores.index)
    table["score"] = scores.to_numpy(dtype=float, na_value=np.nan)
    if table.duplicated(["modality", "channel", "measure"]).any():
        if not scores.index.is_unique:
            doubled = scores.index[scores.index.duplicated()].unique()
            raise ValueError(
                f"scores repeats the feature {listing(doubled, 3)}. Average first, with "
                "scores.groupby(level=0).mean()."
            )
        # Only a union's prefix tells these features apart.
        lengths = (table["modality"] + table["channel"] + table["measure"]).str.len() + 2
        prefixes = [name[:-n].rstrip("_") for name, n in zip(scores.index, lengths, strict=True)]
        table["measure"] += [f" ({prefix})" if prefix else "" for prefix in prefixes]
    return table


def _locate(table: pd.DataFrame, X: PairedTrials) -> pd.DataFrame:
    """Add each feature's place ``x``, ``y``, and the kind of its channel."""
    parts = []
    for modality, rows in table.groupby("modality"):
        signals = check_signals(X, modality, allow_missing=True)
        places, on_head = _places(signals)
        x, y = places[channels_of(signals).find(list(rows["channel"]))].T
        kind: Any = NAMES[modality]
        if modality == "fnirs":
            suffixes = rows["channel"].str.extract(r" (\S+)$", expand=False)
            kind = suffixes.replace(CHROMOPHORES).fillna(kind)
        rows = rows.assign(x=x, y=y, on_head=on_head, kind=kind)
        parts.append(rows.sort_values("kind", kind="stable"))
    return pd.concat(parts)


def _draw_head(axes: Axes) -> None:
    angles = np.linspace(0, 2 * np.pi, 121)
    ear = np.linspace(-np.pi / 2, np.pi / 2, 21)
    for x, y in [
        (np.cos(angles), np.sin(angles)),
        (np.array([-0.13, 0, 0.13]), np.array([0.99, 1.14, 0.99])),
        *((side * (0.99 + 0.09 * np.cos(ear)), 0.17 * np.sin(ear)) for side in (-1, 1)),
    ]:
        axes.plot(x, y, color=GREY, linewidth=1, zorder=1)


def _draw_scores(axes: Axes, rows: pd.DataFrame, colours: ScalarMappable, smooth: bool) -> None:
    places, values = rows[["x", "y"]].to_numpy(), rows["score"].to_numpy()
    style: dict[str, Any] = {"cmap": colours.cmap, "norm": colours.norm, "zorder": 2}
    sensors = KDTree(places)
    gaps = sensors.query(places, k=2)[0][:, 1]
    if smooth:
        steps = np.linspace(-1, 1, _PIXELS)
        pixels = np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2)
        field = RBFInterpolator(places, values, kernel="linear", smoothing=1e-6)(pixels)
        field[sensors.query(pixels)[0] > max(0.4, 1.5 * np.median(gaps))] = np.nan  # too far
        field = field.clip(values.min(), values.max()).reshape(len(steps), -1)
        image = axes.imshow(field, extent=(-1, 1, -1, 1), origin="lower", **style)
        image.set_clip_path(Circle((0, 0), 1, transform=axes.transData))
        axes.plot(*places.T, "wo", markersize=1.8, markeredgecolor="black", mew=0.3, zorder=3)
    else:
        width = np.clip(np.median(gaps), 0.09, 0.24)
        order = np.argsort(np.abs(values))  # where discs overlap, the stronger is on top
        discs = EllipseCollection(
            width, width, 0, units="xy", offsets=places[order], offset_transform=axes.transData,
            array=values[order], edgecolors=GREY, linewidths=0.4, **style,
        )  # fmt: skip
        axes.add_collection(discs)
    names = rows["channel"].str.replace(r" hb[or]$", "", regex=True)
    if len(rows) <= _MAX_NAMED and not smooth and gaps.min() > 0.4:
        for name, (x, y) in zip(names, places, strict=True):
            axes.text(
                x, y - 0.15, wrap(name, 10, 1), ha="center", va="top", size="x-small", **PLAIN
            )
    elif np.count_nonzero(strongest := np.abs(values) == np.abs(values).max()) == 1:
        axes.set_xlabel(
            f"Peak: {wrap(names[strongest].iloc[0], 18, 1)}", size="small", labelpad=-2, **PLAIN
        )


def _plot_maps(
    table: pd.DataFrame,
    X: PairedTrials,
    label: str,
    title: str | None,
    ax: AxesLike,
    notes: list[str],
    per_row: int | None = None,
) -> Figure:
    """Draw one panel per measure and kind of channel, from a table like ``_by_feature``'s."""
    check_paired(X)
    table = _locate(table, X)
    placed = table[["x", "y"]].notna().all(axis=1)
    if not placed.any():
        raise ValueError(
            "A scalp map needs positions, and none of these channels has one. Use 10-5 names or "
            "set a montage for EEG; fNIRS needs the places of its optodes, or fnirs_positions."
        )
    for modality, rows in table[~placed].groupby("modality"):
        if placed[table["modality"] == modality].any():
            notes.append(f"No position, so not shown: {listing(rows['channel'].unique(), 4)}.")
        else:
            notes.append(f"The {NAMES[modality]} has no positions, so it is not shown.")
    shown = table[placed & np.isfinite(table["score"])]
    if shown.empty:
        raise ValueError("Every feature that has a position has a NaN or infinite score.")
    if n_unscored := placed.sum() - len(shown):
        notes.append(f"Features without a finite score, not shown: {n_unscored}.")
    if not shown["on_head"].all():
        notes.append("The fNIRS probe is flat, and is shown in its own layout.")

    low, high = shown["score"].min(), shown["score"].max()
    if low < 0:
        colours = ScalarMappable(Normalize(-max(-low, high), max(-low, high)), "RdBu_r")
    else:
        colours = ScalarMappable(Normalize(0, high or 1), "viridis")
    panels = list(shown.groupby(["kind", "measure"], sort=False))
    n_columns = min(
        range(3, _MOST_COLUMNS + 1), key=lambda n: (len(panels) > n * 6, -len(panels) % n)
    )
    n_columns = per_row or (len(panels) if len(panels) <= 4 else n_columns)
    headings = [
        "\n".join(wrap(line, 24, 2) for line in f"{kind} {measure}".split("\n"))
        for (kind, measure), _ in panels
    ]
    height = 2.4 + 0.22 * max(heading.count("\n") for heading in headings)
    canvas = Canvas(ax, len(panels), size=(2.1, height), margin=(1.2, 0.9), n_columns=n_columns)
    n_electrodes = np.isfinite(X.eeg.positions).all(axis=1).sum() if X.eeg is not None else 0
    for axes, heading, ((kind, _), rows) in zip(canvas.axes, headings, panels, strict=True):
        smooth = kind == NAMES["eeg"] and len(rows) == n_electrodes >= _MIN_INTERPOLATED
        _draw_scores(axes, rows, colours, smooth)
        if rows["on_head"].all():
            _draw_head(axes)
        axes.set(xlim=(-1.17, 1.17), ylim=(-1.17, 1.17), aspect="equal", xticks=[], yticks=[])
        axes.spines[:].set_visible(False)
        axes.set_title(heading, fontsize="medium", **PLAIN)
    canvas.colour_bar(colours, label)
    return canvas.finish(title, notes, simulated=X.simulated)


def plot_scalp(
    scores: pd.Series,
    X: PairedTrials,
    *,
    label: str = "Score",
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Map a score of each feature on the head, with one panel per measure and chromophore.

    The head is seen from above, nose up. EEG is interpolated between the electrodes if there are
    at least 16 and all have a score. fNIRS covers only patches, so each channel is a disc. A
    probe with flat (2-D) positions is drawn in its own layout.

    Parameters
    ----------
    scores : pandas.Series
        Indexed by the names from ``get_feature_names_out``, such as ``"eeg:C3:alpha"``.
    X : PairedTrials
        The trials that the features came from, for the sensors' positions. Channels without
        one are named on the figure.
    label : str, default="Score"
        What the colours mean. All panels share one scale.
    title : str, optional
        The heading.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, one for each panel.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skbimod import PairedTrials, viz
    >>> X = PairedTrials.from_arrays(np.zeros((1, 2, 9)), eeg_sfreq=9, eeg_channels=["C3", "C4"])
    >>> scores = pd.Series({"eeg:C3:alpha": 0.3, "eeg:C4:alpha": 0.1})
    >>> viz.plot_scalp(scores, X, label="Mutual information").axes[0].get_title()
    'EEG alpha'
    """
    if not isinstance(scores, pd.Series):
        raise TypeError(
            f"scores must be a pandas Series; got {type(scores).__name__}. "
            "Write pd.Series(scores, index=features.get_feature_names_out())."
        )
    if scores.empty:
        raise ValueError("scores is empty.")
    return _plot_maps(_by_feature(scores), X, label, title, ax, [])


def plot_patterns(
    patterns: pd.DataFrame,
    X: PairedTrials,
    *,
    views: Sequence[str] | None = None,
    title: str | None = None,
    ax: AxesLike = None,
) -> Figure:
    """Map the activation patterns of a decoder's views, as correlations with their output.

    Of two classes only the second is shown, as the first has the opposite sign. The patterns of
    several subjects are averaged, at the time or frequency where their sum is strongest.

    Parameters
    ----------
    patterns : pandas.DataFrame
        One or more tables of :func:`skbimod.activation_patterns`, stacked.
    X : PairedTrials
        The trials, for the sensors' positions, as in :func:`plot_scalp`.
    views : list of str, optional
        The views to show. By default those with a tenth of the weight or more, and the heaviest
        view of each modality. Of two views with the same measure, the heavier is shown.
    title : str, optional
        The heading.
    ax : sequence of matplotlib.axes.Axes, optional
        Where to draw, one for each panel.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> from skbimod import HybridClassifier, activation_patterns, datasets, viz
    >>> X, y = datasets.simulate_trials(n_trials=12, n_eeg_channels=8, random_state=0)
    >>> decoder = HybridClassifier(views=["alpha"]).fit(X, y)
    >>> viz.plot_patterns(activation_patterns(decoder, X), X).axes[0].get_title().splitlines()
    ['EEG 8-13 Hz', 'alpha 100%']
    """
    names = ["view", "label", "modality", "channel", "measure"]
    check_table(patterns, names, ["weight", "correlation"])
    weights = patterns.groupby(["modality", "view"], sort=False)["weight"].mean()
    if views is None:
        least = weights.groupby("modality").transform("max").clip(upper=_NOTABLE_WEIGHT)
        notable = weights[weights >= least].sort_values(ascending=False, kind="stable")
        usual = patterns.groupby(["modality", "view"])["measure"].agg(lambda own: own.mode()[0])
        views = usual[notable.index].reset_index().drop_duplicates(["modality", "measure"])["view"]
    elif unknown := set(views) - set(patterns["view"]):
        raise ValueError(f"patterns has no view {listing(unknown)}.")
    labels = np.sort(patterns["label"].unique())
    shown = labels[1:] if len(labels) == 2 else labels
    rows = patterns[patterns["view"].isin(views) & patterns["label"].isin(shown)]
    scores: dict[tuple[str, str, str], float] = {}
    for (modality, view, label), own in rows.groupby(["modality", "view", "label"], sort=False):
        # A sum prefers the time or frequency at which many subjects agree.
        sums = own.groupby(["measure", "channel"])["correlation"].sum()
        best = (sums**2).groupby("measure").sum().idxmax()
        heading = re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.3g}", best)
        heading += f"\n{view} {weights[modality, view]:.0%}" + f"\n{label}" * (len(shown) > 1)
        means = own[own["measure"] == best].groupby("channel", sort=False)["correlation"].mean()
        scores |= {(modality, channel, heading): value for channel, value in means.items()}
    table = pd.Series(scores).rename_axis(["modality", "channel", "measure"])
    favoured = shown[0] if len(shown) == 1 else "the class"
    notes = [f"Red: higher when the view favours {favoured}. Blue: lower. Percentages are weights."]
    per_row = len(shown) if 1 < len(shown) <= _MOST_COLUMNS else None
    return _plot_maps(table.reset_index(name="score"), X, "Correlation", title, ax, notes, per_row)
