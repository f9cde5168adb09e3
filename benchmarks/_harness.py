"""Run skbimod and a baseline in turn, and compare their time, memory and results.

A module of this folder lists its comparisons in ``CASES``: a dict from a short name to a
function that prepares the data and returns a ``Case``, or raises ``SkipCase``.
"""

import gc
import statistics
import threading
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import psutil
from threadpoolctl import threadpool_limits


class SkipCase(Exception):
    """The case cannot run here; the message says what it needs."""


@dataclass
class Case:
    """Two ways to do the same work on the same data and folds, on one thread each."""

    work: str
    baseline_name: str
    ours: Callable[[], Any]
    baseline: Callable[[], Any]
    agreement: Callable[[Any, Any], str]  # describes how the two results compare
    target: float | None = None
    repeats: int = 5
    warm_up: bool = True


def _resident() -> int:
    process = psutil.Process()
    return sum(part.memory_info().rss for part in [process, *process.children(recursive=True)])


def peak_memory(function: Callable[[], Any], interval: float = 0.01) -> tuple[Any, float]:
    """Call ``function``; return its result and how far resident memory rose, in megabytes."""
    gc.collect()
    samples, done = [_resident()], threading.Event()

    def watch() -> None:
        while not done.wait(interval):
            samples.append(_resident())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = function()
        samples.append(_resident())
    finally:
        done.set()
        watcher.join()
    return result, (max(samples) - samples[0]) / 1e6


def seconds(function: Callable[[], Any]) -> float:
    """Time one call by the wall clock."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def fastest(function: Callable[[], Any]) -> float:
    """Return the least processor time of three calls, in seconds."""
    times = []
    for _ in range(3):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def allocated_megabytes(function: Callable[[], Any]) -> float:
    """Return the most memory that a call has allocated at once."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare(case: Case) -> dict[str, str]:
    """Return one row of the table: median times over alternating runs."""
    sides = (case.ours, case.baseline)
    interval = 0.01 if case.warm_up else 1  # frequent sampling would slow a timed run
    with threadpool_limits(1):
        start = time.perf_counter()
        ours, our_memory = peak_memory(case.ours, interval)
        middle = time.perf_counter()
        theirs, their_memory = peak_memory(case.baseline, interval)
        # Slow cases run once, and are timed in the pass that measures memory.
        rounds = [] if case.warm_up else [[middle - start, time.perf_counter() - middle]]
        rounds += [[seconds(side) for side in sides] for _ in range(case.repeats - len(rounds))]
    our_time, their_time = (statistics.median(times) for times in zip(*rounds, strict=True))
    return {
        "work": case.work,
        "baseline": case.baseline_name,
        "skbimod (s)": f"{our_time:.3g}",
        "baseline (s)": f"{their_time:.3g}",
        "ratio": f"{their_time / our_time:.1f}x",
        "target": f"{case.target:g}x" if case.target else "",
        "peak MB, skbimod / baseline": f"{our_memory:.0f} / {their_memory:.0f}",
        "agreement": case.agreement(ours, theirs),
    }
