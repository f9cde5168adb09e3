"""What the metadata says about an experiment's structure."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._paired import PairedTrials

_NESTING = ("subject", "session", "run", "block")
# Labels in random order reach this z-score about once in 700 experiments.
_BLOCKED_Z = 3.0
# In a random order about half the stretches are single trials, and in a block design almost none.
_MOST_SINGLES = 0.25


def unit_ids(metadata: pd.DataFrame, unit: str) -> np.ndarray:
    """Return the unit number of each row. Block 1 of two different runs counts as two blocks."""
    nesting = _NESTING[: _NESTING.index(unit) + 1] if unit in _NESTING else (unit,)
    ids = np.zeros(len(metadata), dtype=np.intp)
    for column in nesting:
        if column in metadata:
            codes, values = pd.factorize(metadata[column], use_na_sentinel=False)
            ids = pd.factorize(ids * len(values) + codes)[0]
    return ids


def recording_ids(metadata: pd.DataFrame) -> np.ndarray:
    """Return the number of the continuous recording that each row was cut from."""
    return unit_ids(metadata, "run")


def one_class_each(groups: np.ndarray, labels: np.ndarray) -> bool:
    """Return whether no group mixes classes. The groups are numbered from 0."""
    last = np.empty(groups.max() + 1, dtype=labels.dtype)
    last[groups] = labels
    return bool((last[groups] == labels).all())


def class_trend(codes: np.ndarray, recordings: np.ndarray) -> np.ndarray:
    """Fit how each class's share rises or falls within the recordings, as one parabola.

    Trials must be in order of time. The result has shape (n_trials, n_classes) and a mean of 0.
    """
    starts = np.flatnonzero(np.r_[True, recordings[1:] != recordings[:-1]])
    lengths = np.diff(starts, append=len(codes))
    first, length = np.repeat([starts, lengths], lengths, axis=1)
    place = (np.arange(len(codes)) - first + 0.5) / length - 0.5
    basis = np.column_stack([place, place**2 - (1 - 1 / length**2) / 12])
    return basis @ np.linalg.lstsq(basis, np.eye(codes.max() + 1)[codes], rcond=None)[0]


def find_blocks(labels: ArrayLike, recordings: ArrayLike) -> np.ndarray | None:
    """Find the stretches of same-label trials, or return None if the order looks random.

    Trials must be in order of time. Any random order holds short stretches, so a design counts
    as blocked only if neighbours agree far more often than the class sizes explain. Where many
    stretches are single trials, a slow change in the shares of the classes may explain that too.
    """
    codes, where = pd.factorize(np.asarray(labels))[0], np.asarray(recordings)
    neighbours = where[1:] == where[:-1]
    repeats = neighbours & (codes[1:] == codes[:-1])
    n_pairs = neighbours.sum()
    if not n_pairs or not codes.any():
        return None
    counts = np.bincount(codes)
    chance = (counts * (counts - 1)).sum() / (len(codes) * (len(codes) - 1))
    margin = _BLOCKED_Z * np.sqrt(chance * (1 - chance) / n_pairs)
    agreement = repeats.sum() / n_pairs
    if agreement <= chance + margin:
        return None
    blocks = np.concatenate([[0], np.cumsum(~repeats)])
    if np.mean(np.bincount(blocks) == 1) > _MOST_SINGLES:
        chance += np.sum(class_trend(codes, where) ** 2) / len(codes)
    return None if agreement <= chance + margin else blocks


def is_synthetic(metadata: pd.DataFrame) -> np.ndarray:
    """Mark the rows that oversampling made."""
    if "synthetic" not in metadata:
        return np.zeros(len(metadata), dtype=bool)
    return metadata["synthetic"].eq(True).to_numpy()


def guard_synthetic(
    metadata: pd.DataFrame, train: np.ndarray, test: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take synthetic trials out of ``test``, and those made from a test trial out of ``train``."""
    if not (synthetic := is_synthetic(metadata)).any():
        return train, test
    test = test[~synthetic[test]]
    parents = metadata.reindex(columns=["source_trial", "neighbour_trial"])
    derived = parents.isin(set(metadata["trial"].iloc[test])).any(axis=1).to_numpy()
    return train[~(synthetic & derived)[train]], test


def overlaps(
    trials: PairedTrials, pairs: Sequence[tuple[np.ndarray, np.ndarray]]
) -> list[np.ndarray]:
    """For each pair of row numbers, mark the first rows that overlap any of the second in time."""
    masks = [np.zeros(len(rows), dtype=bool) for rows, _ in pairs]
    if "onset" not in trials.metadata:
        return masks
    onsets = trials.metadata["onset"].to_numpy(dtype=float)
    recordings = recording_ids(trials.metadata)
    for signals in trials.signals.values():
        starts = onsets + signals._buffer_tmin + signals._starts / signals.sfreq
        # Trials that merely meet can share a rounded sample at either edge.
        reach = (signals.shape[2] - 2) / signals.sfreq
        starts += recordings * (np.ptp(np.nan_to_num(starts)) + 2 * abs(reach) + 1)
        for shared, (rows, others) in zip(masks, pairs, strict=True):
            taken, mine = np.sort(starts[others]), starts[rows]
            shared |= taken.searchsorted(mine + reach) > taken.searchsorted(mine - reach, "right")
    return masks


def by_subject(trials: PairedTrials) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield each subject's name and rows; without a subject column, all are subject 1."""
    if "subject" not in trials.metadata:
        yield 1, np.arange(len(trials))
        return
    codes, subjects = pd.factorize(trials.metadata["subject"])
    if (codes < 0).any():
        raise ValueError("Some trials have no value in the metadata column 'subject'. Fill it in.")
    for code, subject in enumerate(subjects.tolist()):
        yield subject, np.flatnonzero(codes == code)
