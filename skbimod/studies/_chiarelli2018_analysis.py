"""The statistics and figures of Chiarelli et al. (2018)."""

import numpy as np
import pandas as pd
from imblearn.pipeline import Pipeline

from .. import Evaluation, PairedTrials, stats
from ._analysis import add_tests

_CONTRASTS = [
    (("hybrid", "DNN"), ("eeg", "DNN")),
    (("hybrid", "DNN"), ("fnirs", "DNN")),
    (("hybrid", "DNN"), ("hybrid", "SVM")),
    (("hybrid", "DNN"), ("hybrid", "LDA")),
    (("eeg", "DNN"), ("fnirs", "DNN")),
]


def learning_curve(fitted: Pipeline, X: PairedTrials, y: np.ndarray) -> dict[str, pd.DataFrame]:
    """Collect the test accuracy of a fold's network as training went on."""
    if "net" not in fitted.named_steps:
        return {}
    stages = fitted["net"].staged_predict(fitted["features"].transform(X))
    rows = [(step, np.mean(predicted == y)) for step, predicted in stages]
    return {"learning curve": pd.DataFrame(rows, columns=["step", "accuracy"])}


def add_statistics(result: Evaluation, X: PairedTrials) -> Evaluation:
    """Add the paper's tests to the result's tables."""
    cells = ["modality", "classifier"]
    factors = cells if len(X.modalities) == 2 else ["classifier"]
    pairs = _CONTRASTS if len(X.modalities) == 2 else None
    tests = {
        "Shapiro-Wilk": lambda rows: stats.shapiro(rows, cells),
        "repeated-measures ANOVA": lambda rows: stats.repeated_anova(rows, factors),
        "paired t-tests (Bonferroni)": lambda rows: stats.paired_t(
            rows, cells, pairs=pairs, correction="bonferroni"
        ),
    }
    add_tests(result, result.scores, ["protocol"], tests)
    return result
