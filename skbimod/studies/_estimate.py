"""Estimate the time and memory that a study's stages will take."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid, check_cv

from .. import PairedTrials
from ._study import Stage
from ._timing import Cost, Sample, first_of_each_class, peak_memory, time_fit

_MOST_DECODERS_TIMED = 9  # in one stage
_MOST_ROWS_TIMED = 2048


def duration(seconds: float) -> str:
    """Write a time in the largest unit that keeps the number above two."""
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.{1 if seconds < 10 * size else 0}f} {unit}"
    return f"{math.ceil(seconds)} second{'' if 0 < seconds <= 1 else 's'}"


@dataclass
class Estimate:
    """The cost of a run: one row per stage and protocol, and the totals."""

    table: pd.DataFrame
    seconds: float
    n_workers: int

    def __str__(self) -> str:
        workers = "one worker" if self.n_workers == 1 else f"{self.n_workers} workers"
        memory = self.table["memory_gb"].max()
        return (
            f"{self.table['fits'].sum():,} fits will take about {duration(self.seconds)} on "
            f"{workers} ({duration(self.table['cpu_seconds'].sum())} of processor time)"
            + (f" and {memory:.1f} GB of memory." if np.isfinite(memory) else ".")
        )


def _first_training_set(cv: Any, X: PairedTrials, y: np.ndarray) -> tuple[PairedTrials, np.ndarray]:
    train, _ = next(iter(check_cv(cv).split(X, y)))
    return X[train], y[train]


def _candidates(search: Any) -> list[Any]:
    """Return the first and the last candidate of a search, which tend to differ most in cost."""
    grid = ParameterGrid(getattr(search, "param_grid", None) or search.param_distributions)
    settings = [grid[0], grid[len(grid) - 1]]
    if hasattr(search, "min_resources"):  # halving gives the average fit about twice the minimum
        settings = [{**setting, search.resource: 2 * search.min_resources} for setting in settings]
    return [clone(search.estimator).set_params(**setting) for setting in settings]


def _samples(decoder: Any, X: PairedTrials, y: np.ndarray) -> Iterator[Sample]:
    """Yield the fits that stand for all those of a decoder."""
    models = [decoder]
    if hasattr(decoder, "cv"):
        models, (X, y) = _candidates(decoder), _first_training_set(decoder.cv, X, y)
    rows = first_of_each_class(y, _MOST_ROWS_TIMED)
    for model in models:
        yield Sample(model, X[rows], y[rows], len(y))


def _choose_samples(
    stage: Stage, fits: Sequence[int], samples: dict[Hashable, list[Sample]]
) -> list[tuple[Hashable, int]]:
    """Add what a stage needs timed to ``samples``, and return the number of fits of each kind.

    Stages of one name and of about one size share their samples, and so do neighbouring decoders
    in a stage that has many.
    """
    task = stage.task if stage.pooled else stage.task.of_subject(stage.task.subjects[0])
    X, y = _first_training_set(stage.cv, task.X, task.y)
    keys = list(stage.decoders)
    counts: list[tuple[Hashable, int]] = []
    for places in np.array_split(range(len(keys)), min(len(keys), _MOST_DECODERS_TIMED)):
        modality, _ = key = keys[places[len(places) // 2]]
        kind = stage.name, key, round(math.log2(len(y)))
        if n_fits := sum(fits[place] for place in places):
            if kind not in samples:
                samples[kind] = list(_samples(stage.decoders[key], X.pick(modality), y))
            counts.append((kind, n_fits))
    return counts


def _time_samples(samples: dict[Hashable, list[Sample]], n_jobs: int | None) -> dict[Any, Cost]:
    """Time the samples on the workers, which may have a device that this machine lacks."""
    jobs = [(kind, sample) for kind, group in samples.items() for sample in group]
    costs = Parallel(n_jobs)(delayed(time_fit)(sample) for _, sample in jobs)
    by_kind: dict[Hashable, list[Cost]] = {}
    for (kind, _), cost in zip(jobs, costs, strict=True):
        by_kind.setdefault(kind, []).append(cost)
    return {kind: Cost(*np.mean(group, axis=0)) for kind, group in by_kind.items()}


def _bytes_per_worker(stage: Stage) -> float:
    """Return the size of the signals that a fold of this stage reads."""
    X = stage.task.X
    per_row = sum(signals[:1].data.nbytes for signals in X.signals.values())
    return per_row * (len(X) if stage.pooled else X.metadata["subject"].value_counts().max())


def estimate(
    stages: Sequence[Stage], fits: Sequence[Sequence[int]], n_jobs: int | None
) -> Estimate:
    """Time a sample of the fits. ``fits`` counts those of each decoder in each stage."""
    samples: dict[Hashable, list[Sample]] = {}
    counts = [_choose_samples(s, n, samples) for s, n in zip(stages, fits, strict=True)]
    costs, n_workers = _time_samples(samples, n_jobs), effective_n_jobs(n_jobs)
    in_workers = max((cost.memory for cost in costs.values()), default=0)
    rows = []
    for stage, kinds in zip(stages, counts, strict=True):
        # A worker holds a copy of the fold's signals, and one of its training rows.
        memory = peak_memory() + _bytes_per_worker(stage)
        if n_workers > 1:
            memory += n_workers * (in_workers + 2 * _bytes_per_worker(stage))
        rows.append(
            {
                "protocol": stage.protocol,
                "stage": stage.name,
                "fits": sum(n for _, n in kinds),
                "seconds": sum(n * costs[kind].seconds for kind, n in kinds),
                "cpu_seconds": sum(n * costs[kind].cpu_seconds for kind, n in kinds),
                "memory_gb": memory / 1e9,
            }
        )
    totals = {"fits": "sum", "seconds": "sum", "cpu_seconds": "sum", "memory_gb": "max"}
    table = pd.DataFrame(rows).groupby(["protocol", "stage"], sort=False).agg(totals).reset_index()
    table["time_on_one_worker"] = table["seconds"].map(duration)
    longest = max((cost.seconds for cost in costs.values()), default=0)
    return Estimate(table, max(longest, table["seconds"].sum() / n_workers), n_workers)
