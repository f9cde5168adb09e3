"""Fit the folds of one or more plans on joblib's workers, and resume from a checkpoint."""

import math
import secrets
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed
from tqdm.auto import tqdm

from .._running import single_threaded
from .._trials import memoized, recorded_channels
from ._checkpoint import ScoreLog, partial_folder, read_inner_scores, write_fold
from ._fold import FoldJob, InnerJob, one_thread
from ._inner_fits import SearchProgress
from ._parts import last_step
from ._plan import Fold, Plan
from ._precompute import precompute
from ._progress import progress_bar
from ._result import Evaluation
from ._search import divisible_search, list_inner_fits
from ._tables import Tables

Job = FoldJob | InnerJob
# Every job carries its data, so a search is cut into only a few jobs per worker.
_JOBS_PER_WORKER = 4


def run_plans(
    plans: Sequence[Plan], *, n_jobs: int | None = None, progress: bool = True
) -> list[Evaluation]:
    """Fit the unfinished folds of all these plans in one pool of workers, with one progress bar."""
    if not (folds := [fold for plan in plans for fold in plan.folds]):
        return []
    todo = [fold for fold in folds if fold.tables is None]
    n_fits = sum(fold.decoder.n_fits for fold in todo)
    title = f"Cross-validating, {n_fits:,} {'fit' if n_fits == 1 else 'fits'}"
    n_done, checkpoint = len(folds) - len(todo), folds[0].checkpoint
    if progress and n_done:
        print(f"Reusing {n_done} of {len(folds)} folds from {checkpoint}.", file=sys.stderr)
    showing = progress_bar(title, len(folds), n_done, checkpoint, show=progress)
    with single_threaded(), showing as (bar, status):
        if todo:
            _Scheduler(todo, status, bar).run(n_jobs)
    return [plan.result() for plan in plans]


def _run_job(job: Job) -> tuple[type, int, Any]:
    return type(job), job.number, job.run()


def _in_parallel(jobs: Iterable[Job], n_jobs: int | None) -> Iterator[tuple[type, int, Any]]:
    """Yield the outcomes as they come in, taking only a few jobs ahead from ``jobs``."""
    tasks = (delayed(_run_job)(job) for job in jobs)
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    except ValueError:  # this backend returns its results only all at once
        with Parallel(n_jobs, batch_size=1) as parallel:
            while batch := list(islice(tasks, _JOBS_PER_WORKER * effective_n_jobs(n_jobs))):
                yield from parallel(batch)
    else:
        yield from parallel(tasks)


