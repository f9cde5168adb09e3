"""The inner fits of a search, each of which is stored as soon as it is scored."""

import hashlib
import shutil
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from .._running import fit_folders
from ._checkpoint import InnerScores, ScoreLog
from ._progress import count_inner_fit
from ._tables import named_scorers


@dataclass
class InnerFit:
    """One candidate on one inner split."""

    key: str
    params: dict[str, Any]
    train: np.ndarray
    scored: list[np.ndarray] = field(default_factory=list)  # the sets of rows to score it on
    round: int = 0  # of a halving search


@dataclass
class SearchProgress:
    """What is known of one fold's search, and where more is stored."""

    seed: int  # for whatever the user left unseeded, so that every pass sees the same candidates
    scores: InnerScores = field(default_factory=dict)
    folder: Path | None = None
    status: Path | None = None


def digest(*parts: bytes) -> str:
    """Return a short hash."""
    return hashlib.sha256(b"|".join(parts)).hexdigest()[:24]


def score_name(metric: str, rows: np.ndarray) -> str:
    """Name one score of a fit."""
    return f"{metric} on {digest(rows.tobytes())}"


def _take(X: Any, rows: np.ndarray) -> Any:
    if isinstance(X, list):
        return [X[row] for row in rows]
    return X.iloc[rows] if hasattr(X, "iloc") else X[rows]


class InnerWork:
    """Fits and scores the real candidates of one search on its data."""

    def __init__(self, search: Any, X: Any, y: np.ndarray, progress: SearchProgress) -> None:
        self.estimator, self.X, self.y, self.progress = search.estimator, X, y, progress
        self.scorers = named_scorers(search.estimator, search.scoring)
        self.log = ScoreLog(progress.folder)
        self.fitted: dict[str, Any] = {}  # only the latest model is kept

    def candidate(self, params: dict[str, Any]) -> Any:
        """Return the unfitted estimator with these parameters."""
        return clone(self.estimator).set_params(**clone(params, safe=False))

    def fit(self, fit: InnerFit, candidate: Any) -> None:
        """Fit the candidate, which may resume from a state of its own."""
        self.fitted = {}
        start, folder = time.perf_counter(), self.progress.folder
        with fit_folders(folder and folder / fit.key, self.progress.status):
            candidate.fit(_take(self.X, fit.train), self.y[fit.train])
        self.fitted = {fit.key: candidate}
        record = self.progress.scores.setdefault(fit.key, {"score_time": 0.0})
        record["fit_time"] = time.perf_counter() - start
        count_inner_fit(self.progress.status)

    def score(self, fit: InnerFit, metric: str, rows: np.ndarray) -> Any:
        """Return a score, and compute and store it first if it is not known."""
        name, scores = score_name(metric, rows), self.progress.scores
        if name not in scores.get(fit.key, {}):
            if fit.key not in self.fitted:
                self.fit(fit, self.candidate(fit.params))
            start, record = time.perf_counter(), scores[fit.key]
            record[name] = self.scorers[metric](
                self.fitted[fit.key], _take(self.X, rows), self.y[rows]
            )
            record["score_time"] += time.perf_counter() - start
            self.log.append({fit.key: record})
            if self.progress.folder:
                shutil.rmtree(self.progress.folder / fit.key, ignore_errors=True)
        return scores[fit.key][name]
