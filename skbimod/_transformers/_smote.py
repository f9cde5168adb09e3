"""``PairedSMOTE``."""

from typing import Any, Self

import numpy as np
import pandas as pd
from imblearn.base import SamplerMixin
from imblearn.utils import check_sampling_strategy
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.metrics import euclidean_distances
from sklearn.utils import Tags

from .._trials import (
    PairedTrials,
    Signals,
    check_labels,
    check_signals,
    check_trials,
    own_random_state,
    with_labels,
)


def _squared_distances(trials: PairedTrials) -> np.ndarray:
    """Compare all trials, with equal weight for each modality whatever its unit and size."""
    total = np.zeros((len(trials), len(trials)))
    for modality in trials.modalities:
        flat = check_signals(trials, modality).data.reshape(len(trials), -1)
        distances = euclidean_distances(flat - flat.mean(axis=0, dtype=float), squared=True)
        total += distances / (distances.mean() or 1)
    return total


class PairedSMOTE(SamplerMixin, BaseEstimator):
    """Balance the classes with trials that lie between two real ones, in both modalities alike.

    A new trial is ``a + w * (b - a)``, where ``b`` is one of the nearest neighbours of ``a`` in
    its class (Chawla et al. 2002, doi:10.1613/jair.953). One ``b`` and one ``w`` serve the EEG
    and the fNIRS, so the two stay a pair. Rhythms of two trials are not in phase, so a new trial
    has about two thirds of their power: before power features, oversample the features instead.

    Use it as a step of an imblearn ``Pipeline``, which samples in ``fit`` only. New trials are
    marked in the metadata as ``synthetic``, with their ``source_trial`` and
    ``neighbour_trial``. :class:`GroupedKFold` and the networks' validation splits never test on
    them, and never train on one that was made from a test trial.

    Parameters
    ----------
    sampling_strategy : str, float, dict or callable, default="auto"
        As in :class:`imblearn.over_sampling.SMOTE`; by default every class grows to the largest.
    k_neighbors : int, default=5
        How many neighbours ``b`` is drawn from. A smaller class uses as many as it has, and a
        class of one trial repeats it.
    random_state : int, RandomState or None, default=None
        Seeds the draws.

    Attributes
    ----------
    sampling_strategy_ : dict
        How many trials each class gains.

    Examples
    --------
    >>> from skbimod import PairedSMOTE
    >>> from skbimod.datasets import simulate_trials
    >>> X, _ = simulate_trials(n_trials=10, n_eeg_channels=8, random_state=0)
    >>> X, y = PairedSMOTE(random_state=0).fit_resample(X, ["rest"] * 7 + ["task"] * 3)
    >>> y[X.metadata["synthetic"]].tolist()
    ['task', 'task', 'task', 'task']
    """

    def __init__(
        self, *, sampling_strategy: Any = "auto", k_neighbors: int = 5, random_state: Any = None
    ) -> None:
        self.sampling_strategy = sampling_strategy
        self.k_neighbors = k_neighbors
        self.random_state = random_state

    def fit(self, X: PairedTrials, y: ArrayLike) -> Self:
        """Count the trials that each class needs.

        Parameters
        ----------
        X : PairedTrials
            The training trials.
        y : array-like of shape (n_trials,)
            Their labels.

        Returns
        -------
        self
            The fitted sampler.
        """
        if not isinstance(self.k_neighbors, int | np.integer) or self.k_neighbors < 1:
            raise ValueError(f"k_neighbors must be a positive integer; got {self.k_neighbors!r}.")
        labels = check_labels(y, len(check_trials(X)))
        self.sampling_strategy_ = check_sampling_strategy(
            self.sampling_strategy, labels, "over-sampling"
        )
        return self

    def fit_resample(self, X: PairedTrials, y: ArrayLike) -> tuple[PairedTrials, np.ndarray]:
        """Add the synthetic trials.

        Parameters
        ----------
        X : PairedTrials
            The training trials.
        y : array-like of shape (n_trials,)
            Their labels.

        Returns
        -------
        X : PairedTrials
            The real trials, then the synthetic ones.
        y : ndarray of shape (n_trials + n_synthetic,)
            Their labels.
        """
        trials = check_trials(X)
        return self.fit(trials, y)._fit_resample(trials, check_labels(y, len(trials)))

    def _fit_resample(self, X: PairedTrials, y: np.ndarray) -> tuple[PairedTrials, np.ndarray]:
        rng = own_random_state(self.random_state)
        draws = [
            self._draw(X, np.flatnonzero(y == label), n_new, rng)
            for label, n_new in self.sampling_strategy_.items()
            if n_new
        ]
        real = with_labels(X.metadata, y).assign(synthetic=X.metadata.get("synthetic", False))
        if not draws:
            return X.replace(X.signals, real), y
        sources, neighbours = np.hstack(draws)
        weights = rng.uniform(size=(len(sources), 1, 1))

        def extend(part: Signals) -> Signals:
            start = part[sources].data
            new = (start + weights * (part[neighbours].data - start)).astype(start.dtype)
            return part.replace(np.concatenate([part.data, new]))

        signals = {name: extend(part) for name, part in X.signals.items()}
        auxiliary = {name: extend(part) for name, part in X.auxiliary.items()}
        ids, numbers = real["trial"].to_numpy(), np.arange(len(sources))
        numbered = ids.dtype.kind in "iuf"
        new_rows = real.take(sources).assign(
            trial=ids.max() + 1 + numbers if numbered else [f"synthetic {n}" for n in numbers],
            synthetic=True,
            source_trial=ids[sources],
            neighbour_trial=ids[neighbours],
        )
        resampled = X.replace(signals, pd.concat([real, new_rows]), auxiliary=auxiliary)
        return resampled, np.concatenate([y, y[sources]])

    def _draw(
        self, X: PairedTrials, members: np.ndarray, n_new: int, rng: np.random.RandomState
    ) -> np.ndarray:
        """Draw the rows of ``a`` and of ``b`` from one class, shape (2, n_new)."""
        distances = _squared_distances(X[members])
        np.fill_diagonal(distances, np.inf)
        k = max(1, min(self.k_neighbors, len(members) - 1))
        sources = rng.randint(len(members), size=n_new)
        nearest = np.argsort(distances[sources], axis=1, kind="stable")
        return members[np.stack([sources, nearest[np.arange(n_new), rng.randint(k, size=n_new)]])]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags
