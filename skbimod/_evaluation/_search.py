"""Run scikit-learn's searches so that each inner fit can be stored, or done by another worker.

The search itself still chooses the candidates and the winner. But it is given row numbers in
place of the data, and a stand-in in place of the estimator. The stand-in looks up each score, and
fits the real estimator only if that score is not known yet. A rehearsal, in which nothing is
fitted, lists the fits that are missing.
"""

import copy
import re
import warnings
from contextlib import nullcontext
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs, parallel_config
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import Tags, get_tags

from .._running import fingerprint
from ._inner_fits import InnerFit, InnerWork, SearchProgress, digest, score_name
from ._parts import is_pipeline, last_step
from ._tables import names_several_metrics


def divisible_search(estimator: Any) -> Any | None:
    """Return the search in which the estimator ends, if scikit-learn's own loop runs it."""
    search = last_step(estimator)
    settings = search.get_params(deep=False) if hasattr(search, "get_params") else {}
    if not {"estimator", "cv", "scoring", "refit", "error_score", "n_jobs"} <= set(settings):
        return None
    # Another library's fit may look at the data, and a kernel matrix is not split by rows alone.
    usable = type(search).fit.__module__.startswith("sklearn.")
    return search if usable and not get_tags(search).input_tags.pairwise else None


class _StandIn:
    """Takes the place of the estimator in a search, and notes what the search asks of it."""

    def __init__(self, work: InnerWork, data_key: str, *, rehearsal: bool) -> None:
        self.work, self.data_key, self.rehearsal = work, data_key, rehearsal
        self.asked: list[InnerFit] = []  # shared by all clones
        self.params: dict[str, Any] = {}

    def __sklearn_clone__(self) -> Self:
        return copy.copy(self)

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.work.estimator)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return self.work.estimator.get_params(deep=deep)

    def set_params(self, **params: Any) -> Self:
        self.params = params
        self.candidate = None if self.rehearsal else self.work.candidate(params)
        return self

    def fit(self, rows: np.ndarray, y: np.ndarray) -> Self:
        # The fold's key covers the whole grid, so the position in it names the candidate.
        params = re.sub(r" at 0x\w+", "", repr(self.params))
        key = digest(f"{self.data_key} {len(self.asked)} {params}".encode(), rows.tobytes())
        self.inner = InnerFit(key, self.params, rows)
        self.asked.append(self.inner)
        if not self.rehearsal and key not in self.work.progress.scores:
            self.work.fit(self.inner, self.candidate)
        return self


def _real_score(metric: str, stand_in: _StandIn, rows: np.ndarray, y: np.ndarray) -> Any:
    return stand_in.work.score(stand_in.inner, metric, rows)


def _known_score(unknown: float, stand_in: _StandIn, rows: np.ndarray, y: np.ndarray) -> float:
    """Return a score for the rehearsal, where only a halving search depends on its value."""
    stand_in.inner.scored.append(rows)
    record = stand_in.work.progress.scores.get(stand_in.inner.key, {})
    score = record.get(score_name(next(iter(stand_in.work.scorers)), rows))
    return score if isinstance(score, Real) else unknown  # type: ignore[return-value]


def _inner_splits(search: Any, work: InnerWork) -> list[Any]:
    cv = check_cv(search.cv, work.y, classifier=is_classifier(search.estimator))
    shuffles = getattr(cv, "shuffle", True) or getattr(cv, "n_repeats", 1) > 1
    if shuffles and getattr(cv, "random_state", 0) is None:
        cv = copy.copy(cv)
        cv.random_state = work.progress.seed
    return list(cv.split(work.X, work.y))


def _run_on_rows(search: Any, stand_in: _StandIn, **changes: Any) -> None:
    """Fit the search with a stand-in, and then give it its own parameters back."""
    work, original = stand_in.work, search.get_params(deep=False)
    changes |= {"estimator": stand_in, "cv": _inner_splits(search, work), "n_jobs": 1}
    if original.get("random_state", 0) is None:
        changes["random_state"] = work.progress.seed
    # The stand-ins must stay in this process, and Dask's backend ignores n_jobs=1.
    here = parallel_config(backend="sequential") if effective_n_jobs(None) > 1 else nullcontext()
    with here:
        search.set_params(**changes).fit(np.arange(len(work.y)), work.y)
    search.set_params(**{name: original[name] for name in changes})


def _fit_search(search: Any, work: InnerWork, data_key: str) -> None:
    """Leave the search as its own ``fit`` would."""
    stand_in = _StandIn(work, data_key, rehearsal=False)
    lookups = {metric: partial(_real_score, metric) for metric in work.scorers}
    several = names_several_metrics(search.scoring)
    _run_on_rows(search, stand_in, scoring=lookups if several else next(iter(lookups.values())))
    search.scorer_ = work.scorers if several else next(iter(work.scorers.values()))
    if search.refit:
        search.best_estimator_ = work.fitted[stand_in.asked.pop().key]
    records = [work.progress.scores.get(fit.key, {}) for fit in stand_in.asked]
    for name in ("fit_time", "score_time"):
        seconds = np.reshape([record.get(name, 0) for record in records], (-1, search.n_splits_))
        search.cv_results_ |= {f"mean_{name}": seconds.mean(1), f"std_{name}": seconds.std(1)}


def _rehearse(search: Any, work: InnerWork, data_key: str) -> list[InnerFit]:
    stand_in = _StandIn(work, data_key, rehearsal=True)
    unknown = np.nan if search.error_score == "raise" else search.error_score
    _run_on_rows(search, stand_in, scoring=partial(_known_score, unknown), refit=False, verbose=0)
    if "iter" in search.cv_results_:
        rounds = np.repeat(search.cv_results_["iter"], search.n_splits_).tolist()
        for fit, number in zip(stand_in.asked, rounds, strict=True):
            fit.round = number
    return stand_in.asked


class _Receiver(BaseEstimator):
    """A last step that keeps the data that a pipeline gives it."""

    def fit(self, X: Any, y: np.ndarray) -> Self:
        self.received_ = X, np.asarray(y)
        return self


def _fit_up_to_search(model: Any, X: Any, y: np.ndarray) -> tuple[Any, np.ndarray]:
    """Fit the steps before the last one, and return the data that they pass on."""
    if not is_pipeline(model):
        return X, y
    (name, last), receiver = model.steps[-1], _Receiver()
    model.steps[-1] = name, receiver
    model.fit(X, y)
    model.steps[-1] = name, last
    return _fit_up_to_search(last, *receiver.received_)


def _prepare(model: Any, X: Any, y: np.ndarray, progress: SearchProgress) -> tuple[InnerWork, str]:
    X, y = _fit_up_to_search(model, X, y)
    # Unseeded steps before the search give it other data each time, and then no score is reused.
    data_key = fingerprint(X, y) if is_pipeline(model) else ""
    return InnerWork(last_step(model), X, y, progress), data_key


def fit_with_known_scores(model: Any, X: Any, y: np.ndarray, progress: SearchProgress) -> None:
    """Fit a model that ends in a search, doing only the inner fits that ``progress`` lacks."""
    _fit_search(last_step(model), *_prepare(model, X, y, progress))


def list_inner_fits(
    estimator: Any, X: Any, y: np.ndarray, progress: SearchProgress
) -> tuple[InnerWork, list[InnerFit]]:
    """List a search's inner fits. A halving round is known only after the rounds before it."""
    model = clone(estimator)
    with warnings.catch_warnings(action="ignore"):  # the real fit repeats these warnings
        work, data_key = _prepare(model, X, y, progress)
        return work, _rehearse(last_step(model), work, data_key)
