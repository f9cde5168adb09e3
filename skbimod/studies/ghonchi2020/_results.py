"""The tables, tests and figures of Ghonchi et al. (2020)."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from imblearn.pipeline import Pipeline
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, ScalpTensorizer, viz
from .._tables import add_tables, heading
from .._task import Task
from ._grid import activity, as_grids, on_the_grid

_CLIP = 10  # frames


def learning_curve(fitted: Pipeline, X: PairedTrials, y: np.ndarray) -> dict[str, pd.DataFrame]:
    """Collect the training loss and the validation accuracy after each epoch."""
    rows = [
        (row["epoch"], row["train_loss"], row.get("valid_acc", np.nan))
        for row in fitted["net"].history_
    ]
    return {"accuracy by epoch": pd.DataFrame(rows, columns=["epoch", "train_loss", "accuracy"])}


def add_statistics(result: Evaluation, task: Task) -> None:
    """Add the activity of each class and, if tasks have their own classes, the accuracy in each."""
    result.tables["activity by class"] = activity(task.X, task.y)
    metadata = task.X.metadata
    if "task" not in metadata:
        return
    classes = pd.Series(task.y).groupby(metadata["task"]).unique()
    if classes.map(len).min() == len(np.unique(task.y)):
        return
    tasks = result.predictions["trial"].map(metadata.set_index("trial")["task"])
    predictions = result.predictions.assign(task=tasks)
    analysis = {
        "accuracy within each task": lambda rows: _within(rows, classes[rows["task"].iloc[0]])
    }
    add_tables(result, predictions, ["protocol", "classifier", "modality", "task"], analysis)
    result.notes.append(
        "The tasks have different classes, so recognising the task already beats guessing among "
        "all classes. The table 'accuracy within each task' gives no credit for that."
    )


def _within(predictions: pd.DataFrame, classes: np.ndarray) -> pd.DataFrame:
    """Score the choice among these classes only."""
    probabilities = predictions.reindex(columns=[f"p_{name}" for name in classes]).fillna(0)
    correct = predictions["y_true"] == classes[probabilities.to_numpy().argmax(axis=1)]
    by_class = correct.groupby(predictions["y_true"]).mean()
    return pd.DataFrame({"balanced_accuracy": [by_class.mean()], "chance": 1 / len(classes)})


def figures(result: Evaluation, X: PairedTrials) -> dict[str, Figure]:
    """Draw the grid, each class's map on it, one clip, and the accuracy after each epoch.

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
    >>> from skbimod.studies import ghonchi2020
    >>> X, y = ghonchi2020.simulate(quick=True, n_subjects=1)
    >>> X = X.pick("eeg")
    >>> result = ghonchi2020.run(X, y, quick=True, max_frames=320, progress=False)
    >>> list(ghonchi2020.figures(result, X))
    ['The grid', 'Class maps', 'One clip', 'Accuracy against epochs']
    """
    first, _ = on_the_grid(X[:1].pick(result.scores["modality"].iloc[0]))
    drawn = {
        "The grid": viz.plot_grid(ScalpTensorizer(17).fit(first), title="The grid"),
        "Class maps": _class_maps(result.tables["activity by class"], first),
        "One clip": _clip(first),
    }
    curves = result.tables["accuracy by epoch"].dropna(subset="accuracy")
    if len(curves := curves[curves["classifier"] == "RCNN"]):
        title = "Accuracy against epochs"
        drawn[title] = viz.plot_curve(curves, "epoch", title=heading(title, X))
        drawn[title].axes[0].set(xlabel="Epoch", ylabel="Validation accuracy")
    return drawn


def _class_maps(activity: pd.DataFrame, X: PairedTrials) -> Figure:
    table = activity.pivot(index=["modality", "channel"], columns="class", values="z")
    values = {name: table.loc[name].loc[s.ch_names].to_numpy() for name, s in X.signals.items()}
    return _plot_maps(X, values, list(table.columns), "Class maps", "Mean activity (z-score)")


def _clip(X: PairedTrials) -> Figure:
    """Draw the first frames of a trial, with each channel standardised over that trial."""
    values = {}
    for name, signals in X.signals.items():
        data = signals.data[0].astype(float)
        spread = data.std(axis=1, keepdims=True)
        scores = (data - data.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)
        start = max(0, round(-signals.tmin * signals.sfreq))
        values[name] = scores[:, start:][:, :_CLIP]
    n_frames = min(part.shape[1] for part in values.values())
    values = {name: part[:, :n_frames] for name, part in values.items()}
    return _plot_maps(X, values, [f"Frame {n + 1}" for n in range(n_frames)], "One clip", "z-score")


def _plot_maps(
    X: PairedTrials, values: dict[str, np.ndarray], names: Sequence, title: str, label: str
) -> Figure:
    """Draw one row of grids per plane, and one column per name."""
    grids, planes = as_grids(X, values)
    n_maps, n_planes, size, _ = grids.shape
    # One image with gaps between the grids is drawn many times faster than an axes for each.
    padded = np.pad(grids, [(0, 0), (0, 0), (1, 1), (1, 1)], constant_values=np.nan)
    image = padded.transpose(1, 2, 0, 3).reshape(n_planes * (size + 2), -1)
    side, limit = min(1.8, 9 / n_maps), np.nanmax(np.abs(grids)) or 1
    inches = (side * n_maps + 1.8, side * n_planes + 1)
    figure, axes = plt.subplots(figsize=inches, layout="constrained")
    colours = plt.get_cmap("RdBu_r").with_extremes(bad="0.75")
    extent = (0, n_maps, n_planes, 0)
    shown = axes.imshow(image, cmap=colours, vmin=-limit, vmax=limit, extent=extent)
    axes.hlines(range(1, n_planes), 0, n_maps, color="white", linewidth=3)
    axes.vlines(range(1, n_maps), 0, n_planes, color="white", linewidth=3)
    rows = [f"EEG +\n{plane}" for plane in planes] if len(X.modalities) == 2 else planes
    axes.set_xticks(np.arange(n_maps) + 0.5, map(str, names), parse_math=False)
    axes.set_yticks(np.arange(n_planes) + 0.5, rows, parse_math=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.colorbar(shown, label=label, shrink=0.8)
    figure.suptitle(heading(title, X))
    return figure
