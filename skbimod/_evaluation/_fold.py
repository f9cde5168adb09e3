"""The two jobs that a worker can be given: a whole fold, or some inner fits of its search."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from sklearn.base import clone

from .._running import fit_folders, single_threaded
from .._trials import PairedTrials
from ._checkpoint import InnerScores
from ._decoders import Decoder, needs_modality
from ._inner_fits import InnerFit, InnerWork, SearchProgress
from ._search import divisible_search, fit_with_known_scores
from ._tables import Tables, accuracies, metric_scores, prediction_table, search_tables

Collect = Callable[[Any, PairedTrials, np.ndarray], Mapping[str, pd.DataFrame]]
MODALITIES_READ = "modalities read"


@contextmanager
def one_thread(*, in_parallel: bool) -> Iterator[None]:
    """Use one thread, so that ``n_jobs`` changes no result. A worker starts no further workers."""
    no_workers = parallel_config(backend="sequential") if in_parallel else nullcontext()
    with no_workers, single_threaded():
        yield


def _without_unreachable_folder(progress: SearchProgress) -> SearchProgress:
    """Store nothing on a worker that does not share the client's file system."""
    visible = progress.folder is not None and progress.folder.is_dir()
    return progress if visible else replace(progress, folder=None)


@dataclass
class FoldJob:
    """Fits one decoder on one fold.

    The job is one object, so that joblib's Dask backend does not send its arrays ahead. Such
    arrays are lost if their worker dies, whereas a job that carries its data is simply run again.
    """

    number: int
    decoder: Decoder
    trials: PairedTrials
    y: np.ndarray
    train: np.ndarray
    test: np.ndarray
    scorers: dict[str, Any]
    collect: Collect | None
    progress: SearchProgress
    in_parallel: bool

    def run(self) -> Tables:
        """Return the fold's ``scores``, ``predictions`` and further tables."""
        with one_thread(in_parallel=self.in_parallel):
            return self._describe(self._fit(), self.trials[self.test], self.y[self.test])

    def _fit(self) -> Any:
        model, progress = clone(self.decoder.estimator), _without_unreachable_folder(self.progress)
        X, y = self.trials[self.train], self.y[self.train]
        with fit_folders(progress.folder, progress.status):
            if (progress.folder or progress.scores) and divisible_search(model) is not None:
                fit_with_known_scores(model, X, y, progress)
            else:
                model.fit(X, y)
        return model

    def _describe(self, model: Any, held_out: PairedTrials, truth: np.ndarray) -> Tables:
        predictions = prediction_table(model, held_out, truth)
        scores: dict[str, float] = {"n_train": len(self.train), "n_test": len(self.test)}
        if not self.decoder.is_regressor:
            scores |= accuracies(predictions, windows=not self.trials.metadata["trial"].is_unique)
        scores |= metric_scores(self.scorers, model, held_out, truth)
        tables = {"scores": pd.DataFrame([scores]), "predictions": predictions}
        tables |= search_tables(model)
        collected = dict(self.collect(model, held_out, truth)) if self.collect else {}
        for name in sorted(collected.keys() & {*tables, MODALITIES_READ}):
            new_name = f"collected_{name}"
            collected[new_name] = collected.pop(name)
            message = f"evaluate has its own table {name!r}, so that of collect is {new_name!r}."
            warnings.warn(message, stacklevel=2)
        if read := [m for m in self.decoder.in_doubt if needs_modality(model, held_out, m)]:
            tables[MODALITIES_READ] = pd.DataFrame({"modality": read})
        return collected | tables


@dataclass
class InnerJob:
    """Fits and scores some candidates of one fold's search, ahead of that fold's own job."""

    number: int
    search: Any
    X: Any
    y: np.ndarray
    fits: list[InnerFit]
    progress: SearchProgress

    def run(self) -> InnerScores:
        """Return the scores. A fit that fails is left for the search itself to report."""
        work = InnerWork(self.search, self.X, self.y, _without_unreachable_folder(self.progress))
        tolerated = () if self.search.error_score == "raise" else (Exception,)
        with one_thread(in_parallel=True):
            for fit in self.fits:
                with suppress(*tolerated):
                    for rows in fit.scored:
                        for metric in work.scorers:
                            work.score(fit, metric, rows)
        return work.progress.scores
