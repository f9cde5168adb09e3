"""Class-mean time courses and their standard errors, in bounded memory."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._trials import NAMES, PairedTrials, check_labels, unit_ids

_CHUNK_VALUES = 2**19


class _Moments:
    """A running mean and standard error over rows, in which NaN counts as absent."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count, self.total, self.squares = np.zeros((3, *shape))

    def add(self, rows: np.ndarray) -> None:
        self.count += np.isfinite(rows).sum(axis=0)
        self.total += np.nansum(rows, axis=0)
        self.squares += np.nansum(rows**2, axis=0)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = self.total / self.count
            scatter = np.maximum(self.squares - self.total * mean, 0)
            error = np.sqrt(scatter / (self.count * (self.count - 1)))
        return mean, np.where(self.count > 1, error, np.nan)


class ClassMeans(NamedTuple):
    """Means and errors of shape (n_classes, n_channels, n_times), and what the errors are over."""

    classes: np.ndarray
    counts: np.ndarray
    mean: np.ndarray
    error: np.ndarray
    unit: str

    def contrast(self) -> np.ndarray:
        """Rate how far the classes differ in each channel, against the noise."""
        mean, error = np.ma.masked_invalid(self.mean), np.ma.masked_invalid(self.error)
        between, noise = mean.var(axis=0).mean(axis=1), (error**2).mean(axis=(0, 2))
        return (between / noise if noise.count() else between).filled(-1)


def class_means(
    X: PairedTrials,
    y: ArrayLike,
    modality: str,
    picks: Sequence[int],
    transform: Callable[[np.ndarray], np.ndarray],
    *,
    percent_of: slice | None = None,
) -> ClassMeans:
    """Average transformed trials by class: within each subject, and then over subjects.

    With ``percent_of``, each subject's class mean becomes its change from those samples.
    """
    signals = X._require(modality)
    if signals._windowed:
        raise ValueError(
            f"X holds sliding windows, which have no common time course. Plot the {NAMES[modality]}"
            " trials that they were cut from."
        )
    codes, classes = pd.factorize(check_labels(y, len(X)), sort=True)
    subjects = unit_ids(X.metadata, "subject")
    unit = "subjects" if subjects.any() else "trials"
    shape = (len(picks), signals.shape[2])
    results = []
    for code in range(len(classes)):
        over_subjects = _Moments(shape)
        for subject in np.unique(subjects[codes == code]):
            over_trials = _Moments(shape)
            for chunk in signals[(codes == code) & (subjects == subject)]._chunks(_CHUNK_VALUES):
                over_trials.add(transform(chunk[:, picks].astype(float)))
            mean, error = over_trials.result()
            if percent_of is not None:
                reference = mean[:, percent_of].mean(axis=1, keepdims=True)
                scale = 100 / np.where(reference > 0, reference, np.nan)
                mean, error = mean * scale - 100, error * scale
            over_subjects.add(mean[None])
        results.append(over_subjects.result() if unit == "subjects" else (mean, error))
    means, errors = np.stack(results, axis=1)
    return ClassMeans(classes, np.bincount(codes), means, errors, unit)
