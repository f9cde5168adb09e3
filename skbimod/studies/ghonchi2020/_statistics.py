"""The tables of Ghonchi et al. (2020)."""

import numpy as np
import pandas as pd
from imblearn.pipeline import Pipeline

from ... import Evaluation, PairedTrials
from .._tables import add_tables
from .._task import Task
from ._grid import activity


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
