"""Time one fit. A long fit is timed on a few rows and epochs, and scaled up."""

import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import PairedTrials
from .._evaluation import precompute
from .._running import single_threaded
from .._trials import memoized, recorded_channels

_ENOUGH = 1.0  # seconds of training from which to scale up
_GROWTH = 4


class Cost(NamedTuple):
    """What one fit takes."""

    seconds: float
    cpu_seconds: float
    memory: float  # the peak of the process that ran it, in bytes


@dataclass
class Sample:
    """A pipeline, and some of the ``n_train`` rows that it will be trained on."""

    model: Any
    X: PairedTrials
    y: np.ndarray
    n_train: int


def peak_memory() -> float:
    """Return the most memory that this process has used, in bytes; NaN on Windows."""
    if sys.platform == "win32":
        return math.nan
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def first_of_each_class(y: np.ndarray, n_rows: int) -> np.ndarray:
    """Return about ``n_rows`` rows, the same number of each class, or all if there are no more."""
    if n_rows >= len(y):
        return np.arange(len(y))
    labels = pd.Series(y)
    return np.flatnonzero(labels.groupby(y).cumcount() < n_rows / labels.nunique())


def _growing_sizes(y: np.ndarray, n_epochs: int) -> Iterator[tuple[np.ndarray, int]]:
    """Yield ever more rows for one epoch, and then all rows for ever more epochs."""
    n_rows, epochs = 2 * len(np.unique(y)), 1
    while n_rows < len(y):
        yield first_of_each_class(y, n_rows), 1
        n_rows *= _GROWTH
    while epochs < n_epochs:
        yield np.arange(len(y)), epochs
        epochs *= _GROWTH
    yield np.arange(len(y)), n_epochs


def _time(model: Any, X: PairedTrials, y: np.ndarray) -> tuple[float, float]:
    """Fit, and predict as many rows as a fold does. Return the elapsed and the processor time."""
    started, cpu_started = time.perf_counter(), time.process_time()
    model.fit(X, y).predict(X[: 1 + len(X) // 4])
    return time.perf_counter() - started, time.process_time() - cpu_started


def _time_network(model: Any, X: PairedTrials, y: np.ndarray, n_train: int) -> tuple[float, float]:
    net = model["net"]
    batch_size = n_train if net.batch_size == -1 else net.batch_size
    counts = batch_size, net.max_epochs, 1 if net.max_steps is None else net.max_steps
    if not all(isinstance(count, Integral) and int(count) > 0 for count in counts):
        return _time(clone(model), X, y)  # the network then says what is wrong
    steps_per_epoch = math.ceil(n_train / batch_size)
    n_epochs = min(net.max_epochs, (net.max_steps or math.inf) / steps_per_epoch)
    for number, (rows, epochs) in enumerate(_growing_sizes(y, math.ceil(n_epochs))):
        trial = clone(model).set_params(net__max_epochs=epochs)
        if number == 0:  # the first fit in a process also loads libraries
            clone(trial).set_params(net__max_steps=1).fit(X[rows], y[rows])
        seconds, cpu_seconds = _time(trial, X[rows], y[rows])
        durations = trial["net"].history_[:, "dur"]
        if len(rows) == n_train and (len(durations) < epochs or epochs >= n_epochs):
            return seconds, cpu_seconds  # this was the whole fit
        # The first sample is so small that the fixed cost of a step can be most of its time.
        if sum(durations) > _ENOUGH * (_GROWTH if number == 0 else 1):
            break
    training = np.mean(durations) * n_epochs * n_train / len(rows)
    scale = (seconds - sum(durations) + training) / seconds
    return seconds * scale, cpu_seconds * scale


def time_fit(sample: Sample) -> Cost:
    """Return what the whole fit takes, without the steps that ``evaluate`` runs only once."""
    with single_threaded():
        X = memoized(recorded_channels(sample.X))
        precompute(sample.model, X)
        if hasattr(sample.model[-1], "max_epochs"):
            times = _time_network(sample.model, X, sample.y, sample.n_train)
        else:
            times = _time(clone(sample.model), X, sample.y)
    return Cost(*times, peak_memory())
