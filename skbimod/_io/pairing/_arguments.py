"""Turn arguments that hold one value, or one per run, into a value for each run."""

from typing import Any

import numpy as np

from ..sync import TOLERANCE, check_clock_options
from ._run import identity, is_path


def as_list(value: Any) -> list[Any]:
    """Return a list or tuple as a list, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def one_per_run(value: Any, n_runs: int, parameter: str, *, shared: bool = True) -> list[Any]:
    """Return a value for each run. If ``shared``, one value may serve them all."""
    is_vector = isinstance(value, np.ndarray) and value.ndim < 2
    values = as_list(value.tolist() if is_vector else value)
    if value is None or (shared and len(values) == 1):
        return values * n_runs
    if len(values) != n_runs:
        raise ValueError(
            f"`{parameter}` has {len(values)} entries for {n_runs} runs. Pass one value per run."
        )
    return values


def check_offsets(offset: Any, n_runs: int) -> list[float | None]:
    """Return an offset, or None, for each run."""
    offsets = one_per_run(offset, n_runs, "offset")
    for value in offsets:
        check_clock_options(value, TOLERANCE)
    return offsets


def list_sources(eeg: Any, fnirs: Any) -> list[dict[str, Any]]:
    """Return the recordings of each run. A single recording may span all runs of the other kind."""
    given = {"eeg": eeg, "fnirs": fnirs}
    sources = {side: as_list(value) for side, value in given.items() if value is not None}
    if not any(sources.values()):
        raise ValueError("Pass a recording as `eeg`, as `fnirs` or as both.")
    fewest, most = (choose(sources.values(), key=len) for choose in (min, max))
    spans_all = len(fewest) == 1 and len(set(map(identity, most))) == len(most)
    if len(fewest) < len(most) and not spans_all:
        raise ValueError(
            f"Got {len(sources['eeg'])} EEG and {len(sources['fnirs'])} fNIRS recordings. Pass one "
            "of each per run, in the same order. Repeat a recording that spans several runs."
        )
    runs = [
        {side: values[row % len(values)] for side, values in sources.items()}
        for row in range(len(most))
    ]
    keys = [tuple(map(identity, run.values())) for run in runs]
    for row, run in enumerate(runs):
        if keys[row] in keys[:row] and (paths := list(filter(is_path, run.values()))):
            raise ValueError(
                f"{paths[0]} is given twice, so its trials would be tested after being trained "
                "on. Pass each run once."
            )
    return runs


def list_tables(tables: dict[str, Any], runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the event tables of each run. A recording that spans all runs needs only one."""
    listed = {}
    for side, table in tables.items():
        if table is not None and side not in runs[0]:
            raise ValueError(f"{side}_events was given without a recording as `{side}`.")
        shared = len({identity(run.get(side)) for run in runs}) == 1
        listed[side] = one_per_run(table, len(runs), f"{side}_events", shared=shared)
    return [{side: own[row] for side, own in listed.items()} for row in range(len(runs))]
