"""Run the steps that learn nothing once, ahead of the folds.

Their results stay with the memoized trials, so the estimator itself is not rewritten: each
step finds its rows ready when a fold calls it, in this process or in a worker.
"""

from contextlib import suppress
from typing import Any

from sklearn.base import clone

from .._trials import PairedTrials
from ._parts import is_pipeline, parts_of


def _run(step: Any, trials: PairedTrials) -> PairedTrials | None:
    """Return the trials as ``step`` passes them on, or None once that depends on the fold."""
    if step is None or (isinstance(step, str) and step == "passthrough"):
        return trials
    if getattr(step, "learns_nothing", False):
        result = clone(step).fit_transform(trials)
        return result if isinstance(result, PairedTrials) else None
    if is_pipeline(step):
        for _, part in step.steps:
            if (passed_on := _run(part, trials)) is None:
                return None
            trials = passed_on
        return trials
    for part in parts_of(step, trials):
        precompute(part, trials)
    return None


def precompute(estimator: Any, trials: PairedTrials) -> None:
    """Fill the memo of ``trials`` for this estimator, and for the candidates of a search."""
    # A bad candidate is for the fit to report, or for a search's error_score to tolerate.
    with suppress(Exception):
        _run(estimator, trials)
