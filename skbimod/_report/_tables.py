"""The tables of a report, as people read them."""

from typing import Any

import numpy as np
import pandas as pd

from .._evaluation import Evaluation, Verdict
from .._trials import NAMES

_CELLS = ("task", "classifier", "modality", "protocol")  # what tells the scores of a result apart
_HEADINGS = {
    "a": "First",
    "b": "Second",
    "accuracy_without": "Balanced accuracy without",
    "beyond": "Shown to go beyond",
    "coupling": "Scalp coupling index",
    "df": "df",
    "df_error": "Error df",
    "epsilon": "Greenhouse-Geisser ε",
    "high": "Upper limit",
    "k": "Features kept",
    "low": "Lower limit",
    "n": "n",
    "n_subjects": "Subjects",
    "n_test": "Test size",
    "n_test_trials": "Test trials",
    "n_train": "Training size",
    "n_trials": "Trials",
    "null_mean": "Mean with permuted labels",
    "p": "p",
    "p_adjusted": "p of the decoder, given the control",
    "p_corrected": "Corrected p",
    "p_without": "p without",
    "partial_eta_squared": "Partial η²",
    "sd": "SD",
    "source": "Best features",
    "t": "t",
}
_WORDS = {"eeg": "EEG", "fnirs": "fNIRS", "anova": "ANOVA"}


def heading(name: Any) -> str:
    """Turn the name of a column or table into words. A pipeline's parameter keeps its name."""
    name = str(name)
    if name in _HEADINGS or "__" in name:
        return _HEADINGS.get(name, name)
    first, *rest = name.replace("_", " ").split(" ")
    first = _WORDS.get(first, first[:1].upper() + first[1:] if first.islower() else first)
    return " ".join([first, *(_WORDS.get(word, word) for word in rest)])


