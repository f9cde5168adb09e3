"""Run the steps that learn nothing once, ahead of the folds.

Their results stay with the memoized trials, so the estimator itself is not rewritten: each
step finds its rows ready when a fold calls it, in this process or in a worker.
"""

from contextlib import suppress
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from .._trials import PairedTrials


def _parts(estimator: Any, trials: PairedTrials) -> list[Any]:
    """List the estimators that a composite passes its own input to.

    A composite declares them in ``get_parts``, or in the parameters that scikit-learn's use.
    """
    if hasattr(estimator, "get_parts"):
        return list(estimator.get_parts(trials))
    if hasattr(estimator, "transformer_list"):
        return [part for _, part in estimator.transformer_list]
    if hasattr(estimator, "param_grid"):
        grid = ParameterGrid(estimator.param_grid)
        return [clone(estimator.estimator).set_params(**clone(p, safe=False)) for p in grid]
    return [estimator.estimator] if hasattr(estimator, "param_distributions") else []


def _run(step: Any, trials: PairedTrials) -> PairedTrials | None:
    """Return the trials as ``step`` passes them on, or None once that depends on the fold."""
    if step is None or (isinstance(step, str) and step == "passthrough"):
        return trials
    if getattr(step, "learns_nothing", False):
        result = clone(step).fit_transform(trials)
        return result if isinstance(result, PairedTrials) else None
    if hasattr(step, "steps") and hasattr(step, "named_steps"):
        for _, part in step.steps:
            if (passed_on := _run(part, trials)) is None:
                return None
            trials = passed_on
        return trials
    for part in _parts(step, trials):
        precompute(part, trials)
    return None


def precompute(estimator: Any, trials: PairedTrials) -> None:
    """Fill the memo of ``trials`` for this estimator, and for every candidate of a grid."""
    # A bad candidate is for the fit to report, or for a search's error_score to tolerate.
    with suppress(ValueError):
        _run(estimator, trials)
