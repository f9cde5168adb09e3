"""``MutualInfoSelector``."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._trials import own_random_state

_RESOLUTION = 2**60


def _kth_distance(values: np.ndarray, k: int) -> np.ndarray:
    """Return the distance from each value of sorted rows to its k-th nearest neighbour.

    A value and its k neighbours are k + 1 consecutive values, so try each such span.
    """
    n_spans = values.shape[1] - k
    lowest, highest = values[:, :n_spans], values[:, k:]
    distance = np.full_like(values, _RESOLUTION + 1)
    for place in range(k + 1):
        member = values[:, place : place + n_spans]
        best = distance[:, place : place + n_spans]
        np.minimum(best, np.maximum(member - lowest, highest - member), out=best)
    return distance


def _mutual_information(features: np.ndarray, codes: np.ndarray, n_neighbors: int) -> np.ndarray:
    """Score each row of ``features``, shape (n_features, n_trials), against class codes."""
    # On integers a distance is exact, so a neighbour never falls inside its own radius.
    features = features - features.min(axis=1, keepdims=True)
    spread = features.max(axis=1, keepdims=True)
    values = (features / np.where(spread > 0, spread, 1) * _RESOLUTION).astype(np.int64)

    sizes = np.bincount(codes)
    ks = np.minimum(n_neighbors, sizes - 1)
    classes = [np.sort(values[:, codes == code], axis=1) for code in range(len(sizes))]
    radii = np.hstack([_kth_distance(part, k) for part, k in zip(classes, ks, strict=True)])
    centres = np.hstack(classes)
    rows = zip(np.sort(values, axis=1), centres - radii, centres + radii, strict=True)
    n_within = np.array(
        [row.searchsorted(high, "left") - row.searchsorted(low, "right") for row, low, high in rows]
    )
    psi = digamma(np.arange(len(codes) + 1).clip(1))
    constant = psi[-1] + np.average(psi[ks] - psi[sizes], weights=sizes)
    return (constant - psi[n_within.clip(1)].mean(axis=1)).clip(0)


class MutualInfoSelector(SelectorMixin, BaseEstimator):
    r"""Keep the k features that share the most information with the label.

    The estimate is that of :func:`sklearn.feature_selection.mutual_info_classif`: Kraskov's
    nearest-neighbour method, for a discrete label (Ross 2014, doi:10.1371/journal.pone.0087357),

    .. math:: I = \psi(N) + \psi(k) - \langle \psi(N_c) \rangle - \langle \psi(m) \rangle,

    where :math:`m` counts the trials nearer than the :math:`k`-th neighbour of the same class.
    In one dimension that search is a sort, which makes this version many times faster.

    Parameters
    ----------
    k : int or "all", default=20
        The number of features to keep. If there are fewer, all are kept.
    n_neighbors : int, default=3
        The :math:`k` of the equation.
    random_state : int, RandomState or None, default=0
        Seeds the tiny noise that breaks ties between equal values.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        The mutual information of each feature in nats; 0 for a constant one.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import MutualInfoSelector
    >>> y = np.repeat([0, 1], 50)
    >>> features = np.random.default_rng(0).normal(size=(100, 4))
    >>> features[:, 2] += 3 * y
    >>> MutualInfoSelector(k=1).fit(features, y).get_support()
    array([False, False,  True, False])
    """

    def __init__(
        self, k: int | Literal["all"] = 20, *, n_neighbors: int = 3, random_state: Any = 0
    ) -> None:
        self.k = k
        self.n_neighbors = n_neighbors
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Score the features.

        Parameters
        ----------
        X : array-like of shape (n_trials, n_features)
            The training features.
        y : array-like of shape (n_trials,)
            Their labels.

        Returns
        -------
        self
            The fitted selector.
        """
        if self.k != "all" and not (isinstance(self.k, int | np.integer) and self.k > 0):
            raise ValueError(f"k must be a positive integer or 'all'; got {self.k!r}.")
        if not (isinstance(self.n_neighbors, int | np.integer) and self.n_neighbors > 0):
            raise ValueError(f"n_neighbors must be a positive integer; got {self.n_neighbors!r}.")
        features, labels = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(labels)
        _, codes, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        has_neighbour = sizes[codes] > 1
        if not has_neighbour.any():
            raise ValueError("Every class has one trial. Mutual information needs two or more.")

        varies = np.ptp(features, axis=0) > 0
        scaled = features / np.where(varies, features.std(axis=0), 1)
        rng = own_random_state(self.random_state)
        scaled += 1e-10 * np.abs(scaled).mean(axis=0).clip(1) * rng.standard_normal(scaled.shape)
        codes = np.unique(codes[has_neighbour], return_inverse=True)[1]
        scores = _mutual_information(scaled[has_neighbour].T.copy(), codes, self.n_neighbors)
        self.scores_ = np.where(varies, scores, 0)
        return self

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self)
        k = len(self.scores_) if self.k == "all" else self.k
        mask = np.zeros(len(self.scores_), dtype=bool)
        mask[np.argsort(self.scores_, kind="stable")[-k:]] = True
        return mask

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
