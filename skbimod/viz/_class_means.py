"""Class-mean time courses and their standard errors, in bounded memory."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._trials import PairedTrials, check_labels, check_signals, is_windowed, iter_chunks, unit_ids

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

    With ``percent_of``, a mean becomes its change from the subject's level in those samples. That
    level is common to the classes, so that no difference between them is divided away.
    """
    signals = check_signals(X, modality, allow_missing=True)
    if is_windowed(signals):
        raise ValueError(
            "X holds sliding windows, which share no time course. Plot the trials that they were "
            "cut from."
        )
    codes, classes = pd.factorize(check_labels(y, len(X)), sort=True)
    subjects = unit_ids(X.metadata, "subject")
    unit = "subjects" if subjects.any() else "trials"
    shape = transform(signals[:1].data[:, picks].astype(float)).shape[1:]
    over_subjects = _Moments((len(classes), *shape))
    for subject in np.unique(subjects):
        mean, error = np.full((2, len(classes), *shape), np.nan)
        for code in np.unique(codes[subjects == subject]):
            over_trials = _Moments(shape)
            for chunk in iter_chunks(
                signals[(codes == code) & (subjects == subject)], _CHUNK_VALUES
            ):
                over_trials.add(transform(chunk[:, picks].astype(float)))
            mean[code], error[code] = over_trials.result()
        if percent_of is not None:
            reference = np.ma.masked_invalid(mean[:, :, percent_of]).mean(axis=(0, 2))
            scale = 100 / np.ma.masked_less_equal(reference, 0).filled(np.nan)[:, None]
            mean, error = mean * scale - 100, error * scale
        over_subjects.add(mean[None])
    if unit == "subjects":
        mean, error = over_subjects.result()
    return ClassMeans(classes, np.bincount(codes), mean, error, unit)
