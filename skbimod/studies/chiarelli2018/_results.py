"""The tables, tests and figures of Chiarelli et al. (2018)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from imblearn.pipeline import Pipeline
from matplotlib.figure import Figure

from ... import Evaluation, PairedTrials, stats, viz
from .._tables import Analysis, accuracy_by_subject, add_tables, draw_each, note_missing
from .._task import Task
from ._method import pipeline

_CONTRASTS = [
    (("hybrid", "DNN"), ("eeg", "DNN")),
    (("hybrid", "DNN"), ("fnirs", "DNN")),
    (("hybrid", "DNN"), ("hybrid", "SVM")),
    (("hybrid", "DNN"), ("hybrid", "LDA")),
    (("eeg", "DNN"), ("fnirs", "DNN")),
]


def learning_curve(fitted: Pipeline, X: PairedTrials, y: np.ndarray) -> dict[str, pd.DataFrame]:
    """Collect the test accuracy of a fold's network as training went on."""
    if "net" not in fitted.named_steps or fitted["net"].snapshot_every is None:
        return {}
    stages = fitted["net"].staged_predict(fitted["features"].transform(X))
    rows = [(step, np.mean(predicted == y)) for step, predicted in stages]
    return {"learning curve": pd.DataFrame(rows, columns=["step", "accuracy"])}


def add_statistics(
    result: Evaluation, tasks: Sequence[Task], baseline: tuple[float, float] | None
) -> None:
    """Add the paper's tables and tests to the result."""
    cells, X = ["modality", "classifier"], tasks[0].X
    hybrid = len(X.modalities) == 2
    analyses: dict[str, Analysis] = {
        "accuracy by subject": accuracy_by_subject,
        "marginal means": _marginal_means,
        "Shapiro-Wilk": partial(stats.shapiro, by=cells),
        "repeated-measures ANOVA": partial(
            stats.repeated_anova, within=cells if hybrid else "classifier"
        ),
        "paired t-tests (Bonferroni)": partial(
            stats.paired_t, by=cells, pairs=_CONTRASTS if hybrid else None, correction="bonferroni"
        ),
    }
    add_tables(result, result.scores, ["task", "protocol"], analyses)
    if "learning curve" not in result.tables:
        note_missing(result, "the learning curve", "It needs a value for net__snapshot_every.")
    if X.eeg is None or baseline is None:
        note_missing(result, "the ERD map", "It needs EEG with a baseline before each trial.")
    else:
        erd = [_erd(task, baseline).assign(**task.labels) for task in tasks]
        result.tables["ERD by class"] = pd.concat(erd, ignore_index=True)


def _marginal_means(scores: pd.DataFrame) -> pd.DataFrame:
    """Average each modality over the classifiers, and each classifier over the modalities."""
    parts = []
    for factor in ("modality", "classifier"):
        subjects = scores.groupby([factor, "subject"], sort=False)["accuracy"].mean()
        means = subjects.groupby(factor, sort=False).agg(accuracy="mean", standard_error="sem")
        parts.append(means.rename_axis("level").reset_index())
    return pd.concat(parts)


def _erd(task: Task, baseline: tuple[float, float]) -> pd.DataFrame:
    """Return each class's change in band power in per cent, averaged over subjects.

    Power is averaged before it is divided, because the mean of noisy ratios is too high.
    """
    power = pipeline("eeg")["features"].named_transformers["eeg"]
    power.set_params(baseline=None, output="power")

    def class_means(part: Task, window: tuple[float, float]) -> pd.DataFrame:
        values = power.set_params(windows=[window]).fit_transform(part.X)
        table = pd.DataFrame(values, columns=part.X.signals["eeg"].ch_names)
        return table.groupby([part.X.metadata["subject"].to_numpy(), part.y]).mean()

    change = class_means(task.windows(length=1), (0, 1)) / class_means(task, baseline) - 1
    table = (100 * change).groupby(level=1).mean().rename_axis(index="class", columns="channel")
    return table.stack().reset_index(name="percent")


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

    drawn: dict[str, Figure] = {}
    if (curve := result.tables.get("learning curve")) is not None:
        by_step = partial(viz.plot_curve, x="step")
        drawn |= draw_each("Accuracy against training step", curve, X, by_step)
    if "ERD by class" in result.tables and np.isfinite(X.signals["eeg"].positions).any():
        drawn |= draw_each("ERD map", result.tables["ERD by class"], X, erd_map)
    return drawn
