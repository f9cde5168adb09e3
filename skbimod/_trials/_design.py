"""What the metadata says of an experiment's structure."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_NESTING = ("subject", "session", "run", "block")
# Labels in random order reach this z-score about once in 700 experiments.
_BLOCKED_Z = 3.0


def unit_ids(metadata: pd.DataFrame, unit: str) -> np.ndarray:
    """Give each row the number of its unit; block 1 of two runs, say, is two blocks."""
    nesting = _NESTING[: _NESTING.index(unit) + 1] if unit in _NESTING else (unit,)
    columns = [column for column in nesting if column in metadata]
    if not columns:
        return np.zeros(len(metadata), dtype=np.intp)
    return metadata.groupby(columns, sort=False, dropna=False, observed=True).ngroup().to_numpy()


def recording_ids(metadata: pd.DataFrame) -> np.ndarray:
    """Give each row the number of the continuous recording that it was cut from."""
    return unit_ids(metadata, "run")


def find_blocks(labels: ArrayLike, recordings: ArrayLike) -> np.ndarray | None:
    """Find the stretches of same-label trials, or give None if the order looks random.

    Trials must be in order of time. Any random order holds short stretches, so a design counts
    as blocked only if neighbours agree far more often than the class sizes explain.
    """
    codes, where = pd.factorize(np.asarray(labels))[0], np.asarray(recordings)
    neighbours = where[1:] == where[:-1]
    repeats = neighbours & (codes[1:] == codes[:-1])
    n_pairs = neighbours.sum()
    if not n_pairs or not codes.any():
        return None
    counts = np.bincount(codes)
    chance = (counts * (counts - 1)).sum() / (len(codes) * (len(codes) - 1))
    if repeats.sum() <= n_pairs * chance + _BLOCKED_Z * np.sqrt(n_pairs * chance * (1 - chance)):
        return None
    return np.concatenate([[0], np.cumsum(~repeats)])


def guard_synthetic(
    metadata: pd.DataFrame, train: np.ndarray, test: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take synthetic trials out of ``test``, and those made from a test trial out of ``train``."""
    if "synthetic" not in metadata:
        return train, test
    synthetic = metadata["synthetic"].eq(True).to_numpy()
    test = test[~synthetic[test]]
    parents = metadata.reindex(columns=["source_trial", "neighbour_trial"])
    derived = parents.isin(set(metadata["trial"].iloc[test])).any(axis=1).to_numpy()
    return train[~(synthetic & derived)[train]], test
