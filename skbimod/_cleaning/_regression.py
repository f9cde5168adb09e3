"""Regression of some rows on others, as of the EEG on the EOG and of long pairs on short ones."""

import math
from collections.abc import Sequence

import numpy as np

from ._cleaner import Chunk, Cleaner

# Causal weights are refitted this often. The first ones are then ready when the warm-up ends.
_UPDATE_SECONDS = 2.0
# Below this share of the largest variance, a source is a sum of the others, as a bipolar EOG is.
_REDUNDANT = 1e-12


def weighted_sum(data: np.ndarray, sources: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, for each ``i``, the sum over ``j`` of ``weights[i, j] * data[sources[i, j]]``.

    Unlike that of a matrix product, the rounding does not depend on the number of columns.
    """
    total = weights[:, 0] * data[sources[:, 0]]
    for term in range(1, sources.shape[1]):
        total += weights[:, term] * data[sources[:, term]]
    return total


def regress(cleaner: Cleaner, targets: Sequence[int], sources: Sequence[Sequence[int]]) -> str:
    """Subtract from each target row its least-squares fit by its own source rows.

    Return what the log should add about the fit.
    """
    model = _Model(targets, sources)
    if cleaner.settings.causal:
        n_samples = math.ceil(_UPDATE_SECONDS * cleaner.sfreq)
        cleaner.apply(_RunningRegression(model, len(cleaner.data), n_samples))
        return f", refitted to the earlier samples every {_UPDATE_SECONDS:g} s"
    good = cleaner.good_samples()
    centred = cleaner.centred(cleaner.data[model.regressors], good)
    weights = model.solve(cleaner.data @ (centred * good).T)
    for row, own, places in zip(targets, weights, model.places, strict=True):
        cleaner.data[row] -= own @ centred[places]
    return ""


class _Model:
    """Which rows explain which. ``sources[i]`` is ``regressors[places[i]]``."""

    def __init__(self, targets: Sequence[int], sources: Sequence[Sequence[int]]) -> None:
        self.targets, self.sources = np.array(targets), np.array(sources)
        self.regressors = np.unique(self.sources)
        self.places = self.regressors.searchsorted(self.sources)

    def solve(self, scatter: np.ndarray) -> np.ndarray:
        """Return weights shaped like ``sources``, from the scatter of all rows by regressors."""
        among = scatter[self.sources[:, :, None], self.places[:, None, :]]
        between = scatter[self.targets[:, None], self.places]
        return (np.linalg.pinv(among, _REDUNDANT, hermitian=True) @ between[..., None])[..., 0]


class _RunningRegression:
    """Refits the weights after each block of samples, to all the valid samples so far.

    A sudden change of weight would be a step in the signal, so during a block the weights glide
    from the fit before last to the last.
    """

    def __init__(self, model: _Model, n_rows: int, n_samples: int) -> None:
        self.model = model
        self.block, self.good = np.empty((n_rows, n_samples)), np.empty(n_samples, dtype=bool)
        self.glide, self.filled = np.arange(1, n_samples + 1) / n_samples, 0
        self.scatter = np.zeros((n_rows, len(model.regressors)))
        self.count, self.mean = 0, np.zeros(n_rows)  # of the current segment
        self.older = self.newer = np.zeros((*model.sources.shape, 1))

    def __call__(self, chunk: Chunk) -> None:
        good = ~chunk.invalid()
        for segment, is_new in chunk.pieces():
            if is_new:
                self._refit()
                self.count, self.level = 0, chunk.data[:, segment.start, None].copy()
            start = segment.start
            while start < segment.stop:
                stop = min(segment.stop, start + len(self.good) - self.filled)
                self._subtract(chunk.data[:, start:stop], good[start:stop])
                start = stop

    def _subtract(self, data: np.ndarray, good: np.ndarray) -> None:
        """Clean samples that fit into the current block."""
        places = slice(self.filled, self.filled + len(good))
        self.block[:, places], self.good[places] = data - self.level, good
        weights = self.older + (self.newer - self.older) * self.glide[places]
        data[self.model.targets] -= weighted_sum(self.block[:, places], self.model.sources, weights)
        self.filled = places.stop
        if self.filled == len(self.good):
            self._refit()

    def _refit(self) -> None:
        """Add the block to the scatter about each segment's own mean (Chan et al. 1983)."""
        samples = self.block[:, : self.filled][:, self.good[: self.filled]]
        self.older, self.filled, regressors = self.newer, 0, self.model.regressors
        if not (count := samples.shape[1]):
            return
        mean = samples.mean(axis=1)
        centred, shift, share = (
            samples - mean[:, None],
            mean - self.mean,
            count / (self.count + count),
        )
        self.scatter += centred @ centred[regressors].T
        self.scatter += self.count * share * np.outer(shift, shift[regressors])
        self.count, self.mean = self.count + count, self.mean + share * shift
        self.newer = self.model.solve(self.scatter)[..., None]