def with_headings(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its columns and modalities named in words."""
    if "modality" in table:
        table = table.assign(modality=table["modality"].map(lambda name: NAMES.get(name, name)))
    return table.rename(columns=heading)


def cell(value: Any) -> Any:
    """Write one value of a table."""
    if isinstance(value, list):
        return ", ".join(map(str, value))
    if pd.isna(value) is True:
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, float) and not (value.is_integer() and abs(value) > 1):
        return f"{value:.3f}" if value == 0 or abs(value) >= 0.001 else f"{value:.1e}"
    return int(value) if isinstance(value, float) else value


def _balanced_summary(predictions: pd.DataFrame) -> pd.DataFrame:
    """Average the recall of the classes within each subject, and then the subjects."""
    cells = [name for name in _CELLS if name in predictions]
    hits = predictions.assign(hit=predictions["y_true"] == predictions["y_pred"])
    options: dict[str, Any] = {"sort": False, "dropna": False}
    recalls = hits.groupby([*cells, "subject", "y_true"], **options)["hit"].mean()
    subjects = recalls.groupby([*cells, "subject"], **options).mean().groupby(cells, **options)
    return subjects.agg(n_subjects="size", accuracy="mean", sd="std").reset_index()


def _by_protocol(result: Evaluation, summary: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Lay out a summary with one column per protocol."""
    spread = summary["sd"].map(lambda sd: "" if pd.isna(sd) else f" ± {sd:.3f}")
    text = summary.assign(text=summary["accuracy"].map("{:.3f}".format) + spread)
    pooled = result.scores.loc[result.scores["subject"] == "pooled", "classifier"]
    text["n_subjects"] = (
        text["n_subjects"].astype(str).mask(text["classifier"].isin(pooled), "pooled")
    )
    rows = [name for name in (*_CELLS, "n_subjects") if name in summary and name != "protocol"]
    wide = text.groupby([*rows, "protocol"], sort=False)["text"].first().unstack(sort=False)
    return wide.rename(columns=f"{metric}, {{}}".format).rename_axis(columns=None).reset_index()


def _tested(verdict: Verdict, metric: str) -> pd.DataFrame:
    """Lay out the scores that the answers quote, with their intervals and tests."""
    table = verdict.table
    limits = zip(table["low"], table["high"], strict=True)
    columns = {
        "modality": table["modality"],
        metric: table["balanced_accuracy"],
        "95% CI": [f"{low:.2f} to {high:.2f}" for low, high in limits],
    }
    tests = [] if verdict.obstacle else ["p", "test"]
    return pd.DataFrame(columns).join(table[[*tests, "bits_per_trial"]])


def _views(result: Evaluation) -> pd.DataFrame:
    """Return each view's own held-out score and its weight, as means over the subjects."""
    if (views := result.tables.get("views")) is None:
        return pd.DataFrame()
    means = views.groupby(["view", "modality"], sort=False)[["balanced_accuracy", "weight"]].mean()
    return means.round({"weight": 3}).reset_index()


def scores_shown(
    result: Evaluation, verdict: Verdict, main: pd.DataFrame, y: np.ndarray
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Return the tables of scores by caption, and what ``plot_scores`` needs to mark the same.

    If the answers speak of every decoder and prediction, theirs is the only table. Otherwise
    there are two that count different things, and each says what.
    """
    classifier, protocol = main[["classifier", "protocol"]].iloc[0]
    voted, points = len(main) > int(verdict.table["n_trials"].sum()), result.scores
    if len(main) == len(result.predictions) and not voted and "task" not in points:
        metric = "balanced_accuracy"
        summary = verdict.table[["modality"]].assign(accuracy=verdict.table[metric])
        tables = {"": _tested(verdict, f"{metric}, {protocol}")}
        if verdict.subjects["subject"].nunique() > 1:
            points = verdict.subjects.assign(simulated=points["simulated"].any())
            spread = points.groupby("modality")[metric].std().round(9)
            tables[""].insert(2, "SD over subjects", summary["modality"].map(spread))
    else:
        unequal = np.ptp(np.unique(y, return_counts=True)[1])
        metric = "balanced_accuracy" if unequal else "accuracy"
        summary = _balanced_summary(result.predictions) if unequal else result.summary()
        unit = "window" if "trial_accuracy" in points else "trial"
        every = f"All decoders. Each prediction of a held-out {unit} counts by itself."
        answers = f"The scores in the answers: {classifier}, {protocol} protocol."
        answers += " Each trial counts once, by the vote of its windows and repeats." * voted
        tables = {
            every: _by_protocol(result, summary, metric + " of windows" * (unit == "window")),
            answers: _tested(verdict, "balanced_accuracy" + " of trials, by vote" * voted),
        }
    if len(views := _views(result)):
        tables["Each view alone, and its mean weight in the folds."] = views

    cells = [name for name in _CELLS if name in summary]
    points = points.merge(summary[cells].assign(overall=summary["accuracy"]))
    by = [name for name in cells if name != "modality" and points[name].nunique() > 1]
    return tables, {"scores": points, "by": by or None, "value": metric, "overall": "overall"}


def condensed_log(log: pd.DataFrame) -> pd.DataFrame:
    """Merge the items that share a cause into one row, and then the runs that share those."""

    def joined(values: pd.Series) -> str:
        return ", ".join(values.unique())

    text = log.drop(columns="reason").map(cell).astype(str)
    columns = list(text)
    for column in ("item", "run"):
        others = [name for name in columns if name != column]
        text = text.groupby(others, sort=False)[column].agg(joined).reset_index()
    return text[columns].replace("", None)


def channel_quality(quality: pd.DataFrame) -> pd.DataFrame:
    """Return one row per channel, with the median of each measure over runs and subjects."""
    channels = quality.groupby(["modality", "channel"], sort=False)
    measures = ["amplitude", "noise_ratio", "distance", "coupling", "peak_power"]
    table = channels[[name for name in measures if name in quality]].median()
    for name, unit, scale in (("amplitude", "µV", 1e6), ("distance", "mm", 1e3)):
        if name in table:
            table[name] = (table[name] * scale).map("{:.1f}".format, na_action="ignore")
            table = table.rename(columns={name: f"{name} ({unit})"})
    kept = channels["kept"].sum().astype(str) + " of " + channels.size().astype(str)
    return table.assign(runs_kept=kept).reset_index()
