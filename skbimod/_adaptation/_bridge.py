"""Fill in channels from the others, as they were related in the training trials."""

from itertools import pairwise

import numpy as np
from scipy import fft

from .._trials import Signals, change_whole_trials
from ._measures import cosines
from ._recipe import BAND_EDGES, Recipe


def _regression(
    covariance: np.ndarray, lost: np.ndarray, averaged: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights that predict the lost channels, and the square root of what they miss."""
    good = ~lost
    if averaged and good.any():  # without all channels, only the mean of the good ones is known
        relative = np.eye(len(lost)) - good / good.sum()
        covariance = relative @ covariance @ relative.T
    across = covariance[np.ix_(lost, good)]
    weights = across @ np.linalg.pinv(covariance[np.ix_(good, good)], 1e-10, hermitian=True)
    powers, directions = np.linalg.eigh(covariance[np.ix_(lost, lost)] - weights @ across.T)
    return weights, (directions * np.sqrt(powers.clip(0))) @ directions.T


def _fill(data: np.ndarray, lost: np.ndarray, signals: Signals, recipe: Recipe) -> np.ndarray:
    """Replace the same channels in some trials. ``data`` holds the watched channels only."""
    assert recipe.covariances is not None
    if recipe.averaged and not lost.all():
        data[:, ~lost] -= data[:, ~lost].mean(axis=1, keepdims=True)
    known, hertz = cosines(np.nan_to_num(data[:, ~lost], posinf=0, neginf=0), signals.sfreq)
    filled = np.zeros((len(data), lost.sum(), data.shape[2]))
    # A channel that is only a mixture of others would make each trial's covariance singular, which
    # misleads a decoder more than the loss itself. So it also gets as much noise as the others
    # could not predict in training. The noise is always the same, so that decisions repeat.
    noise = np.random.default_rng(0).standard_normal(filled.shape[1:])
    noise *= signals.modality == "eeg" or lost.all()
    bands = pairwise(hertz.searchsorted(BAND_EDGES[signals.modality], "right"))
    for (start, stop), covariance in zip(bands, recipe.covariances, strict=True):
        weights, unpredicted = _regression(covariance, lost, recipe.averaged)
        filled[..., start:stop] = (
            weights @ known[..., start:stop] + unpredicted @ noise[:, start:stop]
        )
    data[:, lost] = fft.idct(filled, norm="ortho")
    return data - data.mean(axis=1, keepdims=True) if recipe.averaged else data


def bridge(signals: Signals, lost: np.ndarray, recipe: Recipe) -> Signals:
    """Replace the watched channels that ``lost`` marks in each trial."""
    if not lost.any():
        return signals
    assert recipe.watched is not None
    watched = np.flatnonzero(recipe.watched)

    def fill(trials: Signals) -> Signals:
        data = np.array(trials.data)
        patterns, which = np.unique(lost, axis=0, return_inverse=True)
        for number in np.flatnonzero(patterns.any(axis=1)):
            cells = np.ix_(which.ravel() == number, watched)
            data[cells] = _fill(data[cells], patterns[number], trials, recipe)
        return trials.replace(data)

    return change_whole_trials(signals, fill)