class _Scheduler:
    """Gives each worker whole folds, and divides a search where workers would otherwise idle."""

    def __init__(self, folds: list[Fold], status: Path | None, bar: tqdm) -> None:
        self.folds, self.status, self.bar = folds, status, bar
        self.config = get_config()
        self.divided: dict[int, SearchProgress] = {}

    def run(self, n_jobs: int | None) -> None:
        """Fit every fold."""
        n_workers, numbers = effective_n_jobs(n_jobs), range(len(self.folds))
        if n_workers == 1:
            for job in self._fold_jobs(numbers, in_parallel=False):
                self._run_here(job)
            return
        chosen = self._worth_dividing(n_workers)
        divided = list(self._fold_jobs(chosen, in_parallel=True))
        # The undivided folds run with the first round. After that, this generator is empty.
        whole = self._fold_jobs([n for n in numbers if n not in chosen], in_parallel=True)
        for inner_jobs in self._rounds(divided, n_workers):
            self._run_all(chain(whole, inner_jobs), n_jobs)
        self._run_all(chain(whole, divided), n_jobs)

    def _worth_dividing(self, n_workers: int) -> list[int]:
        """Choose the searches that exceed one worker's share, or would be left over at the end."""
        decoders = [fold.decoder for fold in self.folds]
        divisible = {d for d in set(decoders) if divisible_search(d.estimator) is not None}
        share = sum(decoder.n_fits for decoder in decoders) / n_workers
        searches = [n for n, decoder in enumerate(decoders) if decoder in divisible]
        large = [n for n in searches if decoders[n].n_fits > share]
        small = [n for n in searches if decoders[n].n_fits <= share]
        return sorted(large + small[len(small) - len(small) % n_workers :])

    def _run_here(self, job: FoldJob) -> None:
        """Run one fold in this process. A search with workers of its own still uses them."""
        search = divisible_search(job.decoder.estimator) if job.progress.folder else None
        if search is not None and (n_workers := effective_n_jobs(search.n_jobs)) > 1:
            for inner_jobs in self._rounds([job], n_workers):
                self._run_all(inner_jobs, search.n_jobs)
        self._finish(job.number, job.run())

    def _run_all(self, jobs: Iterable[Job], n_jobs: int | None) -> None:
        for kind, number, outcome in _in_parallel(jobs, n_jobs):
            if kind is FoldJob:
                self._finish(number, outcome)
            else:
                self.divided[number].scores |= outcome
                # A worker on another machine could not store these scores itself.
                ScoreLog(self.divided[number].folder).append(outcome)

    def _finish(self, number: int, tables: Tables) -> None:
        fold = self.folds[number]
        fold.tables = tables
        if fold.checkpoint:
            write_fold(fold.checkpoint, fold.key, tables)
        self.bar.update()

    def _fold_jobs(self, numbers: Iterable[int], *, in_parallel: bool) -> Iterator[FoldJob]:
        """Yield the jobs, preparing one subject at a time so that memory stays low."""
        for subject, group in groupby(numbers, lambda number: self.folds[number].subject):
            folds = {number: self.folds[number] for number in group}
            trials = memoized(recorded_channels(subject.trials))
            with config_context(**self.config):  # joblib may ask for jobs from another thread
                for decoder in dict.fromkeys(fold.decoder for fold in folds.values()):
                    precompute(decoder.estimator, trials.pick(decoder.given))
            for number, fold in folds.items():
                yield FoldJob(
                    number,
                    fold.decoder,
                    trials.pick(fold.decoder.given),
                    subject.y,
                    *fold.split,
                    fold.scorers,
                    fold.collect,
                    self._progress_of(fold),
                    in_parallel,
                )

    def _progress_of(self, fold: Fold) -> SearchProgress:
        if fold.checkpoint is None:
            return SearchProgress(secrets.randbits(32), status=self.status)
        folder = partial_folder(fold.checkpoint, fold.key)
        folder.mkdir(parents=True, exist_ok=True)
        return SearchProgress(int(fold.key[:8], 16), read_inner_scores(folder), folder, self.status)

    def _rounds(self, jobs: list[FoldJob], n_workers: int) -> Iterator[list[InnerJob]]:
        """Yield the missing inner fits of these folds; a halving search needs several rounds."""
        self.divided = {job.number: job.progress for job in jobs}
        number = 0
        while jobs:
            n_parts = math.ceil(_JOBS_PER_WORKER * n_workers / len(jobs))
            divisions = [_divide(job, number, n_parts) for job in jobs]
            if inner_jobs := [part for parts, _ in divisions for part in parts]:
                yield inner_jobs
            number += 1
            jobs = [job for job, (_, last) in zip(jobs, divisions, strict=True) if number <= last]


def _divide(job: FoldJob, round_number: int, n_parts: int) -> tuple[list[InnerJob], int]:
    """Cut one round of a fold's search into jobs; also return the number of its last round."""
    estimator, X, y = job.decoder.estimator, job.trials[job.train], job.y[job.train]
    with one_thread(in_parallel=True):
        work, fits = list_inner_fits(estimator, X, y, job.progress)
    missing = [f for f in fits if f.round == round_number and f.key not in job.progress.scores]
    search = last_step(estimator)
    parts = [
        InnerJob(
            job.number,
            search,
            work.X,
            work.y,
            missing[first::n_parts],
            replace(job.progress, scores={}),
        )
        for first in range(min(n_parts, len(missing)))
    ]
    return parts, fits[-1].round
