"""The statistics and figures of Cooney et al. (2022)."""

import pandas as pd

from .. import Evaluation, stats
from ._analysis import add_tests

BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 28), "gamma": (28, 40)}


def add_statistics(result: Evaluation) -> Evaluation:
    """Add the ANOVAs, whose observations are each subject's mean in each task, as in the paper."""
    design = [
        c for c in ("stimulus", "word_type") if result.scores.get(c, pd.Series()).nunique() > 1
    ]
    task = ["task"] if "task" in result.scores else []
    cells = ["protocol", "subject", "modality", *task, *design]
    means = result.scores.groupby(cells, sort=False)["accuracy"].mean().reset_index()
    tests = {
        "ANOVA of modality and task": lambda rows: stats.anova(rows, ["modality", *task]),
        "Tukey on modality": lambda rows: stats.tukey(rows, "modality"),
    }
    add_tests(result, means, ["protocol"], tests)
    fullest = means["modality"].iloc[0]
    if design:
        tests = {
            "ANOVA of the design": lambda rows: stats.anova(rows, design),
            f"Tukey on {design[0]}": lambda rows: stats.tukey(rows, design[0]),
        }
        add_tests(result, means[means["modality"] == fullest], ["protocol"], tests)
    if fullest != "fnirs":
        tried = result.tables["search"]
        tried = tried[(tried["modality"] == fullest) & (tried.get("halving_round", 0) == 0)]
        tried = tried.assign(band=tried["filter__eeg"].map({repr(b): n for n, b in BANDS.items()}))
        means = tried.groupby([*cells, "band"], sort=False)["inner_score"].mean()
        result.tables["inner accuracy by band"] = means.reset_index(name="accuracy")
        tests = {
            "ANOVA of EEG band": lambda rows: stats.anova(rows, ["band", *design]),
            "Tukey on EEG band": lambda rows: stats.tukey(rows, "band"),
        }
        add_tests(result, result.tables["inner accuracy by band"], ["protocol"], tests)
    return result
