"""Run the steps that learn nothing once, ahead of the folds.

Their results stay with the memoized trials, so the estimator itself is not rewritten: each
step finds its rows ready when a fold calls it, in this process or in a worker.
"""

from contextlib import suppress
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import FeatureUnion, Pipeline

from .._fusion import HybridClassifier
from .._trials import PairedTrials


def _run(step: Any, trials: PairedTrials) -> PairedTrials | None:
    """Give the trials as ``step`` passes them on, or None once that depends on the fold."""
    if step is None or (isinstance(step, str) and step == "passthrough"):
        return trials
    if isinstance(step, Pipeline):
        for _, part in step.steps:
            if (passed_on := _run(part, trials)) is None:
                return None
            trials = passed_on
        return trials
    if getattr(step, "_learns_nothing", False):
        result = clone(step).fit_transform(trials)
        return result if isinstance(result, PairedTrials) else None
    if isinstance(step, FeatureUnion):
        branches = [part for _, part in step.transformer_list]
    elif isinstance(step, HybridClassifier):
        branches = list(step._models(trials).values())
    elif hasattr(step, "param_grid"):
        grid = ParameterGrid(step.param_grid)
        branches = [clone(step.estimator).set_params(**clone(p, safe=False)) for p in grid]
    elif hasattr(step, "param_distributions"):
        branches = [step.estimator]
    else:
        branches = []
    for branch in branches:
        run_ahead(branch, trials)
    return None


def run_ahead(estimator: Any, trials: PairedTrials) -> None:
    """Fill the memo of ``trials`` for this estimator, and for every candidate of a grid."""
    # A bad candidate is for the fit to report, or for a search's error_score to tolerate.
    with suppress(ValueError):
        _run(estimator, trials)
